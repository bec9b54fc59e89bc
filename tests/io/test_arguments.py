"""Arguments and objects on which a guess could give a wrong answer in silence."""

import inspect

import anndata as ad
import mudata as md
import numpy as np
import pytest
from scipy import sparse
from scipy.special import softmax

import sc_consensus as sct
from helpers.cells import FIVE, blobs, modality
from helpers.graphs import record_graph
from helpers.storage import frozen, reopened
from sc_consensus import _io


def main_keys(data):
    return [source.key for source in _io.defaults.main_views(_io.describe(data))]


def beside_a_pca(key, x=None):
    adata = blobs()
    adata.obsm[key] = adata.obsm["X_pca"] + 0.01 if x is None else x
    return adata


@pytest.mark.parametrize(
    "key",
    [
        *("X_pca_harmony_no_doublets", "X_harmony_non_immune", "X_no_doublets_harmony"),
        *("X_harmony_qc", "X_scVI_counts", "X_spatial_harmony"),
    ],
)
def test_a_word_about_the_cells_or_the_input_does_not_cancel_a_correction(key):
    assert main_keys(beside_a_pca(key)) == [key]


@pytest.mark.parametrize(
    "key",
    [
        *("X_pca_no_harmony", "X_pca_noHarmony", "X_pca_harmony_before", "X_non_integrated"),
        *("X_pca_not_batch_corrected", "X_scVI_uncorrected", "scvi_normalized", "X_scanvi_scores"),
    ],
)
def test_a_word_about_the_correction_or_its_output_does(key):
    assert main_keys(beside_a_pca(key)) == ["X_pca"]


def test_corrected_counts_and_positions_are_no_representation():
    x = blobs().obsm["X_pca"]
    assert main_keys(beside_a_pca("X_scVI_counts", np.exp(x))) == ["X_pca"]
    assert main_keys(beside_a_pca("combat_counts", np.tile(x, 50))) == ["X_pca"]
    about = _io.describe(beside_a_pca("spatial_corrected", x[:, :2]))
    assert [source.key for source in _io.defaults.users_maps(about)] == FIVE


@pytest.mark.parametrize(
    "tool", [sct.tl.evaluate, sct.tl.consensus_map, lambda adata: sct.tl.reliability(adata, "a")]
)
def test_a_faulty_default_is_an_error_and_no_reason_to_take_another(tool):
    adata = beside_a_pca("X_scVI")
    record_graph(adata, adata.obsm["X_scVI"], use_rep="X_scVI")
    adata.obsm["X_scVI"][5, 2] = np.nan
    before = frozen(adata)
    with pytest.raises(ValueError, match="'X_scVI' has 1 rows with inf, or with NaN"):
        tool(adata)
    assert frozen(adata) == before


def test_a_graphs_metric_is_given_up_with_a_warning_where_a_row_has_no_direction():
    adata = blobs()
    record_graph(adata, adata.obsm["X_pca"], metric="cosine")
    adata.obsm["X_pca"][0] = 0
    with pytest.warns(UserWarning, match="'cosine', which is undefined for some of its cells"):
        assert sct.tl.evaluate(adata).attrs["judge"] == "X_pca"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["genotype", "leiden"], "leiden"),
        (
            ["orig.ident", "sample_type", "clonotype", "confident", "seurat_clusters"],
            "seurat_clusters",
        ),
        (["leiden", "genotype", "CellType"], "CellType"),
        (["louvain", "predictedCelltype"], "predictedCelltype"),
        (["leiden_res1", "bulk_labels"], "bulk_labels"),
        (["genotype", "phenotype"], None),
    ],
)
def test_the_column_that_is_taken_for_cell_types(columns, expected):
    adata = blobs()
    adata.obs = adata.obs[[]].assign(**dict.fromkeys(columns, adata.obs["label"]))
    assert _io.likely_labels(_io.describe(adata), columns) == expected


@pytest.mark.parametrize("placeholder", [np.zeros, np.ones, sparse.csr_matrix])
def test_a_placeholder_in_x_gives_way_to_the_topics(placeholder):
    made = blobs()
    topics = {"X_topics": softmax(made.obsm["X_pca"] / 3, axis=1)}
    atac = ad.AnnData(placeholder((made.n_obs, 2)), made.obs[[]], obsm=topics)
    mdata = md.MuData({"rna": modality(made.obsm["X_pca"], made.obs_names, "g"), "atac": atac})
    sct.tl.neighbors(mdata)
    assert list(mdata.uns["consensus"]["views"]) == ["rna:X_pca", "atac:X_topics"]


def test_a_small_matrix_that_differs_in_one_unsampled_cell_is_no_placeholder():
    x = np.zeros((2000, 3))
    x[1] = 1
    assert main_keys(ad.AnnData(x)) == ["X"]


SWITCHES = [
    (function, name)
    for function in [
        sct.report,
        *(getattr(p, n) for p in (sct.tl, sct.pp, sct.pl) for n in p.__all__),
    ]
    for name, parameter in inspect.signature(function).parameters.items()
    if isinstance(parameter.default, bool) or name in ("show", "use_raw")
]


def test_text_is_refused_by_every_argument_that_is_true_or_false():
    assert (sct.tl.comds, "robust") in SWITCHES
    for function, name in SWITCHES:
        with pytest.raises(ValueError, match=f"`{name}` must be True or False, not 'no'"):
            function(blobs(), **{name: "no"})


def test_one_and_zero_still_mean_true_and_false():
    found = sct.tl.comds(blobs(), FIVE, robust=0, copy=1)
    assert frozen(found) == frozen(sct.tl.comds(blobs(), FIVE, robust=False, copy=True))


def test_a_gene_is_read_from_one_place_that_exists():
    adata = modality(blobs().obsm["X_pca"], blobs().obs_names, "g")
    adata.layers["scaled"], adata.raw = 2 * adata.X, adata
    with pytest.raises(ValueError, match=r"`use_raw=True` .* `layer='scaled'` .* only one"):
        sct.pl.embedding(adata, "pca", color="g1", use_raw=True, layer="scaled")
    with pytest.raises(KeyError, match=r"no layer .* 'scald'\. Did you mean 'scaled'"):
        sct.pl.embedding(adata, "pca", color="g1", layer="scald")
    ax = sct.pl.embedding(adata, "pca", color="g1", layer="scaled", show=False)
    np.testing.assert_allclose(np.sort(ax.collections[0].get_array()), np.sort(2 * adata.X[:, 1]))


def test_projecting_into_the_users_own_umap_gives_the_true_reason():
    atlas = blobs()
    atlas.obsm["X_umap"] = atlas.obsm["X_a"]
    with pytest.raises(
        KeyError, match=r"'umap' was not made by this package.* Make a map .*locomds"
    ):
        sct.tl.project(blobs(), atlas, "umap")
    sct.tl.locomds(atlas, ["X_pca", "X_umap"])
    with pytest.raises(KeyError, match=r"not made by this package.* can take them: locomds\.$"):
        sct.tl.project(blobs(), atlas, "umap")


def test_a_records_frames_give_its_inputs_again_and_its_views_only_their_names(tmp_path):
    adata = blobs()
    record_graph(adata, adata.obsm["X_pca"], metric="cosine")
    sct.tl.comds(adata)
    record = reopened(adata, tmp_path / "a.h5ad").uns["comds"]
    frames = [record["frames"][str(i)] for i in range(len(record["views"]))]
    keys = [sct.View(f["key"], dims=f["columns"], metric=f["metric"]) for f in frames]
    by_frames, by_names = (sct.tl.comds(adata, own, copy=True) for own in (keys, record["views"]))
    np.testing.assert_array_equal(by_frames.obsm["X_comds"], adata.obsm["X_comds"])
    assert by_names.uns["comds"]["frames"]["0"]["metric"] == "euclidean"
