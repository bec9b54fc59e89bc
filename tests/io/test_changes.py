"""A stored result is noticed to be out of date when, and only when, what it was computed from has changed."""

import re

import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

import sc_consensus as sct
from helpers.cells import FIVE, blobs, paired, rotation
from helpers.reports import section, split_umap
from helpers.storage import reopened
from sc_consensus import _io

pytestmark = pytest.mark.extended

RNG = np.random.default_rng(0)


def change_behind(data):
    return "".join(_io.out_of_date(_io.describe(data), "comds"))


def _edit_one_number(adata):
    adata.obsm["X_b"][7, 1] += 0.01


def _shuffle_a_view(adata):
    adata.obsm["X_b"] = RNG.permutation(adata.obsm["X_b"])


def _redo_a_view(adata):
    adata.obsm["X_b"] = adata.obsm["X_b"] @ rotation(RNG, 2)


def _redo_the_map(adata):
    adata.obsm["X_comds"] = adata.obsm["X_a"].copy()


def _drop_a_column(adata):
    adata.obsm["X_b"] = adata.obsm["X_b"][:, :1]


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1), slice(1, None, 2)])
@pytest.mark.parametrize(
    "change", [None, _shuffle_a_view, _redo_a_view, _redo_the_map, _drop_a_column]
)
def test_a_change_shows_in_any_order_and_subset_and_nothing_else_does(change, rows, tmp_path):
    adata = reopened(sct.tl.comds(blobs(300), FIVE, copy=True), tmp_path / "a.h5ad")[rows].copy()
    if change:
        change(adata)
    assert bool(change_behind(adata)) == bool(change)
    assert _io.is_unchanged(_io.describe(adata), "comds") == (not change and adata.n_obs == 300)


def test_one_edited_number_is_a_change_and_another_type_of_matrix_is_none():
    adata = sct.tl.comds(blobs(), FIVE, copy=True)
    adata.obsm["X_a"] = adata.obsm["X_a"].astype(np.float64)
    adata.obsm["X_c"] = sparse.csr_matrix(adata.obsm["X_c"])
    assert _io.is_unchanged(_io.describe(adata), "comds")
    _edit_one_number(adata)
    assert "X_b has changed since `tl.comds`" in change_behind(adata)


def test_a_mosaic_is_unchanged_by_a_file_and_changed_by_a_new_reduction(tmp_path):
    mdata = paired(_two_views(), mosaic=True)
    sct.tl.comds(mdata)
    mdata = reopened(mdata, tmp_path / "m.h5mu")
    assert _io.is_unchanged(_io.describe(mdata), "comds")
    mdata["atac"].obsm["X_pca"] *= -1
    assert "atac:X_pca has changed" in change_behind(mdata)


def _two_views():
    adata = blobs(200)
    adata.obsm["X_rna"], adata.obsm["X_atac"] = adata.obsm["X_pca"], blobs(200, 1).obsm["X_pca"]
    return adata


READERS = {
    "embedding": lambda adata: sct.pl.embedding(adata, "locomds", color="label", show=False),
    "a column": lambda adata: sct.pl.embedding(adata, "a", color="locomds_stress", show=False),
    "compare": lambda adata: sct.pl.compare(adata, show=False),
    "view_stress": lambda adata: sct.pl.view_stress(adata, show=False),
    "eigenscores": lambda adata: sct.pl.eigenscores(adata, show=False),
    "reliability": lambda adata: sct.pl.reliability(adata, "b", show=False),
    "rashomon_set": lambda adata: sct.pl.rashomon_set(adata, show=False),
    "evaluate": sct.tl.evaluate,
    "evaluate by name": lambda adata: sct.tl.evaluate(adata, ["locomds", "a"]),
    "audit": lambda adata: sct.tl.audit(adata, "locomds", groupby="label"),
    "scoring reliability": lambda adata: sct.tl.reliability(adata, "locomds", copy=True),
    "the audit's plot": lambda adata: sct.pl.audit(adata, "locomds", show=False),
    "explore": sct.pl.explore,
    "project": lambda adata: sct.tl.project(adata.copy(), adata),
}


@pytest.fixture(scope="module")
def analysed():
    adata = blobs(120)
    for tool in (sct.tl.locomds, sct.tl.eigenscores, sct.tl.rashomon_set):
        tool(adata, FIVE)
    sct.tl.reliability(adata, "b")
    return adata


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_warns_of_a_change(analysed, reader):
    adata = analysed.copy()
    READERS[reader](adata)
    _redo_a_view(adata)
    with pytest.warns(UserWarning, match="out of date: X_b has changed"):
        READERS[reader](adata)


def test_only_the_map_that_is_checked_is_said_to_be_out_of_date_and_only_once(analysed):
    adata = analysed.copy()
    _redo_a_view(adata)
    sct.tl.evaluate(adata, ["a", "b"])
    sct.tl.audit(adata, "b")
    sct.tl.reliability(adata, "b")
    for reader in ("evaluate", "audit", "scoring reliability"):
        with pytest.warns(UserWarning, match="'locomds' is out of date") as caught:
            READERS[reader](adata)
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("tool", [sct.tl.evaluate, sct.tl.audit, sct.tl.reliability])
def test_a_modalitys_own_map_can_be_out_of_date(tool):
    mdata = paired(_two_views())
    sct.tl.comds(mdata["rna"], "X_pca")
    tool(mdata, "rna:comds", use_rep="rna")
    mdata["rna"].obsm["X_pca"] *= -1
    with pytest.warns(UserWarning, match="out of date: X_pca has changed"):
        tool(mdata, "rna:comds", use_rep="rna")


def test_a_record_without_fingerprints_is_read_without_a_warning(analysed):
    adata = analysed.copy()
    for record in adata.uns.values():
        del record["fingerprints"]
    _redo_a_view(adata)
    assert READERS["compare"](adata) is not None


def percent_unreliable(adata, path):
    sct.report(adata, path, basis="umap")
    return int(re.search(r"(\d+)% of its cells are unreliable", section(path, "answer"))[1])


def test_a_report_checks_a_shuffled_map_anew(tmp_path):
    adata = split_umap()
    adata.obsm["X_umap"] = adata.obsm["X_pca"][:, :2].copy()
    sct.tl.reliability(adata, "umap")
    assert adata.obs["umap_reliable"].mean() > 0.9
    adata.obsm["X_umap"] = RNG.permutation(adata.obsm["X_umap"])
    assert percent_unreliable(adata, tmp_path / "report.html") > 95


def test_a_report_on_a_reanalysed_subset_says_what_a_fresh_run_does(tmp_path):
    adata = sct.datasets.pbmc700()
    sct.tl.reliability(adata, "umap")
    adata = adata[adata.obs["bulk_labels"].str.match("CD[48]")].copy()
    sc.pp.pca(adata)
    adata.obsm["X_umap"] = adata.obsm["X_pca"][:, 3:5].copy()
    stored = 1 - adata.obs["umap_reliable"].mean()
    fresh = 1 - sct.tl.reliability(adata, "umap", copy=True).obs["umap_reliable"].mean()
    assert fresh > stored + 0.2
    assert percent_unreliable(adata, tmp_path / "report.html") == round(100 * fresh)


def test_a_query_is_placed_by_a_references_redone_view_as_it_now_is():
    adata = blobs(600, spread=6)
    reference, query = adata[:400].copy(), adata[400:].copy()
    sct.tl.locomds(reference, "X_pca")
    turn = rotation(RNG, 6)
    for part in (reference, query):
        part.obsm["X_pca"] = part.obsm["X_pca"] @ turn
    with pytest.warns(UserWarning, match="X_pca has changed"):
        sct.tl.project(query, reference)
    centres = reference.obsm["X_locomds"][:399].reshape(133, 3, 2).mean(axis=0)
    nearest = np.linalg.norm(query.obsm["X_locomds"][:, None] - centres, axis=2).argmin(axis=1)
    assert np.mean(nearest == query.obs["label"]) > 0.95


def test_the_plot_of_a_query_warns_if_the_references_map_was_redrawn():
    reference, query = sct.tl.comds(blobs(), FIVE, copy=True), blobs()
    sct.tl.project(query, reference, "comds")
    sct.pl.project(query, reference, "comds", show=False)
    sct.tl.comds(reference, FIVE[:2])
    with pytest.warns(UserWarning, match="has changed since the query was placed"):
        sct.pl.project(query, reference, "comds", show=False)
