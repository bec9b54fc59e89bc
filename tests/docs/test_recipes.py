"""The code of docs/recipes.md and of the README, run as it is printed."""

import csv
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from mudata import MuData
from sklearn.metrics import normalized_mutual_info_score
from sklearn.neighbors import NearestNeighbors

import sc_consensus as sct
from helpers.cells import FIVE, blobs, modality

pytestmark = pytest.mark.extended

ROOT = Path(__file__).parents[2]
GRAPHS = "Leiden, UMAP and PAGA on our graphs"


def python_blocks(text):
    return re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def recipes():
    """Return the page's imports, and each section's blocks by its heading."""
    opening, *sections = (ROOT / "docs/recipes.md").read_text("utf-8").split("\n## ")
    return python_blocks(opening), {s.partition("\n")[0]: python_blocks(s) for s in sections}


IMPORTS, RECIPES = recipes()


def run(blocks, **names):
    for block in [*IMPORTS, *blocks]:
        exec(block, names)
    return SimpleNamespace(**names)


def alike(layout, labels):
    """Return the share of neighbours in a map that have a cell's label."""
    found = NearestNeighbors(n_neighbors=10).fit(layout).kneighbors(return_distance=False)
    return np.mean(np.asarray(labels)[found] == np.asarray(labels)[:, None])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cells():
    """Three types with a PCA and a UMAP, in two batches that only the PCA's last column parts."""
    made = blobs(150, spread=6.0)
    batch = np.arange(150) // 75
    pca = made.obsm["X_pca"].copy()
    pca[:, -1] += 4 * batch
    adata = modality(pca, made.obs_names, "gene")
    adata.obs["cell_type"], adata.obs["batch"] = made.obs["label"], pd.Categorical(batch)
    adata.obsm["X_umap"] = made.obsm["X_a"]
    return adata


@pytest.fixture
def mosaic(cells):
    """The same cells in two modalities, of which the second lacks some and is in reverse order."""
    x, names = cells.obsm["X_pca"][:, :-1], cells.obs_names
    mdata = MuData(
        {
            "atac": modality(x[:120], names[:120], "peak"),
            "rna": modality(x[:19:-1], names[:19:-1], "gene"),
        }
    )
    mdata.obs["cell_type"] = cells.obs["cell_type"]
    return mdata


def test_every_recipe_has_a_test():
    tested = ["After Harmony", "After scVI", GRAPHS, "From Seurat and back", "Export for CELLxGENE"]
    assert list(RECIPES) == tested


def test_the_map_after_harmony_mixes_batches_and_parts_types(cells):
    pytest.importorskip("harmonypy", "2")
    sct.tl.consensus_map(cells, "X_pca", key_added="X_before")
    scores = run(RECIPES["After Harmony"], adata=cells).scores
    assert scores.loc["X_before", "mixing"] < 0.2
    assert scores.loc["X_consensus_map", "mixing"] > 0.8
    assert scores.loc["X_consensus_map", "purity"] > 0.95


def test_the_map_after_scvi_follows_the_model_and_not_the_pca(cells):
    model = SimpleNamespace(get_latent_representation=lambda: cells.obsm["X_pca"][:, :-1])
    findings = run(RECIPES["After scVI"], adata=cells, model=model).findings
    assert alike(cells.obsm["X_consensus_map"], cells.obs["batch"]) < 0.6
    assert set(findings["verdict"]) == {"real_gap"}


@pytest.mark.parametrize(
    ("tool", "name", "kind"),
    [
        ("neighbors", "consensus", "mosaic"),
        ("neighbors", "consensus", "cells"),
        ("stable_neighbors", "stable", "cells"),
        ("metaspec", "metaspec", "cells"),
    ],
)
def test_scanpy_takes_our_graphs_without_a_future_warning(tool, name, kind, request):
    data = request.getfixturevalue(kind)
    if kind == "cells":
        data.obsm["X_pca"][:, -1] = 0
        data.obsm.update({f"{key}_tsne": blobs(150, spread=6.0).obsm[key] for key in FIVE})
    (block,) = RECIPES[GRAPHS]
    block = block.replace("tl.neighbors", f"tl.{tool}").replace("consensus", name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        run([block], mdata=data)
    assert [str(w.message) for w in caught if issubclass(w.category, FutureWarning)] == []
    assert normalized_mutual_info_score(data.obs["cell_type"], data.obs["leiden"]) > 0.6
    assert data.uns["paga"]["connectivities"].shape[0] == data.obs["leiden"].nunique()
    assert "umap" in data.uns
    assert alike(data.obsm["X_umap"], data.obs["cell_type"]) > 0.95


def test_seurats_tables_come_back_as_a_map_by_cell_name(cells):
    tables = {"cells": cells.obs.astype(str).rename(columns={"cell_type": "seurat_clusters"})}
    for name, prefix in {"pca": "PC_", "umap": "umap_"}.items():
        tables[name] = pd.DataFrame(cells.obsm[f"X_{name}"], cells.obs_names).add_prefix(prefix)[
            ::-1
        ]
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", quoting=csv.QUOTE_NONNUMERIC)
    assert run(RECIPES["From Seurat and back"]).adata.obs["seurat_clusters"].dtype == "category"
    back = pd.read_csv("consensus.csv", index_col=0)
    assert list(back) == ["consensus_1", "consensus_2"]
    assert alike(back.loc[cells.obs_names].to_numpy(), cells.obs["cell_type"]) > 0.95


def in_r(*lines):
    script = "\n".join(["suppressMessages(library(Seurat))", *lines])
    return subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)


@pytest.mark.slow
def test_seurat_itself_runs_the_recipe():
    if not shutil.which("Rscript") or in_r().returncode:
        pytest.skip("R with Seurat is not installed")
    text = (ROOT / "docs/recipes.md").read_text("utf-8")
    out, back = re.findall(r"^```r\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    made = in_r(
        "seurat <- FindClusters(FindNeighbors(pbmc_small, dims = 1:10), resolution = 1)",
        'tsne <- unname(Embeddings(seurat, "tsne")); rownames(tsne) <- Cells(seurat)',
        'seurat[["umap"]] <- CreateDimReducObject(tsne, key = "UMAP_", assay = "RNA")',
        'saveRDS(seurat, "seurat.rds")',
        out,
    )
    assert made.returncode == 0, made.stderr
    adata = run(RECIPES["From Seurat and back"]).adata
    assert {adata.obs[name].dtype.name for name in ("seurat_clusters", "RNA_snn_res.1")} == {
        "category"
    }
    assert adata.obs["nFeature_RNA"].dtype.kind == "i"
    done = in_r(
        'seurat <- readRDS("seurat.rds")',
        back,
        'write.csv(Embeddings(seurat, "consensus"), "in.csv")',
    )
    assert done.returncode == 0, done.stderr
    stored = pd.read_csv("in.csv", index_col=0).loc[adata.obs_names]
    np.testing.assert_allclose(stored, adata.obsm["X_consensus_map"], rtol=1e-5)


def test_the_export_shows_raw_values_and_not_scaled_ones(cells):
    cells.raw, whole = cells.copy(), cells.X.copy()
    cells = cells[:, :2].copy()
    cells.X -= 5
    sct.tl.consensus_map(cells, "X_pca")
    run(RECIPES["Export for CELLxGENE"][1:], adata=cells)
    np.testing.assert_array_equal(ad.read_h5ad("cellxgene.h5ad").X, whole)


def test_the_export_has_what_cellxgene_needs(cells):
    cells.obsm["X_pca"][:2] = cells.obsm["X_umap"][:2] = np.nan
    with pytest.warns(UserWarning, match="2 cells"):
        sct.tl.consensus_map(cells)
    run(RECIPES["Export for CELLxGENE"][1:], adata=cells)
    export = ad.read_h5ad("cellxgene.h5ad")
    np.testing.assert_array_equal(export.X, cells.X[2:])
    assert set(export.obsm) == {"X_consensus_map", "X_umap"}
    assert all(np.isfinite(x).all() for x in export.obsm.values())
    assert export.obs["consensus_map_reliability"].between(0, 1).all()
    with h5py.File("cellxgene.h5ad") as file:
        assert file["obs/_index"].attrs["encoding-type"] == "string-array"


def test_the_export_of_a_mudata_keeps_each_cell_in_its_place(mosaic):
    sct.tl.consensus_map(mosaic)
    run(RECIPES["Export for CELLxGENE"], mdata=mosaic)
    export = ad.read_h5ad("cellxgene.h5ad")
    places = pd.DataFrame(mosaic.obsm["X_consensus_map"], mosaic.obs_names)
    assert list(export.obs_names) == list(mosaic["rna"].obs_names)
    np.testing.assert_array_equal(export.obsm["X_consensus_map"], places.loc[export.obs_names])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_readme_and_the_demo_tell_one_story(monkeypatch):
    names = {}
    for block in python_blocks((ROOT / "README.md").read_text("utf-8")):
        if "cortex_multiome" not in block:  # a download; test_tutorials.py runs it on local files
            exec(block, names)
    monkeypatch.setattr(sys, "argv", ["demo.py", "demo"])
    demo = runpy.run_path(str(ROOT / "examples/demo.py"))

    written = sorted(path.name for path in Path("demo").iterdir())
    assert written == ["comparison.png", "pbmc700.h5ad", "report.html"]
    assert Path("report.html").stat().st_size > 0
    pd.testing.assert_frame_equal(demo["findings"], names["findings"])
    for key in ("X_consensus_map", "X_locomds"):
        np.testing.assert_array_equal(demo["adata"].obsm[key], names["adata"].obsm[key])
