import re
import subprocess
import sys
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_consensus as sct
from helpers.cells import FIVE, blobs
from helpers.command import contents, read, run
from helpers.marks import slow
from helpers.modalities import split
from helpers.storage import frozen, reopened
from sc_consensus._io.store import atomic
from sc_consensus.cli import _flags, _tools

TOOLS = ["candidates", *sct.tl.__all__]


@pytest.fixture
def rich():
    cells = blobs(120)
    x = sparse.random(120, 4, density=0.5, format="csr", random_state=0)
    adata = ad.AnnData(
        x, obs=cells.obs, obsm=dict(cells.obsm), layers={"counts": 2 * x}, uns={"note": {"n": 1}}
    )
    adata.obsp["mine"], adata.varm["loadings"], adata.raw = x @ x.T, np.ones((4, 2)), adata
    return adata


@pytest.fixture
def source(rich, tmp_path):
    reopened(rich, tmp_path / "in.h5ad")
    return tmp_path / "in.h5ad"


@pytest.mark.extended
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("a.h5ad", "a.h5ad"),
        ("m.h5mu", "m.h5mu"),
        slow("a.h5ad", "b.zarr"),
        slow("a.zarr", "a.zarr"),
        slow("a.zarr", "b.h5ad"),
        slow("m.h5mu", "b.zarr"),
        slow("m.zarr", "m.zarr"),
    ],
)
def test_the_result_is_added_and_all_else_is_kept(rich, tmp_path, start, end):
    data = reopened(
        rich if start[0] == "a" else split(rich, {"b": slice(100, 0, -1)}), tmp_path / start
    )
    assert run("eigenscores", tmp_path / start, tmp_path / end) == 0
    assert (
        run(
            "locomds",
            tmp_path / end,
            tmp_path / end,
            "--keys",
            "a",
            "b[0:2]",
            "--percentile",
            "0.2",
            "--n-jobs",
            1,
        )
        == 0
    )
    sct.tl.eigenscores(data), sct.tl.locomds(data, ["a", "b"], percentile=0.2)
    written = read(tmp_path / end)
    assert frozen(written) == frozen(data)
    if start[0] == "a":
        assert frozen(
            [written.X.data, written.layers["counts"].data, written.raw.X.data]
        ) == frozen([rich.X.data, 2 * rich.X.data, rich.X.data])
    assert {entry.name for entry in tmp_path.iterdir()} == {start, end}


@pytest.mark.slow
def test_even_what_anndata_does_not_know_is_kept(source):
    with h5py.File(source, "r+") as file:
        file.attrs["lab"] = "ours"
    assert run("comds", source, source, "--key-added", "1") == 0
    assert run("multisne", source, source, "--key-added", "1") == 0
    with h5py.File(source) as file:
        assert file.attrs["lab"] == "ours"
    assert list(read(source).obs) == ["label", "1_kl"]


def test_a_file_in_the_old_format(data_file, tmp_path):
    assert run("locomds", data_file("pbmc68k_legacy.h5ad"), tmp_path / "out.h5ad") == 0
    written = read(tmp_path / "out.h5ad")
    assert (written.obsm["X_locomds"].shape, written.raw.shape) == ((700, 2), (700, 765))


@pytest.mark.extended
@pytest.mark.parametrize("tool", TOOLS)
def test_every_tool_has_help_a_result_and_a_figure(source, tool, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(tool, "--help")
    assert "--keys" in capsys.readouterr().out or tool in ("candidates", "audit_clusters")
    is_table = tool in ("audit", "audit_clusters", "evaluate", "mantel")
    output, figure = (
        source.with_name("out.csv" if is_table else "out.h5ad"),
        source.with_name("map.png"),
    )
    options = {
        "audit": ["--basis", "a", "--groupby", "label"],
        "audit_clusters": ["--groupby", "label"],
        "reliability": ["--basis", "a"],
        "candidates": ["--methods", "pca", "tsne"],
        "project": ["--reference", source],
        "metaspec": ["--method", "kpca"],
    }
    if tool == "project":
        run("locomds", source, source)
    drawing = [] if tool == "mantel" else ["--figure", figure, "--color", "label"]
    assert run(tool, source, output, *options.get(tool, []), *drawing) == 0
    assert not drawing or figure.read_bytes().startswith(b"\x89PNG")
    if tool.startswith("audit"):
        table = pd.read_csv(output)
        assert list(table.columns[:3]) == ["group", "other", "verdict"]
        assert table["sentence"].str.endswith(".").sum() == len(table) > 0
    elif output.suffix == ".csv":
        assert set(FIVE) <= set(pd.read_csv(output)["key"])
    else:
        assert frozen(read(output)) != frozen(read(source))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["in.h5ad", "in.h5ad", "--keys", "X_umpa"], "no view 'X_umpa'"),
        (["in.h5ad", "in.h5ad", "--n-components", "two"], "`n_components` must be"),
        (["in.h5ad", "in.h5ad", "--figure", "f.png", "--color", "nothing"], "'nothing'"),
        (["in.h5ad", "in.h5ad", "--figure", "f.doc"], "must end in .png"),
        (["in.h5ad", "out.h5mu"], "must end in .h5ad or .zarr"),
        (["in.h5ad", "nowhere/out.h5ad"], f"folder of {Path('nowhere/out.h5ad')} does not exist"),
        (["in.h5ad", "papers.zarr"], "is an existing folder"),
        (["absent.h5ad", "in.h5ad"], "absent.h5ad does not exist"),
        (["papers.zarr/text.h5ad", "in.h5ad"], "is not an .h5ad"),
    ],
)
def test_an_error_is_one_line_and_damages_nothing(source, words, message, capsys, monkeypatch):
    monkeypatch.chdir(source.parent)
    Path("papers.zarr").mkdir()
    Path("papers.zarr/text.h5ad").write_text("not HDF5")
    before = contents(source.parent)
    assert run("comds", *words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(source.parent) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
def test_a_kill_while_writing_damages_nothing(rich, tmp_path, name):
    reopened(rich, path := tmp_path / name)
    before = contents(path)
    code = (
        "import os, sys, anndata; from sc_consensus import cli;"
        "anndata.io.write_elem = lambda *_: os._exit(9); cli.main(sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", code, "comds", path, path]).returncode == 9
    assert contents(path) == before


@pytest.mark.slow
def test_a_store_is_replaced_where_folders_cannot_be_swapped(rich, tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    reopened(rich, path := tmp_path / "a.zarr")
    assert run("comds", path, path) == 0
    assert "X_comds" in read(path).obsm
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_the_installed_command(source):
    command = Path(sys.executable).with_name("sc-consensus")
    done = subprocess.run(
        [command, "multisne", source, source, "--perplexity", "500"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (0, 1)
    assert done.stdout.startswith("using the views X_")
    assert "warning: `perplexity=500` is too large" in done.stderr
    done = subprocess.run([command, "tsne"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.parametrize("tool", _tools.TOOLS)
def test_the_help_describes_every_flag_in_plain_text(tool, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "5000")
    with pytest.raises(SystemExit, match="0"):
        run(tool, "--help")
    text = capsys.readouterr().out
    assert text.startswith(f"usage: sc-consensus {tool} INPUT OUTPUT")
    assert not re.search(r"`|:(ref|func|class|doc):|%%|>>>", text)
    flags = re.findall(r"^  (--[\w-]+)(?: \S+)*\s{2,}(\S*)", text, flags=re.MULTILINE)
    assert len(flags) > 1
    assert [flag for flag, word in flags if word.startswith(("(", "--")) or not word] == []


def test_a_second_paragraph_hides_no_later_parameter():
    def tool():
        pass

    tool.__doc__ = (
        "Summary.\n\nParameters\n----------\na\n    First, 5%.\n\n    Detail.\nb, c\n"
        "    See :ref:`the rules <rules>` and :func:`.tl.comds`.\n\nReturns\n-------\na\n    No.\n"
    )
    later = "See the rules and comds."
    assert _flags._descriptions(tool) == {"a": "First, 5%.", "b": later, "c": later}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--keys", "a", "in.h5ad", "out.h5ad"], "put the two files before the options"),
        (["in.h5ad", "out.h5ad", "--nothing"], "--nothing (see `sc-consensus comds --help`)"),
    ],
)
def test_a_bad_command_line_says_what_to_do(words, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("comds", *words)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_value_that_must_be_a_pair_is_explained(source, capsys):
    assert run("project", source, source, "--reference", source, "--keys", "a") == 1
    assert "REFERENCE_KEY=QUERY_KEY, which 'a' is not" in capsys.readouterr().err
    assert run("representations", source, source, "--assays", "rna", "--assays", "b=atac") == 1
    assert "MODALITY=ASSAY, which 'rna' is not" in capsys.readouterr().err


def test_a_colour_without_a_figure_is_pointed_out(source, capsys):
    assert run("eigenscores", source, source, "--color", "label") == 0
    assert "warning: --color only affects the figure" in capsys.readouterr().err


def test_a_figure_that_runs_the_tool_again_repeats_no_message(rich, tmp_path, capsys):
    rich.obsm["X_a"][:3] = np.nan
    reopened(rich, source := tmp_path / "in.h5ad")
    options = ["--basis", "a", "--groupby", "label", "--figure", tmp_path / "audit.png"]
    assert run("audit", source, tmp_path / "out.csv", *options) == 0
    for text in capsys.readouterr():
        lines = text.splitlines()
        assert len(set(lines)) == len(lines) > 0
