import pickle
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier

import sc_consensus as sct
from helpers.cells import EIGHT, FIVE, annotated, blobs, paired
from helpers.measures import nearest
from helpers.pca_and_maps import TRIO, in_empty_space, trio
from helpers.storage import FIXTURES, frozen, lazy, reopened
from sc_consensus.core.base.views import Views
from sc_consensus.core.projection.placement import NeighborPlacement, ReferenceSearch

each_map = pytest.mark.parametrize("name", ["comds", "locomds", "multisne", "dreams"])


def transfer(reference, query, name):
    key = f"X_{name}"
    return (
        KNeighborsClassifier(10)
        .fit(reference.obsm[key], reference.obs["label"])
        .score(query.obsm[key], query.obs["label"])
    )


def fitted(name, adata, keys=FIVE, **options):
    return getattr(sct.tl, name)(adata, keys, copy=True, **options)


@pytest.mark.slow
@each_map
@pytest.mark.parametrize("source", ["simulated", "duo8eq", "stuart"])
def test_label_transfer_is_as_good_as_a_joint_fits(public, name, source, tmp_path):
    adata, keys = (
        (blobs(2000, n_types=6), FIVE) if source == "simulated" else (public(source), EIGHT)
    )
    adata = adata[:: 1 + adata.n_obs // 12_000].copy()
    held = np.random.default_rng(0).random(adata.n_obs) < 0.25
    joint, query = fitted(name, adata, keys), adata[held].copy()
    reference = reopened(fitted(name, adata[~held], keys), tmp_path / "reference.h5ad")
    before = frozen(reference)
    sct.tl.project(query, reference, name)
    assert frozen(reference) == before
    assert transfer(reference, query, name) >= transfer(joint[~held], joint[held], name) - 0.02


@pytest.mark.slow
@each_map
@pytest.mark.parametrize("keys", [FIVE, "pca"])
@pytest.mark.parametrize("n", [300, 3500])
def test_reference_cells_land_on_themselves(name, keys, n):
    reference, query = fitted(name, blobs(n), keys), blobs(n)
    sct.tl.project(query, reference, name)
    assert set(query.obsm) == set(reference.obsm)
    for key in query.obsm:
        np.testing.assert_allclose(
            query.obsm[key], reference.obsm[key], atol=1e-3 * np.abs(reference.obsm[key]).max()
        )


@pytest.mark.extended
@each_map
@pytest.mark.parametrize("keys", [FIVE, "pca"])
def test_a_cells_place_does_not_depend_on_the_others(name, keys):
    adata = blobs(900)
    reference, query = fitted(name, adata[:600], keys), adata[600:].copy()
    sct.tl.project(query, reference, name)
    for cells in ([7], np.arange(299, 0, -3)):
        alone = sct.tl.project(query[cells], reference, name, copy=True)
        np.testing.assert_allclose(
            alone.obsm[f"X_{name}"], query.obsm[f"X_{name}"][cells], atol=1e-4
        )
        np.testing.assert_allclose(
            alone.obs[f"{name}_fit"], query.obs[f"{name}_fit"].iloc[cells], atol=1e-5
        )


@pytest.mark.slow
@each_map
@pytest.mark.parametrize("source", ["simulated", "duo8eq"])
def test_a_type_that_the_reference_lacks_scores_worse(public, name, source):
    adata, keys = (
        (blobs(1500, n_types=5, spread=6), FIVE)
        if source == "simulated"
        else (public(source), EIGHT)
    )
    new, held = adata.obs["label"].cat.codes.to_numpy() == 0, np.arange(adata.n_obs) % 4 == 0
    query = sct.tl.project(adata[held], fitted(name, adata[~held & ~new], keys), name, copy=True)
    assert roc_auc_score(new[held], -query.obs[f"{name}_fit"]) > 0.95


@pytest.mark.extended
@each_map
def test_a_query_with_one_modality_under_another_name(name):
    adata = blobs(900, spread=6)
    adata.obsm["X_rna"], adata.obsm["X_atac"] = adata.obsm["X_pca"], adata.obsm["X_a"]
    reference = fitted(name, paired(adata[:600].copy(), mosaic=True), None, key_added="X_atlas")
    query = annotated({"pca": adata.obsm["X_pca"][600:]}, adata.obs["label"][600:].to_numpy())
    with pytest.raises(KeyError, match="rna:X_pca, atac:X_pca"):
        sct.tl.project(query, reference, "X_atlas")
    sct.tl.project(query, reference, "X_atlas", keys={"rna:X_pca": "X_pca"})
    assert transfer(reference, query, "atlas") > 0.97


def test_raw_views_are_reduced_as_the_references_were():
    adata = blobs(600, spread=6)
    adata.obsm["raw"] = adata.obsm["X_pca"] @ np.random.default_rng(0).normal(size=(6, 40))
    reference, query = fitted("multisne", adata[:400], "raw"), adata[400:].copy()
    assert reference.uns["multisne"]["params"]["pretrain"] == "pca"
    sct.tl.project(query, reference, "multisne")
    assert transfer(reference, query, "multisne") > 0.97


def test_a_filtered_reference_still_serves():
    reference, query = (
        fitted("locomds", blobs(600, spread=6))[:400],
        blobs(600, spread=6)[400:].copy(),
    )
    with pytest.warns(UserWarning, match="has lost cells"):
        sct.tl.project(query, reference)
    assert transfer(reference, query, "locomds") > 0.97


def test_errors_name_the_next_step():
    reference, query = fitted("locomds", blobs()), blobs()
    with pytest.raises(KeyError, match="Results in this object: locomds"):
        sct.tl.project(query, reference, "comds")
    with pytest.raises(ValueError, match=r"cannot place new cells.* functions: comds"):
        sct.tl.project(query, fitted("multiisomap", blobs(), n_neighbors=40), "multiisomap")
    with pytest.raises(ValueError, match="query is the reference"):
        sct.tl.project(reference, reference)
    query.obsm["X_a"] = query.obsm["X_pca"]
    with pytest.raises(ValueError, match="'X_a' has 6 columns in the query, and had 2"):
        sct.tl.project(query, reference)
    query.obsm["X_a"] = np.where(np.eye(90, 2), np.inf, 0)
    with pytest.raises(ValueError, match="2 rows with inf"):
        sct.tl.project(query, reference)
    del reference.obsm["X_b"]
    with pytest.raises(KeyError, match="no longer has X_b"):
        sct.tl.project(blobs(), reference)


def only(adata, keys):
    return ad.AnnData(obs=adata.obs[["label"]].copy(), obsm={key: adata.obsm[key] for key in keys})


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "source"),
    [
        *product(["consensus_map", "comds", "locomds", "multisne", "dreams"], ["stephenson"]),
        *product(["consensus_map", "locomds"], ["simulated", "duo8eq"]),
    ],
)
def test_any_views_that_include_the_pca_are_enough(public, name, source):
    adata = trio(public, source)
    held = np.random.default_rng(0).random(adata.n_obs) < 0.4
    reference, scores = fitted(name, adata[~held], TRIO), []
    for keys in (TRIO, TRIO[:1], TRIO[:2], TRIO[::2]):
        query = sct.tl.project(only(adata[held], keys), reference, name, copy=True)
        scores.append(transfer(reference, query, name))
        empty = in_empty_space(query.obsm[f"X_{name}"], reference.obsm[f"X_{name}"]).mean()
        assert keys == TRIO or empty <= 0.02
    assert min(scores) >= scores[0] - 0.02


@pytest.mark.extended
@pytest.mark.parametrize("key", ["comds", "locomds", "denoised", "multisne", "dreams"])
def test_one_view_is_enough_for_a_version_1_reference(key):
    reference = ad.read_h5ad(FIXTURES / "format_version_1.h5ad")
    view, basis = reference.uns[key]["views"][0], reference.uns[key]["basis"]
    query = only(reference, [view])
    query.obsm[view] = query.obsm[view] + np.float32(0.01)
    sct.tl.project(query, reference, key, labels="label")
    assert in_empty_space(query.obsm[basis], reference.obsm[basis]).mean() <= 0.02
    assert (query.obs[f"{key}_label"] == query.obs["label"]).mean() > 0.95


def test_maps_that_only_voted_place_a_query_that_has_nothing_else():
    adata = blobs(450, spread=6)
    reference, query = fitted("consensus_map", adata[:300], ["pca", *FIVE]), only(adata[300:], FIVE)
    assert not reference.uns["consensus_map"]["weights"][1:].any()
    sct.tl.project(query, reference, "consensus_map", labels="label")
    assert transfer(reference, query, "consensus_map") > 0.97
    assert (query.obs["consensus_map_label"] == query.obs["label"]).mean() > 0.97
    assert query.obs["consensus_map_fit"].median() > 0.5
    assert (query.obs["consensus_map_kl"] > 0).all()


def test_the_quick_noise_is_that_of_all_views_together():
    rng, weights = np.random.default_rng(0), np.array([0.25, 0.75])
    known, new = ([rng.normal(size=(n, 6)) for _ in weights] for n in (80, 10))
    x, query = (np.hstack(np.sqrt(weights)[:, None, None] * own) for own in (known, new))
    noise = np.square(x[:, None] - x[nearest(x)]).sum(axis=2).mean(axis=1) / 2
    search = ReferenceSearch(Views.of(known), weights, quick_noise=True)
    expected = np.argsort(cdist(query, x, "sqeuclidean") - noise)[:, :45]
    np.testing.assert_array_equal(search(Views.of(new)).nearest, expected)


def test_placement_by_neighbours_matches_its_twin_and_can_be_pickled():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(80, 6)), rng.normal(size=(10, 6))
    layout = (50 * x[:, :2]).astype(np.float32)
    placement = pickle.loads(
        pickle.dumps(NeighborPlacement(Views.of([x]), layout, np.ones(1), x[:, 0]))
    )
    kin, (places, _) = (
        ReferenceSearch(Views.of([x]), np.ones(1))(Views.of([new])),
        placement(Views.of([new])),
    )
    noise = np.square(x[:, None] - x[nearest(x)]).sum(axis=2).mean(axis=1) / 2
    expected = np.argsort(cdist(new, x, "sqeuclidean") - noise)[:, :45]
    np.testing.assert_array_equal(kin.nearest, expected)
    np.testing.assert_allclose(
        np.exp(-(kin.shares * np.log(kin.shares)).sum(axis=1)), 15, rtol=1e-3
    )
    spacing = np.median(np.sort(cdist(layout, layout))[:, 10])

    def loss(y, cell):
        gaps = np.square((layout[expected[cell]] - y) / spacing).sum(axis=1)
        return kin.shares[cell] @ np.log1p(gaps)

    for cell, place in enumerate(places.astype(float)):
        assert loss(place, cell) <= minimize(loss, place, args=(cell,)).fun + 1e-3


@pytest.mark.parametrize("shift", [0, 0.5])
@pytest.mark.parametrize(
    ("source", "view", "absent"),
    [
        ("simulated", "X_pca", [0]),
        ("stephenson", "X_pca", ["CD14", "CD16"]),
        ("stephenson", "X_pca", ["B_cell"]),
        ("duo8eq", "X_pca", ["b.cells"]),
        ("cbmc_cite", "X_rna", ["NK"]),
    ],
)
def test_an_absent_type_shows_through_a_batch_shift(public, source, view, absent, shift):
    adata = trio(public, source) if source == "simulated" else public(source)
    new, held = adata.obs["label"].isin(absent).to_numpy(), np.arange(adata.n_obs) % 7 < 3
    reference, query = fitted("comds", adata[~held & ~new], view, n_landmarks=100), adata[held]
    x, direction = adata.obsm[view], np.random.default_rng(0).normal(size=adata.obsm[view].shape[1])
    query = only(query, [view])
    query.obsm[view] = x[held] + shift * direction * np.sqrt(
        x.var(axis=0).sum() / (direction @ direction)
    )
    sct.tl.project(query, reference, "comds")
    assert roc_auc_score(new[held], -query.obs["comds_fit"]) >= 0.9


def test_a_map_that_hides_an_absent_type_does_not_vouch_for_it():
    adata = blobs(900, spread=6)
    reference, query = fitted("comds", adata[:600], ["pca", *FIVE]), adata[600:].copy()
    query.obsm["X_pca"][:50, 5] += 3
    sct.tl.project(query, reference, "comds")
    assert query.obs["comds_fit"][:50].max() < 0.5 < query.obs["comds_fit"][50:].median()


@pytest.mark.parametrize("source", ["simulated", "duo8eq", "paul15"])
def test_labels_beat_plain_neighbours_and_know_their_errors(public, source):
    adata = blobs(1500, spread=2) if source == "simulated" else public(source)
    held = np.random.default_rng(0).random(adata.n_obs) < 0.4
    reference, query = fitted("comds", adata[~held], "pca", n_landmarks=100), adata[held].copy()
    sct.tl.project(query, reference, "comds", labels="label")
    right = query.obs["comds_label"].to_numpy() == query.obs["label"].to_numpy()
    assert right.mean() >= transfer(reference, query, "pca") - 0.01
    assert roc_auc_score(right, query.obs["comds_confidence"]) > 0.8


@pytest.fixture
def atlas():
    adata = blobs(450, spread=6)
    adata.obs["label"] = adata.obs["label"].cat.rename_categories(["$T$", "_B", "NK"])
    return fitted("locomds", adata[:300]), adata[300:].copy()


KINDS = {
    "ordered": lambda label: label.cat.as_ordered(),
    "text": lambda label: label.astype(str),
    "integers": lambda label: label.cat.codes * 10,
    "flags": lambda label: label == "NK",
}


@pytest.mark.extended
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("every", [1, 10])
def test_any_column_is_transferred_and_saved(atlas, kind, every, tmp_path):
    reference, query = atlas
    column = KINDS[kind](reference.obs["label"])
    reference.obs["kind"] = column.astype("category").iloc[::every] if every > 1 else column
    sct.tl.project(query, reference, labels="kind")
    found = reopened(query, tmp_path / "query.h5ad").obs["locomds_kind"]
    assert list(found) == list(KINDS[kind](query.obs["label"]))
    assert found.cat.ordered == (kind == "ordered")
    sct.tl.project(query, reference)
    assert not {"locomds_kind", "locomds_confidence"} & set(query.obs)


def test_floats_are_averaged(atlas):
    reference, query = atlas
    reference.obs["time"] = np.where(np.arange(300) < 5, np.inf, reference.obsm["X_pca"][:, 0])
    reference.obs["chance"] = np.random.default_rng(0).random(300)
    sct.tl.project(query, reference, labels="time")
    assert np.corrcoef(query.obs["locomds_time"], query.obsm["X_pca"][:, 0])[0, 1] > 0.99
    assert query.obs["locomds_confidence"].min() > 0.9
    sct.tl.project(query, reference, labels="chance")
    assert query.obs["locomds_confidence"].median() < 0.2


def test_a_cell_without_views_gets_no_label(atlas):
    reference, query = atlas
    query = only(query, ["X_a"])
    query.obsm["X_a"][:3] = np.nan
    with pytest.warns(UserWarning, match="3 cells are missing"):
        sct.tl.project(query, reference, labels="label")
    assert list(query.obs[["locomds_label", "locomds_confidence"]].isna().sum()) == [3, 3]


def test_labels_that_cannot_be_transferred(atlas):
    reference, query = atlas
    reference.obs["fit"], reference.obs["empty"], before = 1, np.nan, frozen(query)
    for labels, message in [("lable", "Did you mean"), ("fit", "Rename"), ("empty", "No cell")]:
        with pytest.raises(ValueError, match=message):
            sct.tl.project(query, reference, labels=labels)
    assert frozen(query) == before


@pytest.mark.parametrize("name", ["locomds", "multisne"])
def test_dask_gives_the_result_in_memory(name):
    adata = blobs(900)
    reference, query = fitted(name, adata[:300], ["pca", "a"]), only(adata[300:], ["X_pca"])
    expected = sct.tl.project(query, reference, name, labels="label", copy=True)
    with pytest.warns(UserWarning, match=f"Loading the Dask array 'X_{name}'"):
        sct.tl.project(found := lazy(query, 256), lazy(reference, 256), name, labels="label")
    np.testing.assert_allclose(found.obsm[f"X_{name}"], expected.obsm[f"X_{name}"], atol=1e-3)
    pd.testing.assert_frame_equal(found.obs, expected.obs, atol=1e-4)


def drawn_colours(points, coordinates):
    """Return the colour that a scatter gave to each of these points."""
    places = np.ma.filled(points.get_offsets(), np.nan)
    points.update_scalarmappable()
    at = np.nanargmin(cdist(coordinates, places), axis=1)
    return [to_hex(colour) for colour in points.get_facecolors()[at]]


def test_the_plot_shares_the_references_colours(atlas):
    reference, query = atlas
    reference.uns["label_colors"] = palette = ["#ff0000", "#00ff00", "#0000ff"]
    query = query[query.obs["label"] != "$T$"].copy()
    sct.tl.project(query, reference, labels="label", key_added="mine")
    before = frozen(query), frozen(reference)
    figure = sct.pl.project(query, reference, return_fig=True)
    figure.canvas.draw()
    assert [panel.get_title() for panel in figure.axes if panel.get_title()] == [
        "mine_label",
        "mine_novelty",
    ]
    front, back = figure.axes[0].collections
    assert back.get_zorder() < front.get_zorder()
    assert drawn_colours(back, reference.obsm["X_locomds"]) == palette * 100
    assert drawn_colours(front, query.obsm["mine"]) == palette[1:] * 50
    assert (frozen(query), frozen(reference)) == before


def test_the_plot_joins_the_two_objects_columns(atlas):
    reference, query = atlas
    query.obs["label"] = query.obs["label"].cat.rename_categories({"NK": "new"})
    reference.obs["depth"], query.obs["depth"] = 1.0, 5.0
    sct.tl.project(query, reference)
    labels, depth = sct.pl.project(query, reference, color=["label", "depth"], show=False)
    assert [text.get_text() for text in labels.get_legend().texts] == ["$T$", "_B", "NK", "new"]
    assert [points.get_clim() for points in depth.collections] == [(1, 5)] * 2
    assert len(sct.pl.project(query, reference, color=[], show=False).collections) == 2
    with pytest.raises(KeyError, match="Did you mean 'label'"):
        sct.pl.project(query, reference, color="lable")
    sct.tl.project(query, reference, key_added="again")
    with pytest.raises(ValueError, match="several projections"):
        sct.pl.project(query, reference)
