"""The tutorials and the README's examples run, and give the results that their text describes."""

import json
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import sc_consensus as sct

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture
def downloads(data_file, monkeypatch, tmp_path):
    """Let the loaders find their files on disk."""
    monkeypatch.setenv("SC_CONSENSUS_CACHE", str(data_file("originals")))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _without_side_effects(monkeypatch, tmp_path):
    """Keep the tutorials' files in the test's folder, and undo their change of a setting."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sct.settings, "progress_bar", sct.settings.progress_bar)
    with pd.option_context("display.max_colwidth", 50):
        yield


def code_cells(name):
    cells = json.loads((ROOT / "tutorials" / name).read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def run(cells):
    """Run the cells of a notebook, and return its variables."""
    exec("\n".join("".join(cell["source"]) for cell in cells), names := {})
    return names


@pytest.mark.parametrize("name", sorted(p.name for p in (ROOT / "tutorials").glob("*.ipynb")))
def test_a_tutorial_is_stored_with_its_figures(name):
    plots = [cell for cell in code_cells(name) if ".pl." in "".join(cell["source"])]
    assert plots
    for cell in plots:
        assert any("image/png" in output.get("data", {}) for output in cell["outputs"])


def test_the_multiome_tutorial_runs(downloads):
    names = run(code_cells("2_multiome.ipynb"))
    assert names["cite"].uns["consensus_map"]["views"][-1] == "prot:X_rep_protein"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Writing zarr v2 data")
def test_the_atlas_tutorial_marks_the_type_that_it_removes():
    names = run(code_cells("4_atlas.ipynb"))
    table = names["summary"](query := names["query"])
    assert query.uns["consensus_map"]["is_corrected"]
    assert table.loc["CD19+ B", "new"] > 0.5 > table.loc["CD14+ Monocyte", "new"]
    assert table.loc["CD19+ B", "confidence"] == 0


@pytest.mark.slow
def test_the_donors_tutorial_recovers_what_it_simulates():
    names = run(code_cells("5_donors.ipynb"))
    adata, t_cells = names["adata"], names["t_cells"]

    def verdicts(data, groupby):
        return set(sct.tl.audit_clusters(data, groupby, batch="donor")["verdict"])

    def divided_types(data, groupby):
        n_clusters = pd.crosstab(data.obs[groupby], data.obs["truth"]).idxmax(axis=1).value_counts()
        return list(n_clusters.index[n_clusters > 1])

    assert (adata.obs["cell_type"].astype(str) == adata.obs["truth"].astype(str)).mean() > 0.98
    assert verdicts(adata, "cell_type") == {"distinct"}
    assert verdicts(adata, "kmeans") == {"distinct", "continuous", "unsupported"}
    assert divided_types(adata, "merged") == ["CD8 T"]
    assert divided_types(t_cells, "subclusters") == ["CD8 T"]
    assert verdicts(t_cells, "subclusters") == {"distinct", "continuous"}
    assert names["table"]["sentence"].str.contains("goes with treatment").sum() >= 2


def test_the_readmes_example_of_real_counts_runs(downloads):
    """Its other examples need no download, and are run with the demo in test_recipes.py."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    imports = re.findall(r"^import .*", "".join(blocks), re.MULTILINE)
    exec("\n".join([*imports, *(x for x in blocks if "cortex_multiome" in x)]), names := {})
    assert "X_consensus_map" in names["mdata"].obsm
