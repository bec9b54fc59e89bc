"""The consensus map: its kernels, its promises on simulated cells, and its scores on real ones."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs, rotation
from helpers.measures import cpd, mantel, nearest, purity, relative_error
from sc_consensus.core.base.views import Views
from sc_consensus.core.consensus.groups import Groups
from sc_consensus.core.consensus.inputs import rank_affinities
from sc_consensus.core.consensus.support import EdgeSupport
from sc_consensus.core.sne.attraction import Attraction


def mapped(data, keys=None, **options):
    return sct.tl.consensus_map(data, keys, copy=True, **options).obsm["X_consensus_map"]


def pieces(y, gap):
    """Number the pieces that gaps of this share of the map's width part."""
    return fcluster(linkage(y, "single"), gap * np.ptp(y, axis=0).max(), "distance")


def branches(n=1200, seed=0):
    """Three curved trajectories from one root, in 20 noisy dimensions."""
    rng = np.random.default_rng(seed)
    labels, time = np.arange(n) % 3, rng.random((n, 1))
    axes = rotation(rng, 20)
    x = 14 * time * axes[labels] + 7 * time**2 * axes[labels + 3] + 0.5 * rng.normal(size=(n, 20))
    return annotated({"pca": x}, labels)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_groups_gradient_matches_numpy(p):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 4)).astype(np.float32)
    groups, z = Groups(x, nearest(x)), x[:, :p] + 0.3 * rng.normal(size=(60, p))
    z, pairs = z - z.mean(axis=0), ~np.eye(60, dtype=bool)
    d, targets = cdist(z, z), groups.targets
    ranks = rankdata(cdist(x, x)[pairs]) / pairs.sum()
    np.testing.assert_allclose(targets[pairs], ranks - ranks.mean(), atol=1e-3)
    slope = d[pairs].var() / np.cov(d[pairs], targets[pairs], bias=True)[0, 1]
    springs = pairs * (d - d[pairs].mean() - slope * targets) / (d + ~pairs) / 60
    expected = (springs[:, :, None] * (z[:, None] - z)).sum(axis=1)
    expected -= z * np.vdot(z, expected) / np.vdot(z, z)
    assert relative_error(groups.gradient(z), expected) < 1e-2


@pytest.mark.parametrize("p", [2, 3])
def test_the_soft_core_and_the_tail_match_numpy(p):
    edges = sparse.random(80, 80, 0.2, "csr", np.float32, 0)
    y = 8 * np.random.default_rng(0).normal(size=(80, p)).astype(np.float32)
    found = np.empty_like(y)
    Attraction.of([edges], np.ones(1), np.ones((80, 1), bool)).pull(0, y, found, 2.0, 0.3)
    q = 1 / (1 + cdist(y, y) ** 2 / 4)
    forces = edges.toarray() * (0.7 * q + 0.3 * np.sqrt(q))
    assert relative_error(found, (forces[:, :, None] * (y[:, None] - y)).sum(axis=1)) < 1e-5


def test_a_spring_closes_a_gap_in_a_chain_and_no_other():
    x = np.column_stack([np.arange(60.0), np.zeros(60)]).astype(np.float32)
    torn_places = x + np.float32(20) * (x > 29.5)
    moves = Groups(x, nearest(x, 2)).moves(torn_places, strength=0)[:, 0]
    assert moves[29] > 1
    assert moves[30] < -1
    assert not np.delete(moves, [29, 30]).any()


def test_far_ranks_are_thinned_and_keep_their_weight():
    n, k = 400, 90
    following = (np.arange(n)[:, None] + np.arange(1, k + 1)) % n
    row = 2 * rank_affinities(following)[0].toarray()[0, 1 : k + 1]
    weights = 1 / (np.arange(k) + 3)
    np.testing.assert_allclose(row[:15], weights[:15] / weights.sum(), rtol=1e-5)
    np.testing.assert_allclose(row.cumsum(), weights.cumsum() / weights.sum(), atol=0.02)
    assert np.count_nonzero(row) < k / 2


def test_votes_match_numpy_and_a_map_abstains_from_cells_that_it_lacks():
    adata = blobs(150)
    a, b, others = adata.obsm["X_a"], adata.obsm["X_b"], nearest(adata.obsm["X_pca"], 20)
    lengths = [cdist(y, y) for y in (a, b)]
    votes = [
        1 / (1 + (np.take_along_axis(d, others, 1) / np.sort(d)[:, [49]]) ** 2) for d in lengths
    ]
    found = EdgeSupport.of(Views.of([a, b]), np.array([3.0, 1.0]))(slice(None), others)
    np.testing.assert_allclose(found, 0.75 * votes[0] + 0.25 * votes[1], atol=1e-4)
    b[0] = np.nan
    assert not EdgeSupport.of(Views.of([b]), np.ones(1))(slice(None), others)[0].any()


def test_the_record_gives_each_views_role():
    adata = blobs(200)
    adata.obsm["velocity_umap"] = adata.obsm["X_a"]
    sct.tl.consensus_map(adata)
    record = adata.uns["consensus_map"]
    assert dict(zip(record["views"], record["roles"], strict=True)) == {
        "X_pca": "representation"
    } | dict.fromkeys(FIVE, "map")
    np.testing.assert_allclose(record["weights"], [1, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(record["votes"], [0, 0.2, 0.2, 0.2, 0.2, 0.2])
    np.testing.assert_array_equal(mapped(adata), adata.obsm["X_consensus_map"], "not its own input")
    np.testing.assert_array_equal(mapped(adata, ["pca", "a"], weights=[1, 0]), mapped(adata, "pca"))
    np.testing.assert_array_equal(mapped(adata, ["pca", "a"], weights=[0, 1]), mapped(adata, "a"))


def test_branches_are_whole():
    y = mapped(branches())
    assert np.bincount(pieces(y, 0.05)).max() > 0.95 * len(y)


@pytest.mark.extended
def test_strength_buys_truer_distances():
    adata = branches()
    x, maps = adata.obsm["X_pca"], [mapped(adata, strength=value) for value in (0, 0.5, 20)]
    assert cpd(maps[0], x) < cpd(maps[1], x) < cpd(maps[2], x)
    with pytest.raises(ValueError, match="`strength` must be"):
        mapped(adata, strength=-1)


@pytest.mark.extended
@pytest.mark.parametrize("keys", [FIVE, ["X_pca", "X_a"]], ids=["maps", "one voter"])
def test_a_bad_map_changes_nothing_visible(keys):
    adata = blobs(1500, spread=8, n_types=5)
    labels, clean = adata.obs["label"].to_numpy(), mapped(adata, keys)
    moved = np.flatnonzero(labels == 0)[:60]
    adata.obsm["X_a"][moved] = adata.obsm["X_a"][labels == 2][:60] + 0.01
    adata.obsm["X_shuffled"] = np.random.default_rng(0).permutation(adata.obsm["X_b"])
    y = mapped(adata, [*keys, "X_shuffled"])
    around = nearest(y)[moved]
    assert mantel(y, clean) >= 0.97
    assert (labels[around] == 0).mean() > 0.95
    assert np.isin(around, moved).mean() < 0.5, "a fifth by chance, and all on an island"


def test_cells_that_only_the_maps_have_join_their_type():
    adata = blobs(300, spread=8)
    adata.obsm["X_pca"][:40] = np.nan
    assert purity(mapped(adata), adata.obs["label"]) > 0.98


@pytest.mark.parametrize("p", [1, 3, 5])
def test_other_dimensions(p):
    adata = blobs(300, spread=8)
    y = mapped(adata, n_components=p)
    assert y.shape == (300, p)
    assert purity(y, adata.obs["label"]) > 0.98


@pytest.mark.filterwarnings("ignore:.*sequencing depth")
def test_each_simulated_type_is_an_island():
    mdata = sct.datasets.multiome()
    labels, islands = mdata.obs["cell_type"].cat.codes, pieces(mapped(mdata), 0.02)
    homes = [np.bincount(islands[labels == label]).argmax() for label in range(8)]
    assert len(set(homes)) == 8
    assert np.mean(islands == np.array(homes)[labels]) > 0.99


@pytest.mark.slow
def test_dask_views_are_fitted_on_a_sample(monkeypatch):
    adata = blobs(6000, spread=8, n_types=5)
    adata.obsm["X_pca"][:12] += 30
    expected, lazy = mapped(adata), adata.copy()
    lazy.obsm.update({key: da.from_array(x, chunks=(1700, -1)) for key, x in adata.obsm.items()})
    np.testing.assert_array_equal(mapped(lazy, list(adata.obsm)), mapped(adata, list(adata.obsm)))
    monkeypatch.setattr("sc_consensus.tl._consensus_map._FITTED", 500)
    sct.tl.consensus_map(lazy)
    y = lazy.obsm["X_consensus_map"]
    assert lazy.uns["consensus_map"]["params"]["n_fitted"] <= 2500
    assert np.isfinite(lazy.obs["consensus_map_kl"]).all()
    assert purity(y, adata.obs["label"]) > 0.98
    assert mantel(y, expected) > 0.9
    assert (nearest(y, 5)[:12] < 12).mean() > 0.8, "the rare type was not passed over"


def test_many_cells_come_back_in_their_own_order(monkeypatch):
    monkeypatch.setattr("sc_consensus.core.base.leaves._CACHED_CELLS", 100)
    adata = blobs(900, spread=8, n_types=5)
    adata.obsm["X_a"][:50] = np.nan
    assert purity(mapped(adata), adata.obs["label"]) > 0.98


@pytest.mark.slow
def test_umap_is_not_imported():
    code = (
        "import sys, anndata, numpy as np, sc_consensus as sct;"
        "x = np.random.default_rng(0).normal(size=(99, 5));"
        "sct.tl.consensus_map(anndata.AnnData(obsm={'X_pca': x, 'X_umap': x[:, :2]}));"
        "sys.exit('umap' in sys.modules or 'pynndescent' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.extended
def test_very_many_cells_start_from_the_map_of_a_sample(monkeypatch):
    adata = blobs(4000, spread=8, n_types=5)
    adata.obsm["X_a"][::4] = np.nan  # so that the sample lacks this map altogether
    expected = mapped(adata)
    monkeypatch.setattr("sc_consensus.core.consensus.layout._COARSE_CELLS", 1000)
    y = mapped(adata)
    assert not np.array_equal(y, expected)
    assert len(np.unique(y, axis=0)) == len(y)
    assert purity(y, adata.obs["label"]) > 0.95
    assert mantel(y, adata.obsm["X_pca"]) > 0.8


def test_the_platelets_are_not_a_string_of_specks(public):
    adata = public("stephenson")
    found = pieces(mapped(adata), 0.02)[adata.obs["label"] == "Platelets"]
    assert np.sort(np.bincount(found))[-2:].sum() > 0.9 * len(found)
