"""What was written against a release keeps running, and what it stored keeps opening."""

import runpy
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import sc_consensus as sct
from helpers.storage import FIXTURES, frozen, reopened
from released.objects import cells
from sc_consensus.tl import _project

PROGRAMS = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize("release", ["5f1ea1a", "e3502cd"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_program_runs(release, monkeypatch):
    monkeypatch.syspath_prepend(PROGRAMS)
    with pytest.warns(UserWarning, match="an earlier release's were used"):
        runpy.run_path(str(PROGRAMS / f"program_{release}.py"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_program_on_counts_runs(monkeypatch):
    monkeypatch.syspath_prepend(PROGRAMS)
    names = runpy.run_path(str(PROGRAMS / "program_ae29623.py"))
    assert "X_consensus_map" in names["split"].obsm


@pytest.mark.filterwarnings("ignore:The batches were corrected")
def test_the_warning_gives_the_keys_that_repeat_the_call():
    keys = ["X_pca", "X_pca_harmony", "X_umap"]
    with pytest.warns(UserWarning, match="earlier release") as caught:
        found = sct.tl.comds(cells(*keys), weights=[1, 1, 2], copy=True)
    assert f"`keys={keys}`" in str(caught[-1].message)
    assert caught[-1].filename == __file__
    assert frozen(found) == frozen(sct.tl.comds(cells(*keys), keys, weights=[1, 1, 2], copy=True))


def test_an_earlier_releases_embeddings_may_meet_todays_reference():
    with pytest.warns(UserWarning, match="earlier release"):
        sct.tl.rashomon_set(adata := cells("X_scVI", "X_umap"))
    assert list(adata.uns["rashomon_set"]["views"]) == ["X_scVI", "X_umap"]


def test_an_earlier_default_is_taken_if_todays_would_be_overwritten_or_is_too_large(monkeypatch):
    adata = cells("X_pca", "X_scVI")
    with pytest.warns(UserWarning, match="earlier release.*would overwrite 'X_scVI'"):
        found = sct.tl.dreams(adata, key_added="X_scVI", copy=True)
    assert list(found.uns["X_scVI"]["views"]) == ["X_pca"]

    adata.obsm["X_scVI"] = np.tile(adata.obsm["X_scVI"], 4000)
    monkeypatch.setattr("sc_consensus._checks.memory_limit", lambda: 4e7)
    with pytest.warns(UserWarning, match="earlier release.*'X_scVI' is too large"):
        sct.tl.dreams(adata)
    assert list(adata.uns["dreams"]["views"]) == ["X_pca"]


def test_a_call_that_fits_no_release_gets_todays_error():
    adata = cells("X_pca", "X_pca_harmony", "X_umap")
    before = frozen(adata)
    with pytest.raises(ValueError, match="each of the 2 views"):
        sct.tl.comds(adata, weights=[1, 1, 1, 1])
    assert frozen(adata) == before


@pytest.fixture
def stored():
    """A file from release e3502cd. It must never be written anew."""
    return ad.read_h5ad(FIXTURES / "stored_by_e3502cd.h5ad")


@pytest.mark.slow
def test_its_file_plots_and_is_reported_on_and_saved_whole(stored, tmp_path):
    before = frozen(stored)
    for name in (
        "consensus_map",
        "locomds",
        "compare",
        "view_stress",
        "view_weights",
        "eigenscores",
    ):
        assert getattr(sct.pl, name)(stored, return_fig=True).axes
    assert sct.pl.reliability(stored, "umap", groupby="label", return_fig=True).axes
    sct.report(stored, tmp_path / "report.html", groupby="label")
    assert frozen(reopened(stored, tmp_path / "again.zarr")) == before


@pytest.mark.parametrize("key", ["consensus_map", "comds", "locomds", "multisne", "dreams"])
def test_its_maps_take_new_cells(stored, key):
    views = {view: stored.obsm[view] + np.float32(1e-3) for view in stored.uns[key]["views"]}
    sct.tl.project(query := ad.AnnData(obs=stored.obs[[]], obsm=views), stored, key, labels="label")
    misses = np.linalg.norm(query.obsm[f"X_{key}"] - stored.obsm[f"X_{key}"], axis=1)
    assert np.median(misses) < 0.2 * stored.obsm[f"X_{key}"].std()
    assert (query.obs[f"{key}_label"] == stored.obs["label"]).mean() > 0.8


@pytest.fixture
def reference():
    """Maps that release ae29623 made from counts. The file must never be written anew."""
    return ad.read_h5ad(FIXTURES / "stored_by_ae29623.h5ad")


@pytest.fixture(params=["whole", "partial"])
def projected(request):
    """Return a query of plain counts, and what ae29623 gave for it.

    The partial query lacks a fifth of the genes, and has the rest in another order.
    """
    stored = ad.read_h5ad(FIXTURES / "projected_by_ae29623.h5ad")
    then = stored.uns[request.param]
    counts = stored[:, then["genes"]].copy()
    return ad.AnnData(counts.X, counts.obs, counts.var), then


def assert_close(now, then):
    """Allow for the last digits of float32, which differ between processors."""
    np.testing.assert_allclose(now, then, rtol=0, atol=1e-3 * np.abs(then).max())


@pytest.mark.filterwarnings("ignore:The query lacks")
@pytest.mark.parametrize("key", ["consensus_map", "locomds"])
def test_a_stored_reference_places_counts_where_it_did(reference, projected, key):
    query, then = projected
    before = frozen(reference)
    sct.tl.project(query, reference, key, labels="label")
    assert_close(query.obsm[f"X_{key}"], then[f"X_{key}"])
    assert_close(query.obs[f"{key}_fit"], then[f"{key}_fit"])
    assert list(query.obs[f"{key}_label"]) == list(then[f"{key}_label"])
    assert frozen(reference) == before


@pytest.mark.filterwarnings("ignore:The query lacks")
def test_a_stored_reference_normalises_counts_as_it_did(reference, projected, monkeypatch):
    query, then = projected
    read_usable, views = _project.read_usable, {}

    def watched(*arguments, **options):  # `project` does not store the query's views
        inputs, places = read_usable(*arguments, **options)
        views.update({source.key: source.matrix for source in inputs.sources})
        return inputs, places

    monkeypatch.setattr(_project, "read_usable", watched)
    sct.tl.project(query, reference, "consensus_map")
    assert list(views) == ["X_rep_log", "X_rep_scaled", "X_rep_pearson"]
    for key, view in views.items():
        assert_close(view, then[key])


@pytest.mark.slow
def test_a_stored_reference_is_still_judged_drawn_and_saved_whole(reference, tmp_path):
    before = frozen(reference)
    assert sct.tl.evaluate(reference, groupby="label")["purity"].min() > 0.8
    for name in ("consensus_map", "locomds", "compare"):
        assert getattr(sct.pl, name)(reference, return_fig=True).axes
    assert sct.pl.reliability(reference, "consensus_map", return_fig=True).axes
    assert frozen(reopened(reference, tmp_path / "again.zarr")) == before
    sct.tl.consensus_map(reference, key_added="again")
    assert list(reference.uns["again"]["views"]) == list(reference.uns["consensus_map"]["views"])
