"""The normalisations and reductions of each assay, beside dense NumPy twins and outside results."""

import numpy as np
import pytest
import scanpy as sc
from scipy import sparse, stats
from sklearn.decomposition import PCA

from helpers.counts import counts, noise, with_peaks, with_proteins
from helpers.measures import mantel, relative_error
from sc_consensus.core.counts import matrix, pca, poisson
from sc_consensus.core.counts.held_out import HeldOut
from sc_consensus.core.counts.matrix import DEPTHS, depths_of
from sc_consensus.core.counts.model import Limits
from sc_consensus.core.counts.normalisations import Normaliser, centred_logs
from sc_consensus.core.counts.peaks import PeakModel, _residuals
from sc_consensus.core.counts.proteins import ProteinModel
from sc_consensus.core.counts.variable_genes import residual_variances


def dense(x):
    return x.excess.toarray() + x.mix @ x.baselines


def everything(x, n_components=50):
    return Limits(np.ones(x.shape[1], bool), x.shape[1], n_components)


def test_the_sums_and_the_lookup_match_numpy():
    x = counts(50).X
    np.testing.assert_allclose(depths_of(x), x.toarray().sum(axis=1))
    np.testing.assert_allclose(matrix.totals_of(x), x.toarray().sum(axis=0))
    mix = matrix.interpolation(depths_of(x))
    table = np.random.default_rng(0).random((len(DEPTHS), x.shape[1]), np.float32)
    np.testing.assert_allclose(
        matrix.at_entries(x, mix, table), (mix @ table)[x.nonzero()], rtol=1e-5
    )


@pytest.mark.parametrize("top", [0.8, 1e30])
def test_poisson_moments_match_sums_over_scipys_distribution(top):
    shares = np.geomspace(1e-7, 1e-3, 9)
    means, slopes = poisson.moments(
        lambda x: np.log1p(x * 1000 / DEPTHS[:, None]), shares, np.array(top)
    )
    x = np.arange(3000)
    for row in range(0, 81, 8):
        rates = DEPTHS[row] * shares[:, None]
        terms = stats.poisson.pmf(x, rates) * np.minimum(np.log1p(x * 1000 / DEPTHS[row]), top)
        np.testing.assert_allclose(means[row], terms.sum(axis=1), rtol=2e-3)
        if top > 1:  # the slope of a clipped value is not used
            np.testing.assert_allclose(slopes[row], (terms * (x - rates)).sum(axis=1), rtol=0.01)


@pytest.mark.parametrize("view", range(3), ids=["log", "scaled", "pearson"])
def test_at_equal_depths_each_normalisation_and_its_axes_are_scanpys(view):
    adata, rng = counts(), np.random.default_rng(0)
    shares = adata.X.toarray().astype(float) + 0.2
    adata.X = rng.multinomial(512, shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
    x = sparse.csr_matrix(adata.X)
    found = list(Normaliser.of(x, depths_of(x))(x, depths_of(x)))[view]
    if view == 2:
        sc.experimental.pp.normalize_pearson_residuals(adata)
    else:
        sc.pp.log1p(adata)
    theirs = sc.pp.scale(adata.X, max_value=10) if view == 1 else adata.X
    assert relative_error(dense(found) - found.mean(), theirs - theirs.mean(axis=0)) < 5e-3
    axes = pca.principal_axes(found, 20, np.ones(adata.n_obs), found.mean())
    assert relative_error(pca.times(found, axes), dense(found) @ axes) < 1e-5
    exact = PCA(20, svd_solver="full").fit(theirs)
    np.testing.assert_allclose(np.abs(exact.components_[:3] @ axes[:, :3]), np.eye(3), atol=0.02)
    variances = (dense(found) @ axes).var(axis=0)
    np.testing.assert_allclose(variances, exact.explained_variance_, rtol=0.03)


def test_weighted_axes_and_the_transposed_product_match_numpy():
    x = counts().X
    found, weights = centred_logs(x), depths_of(x)
    rows = np.random.default_rng(0).random((x.shape[0], 20), np.float32)
    assert relative_error(pca.transposed_times(found, rows), dense(found).T @ rows) < 1e-4
    centred = dense(found) - found.mean()
    exact = np.linalg.eigh(centred.T @ (centred * weights[:, None]))[1][:, ::-1][:, :3]
    axes = pca.principal_axes(found, 3, weights, found.mean())
    np.testing.assert_allclose(np.abs(exact.T @ axes), np.eye(3), atol=0.01)


@pytest.mark.parametrize("view", range(3), ids=["log", "scaled", "pearson"])
def test_no_genes_mean_follows_depth(view):
    adata = noise(6000, 300)
    x, depths = adata.X, depths_of(adata.X)
    values = dense(list(Normaliser.of(x, depths)(x, depths))[view])
    deep, shallow = values[depths > 630], values[depths <= 630]
    z = stats.ttest_ind(deep, shallow, equal_var=False).statistic
    assert np.nanmean(z**2) < 1.5  # and over 10 for scanpy's logs, as the next line shows
    logs = np.log1p(x.toarray() * np.median(depths) / depths[:, None])
    assert np.nanmean(stats.ttest_ind(logs[depths > 630], logs[depths <= 630]).statistic ** 2) > 10


def test_a_shallow_cells_logs_respond_as_a_deep_cells_do():
    rng, shares = np.random.default_rng(0), np.full(200, 1 / 200)
    raised = shares * np.where(np.arange(200) < 100, 1.3, 0.7)
    groups = [(depth, own) for depth in (100, 1000) for own in (shares, raised)]
    x = np.vstack([rng.poisson(depth * own, (1000, 200)) for depth, own in groups])
    x = sparse.csr_matrix(x, dtype=np.float32)
    logs = dense(next(Normaliser.of(x, depths_of(x))(x, depths_of(x))))
    shallow, raised_shallow, deep, raised_deep = logs[:, :100].reshape(4, -1).mean(axis=1)
    assert (raised_shallow - shallow) / (raised_deep - deep) == pytest.approx(1, abs=0.12)


def test_the_variances_of_residuals_match_scanpys():
    adata = counts()
    depths = depths_of(adata.X)
    found = residual_variances(adata.X, depths, matrix.totals_of(adata.X) / depths.sum())
    sc.experimental.pp.normalize_pearson_residuals(adata)
    np.testing.assert_allclose(found, adata.X.var(axis=0), rtol=0.02)


def test_held_out_distances_are_those_of_logs_less_their_poisson_mean():
    halves, expected = [counts(60, 100, seed=seed).X for seed in range(2)], []
    for half in halves:
        x, k = half.toarray().astype(float), np.arange(300)[:, None, None]
        depths = x.sum(axis=1, keepdims=True)
        chances, factors = (
            stats.poisson.pmf(k, depths * x.sum(axis=0) / x.sum()),
            np.median(depths) / depths,
        )
        expected.append(np.log1p(x * factors) - (chances * np.log1p(k * factors)).sum(axis=0))
    a, b = expected
    true = ((a[:, None] - a) * (b[:, None] - b)).sum(axis=2)[np.triu_indices(60, 1)]
    assert relative_error(HeldOut.of_halves(*halves).distances(np.arange(60)), true) < 2e-3


def test_the_peak_model_is_a_weighted_correspondence_analysis_without_its_diagonal():
    x = with_peaks(counts(300)).X
    model, (view,) = PeakModel.fit(x, everything(x, 3))
    values, n = x.toarray().astype(float), depths_of(x)[:, None]
    shares = values.sum(axis=0) / n.sum()
    residuals = (values / n - shares) / np.sqrt(shares + 1 / n.sum())
    found, own_products = _residuals(x, n[:, 0], model.shares, model.units)
    assert relative_error(dense(found), residuals) < 1e-5
    gram = residuals @ residuals.T
    np.testing.assert_allclose(own_products[:, 0], gram.diagonal(), rtol=1e-4)
    np.fill_diagonal(gram, 0)
    weights = np.sqrt(np.minimum(n, np.quantile(n, 0.9)))
    eigenvalues, vectors = np.linalg.eigh(gram * weights * weights.T)
    assert mantel(view, vectors[:, -3:] * np.sqrt(eigenvalues[-3:]) / weights) > 0.98


def test_new_cells_are_on_the_scale_of_the_fitted_ones():
    rna = counts(1000)
    x = with_peaks(rna, depth=150).X
    model, (fitted,) = PeakModel.fit(x[:500], everything(x))
    (new,) = model(x[500:])
    np.testing.assert_allclose(new[:, :3].std(axis=0), fitted[:, :3].std(axis=0), rtol=0.15)


@pytest.mark.slow
def test_proteins_are_muons_centred_log_ratios_within_each_cell():
    muon = pytest.importorskip("muon")
    adata = with_proteins(counts())
    x = sparse.csr_matrix(adata.X)
    model, (view,) = ProteinModel.fit(x, everything(x))
    muon.prot.pp.clr(adata, axis=1)
    np.testing.assert_allclose(view, (adata.X - adata.X.mean(axis=0)) @ model.loadings, atol=1e-4)
    assert mantel(view, adata.X) > 0.95
