"""The objects that users bring, over every tool."""

import tracemalloc
import warnings

import anndata as ad
import mudata as md
import numpy as np
import pytest
from scipy import sparse

import sc_consensus as sct
from helpers.cells import FIVE, blobs, modality
from helpers.every_tool import each_of, each_per_cell, each_tool, each_writer
from helpers.modalities import run, split
from helpers.storage import frozen
from sc_consensus import _io


@each_tool
def test_modalities_are_aligned_by_name(tool):
    adata, rng = blobs(), np.random.default_rng(0)
    mdata = split(adata, {"b": rng.permutation(90), "c": rng.permutation(90)[:60]})
    adata.obsm["X_c"][~adata.obs_names.isin(mdata["c"].obs_names)] = np.nan
    np.testing.assert_allclose(run(tool, mdata), tool.run(adata[mdata.obs_names].copy()), atol=1e-5)


@pytest.mark.extended
@each_tool
def test_a_modality_filtered_without_update(tool):
    adata = blobs()
    mdata = split(adata)
    mdata.mod["b"] = mdata["b"][:29:-1].copy()
    adata.obsm["X_b"][:30] = np.nan
    np.testing.assert_allclose(run(tool, mdata), tool.run(adata), atol=1e-5)


@each_of(
    "comds",
    "locomds",
    "multisne",
    "dreams",
    "steer",
    "metaspec",
    "neighbors",
    "multille",
    "multiisomap",
    "eigenscores",
)
def test_modalities_without_shared_cells(tool):
    mdata = split(blobs(), {"a": slice(45), "b": slice(45, None)})
    with pytest.raises(ValueError, match="a:X_pca and b:X_pca share no cells"):
        tool.run(mdata, ["a", "b"])


@pytest.mark.extended
@each_tool
def test_duplicate_names(tool):
    adata = blobs()
    expected = tool.run(adata.copy())
    with warnings.catch_warnings(action="ignore"):
        adata.obs_names = [f"c{i % 45}" for i in range(90)]
        same, different = split(adata), split(adata)
        different.mod["b"] = different["b"][::-1].copy()
    np.testing.assert_array_equal(tool.run(adata), expected)
    np.testing.assert_array_equal(run(tool, same), expected)
    with pytest.raises(ValueError, match="obs_names_make_unique"):
        run(tool, different)


@pytest.mark.extended
@each_writer
def test_a_view_of_an_anndata_leaves_its_parent_alone(tool):
    parent = blobs(120)
    tool.run(parent)
    before, view = frozen(parent), parent[:90]
    np.testing.assert_array_equal(tool.run(view), tool.run(parent[:90].copy()))
    assert frozen(parent) == before


@pytest.mark.extended
@each_per_cell
def test_a_view_of_a_mudata_keeps_each_result_with_its_cell(tool):
    adata, rng = blobs(120), np.random.default_rng(0)
    parent = split(adata, {"a": np.arange(100), "b": rng.permutation(120)})
    run(tool, parent)
    names = list(rng.permutation(parent.obs_names)[:90])
    before, view = frozen(parent), parent[names]
    order = list(view.obs_names)
    adata.obsm["X_a"][100:] = np.nan
    expected = tool.run(adata[order].copy())
    found = run(tool, view)
    np.testing.assert_allclose(found[view.obs_names.get_indexer(order)], expected, atol=1e-5)
    assert frozen(parent) == before


@each_writer
def test_an_error_leaves_a_view_a_view(tool):
    view = blobs()[:80]
    with pytest.raises(ValueError, match="slash"):
        tool.run(view, key_added="a/b")
    assert view.is_view


@pytest.mark.slow
@each_writer
def test_backed_objects(tool, tmp_path):
    adata = blobs()
    adata = ad.AnnData(np.ones((90, 3)), obs=adata.obs, obsm=dict(adata.obsm))
    adata.write_h5ad(tmp_path / "a.h5ad")
    split(adata).write_h5mu(tmp_path / "m.h5mu")
    expected = tool.run(adata)
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    np.testing.assert_array_equal(tool.result(tool.call(backed, FIVE, copy=True)), expected)
    backed.file.close()
    np.testing.assert_array_equal(tool.run(backed), expected)
    assert tool.name == "clusters" or not backed.file.is_open, ".X was touched needlessly"
    mdata = md.read_h5mu(tmp_path / "m.h5mu", backed="r")
    np.testing.assert_array_equal(run(tool, mdata), expected)
    mdata.file.close()


def test_a_copy_of_a_backed_mudata(tmp_path):
    split(blobs(), {"a": slice(None, 20, -1)}).write_h5mu(tmp_path / "m.h5mu")
    backed = md.read_h5mu(tmp_path / "m.h5mu", backed="r")
    copy = sct.tl.comds(backed, copy=True)
    assert "X_comds" not in backed.obsm
    sct.tl.comds(backed)
    rows = backed.obs_names.get_indexer(copy.obs_names)
    for key in ("X_comds", "X_pca"):
        np.testing.assert_array_equal(copy.obsm[key], backed.obsm[key][rows])
    backed.file.close()


@each_writer
def test_copy_leaves_the_original(tool):
    adata = blobs()
    before = frozen(adata)
    copy = tool.call(adata, FIVE, copy=True)
    assert frozen(adata) == before
    assert tool.call(adata, FIVE) is None
    assert frozen(copy) == frozen(adata)


@pytest.mark.extended
@each_writer
def test_a_rerun_leaves_nothing_stale(tool):
    again, fresh = blobs(), blobs()
    for adata in (again, fresh):
        adata.obsm["X_f"] = adata.obsm["X_a"][::-1].copy() * 0.1 + adata.obsm["X_b"]
    tool.run(again, [*FIVE, "X_f"])
    tool.run(again), tool.run(fresh)
    assert frozen(again) == frozen(fresh)


def test_a_rerun_removes_slots_that_it_no_longer_writes():
    adata = blobs()
    sct.tl.metaspec(adata, FIVE, method="kpca", key_added="k")
    sct.tl.comds(adata, FIVE, key_added="k")
    assert not adata.obsp
    assert {key for key in adata.obsm if key.startswith("k")} == {"k", "k_view_stress"}


@each_writer
def test_key_added_names_every_slot(tool):
    adata = blobs()
    tool.call(adata, FIVE, key_added="k")
    new = {*adata.obs, *adata.obsm, *adata.obsp, *adata.uns} - {"label", "X_pca", *FIVE}
    assert new
    assert all(key == "k" or key.startswith("k_") for key in new)


def test_key_added_cannot_destroy_a_view_or_a_mask():
    with pytest.raises(ValueError, match="overwrite 'X_a'"):
        sct.tl.comds(blobs(), FIVE, key_added="X_a")
    for name in ("a", "a:map"):
        with pytest.raises(ValueError, match="keeps the name"):
            sct.tl.comds(split(blobs()), key_added=name)


def test_a_modalitys_main_representation():
    mdata = split(blobs())
    del mdata["a"].obsm["X_pca"]
    sct.tl.comds(mdata)
    assert list(mdata.uns["comds"]["views"][:2]) == ["a:X", "b:X_pca"]
    mdata.mod["a"] = modality(np.random.default_rng(0).random((90, 60)), mdata.obs_names, "a")
    del mdata["a"].obsm["X_pca"]
    with pytest.raises(ValueError, match=r"Modality 'a' has no X_pca.*sc\.pp\.pca"):
        sct.tl.comds(mdata)


@each_tool
@pytest.mark.filterwarnings("ignore:The neighbour graph falls", "ignore:Steering raised")
@pytest.mark.parametrize("name", ["pbmc68k_legacy.h5ad", "aml_citeseq.h5mu"])
def test_real_files(tool, name, data_file):
    with warnings.catch_warnings(action="ignore"):
        data = (ad.read_h5ad if name.endswith("ad") else md.read_h5mu)(data_file(name))
    if name.endswith("mu"):
        data.obsm["X_pca"] = data["RNA"].obsm["X_pca"]
    keys = (
        sct.pp.candidates(data, ["pca", "diffmap", "tsne", "laplacian"])
        if tool.name in ("stable_neighbors", "rashomon_set")
        else None
    )
    assert np.isfinite(tool.run(data, keys)).all()


def test_a_copy_when_modalities_share_duplicate_names():
    adata = blobs()
    with warnings.catch_warnings(action="ignore"):
        adata.obs_names = [f"c{i % 45}" for i in range(90)]
        mdata = split(adata)
        copy = sct.tl.comds(mdata, copy=True)
    sct.tl.comds(mdata)
    assert frozen(copy) == frozen(mdata)


def test_columns_and_genes_of_modalities_that_are_different_cells():
    adata = blobs()
    adata = ad.AnnData(adata.obsm["X_pca"], obs=adata.obs.assign(age=np.arange(90.0)))
    parts = {str(label): adata[adata.obs["label"] == label].copy() for label in range(3)}
    with warnings.catch_warnings(action="ignore"):
        mdata = md.MuData(parts, axis=1)
    mdata.obs = mdata.obs[[]]
    expected = adata[mdata.obs_names]
    for name in ("label", "age"):
        assert list(_io.obs_column(_io.describe(mdata), name)) == list(expected.obs[name])
    gene = _io.cell_values(_io.describe(mdata), "2", layer=None, use_raw=None, gene_symbols=None)
    np.testing.assert_array_equal(gene, expected.X[:, 2])


def test_gene_symbols_that_were_added_after_raw():
    adata = ad.AnnData(blobs().obsm["X_pca"])
    adata.raw = adata
    adata = adata[:, [4, 1]].copy()
    adata.X = adata.X * 0
    adata.var["symbol"] = ["CD4", "CD8A"]
    found = _io.cell_values(
        _io.describe(adata), "CD4", layer=None, use_raw=None, gene_symbols="symbol"
    )
    np.testing.assert_array_equal(found, adata.raw.X[:, 4])


def test_labels_that_are_all_missing():
    adata = blobs()
    adata.obs["none"] = np.nan
    with pytest.raises(ValueError, match="'none' has no value for any cell"):
        sct.tl.evaluate(adata, labels="none")


@pytest.mark.filterwarnings("ignore:Support for Awkward")
def test_a_ragged_array_is_no_view():
    adata, awkward = blobs(), pytest.importorskip("awkward")
    adata.obsm["airr"] = awkward.Array([[1.0] * (i % 3) for i in range(90)])
    with pytest.raises(ValueError, match="'airr' is not a matrix"):
        sct.tl.comds(adata, ["airr", "X_a"])
    assert "airr" not in [source.key for source in _io.defaults.inputs(_io.describe(adata))]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_few_columns_of_a_backed_matrix_are_read_alone(form, tmp_path, monkeypatch):
    x = np.random.default_rng(0).random((400, 2000))
    ad.AnnData(form(x)).write_h5ad(tmp_path / "wide.h5ad")
    backed = ad.read_h5ad(tmp_path / "wide.h5ad", backed="r")
    monkeypatch.setattr(_io.base.matrices, "_NUMBERS_PER_READ", 20_000)
    tracemalloc.start()
    about = _io.describe(backed)
    found = _io.read_matrix(about, _io.resolve(about, sct.View("X", dims=[7, 2, 5])))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    backed.file.close()
    np.testing.assert_array_equal(found, x[:, [7, 2, 5]])
    assert peak < x.nbytes / 4
