"""The default LoCoMDS: its detail comes from the maps, and its large distances from the data."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import sc_consensus as sct
from helpers.cells import EIGHT, annotated, blobs
from helpers.measures import cpd, knn, mantel, purity
from helpers.pca_and_maps import TRIO, fill, in_empty_space, trio
from helpers.storage import reopened
from sc_consensus.core.measures.metrics import broken


def drawn(adata, keys=TRIO, **options):
    sct.tl.locomds(adata, keys, **options)
    return adata.obsm["X_locomds"]


def shuffled_islands(n=1200):
    """Eight types on a line in the PCA. A map knows their detail, but puts them on a ring at random."""
    rng, labels = np.random.default_rng(0), np.arange(n) % 8
    within = rng.normal(size=(n, 2))
    pca = rng.normal(size=(n, 20))
    pca[:, 0] += 9 * labels
    pca[:, 1:3] += 1.5 * within
    angles = 2 * np.pi * rng.permutation(8)[labels] / 8
    umap = 15 * np.column_stack([np.cos(angles), np.sin(angles)]) + within
    return annotated({"pca": pca, "umap": umap}, labels)


@pytest.mark.parametrize("n_landmarks", ["auto", 500])
def test_the_pca_orders_the_types_and_the_map_gives_their_detail(n_landmarks):
    adata = shuffled_islands()
    pca, umap = adata.obsm["X_pca"], adata.obsm["X_umap"]
    y = drawn(adata, TRIO[:2], n_landmarks=n_landmarks)
    assert cpd(y, pca) > 0.85 > 0.5 > cpd(umap, pca)
    assert knn(y, umap) > 2 * knn(pca, umap)
    assert purity(y, adata.obs["label"]) > 0.99


def test_the_record_and_its_plot_say_how_much_each_view_counted():
    adata, rng = shuffled_islands(), np.random.default_rng(1)
    adata.obsm["X_tsne"] = adata.obsm["X_umap"] + 1.5 * rng.normal(size=(adata.n_obs, 2))
    drawn(adata)
    near, far = (adata.uns["locomds"][f"{scale}_weights"] for scale in ("near", "far"))
    np.testing.assert_allclose([near.sum(), far.sum()], 1)
    assert near[1] > 10 * near[2]
    assert far[0] > 0.9
    bars = sct.pl.view_weights(adata, "locomds", show=False).patches
    np.testing.assert_allclose([bar.get_width() for bar in bars], [*near, *far])
    drawn(adata, weights=[2, 1, 1])
    np.testing.assert_allclose(adata.uns["locomds"]["near_weights"], [0.5, 0.25, 0.25])


def test_a_view_of_no_weight_has_no_effect():
    adata = trio(None, "simulated")[:600].copy()
    y = drawn(adata, weights=[0, 1, 1], robust=False)
    assert adata.uns["locomds"]["far_weights"][0] == 0
    assert mantel(y, drawn(adata, TRIO[1:], weights="equal", robust=False)) > 0.999


def test_a_map_of_noise_beside_one_pca_hardly_counts():
    adata = trio(None, "simulated")[:900].copy()
    alone = purity(drawn(adata, "X_pca"), adata.obs["label"])
    adata.obsm["X_umap"] = np.random.default_rng(0).normal(size=(900, 2))
    assert purity(drawn(adata, TRIO[:2]), adata.obs["label"]) > alone - 0.02
    assert adata.uns["locomds"]["near_weights"][1] < 0.05


def largest_piece(y):
    """The share of the cells that are in one patch of the picture."""
    return 1 - broken(y, np.zeros(len(y), int))


@pytest.mark.parametrize("n_landmarks", ["auto", 600])
@pytest.mark.parametrize("with_map", [False, True])
@pytest.mark.parametrize("length", [0, 30], ids=["noise", "gradient"])
def test_noise_and_a_gradient_stay_in_one_piece(length, with_map, n_landmarks):
    rng = np.random.default_rng(0)
    x, time = rng.normal(size=(1800, 20)), rng.random(1800)
    x[:, 0] += length * time
    adata = annotated({"pca": x, "umap": x[:, :2] + 0.3 * rng.normal(size=(1800, 2))})
    y = drawn(adata, TRIO[: 1 + with_map], n_landmarks=n_landmarks)
    assert largest_piece(y) > 0.9
    assert not length or abs(np.corrcoef(y[:, 0], time)[0, 1]) > 0.95


def test_a_gap_that_only_a_poorer_map_draws_is_closed_and_a_real_one_is_kept():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, [20, 10], (1200, 2))
    is_right = truth[:, 0] > 10

    def gap(real):
        pca = np.pad(truth, ((0, 0), (0, 10))) + 0.3 * rng.normal(size=(1200, 12))
        umap, tsne = (truth + s * rng.normal(size=truth.shape) for s in (0.1, 0.5))
        for x in (pca, umap, tsne) if real else (tsne,):
            x[is_right, 0] += 5
        y = drawn(annotated({"pca": pca, "umap": umap, "tsne": tsne}))
        spacing = np.median(KDTree(y).query(y, 11)[0][:, -1])
        return np.sort(cdist(y[is_right], y[~is_right]).min(axis=1))[10] / spacing

    assert gap(real=False) < 1 < gap(real=True)


def test_a_rare_type_is_neither_a_string_nor_a_dot():
    adata, rng = trio(None, "simulated")[:1500].copy(), np.random.default_rng(0)
    rare = rng.normal(size=(20, 2))
    adata.obsm["X_pca"][:20] = np.pad(2 * rare, ((0, 0), (0, 28))) + rng.normal(size=(20, 30))
    adata.obsm["X_pca"][:20, 5] += 60
    adata.obsm["X_umap"][:20] = adata.obsm["X_tsne"][:20] = 12 + 0.3 * rare
    y = drawn(adata)
    length, width = np.linalg.svd(y[:20] - y[:20].mean(axis=0), compute_uv=False) / np.sqrt(20)
    assert width > max(0.25 * length, 0.002 * np.ptp(y))
    assert cdist(y[:20], y[20:]).min() > 5 * length
    assert fill(y) > 0.5 * fill(adata.obsm["X_umap"])


def test_noisy_cells_are_not_pushed_into_empty_space():
    rng, labels = np.random.default_rng(0), np.arange(3000) % 5
    noise = rng.normal(size=(3000, 30)) * rng.lognormal(0, 0.5, (3000, 1))
    y = drawn(annotated({"pca": 5 * np.eye(30)[labels] + noise}), "X_pca", n_landmarks=1000)
    gaps = KDTree(y).query(y, 6)[0][:, -1]
    assert np.mean(gaps > 10 * np.median(gaps)) < 0.02


@pytest.mark.parametrize("robust", [True, False])
def test_a_subsets_umap_makes_no_gap_where_the_subset_ends(robust):
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, [30, 8], (1500, 2))
    pca = np.pad(truth, ((0, 0), (0, 10))) + 0.3 * rng.normal(size=(1500, 12))
    adata = annotated({"pca": pca, "umap": np.where(truth[:, :1] < 12, truth, np.nan)})
    y = drawn(adata, TRIO[:2], n_landmarks=700, robust=robust)
    assert largest_piece(y) > 0.97
    assert cpd(y, truth) > 0.9


def test_without_imputing_a_cell_that_lacks_a_view_which_all_landmarks_have_is_placed():
    adata = trio(None, "simulated")
    drawn(adata, n_landmarks=300, robust=False)
    lacking = np.flatnonzero(adata.obs["locomds_landmark_mass"] == 0)[:2]
    adata.obsm["X_umap"][lacking] = np.nan
    y = drawn(adata, n_landmarks=300, robust=False)
    assert in_empty_space(y[lacking], np.delete(y, lacking, axis=0)).mean() < 1
    assert purity(y, adata.obs["label"]) > 0.99


@pytest.mark.parametrize("n_landmarks", ["auto", 300])
def test_a_saved_and_reordered_map_puts_its_own_cells_back(n_landmarks, tmp_path):
    adata = trio(None, "simulated")[:900].copy()
    adata.obsm["X_tsne"][adata.obs["label"] == 0] = np.nan
    y, query = drawn(adata, n_landmarks=n_landmarks), adata[adata.obs["label"] != 0].copy()
    reference = reopened(adata[::-1].copy(), tmp_path / "map.h5ad")
    expected = query.obsm.pop("X_locomds")
    sct.tl.project(query, reference, key_added="again")
    assert (
        np.quantile(np.linalg.norm(query.obsm["again"] - expected, axis=1), 0.95) < 0.01 * y.std()
    )


def test_many_duplicates_give_a_finite_map():
    few = blobs(12)
    adata = annotated({key: np.tile(few.obsm[f"X_{key}"], (50, 1)) for key in ("pca", "a")})
    with pytest.warns(UserWarning, match="duplicated cells"):
        y = drawn(adata, ["X_pca", "X_a"], n_landmarks=200)
    assert np.isfinite(y).all()
    assert np.isfinite(adata.obs["locomds_stress"]).all()
    assert mantel(y[:12], adata.obsm["X_pca"][:12]) > 0.7


@pytest.mark.slow
def test_it_is_as_pure_as_the_better_map_of_real_cells_with_truer_distances(public):
    adata = trio(public, "stephenson")
    y, labels, pca = drawn(adata), adata.obs["label"], adata.obsm["X_pca"]
    maps = [adata.obsm[key] for key in TRIO[1:]]
    assert purity(y, labels) > max(purity(own, labels) for own in maps) - 0.015
    assert cpd(y, pca) > max(cpd(own, pca) for own in maps)


def test_eight_maps_of_real_cells_keep_their_types_apart(public):
    adata = public("duo8eq")
    assert purity(drawn(adata, EIGHT), adata.obs["label"]) > 0.742
