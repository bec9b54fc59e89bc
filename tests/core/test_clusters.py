"""The statistics behind the verdicts, each against a plain or an outside computation."""

import random

import igraph
import numpy as np
import pytest
from scipy import optimize, sparse, stats
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from helpers.counts import counts
from sc_consensus.core.clusters import finding
from sc_consensus.core.clusters.batches import Batches
from sc_consensus.core.clusters.cells import ClusteredCells, Modality
from sc_consensus.core.clusters.contrast import Contrast
from sc_consensus.core.clusters.covariates import differing_depths
from sc_consensus.core.clusters.gaps import GAP, lowest_density, valley
from sc_consensus.core.clusters.halves import halves_of
from sc_consensus.core.clusters.leiden import leiden
from sc_consensus.core.clusters.markers import marker_scores
from sc_consensus.core.clusters.pairs import neighbouring
from sc_consensus.core.clusters.replication import REPLICATED, Half, agreement, replication


def contrast_of(is_second, batches=None):
    batches = np.zeros(len(is_second), int) if batches is None else batches
    return Contrast.of(np.flatnonzero(~is_second), np.flatnonzero(is_second), batches)


def z_of(parts, is_second, batches=None):
    contrast = contrast_of(is_second, batches)
    return agreement(*parts, contrast, contrast)


def valley_of(x, is_second):
    return valley(x, np.flatnonzero(~is_second), np.flatnonzero(is_second))


def test_a_half_is_the_weighted_pca_of_its_scaled_shares():
    matrix = counts(300, 120).X
    order = np.argsort(-matrix.toarray().sum(axis=0), kind="stable")
    x = matrix[:, order[1::2]].toarray().astype(float)
    depths = x.sum(axis=1) / np.median(x.sum(axis=1))
    x /= depths[:, None]
    means = np.average(x, axis=0, weights=depths)
    x /= np.sqrt(np.average((x - means) ** 2, axis=0, weights=depths) + 0.02)
    weights = np.minimum(depths, 1)
    x -= x.mean(axis=0)
    expected = x @ np.linalg.svd(np.sqrt(weights)[:, None] * x, full_matrices=False)[2][:3].T
    found = halves_of(matrix)[1][:, :3]
    np.testing.assert_allclose(np.abs(found - found.mean(axis=0)), np.abs(expected), atol=0.01)


def test_beyond_the_leading_components_only_confirmed_ones_are_kept():
    assert [half.shape[1] for half in halves_of(counts(n_types=1).X)] == [5, 5]
    assert [half.shape[1] for half in halves_of(counts(1000, n_types=10).X)] == [9, 9]


def test_a_cell_without_counts_is_missing_from_both_halves():
    matrix = sparse.vstack([sparse.csr_matrix((1, 50), dtype=np.float32), counts(60, 50).X], "csr")
    for half in halves_of(matrix):
        assert np.isnan(half).any(axis=1).tolist() == [True] + [False] * 60


def test_a_contrast_keeps_only_batches_with_both_clusters_and_evens_them_out():
    is_second = np.r_[[False] * 100, [True] * 5, [False] * 30, [True] * 20, [True] * 40]
    batches = np.repeat([7, 2, 4], [105, 50, 40])
    contrast = contrast_of(is_second, batches)
    assert np.bincount(batches[contrast.cells])[[7, 2, 4]].tolist() == [20 + 5, 30 + 20, 0]
    assert (contrast.n_matched, contrast.freedom) == (25, 73)
    np.testing.assert_allclose(np.bincount(contrast.batches, contrast.label), 0, atol=1e-12)


def test_the_discriminant_is_scikit_learns():
    rng, is_second = np.random.default_rng(0), np.arange(400) % 2 == 1
    x = rng.normal(size=(400, 4)) @ rng.normal(size=(4, 4)) + is_second[:, None]
    # Their (1 − s) S + s tr(S) / p is our S + 0.1 tr(S) / p, up to a factor.
    theirs = LinearDiscriminantAnalysis("lsqr", shrinkage=1 / 11).fit(x, is_second).coef_[0]
    ours = contrast_of(is_second).discriminant(x)
    np.testing.assert_allclose(
        ours / np.linalg.norm(ours), theirs / np.linalg.norm(theirs), atol=1e-6
    )


def test_agreement_is_the_least_correlation_of_clipped_scores():
    rng, is_second = np.random.default_rng(0), np.arange(200) >= 120
    parts = rng.normal(size=(2, 200, 1)) + 3 * is_second[:, None]
    scores = [part[:, 0].clip(*np.percentile(part, [5, 95])) for part in parts]
    expected = np.sqrt(199) * np.corrcoef([*scores, is_second]).min()
    assert z_of(parts, is_second) == pytest.approx(expected)
    assert expected > REPLICATED


def test_a_rare_type_that_lies_apart_replicates_by_a_wide_margin():
    rng, is_second = np.random.default_rng(0), np.arange(100) >= 80
    assert z_of(rng.normal(size=(2, 100, 5)) + 3 * is_second[:, None], is_second) > 1.5 * REPLICATED


def test_a_few_outliers_in_one_cluster_do_not_replicate():
    parts, is_second = np.random.default_rng(0).normal(size=(2, 200, 5)), np.arange(200) >= 160
    parts[:, -4:] += 50
    assert z_of(parts, is_second) < REPLICATED


def test_a_cut_through_both_parts_of_noise_does_not_replicate():
    parts = np.random.default_rng(0).normal(size=(2, 1000, 5))
    is_second = parts.sum(axis=(0, 2)) > 0
    assert all(stats.ttest_ind(p[is_second, 0], p[~is_second, 0]).pvalue < 1e-6 for p in parts)
    assert z_of(parts, is_second) < REPLICATED


def test_two_of_many_clusters_in_narrow_noise_do_not_replicate():
    parts = np.random.default_rng(0).normal(size=(2, 6000, 3)).astype(np.float32)
    labels = KMeans(12, n_init=1, random_state=0).fit_predict(np.hstack(parts))
    halves, pairs = [[Half.of(x, labels) for x in parts]], [(0, other) for other in range(1, 12)]
    alone = [z_of(parts[:, own], labels[own] > 0) for own in (np.isin(labels, p) for p in pairs)]
    assert max(alone) > 2 * REPLICATED
    assert np.median([replication(halves, labels, pair, 0 * labels) for pair in pairs]) < 3


def test_a_batch_effect_replicates_only_across_batches():
    rng, batches = np.random.default_rng(0), np.arange(600) % 2
    is_second = rng.random(600) < np.where(batches, 0.85, 0.15)
    parts = rng.normal(size=(2, 600, 5)) + 2 * batches[:, None]
    assert z_of(parts, is_second) > 2 * REPLICATED
    assert z_of(parts, is_second, batches) < REPLICATED


def test_the_lowest_density_is_that_of_a_plain_count():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=500), rng.normal(4.5, size=200)
    places = (np.r_[first, second] - np.median(first)) / (np.median(second) - np.median(first))
    centres = np.linspace(-0.25, 1.25, 49)
    held = [np.count_nonzero(np.abs(places - centre) < 0.125) for centre in centres]

    def bound(at):
        v, p = held[at], min(max(held[: at + 1]), max(held[at:]))
        if p - v <= 3 * np.sqrt(p + v):
            return 1
        return optimize.brentq(lambda r: r * p - v - 2 * np.sqrt(v + r * r * p), 0, 10)

    expected = min(bound(at) for at in range(8, 41))
    assert lowest_density(first, second) == pytest.approx(expected)
    assert 0.2 < expected < GAP


def test_with_many_cells_the_valley_is_that_of_two_gaussians():
    rng = np.random.default_rng(0)
    found = lowest_density(rng.normal(size=400_000), rng.normal(4, size=400_000))
    middle, peak = (
        sum(np.diff(stats.norm.cdf([at - 0.5, at + 0.5], mean))[0] for mean in (0, 4))
        for at in (2, 0)
    )
    assert found == pytest.approx(middle / peak, abs=0.015)


@pytest.mark.parametrize("turn", [0.1, 1.0, 1.5])
def test_a_cut_through_an_arc_has_no_gap_until_its_middle_is_removed(turn):
    rng = np.random.default_rng(0)
    time = rng.uniform(-0.5, 0.5, 3000)
    x = rng.normal(size=(3000, 12))
    x[:, :2] += (
        60 / (np.pi * turn) * np.c_[np.cos(np.pi * turn * time), np.sin(np.pi * turn * time)]
    )
    assert valley_of(x, time > 0) > GAP
    outer = np.abs(time) > 0.1
    assert valley_of(x[outer], time[outer] > 0) < 0.2


def test_a_gap_depends_neither_on_units_nor_on_which_cluster_is_first():
    rng, is_second = np.random.default_rng(0), np.arange(500) >= 350
    x = rng.normal(size=(500, 8)) + 1.9 * is_second[:, None]
    expected = valley_of(x, is_second)
    assert 0 < expected < GAP
    assert valley_of(x, ~is_second) == pytest.approx(expected)
    assert valley_of(1e4 * x + 7, is_second) == pytest.approx(expected)


def test_a_rare_type_has_a_gap_although_two_cells_lie_in_it():
    common = stats.norm.ppf((np.arange(900) + 0.5) / 900)
    rare = stats.norm.ppf((np.arange(30) + 0.5) / 30, 7)
    assert lowest_density(np.r_[common, 4, 4.2], rare) < GAP


def test_copies_of_one_cell_and_tiny_clusters_show_no_gap():
    is_second = np.arange(100) >= 50
    assert valley_of(np.ones((100, 3)), is_second) == 1
    assert np.isnan(valley_of(is_second[45:55, None] * 1.0, is_second[45:55]))
    assert valley_of(np.arange(100.0)[:, None], np.arange(100) >= 95) == 1
    assert valley_of(is_second[:, None] * 1.0, is_second) == 0


def test_neighbours_touch_or_have_no_cluster_between_them():
    x, labels = np.array([[0.0], [1], [2], [50]]), np.array([3, 5, 6, 9])
    graph = sparse.identity(4, format="lil")
    assert neighbouring(x, graph.tocsr(), labels) == [(3, 5), (5, 6), (6, 9)]
    graph[0, 2] = graph[2, 0] = 1
    assert neighbouring(x, graph.tocsr(), labels) == [(3, 5), (3, 6), (5, 6), (6, 9)]


def test_markers_are_correlations_of_logs_and_depth_makes_none():
    rng, is_second = np.random.default_rng(0), np.arange(600) % 2 == 1
    rates, depths = np.ones((600, 100)), np.where(is_second, 1, 0.2)[:, None]
    rates[is_second, 0], rates[~is_second, 1] = 6, 12
    raw = rng.poisson(rates * depths).astype(float)
    scores = marker_scores(sparse.csr_matrix(raw), contrast_of(is_second))
    x = raw * np.median(raw.sum(axis=1)) / raw.sum(axis=1, keepdims=True)
    expected = [stats.pearsonr(np.log1p(x[:, gene]), is_second).statistic for gene in range(100)]
    np.testing.assert_allclose(scores[:2], expected[:2], rtol=1e-4)
    assert np.median(expected[2:]) > 0.1
    assert not scores[2:].any()


def test_depth_is_named_only_if_it_differs_clearly():
    first, second = np.random.default_rng(0).lognormal(7, 0.3, (2, 300))

    def compared(factor, n=300):
        return differing_depths(np.r_[first, factor * second], [np.arange(n), 300 + np.arange(n)])

    assert np.exp(compared(3).second - compared(3).first) == pytest.approx(3, rel=0.1)
    assert compared(1.2) is compared(3, n=2) is compared(0) is None


def test_many_small_batches_do_not_differ_by_chance():
    first, second = np.random.default_rng(0).integers(300, size=(2, 200))
    assert not Batches.of(first, second).differ
    assert Batches.of(first % 3, second % 3 + 2).differ


@pytest.mark.parametrize(("n_types", "size"), [(1, 4), (2, 9)])
def test_a_tiny_cluster_is_kept_only_if_it_replicates(n_types, size):
    adata = counts(n_types=n_types)
    rows = np.r_[np.arange(0, 600, 2), np.arange(1, 2 * size, 2)]
    matrix, labels = adata.X[rows], rows % 2
    modality = Modality(read=lambda cells: matrix[cells])
    x, rng = np.log1p(matrix.toarray()), np.random.default_rng(0)
    merged, _ = finding.merge_unsupported(
        ClusteredCells.of(x, labels, 0 * labels, 0 * labels, [modality], rng)
    )
    assert len(np.unique(merged)) == n_types


def test_leiden_is_igraphs_and_leaves_the_global_generator_alone():
    network = igraph.Graph.Famous("Zachary")
    state = random.getstate()
    (found,) = leiden(network.get_adjacency_sparse().astype(float), [1], 0)
    assert random.getstate() == state
    assert network.modularity(found) == pytest.approx(0.4198, abs=0.005)  # the known optimum


def test_confidence_is_the_chance_of_two_steps_into_the_own_cluster():
    rng = np.random.default_rng(0)
    edges, labels = rng.random((30, 30)) * (rng.random((30, 30)) < 0.3), rng.integers(3, size=30)
    steps = (edges + edges.T) / (edges + edges.T).sum(axis=1, keepdims=True)
    expected = (steps @ steps * (labels[:, None] == labels)).sum(axis=1)
    found = finding.confidence(sparse.csr_matrix(edges + edges.T), labels)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
