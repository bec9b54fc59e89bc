import io
import sys

import numba
import pytest
import scanpy as sc

import sc_consensus as sct
from helpers.cells import FIVE, blobs
from sc_consensus import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """Return what some work writes to standard error, when no work is too short for a bar."""
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sct.settings, "progress_bar", True)

    def run(work, kind=Terminal):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream := kind())
            work()
        return stream.getvalue()

    return run


@pytest.mark.extended
@pytest.mark.parametrize("tool", [sct.tl.locomds, sct.tl.multisne, sct.tl.consensus_map])
def test_a_bar_shows_only_to_a_person_who_wants_it(shown, tool):
    def work():
        tool(blobs(120), FIVE)

    assert "the map" in shown(work)
    assert "the map" in shown(
        work, type("Out", (io.StringIO,), {"__module__": "ipykernel.iostream"})
    )
    assert not shown(work, io.StringIO), "a pipe or a log file"
    sc.settings.verbosity = 0
    assert not shown(work)
    sc.settings.verbosity, sct.settings.progress_bar = 1, False
    assert not shown(work)


def test_bars_never_nest(shown):
    text = shown(lambda: sct.pp.candidates(blobs(200), ["tsne", "umap"]))
    lines = {line.partition(":")[0] for line in text.split("\r") if line.strip()}
    assert lines == {"Making candidates"}
    assert "Laying out with UMAP" in shown(lambda: sct.tl.metaspec(blobs(), FIVE))


def test_a_bar_gives_no_estimate_while_a_library_compiles(shown):
    def work():
        with _progress.progress("Waiting", 2) as advance:
            (bar,) = _progress._shown
            bar.mininterval = 0
            advance(1)
            numba.njit(lambda: 1)()
            advance(1)

    lines = [line for line in shown(work).split("\r") if line.strip()]
    assert "1/2" in lines[1]
    assert "2/2" in lines[-1]
    assert lines[2:-1]
    assert all("compiling" in line and "<" not in line for line in lines[2:-1])


def test_an_error_frees_the_bar(shown):
    def work():
        with pytest.raises(KeyError), _progress.progress("First", 1):
            raise KeyError
        with _progress.progress("Second", 1) as advance:
            advance(1)

    assert "Second" in shown(work)
