"""What was written against a release keeps running, and what it stored keeps opening."""

import runpy
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import sc_consensus as sct
from released.objects import cells
from support import FIXTURES, frozen
from test_saving import reopened

PROGRAMS = Path(__file__).parent / "released"


@pytest.mark.parametrize("release", ["5f1ea1a", "e3502cd"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_program_runs(release, monkeypatch):
    monkeypatch.syspath_prepend(PROGRAMS)
    with pytest.warns(UserWarning, match="an earlier release's were used"):
        runpy.run_path(str(PROGRAMS / f"program_{release}.py"))


@pytest.mark.filterwarnings("ignore:The batches were corrected")
def test_the_warning_gives_the_keys_that_repeat_the_call():
    keys = ["X_pca", "X_pca_harmony", "X_umap"]
    with pytest.warns(UserWarning, match="earlier release") as caught:
        found = sct.tl.comds(cells(*keys), weights=[1, 1, 2], copy=True)
    assert f"`keys={keys}`" in str(caught[-1].message)
    assert caught[-1].filename == __file__
    assert frozen(found) == frozen(sct.tl.comds(cells(*keys), keys, weights=[1, 1, 2], copy=True))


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
