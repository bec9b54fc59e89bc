"""The records of graphs and maps are read as scanpy itself writes them, also after a file."""

import inspect

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from sklearn.neighbors import kneighbors_graph

import sc_consensus as sct
from helpers.references import judged, two_structures
from helpers.storage import reopened

ARGUMENTS = inspect.signature(sc.pp.neighbors).parameters
needs_scanpy_1_13 = pytest.mark.skipif("use" not in ARGUMENTS, reason="scanpy is older than 1.13")
pytestmark = pytest.mark.slow  # scanpy compiles UMAP's kernels


@pytest.fixture(params=["in memory", "a.h5ad", "a.zarr"])
def kept(request, tmp_path):
    if request.param == "in memory":
        return lambda adata: adata
    return lambda adata: reopened(adata, tmp_path / request.param)


def cells(pca="X_pca"):
    """Return cells whose UMAP shows the first five PCs, and a layer that holds only those."""
    made = two_structures(300)
    x = np.tile(made.obsm["X_pca"], 6)
    adata = ad.AnnData(x, made.obs, layers={"first": np.tile(x[:, :5], 12)})
    adata.obs["batch"] = np.where(np.arange(300) < 150, "a", "b")
    adata.obsm[pca], adata.obsm["X_umap"] = made.obsm["X_pca"], made.obsm["X_umap"]
    return adata


def corrected(adata):
    adata.obsm["X_pca_harmony"] = adata.obsm["X_pca"][:, :5].copy()
    return adata


@pytest.mark.parametrize("pca", ["X_pca", pytest.param("pca", marks=needs_scanpy_1_13)])
def test_a_graph_of_the_default_pca_keeps_its_columns_and_metric(pca, kept):
    sc.pp.neighbors(adata := cells(pca), n_pcs=5, metric="cosine")
    adata, name = kept(adata), f"{pca} (first 5 of 10 columns, cosine)"
    assert judged(adata)[0] == name
    assert sct.tl.evaluate(adata).attrs["judge"] == name


@needs_scanpy_1_13
def test_the_names_of_scanpy_2_are_followed(kept):
    adata = cells()
    del adata.obsm["X_pca"], adata.obsm["X_umap"]
    sc.pp.pca(adata, n_comps=8, out="obsm.pca")
    sc.pp.neighbors(adata, n_pcs=4)
    sc.tl.umap(adata, init_pos="random", out="obsm.umap")
    sc.tl.draw_graph(adata, "fr", out="obsm.graph_fr")
    assert set(adata.obsm) == {"pca", "umap", "graph_fr"}
    adata = kept(adata)
    for basis in ("umap", "graph_fr"):
        assert judged(adata, basis)[0] == "pca (first 4 of 8 columns)"


@needs_scanpy_1_13
def test_scanpys_own_bbknn_is_known(kept):
    sc.pp.bbknn(adata := cells(), n_pcs=5)
    adata = kept(adata)
    with pytest.warns(UserWarning, match="BBKNN .* X_pca, which is uncorrected"):
        assert judged(adata)[0] == "X_pca (first 5 of 10 columns)"
    assert judged(corrected(adata))[0] == "X_pca_harmony"


@needs_scanpy_1_13
def test_a_graph_of_a_layer_is_not_one_of_the_pca(kept):
    sc.pp.neighbors(adata := cells(), use="layers.first", n_pcs=3, metric="cosine")
    adata = kept(adata)
    with pytest.warns(UserWarning, match=r"from `layers\['first'\]`.* compared with X_pca,"):
        assert judged(adata)[0] == "X_pca"
    with pytest.warns(UserWarning, match="compared with X_pca_harmony"):
        assert sct.tl.evaluate(corrected(adata)).attrs["judge"] == "X_pca_harmony"
    adata.obsm["first"] = adata.layers["first"]
    assert judged(adata, "umap", "first") == ("first", pytest.approx(0, abs=0.1))


@needs_scanpy_1_13
def test_a_map_of_a_layer_is_told_from_the_default_graphs(kept):
    sc.pp.neighbors(adata := cells())
    sc.tl.tsne(adata, use="layers.first")
    sc.pp.neighbors(adata, use="layers.first", out="obsp.first")
    adata.obsm["X_umap_of_all"] = two_structures(300).obsm["X_umap_of_all"]
    adata.obsm["X_umap"] = adata.obsm["X_tsne"].copy()
    adata = kept(adata)
    for basis, record in (("tsne", "tsne"), ("umap", "first")):
        with pytest.warns(UserWarning, match=rf"`uns\['{record}'\]` was computed from `layers"):
            judged(adata, basis)
    assert judged(adata, "umap_of_all")[0] == "X_pca"


@pytest.mark.skipif("distances" not in ARGUMENTS, reason="this scanpy takes no `distances`")
def test_a_graph_of_given_distances_says_nothing_of_the_pca(kept):
    adata = cells()
    distances = kneighbors_graph(adata.obsm["X_pca"][:, :5], 14, mode="distance")
    sc.pp.neighbors(adata, distances=distances)
    adata = kept(adata)
    assert judged(adata)[0] == "X_pca"
    assert judged(corrected(adata))[0] == "X_pca_harmony"
    assert sct.tl.evaluate(adata).attrs["judge"] == "X_pca_harmony"
