"""Other commands, missing locks and full disks lose nothing, and are named as the cause."""

import errno
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pytest

from helpers.cell_ranger import features, write_h5
from helpers.cells import blobs
from helpers.command import add_result, contents, has_result, read, run, write
from helpers.marks import IS_WINDOWS
from helpers.processes import python
from sc_consensus.cli import _concurrent, _run

pytestmark = [pytest.mark.extended, pytest.mark.usefixtures("in_a_new_folder")]


@pytest.fixture
def cells():
    found = blobs(40)
    return ad.AnnData(np.ones((40, 3)), obs=found.obs, obsm=dict(found.obsm))


def meanwhile(monkeypatch, step, other):
    """Call `other` once, just after the command's next `step`."""
    original = getattr(_run, step)

    def then_the_other(*arguments):
        monkeypatch.setattr(_run, step, original)
        result = original(*arguments)
        other()
        return result

    monkeypatch.setattr(_run, step, then_the_other)


@pytest.mark.parametrize(
    ("name", "step"), [("a.h5ad", "_compute"), ("a.h5ad", "check_draft"), ("a.zarr", "check_draft")]
)
def test_the_second_command_to_finish_refuses(cells, name, step, monkeypatch, capsys):
    path = write(cells, name)
    meanwhile(monkeypatch, step, lambda: run("eigenscores", path, path))
    assert add_result(path, path, "--figure", "map.png") == 1
    assert f"{name} was changed by another program" in capsys.readouterr().err
    assert ("eigenscores" in read(path).uns, "comds" in read(path).uns) == (True, False)
    assert list(Path().iterdir()) == [path]


def test_a_command_that_only_reads_the_file_stops_no_other(cells, monkeypatch):
    path = write(cells, "a.h5ad")
    meanwhile(monkeypatch, "check_draft", lambda: run("eigenscores", path, "b.h5ad"))
    assert add_result(path, path) == 0
    assert has_result(path)
    assert "eigenscores" in read(Path("b.h5ad")).uns


@pytest.mark.skipif(IS_WINDOWS, reason="Windows cannot lock a folder")
def test_of_two_commands_that_end_at_once_only_one_replaces_the_file():
    (path := Path("a.h5ad")).write_text("input")
    both_have_read = threading.Barrier(2, timeout=60)
    both_have_claimed = threading.Barrier(2, timeout=0.2)

    def command(result):
        with _concurrent.guarded(path, path) as claim:
            both_have_read.wait()
            claim()
            with pytest.raises(threading.BrokenBarrierError):
                both_have_claimed.wait()
            path.write_text(result)

    with ThreadPoolExecutor(2) as pool:
        runs = {result: pool.submit(command, result) for result in ("one result", "another")}
    assert runs.pop(path.read_text()).exception() is None
    (other,) = runs.values()
    assert "was changed by another program" in str(other.exception())


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
@pytest.mark.parametrize(
    ("source", "target", "named"),
    [
        ("a.h5ad", "a.h5ad", "a.h5ad"),
        ("a.h5ad", "b.zarr", "a.h5ad"),
        ("m.h5", "b.zarr", "m.h5"),
        ("a.zarr", "b.h5ad", "b.h5ad"),
    ],
)
def test_a_file_system_without_locks(cells, number, source, target, named, monkeypatch, capsys):
    def refuse(*_, **__):
        cause = f"unable to lock file, errno = {number}, error message = '{os.strerror(number)}'"
        raise OSError(number, f"Unable to synchronously open file ({cause})")

    if source == "m.h5":
        write_h5(source, cells.X, cells.obs_names, features([*"abc"], "Gene Expression"))
    else:
        write(cells, source)
    before = contents(Path())
    monkeypatch.setattr(h5py.File, "__init__", refuse)
    assert add_result(source, target) == 1
    message = capsys.readouterr().err
    assert f"{named} cannot be opened, because its file system" in message
    assert "HDF5_USE_FILE_LOCKING=FALSE" in message
    assert contents(Path()) == before


def test_nobody_is_advised_to_remove_a_file_that_does_not_open(cells, capsys):
    os.truncate(path := write(cells, "a.h5ad"), 5000)
    assert add_result(path, path) == 1
    message = capsys.readouterr().err
    assert "no AnnData or MuData can be read" in message
    assert "remove" not in message


# Each run has a forked process of its own, since HDF5 cannot be used again after a failed write.
FULL_DISK = """
import os, resource, sys
from sc_consensus import cli

def run(words, most_bytes):
    if not (child := os.fork()):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
        sys.argv[1:] = [*words.split(), "--keys", "X_a", "X_b"]
        cli._script()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1, words

sys.dont_write_bytecode = True  # or a full disk could leave truncated modules
os.dup2(1, 2)
assert cli.main("comds a.h5ad warm.h5ad --keys X_a X_b --figure warm.png".split()) == 0
os.remove("warm.h5ad"), os.remove("warm.png")
size = os.path.getsize("a.h5ad")
run("comds a.h5ad a.h5ad", size // 2)
run("comds a.h5ad a.h5ad", size + 100)
run("comds a.zarr b.h5ad", size // 2)
run("comds a.h5ad b.zarr", 200)
run("comds a.h5ad b.h5ad --figure map.png", 200)
run("mantel a.h5ad table.csv", 10)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Windows cannot fork, and macOS not safely")
def test_a_write_without_room_names_the_file_and_the_cause(cells):
    write(cells, "a.h5ad"), write(cells, "a.zarr")
    before = contents(Path())
    said = [
        line.partition(". ")[0] for line in python(FULL_DISK, PYTHONWARNINGS="ignore").splitlines()
    ]
    assert said == [
        f"sc-consensus: error: {name} could not be written: file too large"
        for name in ("a.h5ad", "a.h5ad", "b.h5ad", "b.zarr", "map.png", "table.csv")
    ]
    assert contents(Path()) == before
