"""What undermines a report's verdict stands on its page, and it reads what the tools read."""

import anndata as ad
import numpy as np
import pytest

import sc_consensus as sct
from helpers.counts import counts
from helpers.reports import section, split_umap

pytest.importorskip("bokeh")
pytestmark = pytest.mark.extended


@pytest.mark.parametrize("basis", [None, "umap"])
def test_views_from_separate_runs(basis, tmp_path):
    halves = [counts(150, seed=seed) for seed in (0, 1)]
    for half in halves:
        sct.pp.representations(half, n_comps=10)
    adata = ad.concat(halves)
    adata.obsm["X_umap"] = adata.obsm["X_rep_log"][:, :2].copy()
    with pytest.warns(UserWarning, match="from one run") as caught:
        sct.report(adata, path := tmp_path / "r.html", basis=basis)
    assert len(caught) == 1
    assert section(path, "answer").startswith("Read this first. It cannot be confirmed that all")


def test_an_lsi_that_tracks_depth(tmp_path):
    adata, path = split_umap(300), tmp_path / "r.html"
    depths = np.random.default_rng(1).lognormal(8, size=300)
    adata.obs["total_counts"], adata.obsm["X_lsi"] = depths, adata.obsm.pop("X_pca")
    sct.report(adata, path, basis="umap")
    assert "Read this first" not in section(path, "answer")
    adata.obsm["X_lsi"][:, 0] = np.log(depths)
    with pytest.warns(UserWarning, match="tracks sequencing depth"):
        sct.report(adata, path, basis="umap")
    assert section(path, "answer").count("first column of 'X_lsi' tracks sequencing depth") == 1


def test_clusters_are_tested_with_the_layer_that_made_them(tmp_path):
    adata = counts(300, n_types=2)
    sct.pp.representations(adata, n_comps=10)
    adata.obsm["X_umap"] = adata.obsm["X_rep_log"][:, :2].copy()
    adata.layers["cleaned"] = adata.X.copy()
    adata.X = adata.layers["shuffled"] = adata.X[np.random.default_rng(0).permutation(300)]
    sct.tl.clusters(adata, layer="cleaned")
    del adata.obs["label"]
    sct.report(adata, path := tmp_path / "r.html", basis="umap")
    (pair,) = sct.tl.audit_clusters(adata, "clusters").itertuples()
    (in_x,) = sct.tl.audit_clusters(adata, "clusters", layer="shuffled").itertuples()
    assert pair.markers != in_x.markers
    assert f"{pair.sentence} Higher in {pair.markers}" in section(path, "clusters")


def test_a_genotype_is_not_taken_for_cell_types(tmp_path):
    adata = split_umap(300)
    adata.obs["genotype"], adata.obs["leiden"] = ["wt", "ko"] * 150, adata.obs.pop("label")
    sct.report(adata, path := tmp_path / "r.html", basis="umap")
    assert "3 groups in “leiden”" in path.read_text("utf-8")
