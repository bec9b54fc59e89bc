"""The two promises, for release 5ce065f. Its files must never be written anew."""

import runpy
import warnings
from pathlib import Path

import anndata as ad
import mudata as md
import numpy as np
import pytest

import sc_consensus as sct
from helpers.storage import FIXTURES, frozen, reopened
from released.objects import assays

PROGRAMS = Path(__file__).parents[1] / "released"


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_program_runs(monkeypatch):
    monkeypatch.syspath_prepend(PROGRAMS)
    names = runpy.run_path(str(PROGRAMS / "program_5ce065f.py"))
    assert "X_locomds" in names["mdata"].obsm


def stored(name):
    with warnings.catch_warnings(action="ignore"):
        return (md.read_h5mu if name.endswith("h5mu") else ad.read_h5ad)(FIXTURES / name)


def assert_close(now, then):
    """Allow for the last digits of float32, which differ between processors."""
    np.testing.assert_allclose(now, then, rtol=0, atol=2e-3 * np.abs(then).max())


@pytest.mark.parametrize("key", ["locomds", "comds", "of_maps", "of_pca", "consensus_map"])
def test_its_maps_place_new_cells_where_they_did(key):
    """All but `of_maps` and the consensus map have landmarks. Ten new cells lack the t-SNE."""
    reference, projected = stored("stored_by_5ce065f.h5ad"), stored("projected_by_5ce065f.h5ad")
    query, then = ad.AnnData(obs=projected.obs[[]], obsm=dict(projected.obsm)), projected.uns[key]
    keys = {view: view for view in reference.uns[key]["views"]}
    sct.tl.project(query, reference, key, labels="label", keys=keys)
    assert_close(query.obsm[reference.uns[key]["basis"]], then["places"])
    for column in {"fit", "stress", "confidence"} & set(then):
        assert_close(query.obs[f"{key}_{column}"], then[column])
    assert list(query.obs[f"{key}_label"]) == list(then["label"])


@pytest.mark.parametrize("key", ["locomds", "consensus_map"])
def test_its_maps_of_two_assays_place_counts_where_they_did(key):
    then = stored("projected_by_5ce065f.h5ad").uns[f"assays_{key}"]
    sct.tl.project(query := assays(seed=1), stored("stored_by_5ce065f.h5mu"), key)
    assert_close(query.obsm[f"X_{key}"], then["places"])
    assert_close(query.obs[f"{key}_fit"].to_numpy(np.float32), then["fit"])


@pytest.mark.extended
@pytest.mark.parametrize(
    "name", ["stored_by_5ce065f.h5ad", "stored_by_5ce065f.h5mu", "corrected_by_5ce065f.h5ad"]
)
def test_its_files_are_still_judged_drawn_and_saved_whole(name, tmp_path):
    data = stored(name)
    before = frozen(data)
    assert sct.tl.evaluate(data, "X_consensus_map", groupby="label")["purity"].min() > 0.8
    assert sct.pl.compare(data, "consensus_map", return_fig=True).axes
    if "locomds" in data.uns:
        assert sct.pl.view_stress(data, groupby="label", return_fig=True).axes
    assert frozen(reopened(data, tmp_path / f"again{Path(name).suffix}")) == before
