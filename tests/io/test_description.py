"""A call looks at the object once, and a record of any release is read in today's form."""

import ast
from collections import Counter
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import sc_consensus as sct
from helpers.cells import annotated, blobs, paired
from helpers.reports import split_umap
from helpers.storage import FIXTURES, frozen
from sc_consensus import _io
from sc_consensus._io.choose import keys
from sc_consensus._io.describe import part
from sc_consensus._io.read import whole

SOURCE = Path(sct.__file__).parent
FOLDERS = ["base", "describe", "choose", "read", "store", "query"]


def two_modalities():
    made = split_umap(300)
    other = made.obsm["X_pca"] + np.random.default_rng(1).normal(size=(300, 10))
    mdata = paired(annotated({"rna": made.obsm["X_pca"], "atac": other}, made.obs["label"].array))
    mdata["rna"].obsm["X_umap"] = made.obsm["X_umap"]
    return mdata


def counted(monkeypatch, module, function, name_of):
    calls, original = Counter(), getattr(module, function)

    def counting(*arguments):
        calls[name_of(*arguments)] += 1
        return original(*arguments)

    monkeypatch.setattr(module, function, counting)
    return calls


@pytest.mark.extended
def test_a_report_resolves_each_key_and_loads_each_view_once(monkeypatch, tmp_path):
    resolved = counted(monkeypatch, keys, "_locate", lambda _, key: key)
    loaded = counted(monkeypatch, whole, "_load", lambda _, source: source.key)
    examined = counted(monkeypatch, part, "feature_kinds", lambda _, modality: modality)
    sct.report(two_modalities(), tmp_path / "r.html", ["rna:umap", "rna", "atac"], groupby="label")
    assert resolved == dict.fromkeys(["rna:umap", "rna", "atac"], 1)
    assert loaded == dict.fromkeys(["rna:X_umap", "rna:X_pca", "atac:X_pca", "X_consensus_map"], 1)
    assert examined == {"rna": 1, "atac": 1}


def test_default_views_are_never_parsed(monkeypatch):
    resolved = counted(monkeypatch, keys, "_locate", lambda _, key: key)
    sct.tl.evaluate(two_modalities())
    assert not resolved


def test_a_sample_is_read_as_those_cells_of_the_whole_in_any_order_of_modalities():
    made = blobs(200)
    made.obsm["X_rna"], made.obsm["X_atac"] = made.obsm["X_pca"], made.obsm["X_a"]
    about, cells = _io.describe(paired(made, mosaic=True)), np.arange(0, 200, 3)
    sample = about.among(cells).among(np.arange(5, 60))
    source = _io.resolve(about, sct.View("rna", dims=[3, 1], metric="cosine"))
    expected = _io.read_matrix(about, source)[cells[5:60]]
    assert 0 < np.isnan(expected[:, 0]).sum() < len(expected)
    np.testing.assert_array_equal(_io.read_matrix(sample, source), expected)
    labels = _io.obs_column(about, "label").iloc[cells[5:60]]
    assert list(_io.obs_column(sample, "label")) == list(labels)


def test_one_definition_of_depth_tells_totals_from_what_only_rises_with_them():
    adata = blobs()
    for value, name in enumerate(["depth", "log1p_total_counts", "n_genes", "n_fragment"]):
        assert _io.stated_depths(_io.describe(adata), None) is None
        adata.obs[name] = value
    assert set(_io.stated_depths(_io.describe(adata), None)) == {3}
    adata.obs["total_counts"] = 7
    assert set(_io.stated_depths(about := _io.describe(adata), None)) == {7}
    assert len(about.root.depths) == 5


def test_an_old_record_is_completed_as_it_is_read_and_stays_as_it_was_stored():
    adata = ad.read_h5ad(FIXTURES / "stored_by_ae29623.h5ad")
    before, records = frozen(adata), _io.describe(adata).root.records
    assert "descent" not in adata.uns["locomds"]
    assert records["locomds"]["descent"] == "gradient"
    prepared = records["representations"]
    assert (prepared["assay"], prepared["of_all_features"]) == ("rna", True)
    assert (prepared["fingerprint"], prepared["model"]["equal_noise"]) == (None, {})
    assert frozen(adata) == before


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_folder_of_io_imports_only_the_earlier_ones(folder):
    imported = {
        (node.module or node.names[0].name).partition(".")[0]
        for path in (SOURCE / "_io" / folder).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 2
    }
    assert imported <= set(FOLDERS[: FOLDERS.index(folder)])
