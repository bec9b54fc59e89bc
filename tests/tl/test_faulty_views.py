"""No few rows of one view spoil a map: dissenters, gaps, outliers, tails, and one view more."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs
from helpers.measures import mantel, purity
from helpers.pca_and_maps import TRIO, fill, in_empty_space, trio
from helpers.storage import lazy
from sc_consensus.core.base.outliers import Fence
from sc_consensus.core.base.views import Views
from sc_consensus.core.mds.discordance import ViewRanks

each_trio = pytest.mark.parametrize("source", ["simulated", "stephenson", "duo8eq"])
MOVES = {"simulated": (1, 4), "stephenson": ("B_cell", "CD4"), "duo8eq": ("b.cells", "naive.t")}


def drawn(tool, adata, keys=TRIO, **options):
    return getattr(sct.tl, tool)(adata, keys, copy=True, **options).obsm[f"X_{tool}"]


def votes(y, labels, cells):
    """Return the labels that the other cells of a map give to `cells`."""
    return KNeighborsClassifier(10).fit(y[~cells], labels[~cells]).predict(y[cells])


def test_ranks_match_their_twin():
    rng = np.random.default_rng(0)
    arrays, mass = [rng.normal(size=(305, width)) for width in (2, 3, 9)], rng.uniform(1, 5, 300)
    arrays[1][:30] = arrays[2][300] = np.nan
    views = Views.of(arrays)
    judge = ViewRanks(views.take(slice(300)), mass)
    found = judge.ranks(views.take(slice(300, None)), np.ones(3, bool), far=np.full(3, -1.0))
    distances = [cdist(x[300:], x[:300]) for x in arrays]
    for cell, u, v in np.ndindex(found.shape):
        if u == v or (cell == 0 and 2 in (u, v)):
            assert np.isnan(found[cell, u, v])
            continue
        seen = distances[v][cell]
        theirs = seen[np.argsort(distances[u][cell])[:10]]
        theirs = np.sort(theirs[~np.isnan(theirs)])
        expected = mass[seen < theirs[3 * len(theirs) // 4]].sum() / mass[~np.isnan(seen)].sum()
        assert found[cell, u, v] == pytest.approx(expected, abs=1e-5)


def test_stopping_at_the_first_agreement_changes_no_verdict(monkeypatch):
    adata = blobs(900, spread=6, n_types=5)
    adata.obsm["X_b"][:60], adata.obsm["X_c"][30:90] = adata.obsm["X_b"][1:61].copy(), np.nan
    views, voters = Views.standardised(list(adata.obsm.values())[:5]), np.ones(5, bool)
    judge = ViewRanks(views, np.ones(900))
    quick, ranks = judge.discordant(views, voters), judge.ranks
    monkeypatch.setattr(judge, "ranks", lambda views, voters, far: ranks(views, voters, -far))
    assert quick[:60, 2].mean() > 0.8
    np.testing.assert_array_equal(quick, judge.discordant(views, voters))


def with_moved_cells(adata, source, key, *, clumped=False):
    rng, labels, x = np.random.default_rng(0), adata.obs["label"].to_numpy(), adata.obsm[key]
    own, foreign = (rng.permutation(np.flatnonzero(labels == name)) for name in MOVES[source])
    x[own[:60]] = x[foreign[0]] + 0.05 * rng.normal(size=(60, 2)) if clumped else x[foreign[:60]]
    return np.isin(np.arange(adata.n_obs), own[:60])


@each_trio
@pytest.mark.parametrize(("key", "clumped"), [("X_umap", False), ("X_tsne", True)])
def test_cells_misplaced_by_one_view_come_home_and_stay_marked(public, source, key, clumped):
    adata = trio(public, source)
    moved = with_moved_cells(adata, source, key, clumped=clumped)
    sct.tl.locomds(adata, TRIO, n_landmarks=1000)
    y, labels = adata.obsm["X_locomds"], adata.obs["label"].to_numpy()
    home = (votes(y, labels, moved) == MOVES[source][0]) & ~in_empty_space(y[moved], y[~moved])
    assert home.mean() >= 0.9
    stress = adata.obs["locomds_stress"]
    assert stress[moved].median() > stress[~moved].quantile(0.95)
    if (source, clumped) != ("stephenson", True):  # whose thin margin is in benchmarks/targets.py
        assert roc_auc_score(moved, stress) > 0.98
    assert (adata.obsm["locomds_view_stress"][moved].argmax(axis=1) == TRIO.index(key)).mean() > 0.9


def test_projection_and_dask_overrule_a_dissenter_as_the_fit_does():
    adata = trio(None, "simulated")
    with_moved_cells(adata, "simulated", "X_pca")
    query, blocked = adata.copy(), drawn("locomds", lazy(adata, 700), n_landmarks=400)
    sct.tl.locomds(adata, TRIO, n_landmarks=400)
    sct.tl.project(query, adata)
    for y in (blocked, query.obsm["X_locomds"]):
        np.testing.assert_allclose(y, adata.obsm["X_locomds"], atol=0.01 * y.std())
    assert purity(blocked, adata.obs["label"]) > 0.995


def test_a_type_that_one_modality_alone_sees_is_not_overruled():
    rng, labels = np.random.default_rng(0), np.arange(900) % 3
    arrays = [4 * np.eye(3, 8)[labels] + rng.normal(size=(900, 8)) for _ in range(3)]
    arrays[2][:120:3, 7] += 15
    views = Views.standardised(arrays)
    assert not ViewRanks(views, np.ones(900)).discordant(views, np.ones(3, bool))[:120:3].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "tool"), [("simulated", "locomds"), ("stephenson", "locomds"), ("duo8eq", "comds")]
)
def test_cells_of_a_mosaic_fit_stay_out_of_empty_space(public, source, tool):
    adata, losses = trio(public, source), []
    whole, labels = drawn(tool, adata), adata.obs["label"].to_numpy()
    for third in range(3):
        mosaic, lacking = (
            adata.copy(),
            np.random.default_rng(0).permutation(adata.n_obs) % 3 == third,
        )
        mosaic.obsm["X_umap"][lacking] = mosaic.obsm["X_tsne"][lacking] = np.nan
        getattr(sct.tl, tool)(mosaic, TRIO)
        y = mosaic.obsm[f"X_{tool}"]
        assert in_empty_space(y[lacking], y[~lacking]).mean() <= 0.02
        assert np.isnan(mosaic.obsm[f"{tool}_view_stress"][lacking, 1:]).all()
        before, after = ((votes(z, labels, lacking) == labels[lacking]).mean() for z in (whole, y))
        losses.append(before - after)
    assert np.mean(losses) <= 0.02


def test_a_type_that_a_subsets_umap_lacks_borrows_nothing_from_other_types():
    adata = trio(None, "simulated")
    adata.obsm["X_umap"][adata.obs["label"].isin([0, 1])] = np.nan
    assert purity(drawn("locomds", adata, n_landmarks=600), adata.obs["label"]) > 0.995


def test_no_setting_of_one_scale_jumps_with_the_count_of_views():
    adata, rng, settings = trio(None, "simulated")[:600].copy(), np.random.default_rng(0), []
    for name in ("X_second", "X_third"):
        adata.obsm[name] = adata.obsm["X_pca"] + 0.3 * rng.normal(size=(600, 30))
    for more in ([], ["X_second"], ["X_second", "X_third"]):
        sct.tl.locomds(adata, TRIO + more, reach=3)
        sct.tl.locomds(adata, TRIO + more, tau=2, key_added="other")
        params, other = (adata.uns[name]["params"] for name in ("locomds", "other"))
        settings.append([params["percentile"], params["tau"], other["reach"], params["denoise"]])
    assert np.abs(np.diff(np.log(settings), axis=0)).max() < np.log(1.6)


def test_a_useless_map_is_damped_beside_any_number_of_wide_views():
    adata, rng = blobs(300), np.random.default_rng(0)
    adata.obsm["X_second"] = adata.obsm["X_pca"] + 0.1 * rng.normal(size=(300, 6))
    adata.obsm["X_bad"] = rng.permutation(adata.obsm["X_b"])
    for wide in (["pca"], ["pca", "second"]):
        sct.tl.locomds(adata, ["bad", "a", *wide])
        assert adata.uns["locomds"]["weights"][0] < 0.01


def test_a_fence_keeps_directions_and_order():
    x = np.random.default_rng(0).normal(size=(1000, 3))
    x[:3], x[3] = np.outer([20, 100, 1e6], [1, 2, 2]), np.nan
    fence = Fence.around(x)
    offsets = fence(x)[:3] - fence.centre
    np.testing.assert_array_equal(fence(x)[3:], x[3:])
    radii = np.linalg.norm(offsets, axis=1)
    assert (np.diff([fence.radius, *radii, 1.25 * fence.radius]) > 0).all()
    np.testing.assert_allclose(offsets / radii[:, None], [[1 / 3, 2 / 3, 2 / 3]] * 3, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["comds", "locomds", "dreams", "steer"])
@pytest.mark.parametrize(("keys", "n"), [(["X_a", "X_b", "X_pca"], 90), (["X_pca", "X_a"], 600)])
def test_three_far_cells_leave_the_others_map_unharmed(tool, keys, n):
    adata, options = blobs(n), {"perplexity": 10} if tool in ("dreams", "steer") else {}
    clean, x = drawn(tool, adata, keys, **options), adata.obsm[keys[0]]
    x[:3] += 100 * x.std(axis=0) * np.random.default_rng(0).choice([-1, 1], x[:3].shape)
    y = drawn(tool, adata, keys, **options)
    assert mantel(y[3:], clean[3:]) > (0.85 if options else 0.98)
    assert fill(y) > 0.5 * fill(clean)


def test_the_published_comds_is_one_argument_away():
    adata = annotated({"x": np.random.default_rng(0).normal(size=(100, 2))})
    adata.obsm["X_x"][0] = 15
    assert mantel(drawn("comds", adata, "x", robust=False), adata.obsm["X_x"]) > 0.9999
    sct.tl.comds(adata, "x")
    assert mantel(adata.obsm["X_comds"], adata.obsm["X_x"]) < 0.99
    assert adata.obs["comds_stress"].argmax() == 0


def test_the_published_locomds_mends_nothing():
    adata = blobs(200)
    sct.tl.locomds(adata, ["pca", *FIVE], reach=None, tau=1e-3)
    expected = {"robust": False, "denoise": False, "percentile": 0.3}
    assert adata.uns["locomds"]["params"].items() >= expected.items()


@pytest.mark.parametrize("tool", ["dreams", "steer"])
def test_platelets_do_not_crowd_the_other_cells_into_a_corner(public, tool):
    adata = trio(public, "stephenson")
    assert fill(drawn(tool, adata, "pca")) >= 0.5 * fill(adata.obsm["X_umap"])


@pytest.mark.extended
@pytest.mark.parametrize("reference", ["pca", "mds", "comds", "decoder"])
def test_every_built_in_reference_has_its_tail_bounded(reference):
    adata = blobs(300)
    clean = drawn("dreams", adata, "pca", reference=reference)
    adata.obsm["X_pca"][:15, 5] += np.geomspace(5, 100, 15)
    assert fill(drawn("dreams", adata, "pca", reference=reference)) >= 0.5 * fill(clean)


def test_the_published_dreams_is_one_argument_away():
    adata = blobs(300)
    adata.obsm["X_pca"][:15, 5] += np.geomspace(1, 25, 15)
    y = drawn("dreams", adata, "pca", strength=1, robust=False)
    assert mantel(y, PCA(2).fit_transform(adata.obsm["X_pca"])) > 0.9999
