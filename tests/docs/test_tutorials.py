"""The tutorial that the manual shows from stored outputs, and the README's examples, still run."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture
def downloads(data_file, monkeypatch, tmp_path):
    """Let the loaders find their files on disk."""
    monkeypatch.setenv("SC_CONSENSUS_CACHE", str(data_file("originals")))
    monkeypatch.chdir(tmp_path)


def test_the_multiome_tutorial_runs(downloads):
    cells = json.loads((ROOT / "tutorials" / "2_multiome.ipynb").read_text())["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert all(cell["outputs"] for cell in code if "sct.pl." in "".join(cell["source"]))
    exec("\n".join("".join(cell["source"]) for cell in code), names := {})
    assert names["cite"].uns["consensus_map"]["views"][-1] == "prot:X_rep_protein"


def test_the_readmes_examples_run_on_real_counts(downloads):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    exec("\n".join(blocks), names := {})
    assert {"X_consensus_map", "X_locomds"} <= set(names["adata"].obsm)
    assert "X_consensus_map" in names["mdata"].obsm
    assert Path("report.html").exists()
