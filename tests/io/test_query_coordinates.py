"""A query's view counts only in the reference's coordinates."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import sc_consensus as sct
from helpers.cells import blobs

pytestmark = pytest.mark.extended


def parts(tool):
    """Return a reference with a map of its PCA and UMAP, and a query in their coordinates."""
    adata = blobs(900, n_types=6, spread=8)
    for name in "bcde":
        del adata.obsm[f"X_{name}"]
    adata.obsm["X_umap"] = adata.obsm.pop("X_a")
    return getattr(sct.tl, tool)(adata[:600], copy=True), adata[600:].copy()


def placed(query, reference, tool, **options):
    query = sct.tl.project(query, reference, tool, labels="label", copy=True, **options)
    right = np.mean(query.obs[f"{tool}_label"].to_numpy() == query.obs["label"].to_numpy())
    return list(query.uns[tool]["views"]), right


def test_a_map_is_used_only_if_the_representation_confirms_it(said):
    reference, query = parts("locomds")
    assert placed(query, reference, "locomds") == (["X_pca", "X_umap"], pytest.approx(1, abs=0.1))
    query.obsm["X_umap"] = -query.obsm["X_umap"]
    with pytest.warns(UserWarning, match="Leaving out X_umap"):
        assert placed(query, reference, "locomds") == (["X_pca"], pytest.approx(1, abs=0.1))
    assert said()[-1].endswith("placing the query by X_pca")
    with pytest.warns(UserWarning, match="the result is wrong, whatever its fit"):
        views, _ = placed(query, reference, "locomds", keys={"X_umap": "X_umap"})
    assert views == ["X_pca", "X_umap"]


@pytest.mark.parametrize("tool", ["locomds", "consensus_map"])
def test_a_map_of_its_own_is_never_used_in_silence(tool):
    reference, query = parts(tool)
    del query.obsm["X_pca"]
    assert placed(query, reference, tool) == (["X_umap"], pytest.approx(1, abs=0.1))
    query.obsm["X_umap"] = query.obsm["X_umap"] / 3
    with pytest.raises(ValueError, match="may have been computed on the query alone"):
        placed(query, reference, tool)


@pytest.fixture(scope="module")
def blood():
    adata = sct.datasets.pbmc700()
    adata = sc.AnnData(adata.X, obs=adata.obs[["bulk_labels"]].set_axis(["label"], axis=1))
    reference, query = adata[::2].copy(), adata[1::2].copy()
    sc.pp.pca(reference, 20)
    sct.tl.comds(reference, "X_pca")
    return reference, query


@pytest.mark.parametrize("has_loadings", [True, False])
def test_a_pca_of_its_own_is_told_from_the_references(blood, has_loadings):
    reference, query = blood[0], blood[1].copy()
    sc.pp.pca(query, 20)
    if not has_loadings:
        del query.varm["PCs"]
    with pytest.raises(ValueError, match="X_pca cannot be matched"):
        placed(query, reference, "comds")
    # As `sc.tl.ingest` does, this leaves the query's old loadings behind.
    query.obsm["X_pca"] = (query.X - reference.X.mean(axis=0)) @ reference.varm["PCs"]
    assert placed(query, reference, "comds")[1] > 0.7


def test_genes_without_loadings_do_not_hide_a_pca_of_its_own():
    adata = sct.datasets.pbmc700()
    adata.varm["PCs"][:10] = np.nan
    reference, query = sct.tl.comds(adata[:500], "X_pca", copy=True), adata[500:].copy()
    sct.tl.project(query, reference, "comds")
    sc.pp.pca(query)
    with pytest.raises(ValueError, match="X_pca"):
        sct.tl.project(query, reference, "comds")


def test_a_few_whole_floats_are_voted_on_and_others_averaged():
    reference, query = parts("comds")
    clusters = 10.0 * reference.obs["label"].to_numpy(float)
    clusters[0] = np.nan
    reference.obs["cluster"], reference.obs["time"] = clusters, reference.obsm["X_pca"][:, 0]
    query.obsm["X_pca"][:, :2] *= 0.3  # between the types
    del query.obsm["X_umap"]
    for name in ("cluster", "time"):
        sct.tl.project(query, reference, "comds", labels=name)
        is_known = pd.Series(query.obs[f"comds_{name}"]).isin(reference.obs[name])
        assert is_known.all() if name == "cluster" else is_known.mean() < 0.5


@pytest.mark.parametrize("tool", ["locomds", "consensus_map"])
@pytest.mark.parametrize("value", [1e20, 1e150])
def test_a_huge_row_gets_a_place_and_no_fit(tool, value):
    reference, query = parts(tool)
    expected = sct.tl.project(query, reference, tool, copy=True).obsm[f"X_{tool}"]
    query.obsm["X_pca"] = query.obsm["X_pca"].astype(float)
    query.obsm["X_pca"][0] = value
    sct.tl.project(query, reference, tool, labels="label")
    assert np.isfinite(query.obsm[f"X_{tool}"]).all()
    assert query.obs[f"{tool}_fit"].iloc[0] < 1e-3
    np.testing.assert_allclose(query.obsm[f"X_{tool}"][1:], expected[1:], atol=1e-3)
