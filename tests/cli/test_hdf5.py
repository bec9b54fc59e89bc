"""An HDF5 file with parts in other files is read whole, or refused with nothing written."""

import os
import subprocess
import sys
from pathlib import Path

import anndata as ad
import h5py
import mudata as md
import numpy as np
import pytest

from helpers.cells import blobs
from helpers.command import add_result, contents, has_result, read, write
from helpers.marks import needs_posix
from helpers.storage import frozen
from sc_consensus.cli import _hdf5

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_new_folder")]

X = np.random.default_rng(0).random((40, 3), np.float32) + 1


def plain(file, name):
    file[name] = X


def virtual(source_file, source="x", *, halves=False):
    def make(file, name):
        layout = h5py.VirtualLayout(X.shape, X.dtype)
        whole = h5py.VirtualSource(str(source_file), source, X.shape)
        if halves:
            layout[:20], layout[20:] = whole[:20], whole[20:]
        else:
            layout[...] = whole
        file.create_virtual_dataset(name, layout)

    return make


def stored(*segments):
    return lambda file, name: file.create_dataset(name, data=X, external=list(segments))


def linked(source_file, source="x"):
    return lambda file, name: file.__setitem__(name, h5py.ExternalLink(str(source_file), source))


def part(path, make=plain, name="x"):
    """Add an array to a file."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "a") as file:
        file.pop(name, None)
        make(file, name)


def cells(path="a.h5ad", make=plain):
    """Write an AnnData whose `.X` is made by `make`."""
    found = blobs(40)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    write(ad.AnnData(X, obs=found.obs, obsm={k: found.obsm[k] for k in ("X_a", "X_b")}), path)
    part(path, make, "X")


def assert_arrives_whole(source="a.h5ad"):
    Path("out").mkdir(exist_ok=True)
    assert add_result(source, "out/b.h5ad") == 0
    assert _hdf5.other_files(Path("out/b.h5ad")) == []
    assert has_result("out/b.h5ad")
    np.testing.assert_array_equal(read(Path("out/b.h5ad")).X, X)


@pytest.fixture
def refusal(capsys):
    def refuse(source="a.h5ad", target="new.h5ad"):
        before = contents(Path())
        assert add_result(source, target) == 1
        assert contents(Path()) == before
        return capsys.readouterr().err

    return refuse


STEPS = {"virtual": virtual, "link": linked}
ENDS = {
    **{name: step("x.bin") for name, step in STEPS.items()},
    "stored": stored(("x.bin", 0, 480)),
}


@pytest.mark.parametrize("last", ENDS)
@pytest.mark.parametrize("first", [None, *STEPS])
def test_every_level_is_followed(first, last, refusal):
    if last != "stored":
        part("x.bin")
    if first:
        part("middle.h5", ENDS[last])
    cells(make=STEPS[first]("middle.h5") if first else ENDS[last])
    assert_arrives_whole()
    Path("x.bin").write_bytes(b"")
    assert "x.bin, which" in refusal()
    Path("x.bin").unlink()
    assert "x.bin does not exist" in refusal()


@pytest.mark.parametrize("inner", ["middle.h5ad", "inner.h5ad"])
@pytest.mark.parametrize("second", STEPS)
@pytest.mark.parametrize("first", STEPS)
def test_no_file_at_any_level_may_be_the_output(first, second, inner, refusal):
    cells("inner.h5ad")
    cells("middle.h5ad", STEPS[second]("inner.h5ad", "X"))
    cells(make=STEPS[first]("middle.h5ad", "X"))
    assert "holds data that the input links to" in refusal(target=inner)


@pytest.mark.parametrize("target", ["b.h5mu", "b.zarr"])
@pytest.mark.parametrize("kind", [*ENDS, "itself"])
def test_a_mudata_arrives_as_it_would_from_one_file(kind, target):
    cells()
    rna = read(Path("a.h5ad"))
    data = md.MuData({"rna": rna, "adt": ad.AnnData(X[:9:-1], rna.obs.iloc[:9:-1])})
    data.obs["donor"], data.uns["x"] = np.arange(40), X
    data.obsm["X_a"], data.obsm["X_b"] = rna.obsm["X_a"], rna.obsm["X_b"]
    assert add_result(write(data, "one.h5mu"), expected := f"one-{target}") == 0
    if kind in STEPS:
        part("x.bin")
    part(write(data, "a.h5mu"), ENDS.get(kind, virtual(".", "uns/x")), "mod/rna/X")
    assert add_result("a.h5mu", target) == 0
    found = read(Path(target))
    np.testing.assert_array_equal(found["rna"].X, X)
    assert list(found.mod) == list(read(Path(expected)).mod)
    assert frozen(found) == frozen(read(Path(expected)))


def test_a_linked_group_is_followed_through_its_soft_links(refusal):
    part("x.h5")
    part("layers.h5", virtual("x.h5"), "elsewhere/x")
    cells()
    with h5py.File("layers.h5", "a") as file, h5py.File("a.h5ad", "a") as own:
        file["layers/theirs"] = h5py.SoftLink("/elsewhere/x")
        file["layers"].attrs.update(own.pop("layers").attrs)
        own["layers"] = h5py.ExternalLink("layers.h5", "layers")
    assert_arrives_whole()
    np.testing.assert_array_equal(read(Path("out/b.h5ad")).layers["theirs"], X)
    Path("x.h5").unlink()
    assert "x.h5 does not exist" in refusal()


@pytest.mark.parametrize(("step", "holder"), [(virtual, "x.h5"), (linked, "x.h5"), (virtual, ".")])
def test_a_renamed_source_is_missed(step, holder, refusal):
    cells(make=step(holder, "uns/x"))
    part(path := "a.h5ad" if holder == "." else holder, name="uns/x")
    assert_arrives_whole()
    with h5py.File(path, "a") as file:
        file.move("uns/x", "uns/y")
    assert f"'uns/x', which {path} does not hold" in refusal()


@pytest.mark.parametrize("halves", [False, True])
@pytest.mark.parametrize("now", [X[:30], X[:0], X[:, 0]], ids=["shorter", "empty", "flat"])
def test_a_source_that_has_shrunk_is_refused(halves, now, refusal):
    part("x.h5")
    cells(make=virtual("x.h5", halves=halves))
    assert_arrives_whole()
    part("x.h5", lambda file, name: file.create_dataset(name, data=now))
    assert f"has the shape {now.shape}" in refusal()


@pytest.mark.parametrize("cut", ["first.bin", "second.bin"])
def test_external_storage_needs_its_last_byte(cut, refusal):
    segments = ("first.bin", 16, 200), ("second.bin", 8, 1000), ("spare.bin", 0, h5py.h5f.UNLIMITED)
    cells(make=stored(*segments))
    assert_arrives_whole()
    os.truncate(cut, size := Path(cut).stat().st_size - 1)
    assert f"{cut}, which has only {size}" in refusal()


def test_a_truncated_source_is_refused(refusal):
    part("x.h5")
    cells(make=virtual("x.h5"))
    os.truncate("x.h5", Path("x.h5").stat().st_size - 100)
    assert "x.h5, which does not open" in refusal()


def test_a_source_that_is_being_written_is_in_use(refusal):
    part("x.h5")
    cells(make=virtual("x.h5"))
    code = "import h5py; f = h5py.File('x.h5', 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        holder.stdout.readline()
        message = refusal()
        holder.communicate(b"\n")
    assert "x.h5 is in use" in message


def test_sources_in_a_circle_are_refused(refusal):
    part("x.h5", virtual("a.h5ad", "X"))
    cells(make=virtual("x.h5"))
    assert "is its own source" in refusal()


def test_a_virtual_dataset_without_an_end_is_refused(refusal):
    def growing(file, name):
        layout = h5py.VirtualLayout(X.shape, X.dtype, maxshape=(None, 3))
        source = h5py.VirtualSource("x.h5", "x", X.shape, maxshape=(None, 3))
        layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
        file.create_virtual_dataset(name, layout)

    part("x.h5")
    cells(make=growing)
    assert "of unlimited size" in refusal()


def test_a_percent_sign_in_a_name_is_read_as_hdf5_does():
    part("5%.h5")
    cells(make=virtual("5%%.h5"))
    assert_arrives_whole()


# HDF5 reads some variables only as it starts, so each setting needs a process of its own. That moves
# the other file from folder to folder, and prints whether HDF5 reads it and whether we accept it.
COMPARE = """
import sys
from pathlib import Path
import h5py
from sc_consensus.cli import _hdf5

def reads(path):
    try:
        with h5py.File(path) as file:
            return bool(file["x"][()].all())
    except (KeyError, OSError):
        return False

def accepts(path):
    try:
        _hdf5.check_whole(path)
    except _hdf5.IncompleteError:
        return False
    return True

for path in sorted(Path("staged").glob("*.h5")):
    content = Path("raw" if "stored" in path.name else "hdf5").read_bytes()
    for folder in sys.argv[1:]:
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "x.bin").write_bytes(content)
        print(path.stem, folder, reads(path), accepts(path))
        Path(folder, "x.bin").unlink()
"""


@needs_posix
@pytest.mark.parametrize("prefix", ["", "far", "none:far", "${ORIGIN}/sub", "none:${ORIGIN}/sub"])
def test_a_file_is_found_exactly_where_hdf5_finds_it(prefix):
    names = {"bare": "x.bin", "relative": "sub/x.bin", "absolute": Path("old/x.bin").absolute()}
    for folder in ("sub", "old", "staged"):
        Path(folder).mkdir()
    for spelling, name in names.items():
        for kind, step in (STEPS | {"stored": lambda name: stored((name, 0, 480))}).items():
            part(f"real/{kind}-{spelling}.h5", step(name))
            Path(f"staged/{kind}-{spelling}.h5").symlink_to(f"../real/{kind}-{spelling}.h5")
        Path(name).rename("raw")
    part("hdf5")
    folders = [
        f"{top}/{end}" for top in (".", "staged", "real", "far", "old") for end in ("", "sub")
    ]
    variables = ("HDF5_VDS_PREFIX", "HDF5_EXT_PREFIX", "HDF5_EXTFILE_PREFIX")
    done = subprocess.run(
        [sys.executable, "-c", COMPARE, *folders, "staged/sub/sub"],
        env=os.environ | dict.fromkeys(variables, prefix),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines()]
    assert len(rows) == 99
    assert {row[2] for row in rows} == {"True", "False"}
    assert [row for row in rows if row[2] != row[3]] == []


@pytest.mark.parametrize("step", STEPS)
def test_the_first_file_that_hdf5_finds_is_the_one_checked(step, refusal, monkeypatch):
    part("in/x.h5")
    part("x.h5", name="other")
    part("far/x.h5", name="other")
    cells("in/a.h5ad", STEPS[step]("x.h5"))
    assert_arrives_whole("in/a.h5ad")
    monkeypatch.setenv("HDF5_VDS_PREFIX" if step == "virtual" else "HDF5_EXT_PREFIX", "far")
    assert f"{Path('far/x.h5')} does not hold" in refusal("in/a.h5ad")


def test_a_broken_output_may_be_replaced():
    cells()
    cells("b.h5ad", virtual("lost.h5"))
    assert add_result("a.h5ad", "b.h5ad", "--figure", "map.png") == 0
    np.testing.assert_array_equal(read(Path("b.h5ad")).X, X)
