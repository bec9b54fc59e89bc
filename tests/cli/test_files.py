"""The command never damages a file."""

import csv
import json
import os
import shutil
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import anndata as ad
import h5py
import mudata as md
import numpy as np
import pandas as pd
import pytest
import zarr

import sc_consensus as sct
from helpers.cells import blobs
from helpers.command import add_result, contents, has_result, read, run, write
from helpers.marks import IS_WINDOWS, NOT_ON_WINDOWS, needs_posix
from sc_consensus._io.store.atomic import atomic, entries
from sc_consensus.cli import _document, _flags
from sc_consensus.cli._tables import save_table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_new_folder")]

ZARR_2 = zarr.__version__.startswith("2.")
FORMATS = [2] if ZARR_2 else [2, 3]
NEW_COLUMNS = ["comds_stress", "comds_landmark_mass"]
TABLE = Path("s.zarr/tables/table")
LINKS = {"to_table": TABLE, "here": ".", "staged.zarr": "s.zarr"}
LINKS |= {"linking.zarr/layers/x": "../../a.zarr/X", "broken.zarr/layers/x": "nowhere"}


@pytest.fixture
def cells():
    found = blobs(40)
    x = np.random.default_rng(0).random((40, 3), np.float32)
    var = pd.DataFrame({"symbol": ["CD3E", "LYZ", "NKG7"]}, index=["g1", "g2", "g3"])
    return ad.AnnData(x, obs=found.obs, var=var, obsm={k: found.obsm[k] for k in ("X_a", "X_b")})


def spatial_store(cells, version=2):
    """Write a store that is laid out as SpatialData's are."""
    root = zarr.open_group("s.zarr", mode="w", **({} if ZARR_2 else {"zarr_format": version}))
    root.attrs["spatialdata_attrs"] = {"version": "0.1"}
    ad.io.write_elem(root.create_group("images"), "slide", np.arange(12).reshape(3, 4))
    tables = root.create_group("tables")
    for name in ("table", "table2"):
        ad.io.write_elem(tables, name, cells)
        tables[name].attrs.update({"spatialdata-encoding-type": "ngff:regions_table"})
    zarr.consolidate_metadata("s.zarr")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([TABLE, "s.zarr"], "contains the input"),
        ([TABLE, "s.zarr/tables"], "contains the input"),
        ([TABLE, "."], "contains the input"),
        (["to_table", "s.zarr"], "contains the input"),
        ([TABLE, "here/s.zarr"], "contains the input"),
        (["m.zarr/mod/rna", "m.zarr"], "contains the input"),
        (["linking.zarr", "a.zarr"], "the input links to"),
        (["a.zarr", "a.zarr/new.zarr"], "inside the input"),
        (["a.zarr", "here/a.zarr/obsm/new.h5ad"], "inside the input"),
        (["m.zarr", "m.zarr/mod/rna"], "inside the input"),
        (["a.h5ad", "a.zarr/new.zarr"], "inside the AnnData"),
        (["a.h5ad", "m.zarr/mod/rna"], "inside the MuData"),
        (["a.h5ad", "s.zarr"], "no AnnData or MuData"),
        (["a.h5ad", "s.zarr/images/slide"], "no AnnData or MuData"),
        (["a.h5ad", "text.h5ad"], "no AnnData or MuData"),
        (["a.h5ad", "other.h5ad"], "no AnnData or MuData"),
        (["a.h5ad", "locked.h5ad"], "read-only"),
        (["a.h5ad", "locked.zarr"], "read-only"),
        (["a.h5ad", "b.h5ad", "--figure", "locked.png"], "read-only"),
        (["a.zarr", "a.zarr", "--figure", "a.zarr/f.png"], "inside the input"),
        (["a.h5ad", "empty.zarr", "--figure", "empty.zarr/f.png"], "inside the output"),
        (["a.h5ad", "b.h5ad", "--figure", "store.png"], "holds an AnnData"),
        (["staged.zarr/tables/table"] * 2, "a link to a store"),
        (["s.zarr", "b.zarr"], "Name a table"),
        (["broken.zarr", "b.zarr"], "is a broken link"),
    ],
)
def test_a_path_that_would_lose_data_is_refused(refusal, words, message):
    assert message in refusal("comds", *words)


@pytest.fixture
def refusal(crowded, capsys, monkeypatch):
    """Return a function that runs the command, sees it fail and touch nothing, and gives its error."""

    def tops(paths):
        return {top for path in paths for top in Path(path).parts[:1]}

    def refuse(*words):
        if IS_WINDOWS and tops(words) & tops([*LINKS, "locked.zarr"]):
            pytest.skip(NOT_ON_WINDOWS)
        monkeypatch.chdir(crowded)
        before = contents(crowded), sorted(entries(crowded))
        assert run(*words) == 1
        assert (contents(crowded), sorted(entries(crowded))) == before
        return capsys.readouterr().err

    return refuse


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Return a folder with all kinds of things to lose."""
    folder, cells = tmp_path_factory.mktemp("crowded"), ad.AnnData(np.ones((4, 2)))
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.chdir(folder)
        spatial_store(cells)
        write(cells, "a.h5ad"), write(cells, "a.zarr"), write(md.MuData({"rna": cells}), "m.zarr")
        for name in ("locked.zarr", "linking.zarr", "broken.zarr", "store.png"):
            shutil.copytree("a.zarr", name)
        for name in ("text.h5ad", "locked.png"):
            Path(name).write_text("my thesis")
        with h5py.File("other.h5ad", "w") as file:
            file["matrix"] = [1, 2]
        for locked in (write(cells, "locked.h5ad"), Path("locked.png"), Path("locked.zarr/obs")):
            locked.chmod(mode(locked) & 0o555)
        Path("empty.zarr").mkdir()
        for link, target in () if IS_WINDOWS else LINKS.items():
            Path(link).symlink_to(target)
    return folder


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["project", "a.h5ad", "a.zarr", "--reference", "a.zarr"], "is the reference"),
        (
            ["project", "a.h5ad", "m.zarr", "--reference", "m.zarr/mod/rna"],
            "contains the reference",
        ),
        (["project", "a.h5ad", "a.zarr/q.h5ad", "--reference", "a.zarr"], "inside the reference"),
        (["mantel", "a.zarr", "a.zarr/t.csv"], "inside the input"),
    ],
)
def test_references_and_tables_are_guarded_too(refusal, words, message):
    assert message in refusal(*words)


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("source", [TABLE, "a.h5ad"])
def test_a_table_of_a_larger_store_is_replaced_alone(cells, version, source):
    spatial_store(cells, version), write(cells, "a.h5ad")
    listing = Path("s.zarr", ".zmetadata" if version == 2 else "zarr.json")

    def rest():
        files = contents(Path("s.zarr")).items()
        return {path: x for path, x in files if TABLE not in path.parents and path != listing}

    before = rest()
    assert add_result(source, TABLE) == 0
    assert rest() == before
    root = zarr.open_consolidated("s.zarr", mode="r")
    assert root.attrs["spatialdata_attrs"] == {"version": "0.1"}
    assert root["tables/table"].attrs["spatialdata-encoding-type"] == "ngff:regions_table"
    table = ad.io.read_elem(root["tables/table"])
    np.testing.assert_array_equal(table.obsm["X_comds"], read(TABLE).obsm["X_comds"])
    assert list(table.obs) == ["label", *NEW_COLUMNS]
    assert set(ad.io.read_elem(root["tables/table2"]).obsm) == {"X_a", "X_b"}
    assert root["images/slide"][2, 3] == 11


def test_the_listing_of_older_spatialdata_stores_is_kept_true(cells):
    spatial_store(cells)
    listing = Path("s.zarr/.zmetadata").rename("s.zarr/zmetadata")
    assert add_result(TABLE, TABLE) == 0
    assert "tables/table/obsm/X_comds/.zarray" in json.loads(listing.read_text())["metadata"]


@pytest.mark.parametrize(
    ("start", "end"),
    [("A.H5AD", "A.H5AD"), ("a.h5ad", "B.ZARR"), ("store", "store"), ("a.h5", "a.h5")],
)
def test_a_name_does_not_hide_a_store(cells, start, end):
    assert add_result(write(cells, start), end) == 0
    assert has_result(end)
    assert Path(end).is_dir() == (end in ("B.ZARR", "store"))


def test_an_empty_output_holds_nothing_to_lose(cells):
    Path("b.h5ad").touch()
    assert add_result(write(cells, "a.h5ad"), "b.h5ad") == 0
    assert has_result("b.h5ad")


@pytest.mark.parametrize("name", ["a.h5ad", "m.h5mu"])
@pytest.mark.parametrize("in_place", [True, False])
def test_attributes_may_be_fixed_length_bytes(cells, name, in_place):
    data = cells if name == "a.h5ad" else md.MuData({"rna": cells})
    data.obs["größe"], data.obsm["X_a"], data.obsm["X_b"] = 1, *cells.obsm.values()

    def to_bytes(_, node):
        for key, value in node.attrs.items():
            if np.size(value) and np.asarray(value).dtype.kind in "OU":
                text = np.char.encode(np.asarray(value, str), "utf-8")
                node.attrs.create(key, text, dtype=h5py.string_dtype("utf-8", text.itemsize))

    with h5py.File(write(data, name), "r+") as file:
        file.visititems(to_bytes), to_bytes("", file)
    columns, target = list(read(Path(name)).obs), Path(name if in_place else "b.zarr")
    assert add_result(name, target) == 0
    assert sorted(read(target).obs) == sorted([*columns, *NEW_COLUMNS])
    assert "größe" in columns


@pytest.mark.parametrize(
    ("start", "end"), [("a.h5ad", "b.zarr"), ("a.zarr", "b.h5ad"), ("m.h5mu", "b.zarr")]
)
def test_nullable_strings_survive_a_change_of_format(cells, start, end):
    names = pd.array([None, *(f"n{i}" for i in range(39))], dtype="string")
    cells.obs["note"], cells.var["note"] = names, names[:3]
    cells.uns["table"] = pd.DataFrame({"note": names}, index=cells.obs_names)
    data = cells if start[0] == "a" else md.MuData({"rna": cells})
    data.obsm["X_a"], data.obsm["X_b"] = cells.obsm.values()
    assert add_result(write(data, start), end) == 0
    found = read(Path(end)) if start[0] == "a" else read(Path(end))["rna"]
    for table in (found.obs, found.var, found.uns["table"]):
        assert pd.isna(table["note"].iloc[0])
        assert list(table["note"].iloc[1:3]) == ["n0", "n1"]


def test_a_modality_is_updated_in_place(cells):
    write(md.MuData({"rna": cells}), "m.zarr")
    assert add_result("m.zarr/mod/rna", "m.zarr/mod/rna") == 0
    assert "X_comds" in md.read_zarr("m.zarr")["rna"].obsm


def test_a_mudata_keeps_its_axis(cells):
    data = md.MuData({"early": cells[:20].copy(), "late": cells[20:].copy()}, axis=1)
    data.obsm["X_a"], data.obsm["X_b"] = cells.obsm.values()
    assert add_result(write(data, "m.zarr"), "m.h5mu") == 0
    assert (md.read_h5mu("m.h5mu").axis, md.read_h5mu("m.h5mu").shape) == (1, (40, 3))


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda root: root["obs"].attrs.create("column-order", ["b'ct'"]), "does not open"),
        (lambda root: root["obsm"].pop("X_b"), "obsm['X_b']"),
    ],
)
def test_a_faulty_draft_replaces_nothing(cells, harm, message, monkeypatch, capsys):
    monkeypatch.setattr(_document.Document, "_patch", lambda _, root: harm(root))
    source = write(cells, "a.h5ad")
    before = contents(Path())
    assert add_result(source, source) == 1
    assert message in capsys.readouterr().err
    assert contents(Path()) == before


@needs_posix
@pytest.mark.parametrize("name", ["b.h5ad", "b.zarr"])
@pytest.mark.parametrize(("folders", "files"), [(0o700, 0o600), (0o2775, 0o640)])
def test_modes_are_kept(cells, name, folders, files):
    for entry in entries(target := write(cells, name)):
        entry.chmod(folders if entry.is_dir() else files)
    assert add_result(write(cells, "a.h5ad"), target) == 0
    assert has_result(target)
    assert all(mode(entry) == (folders if entry.is_dir() else files) for entry in entries(target))


@needs_posix
@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
def test_a_link_is_replaced_and_its_target_left_alone(cells, suffix):
    upstream, staged = write(cells, f"up{suffix}"), Path(f"staged{suffix}")
    upstream.chmod(mode(upstream) & 0o500)
    staged.symlink_to(upstream)
    before = contents(upstream)
    assert add_result(staged, staged) == 0
    assert contents(upstream) == before
    assert not staged.is_symlink()
    assert has_result(staged)
    assert mode(staged) == mode(upstream) | 0o200


@needs_posix
def test_other_names_of_a_file_keep_the_old_content(cells):
    before = write(cells, "a.h5ad").read_bytes()
    os.link("a.h5ad", "backup.h5ad")
    Path("here").symlink_to(".")
    assert add_result("a.h5ad", "here/a.h5ad") == 0
    assert has_result("a.h5ad")
    assert Path("backup.h5ad").read_bytes() == before


@needs_posix
def test_nothing_is_written_through_a_link_inside_a_store(cells):
    upstream, store = write(cells, "up.zarr"), write(cells, "a.zarr")
    for part in ("X", "obsm"):
        shutil.rmtree(store / part)
        (store / part).symlink_to(f"../up.zarr/{part}")
    before = contents(upstream)
    assert add_result(store, store) == 0
    assert contents(upstream) == before
    assert (store / "X").is_symlink()
    assert has_result(store)
    np.testing.assert_array_equal(read(store).X, cells.X)


def test_nothing_is_written_through_a_link_inside_a_file(cells):
    upstream = write(cells, "up.h5ad").absolute()
    with h5py.File(write(cells, "a.h5ad"), "r+") as file:
        del file["obsm"]
        file["obsm"] = h5py.ExternalLink(str(upstream), "obsm")
    before = upstream.read_bytes()
    assert add_result("a.h5ad", "a.h5ad") == 0
    assert upstream.read_bytes() == before
    assert has_result("a.h5ad")


def test_a_failed_write_from_python_leaves_the_old_file():
    (page := Path("page.html")).write_text("old")

    def fail():
        with atomic(page) as draft:
            draft.write_text("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert contents(Path()) == {page: b"old"}


@pytest.mark.parametrize(("name", "separator"), [("T.CSV", ","), ("T.TSV", "\t")])
def test_a_key_is_no_formula(cells, name, separator):
    cells.obsm["=1+1"] = cells.obsm["X_a"]
    assert run("mantel", write(cells, "a.h5ad"), name, "--keys", "=1+1", "X_b") == 0
    table = pd.read_csv(name, sep=separator, index_col="key")
    assert list(table.index) == list(table.columns) == ["'=1+1", "X_b"]


def test_labels_stay_text_and_numbers_stay_numbers():
    labels = ["+ve", "-1", "@x", "\t=1", "CD4+", "a\r=1"]
    save_table(pd.DataFrame({"group": pd.Categorical(labels), "-x": -0.5}), Path("t.csv"))
    with Path("t.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["group", "'-x"]
    assert rows == [[x, "-0.5"] for x in ("'+ve", "'-1", "'@x", "'\t=1", "CD4+", "a\n=1")]


def test_a_figure_finds_a_gene_by_its_symbol(cells):
    words = ["--figure", "MAP.SVG", "--color", "LYZ", "--gene-symbols", "symbol"]
    assert add_result(write(cells, "a.h5ad"), "b.h5ad", *words) == 0
    assert "LYZ" in Path("MAP.SVG").read_text("utf-8")


def test_a_key_that_the_output_cannot_spell_stops_nothing(cells):
    cells.obsm["X_γδ"] = cells.obsm["X_a"]
    code = "from sc_consensus.cli import _script; _script()"
    done = subprocess.run(
        [sys.executable, "-c", code, "mantel", write(cells, "a.h5ad"), "t.csv"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "X_γδ" in Path("t.csv").read_text("utf-8")


def test_only_a_metric_is_split_from_a_key():
    given = {"keys": ["a[1:3]@cosine", "pca@harmony", "a@b@cosine"]}
    assert _flags.arguments(sct.tl.comds, given, ())["keys"] == [
        sct.View("a", dims=slice(1, 3), metric="cosine"),
        sct.View("pca@harmony"),
        sct.View("a@b", metric="cosine"),
    ]


@pytest.mark.parametrize("locked", ["a.h5ad", "b.h5ad"])
def test_a_locked_file_is_said_to_be_in_use(cells, locked, capsys):
    write(cells, "a.h5ad"), write(cells, "b.h5ad")
    code = f"import h5py; f = h5py.File({locked!r}, 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        holder.stdout.readline()
        status = add_result("a.h5ad", "b.h5ad")
        holder.communicate(b"\n")
    message = capsys.readouterr().err
    assert (status, "remove" in message) == (1, False)
    assert f"{locked} is in use" in message


@pytest.mark.parametrize("damaged", [".", "obsm/X_a", None])
def test_an_unreadable_store_gets_one_short_line(cells, damaged, capsys):
    if damaged is None:
        Path("a.zarr").mkdir()
    else:
        for entry in (write(cells, "a.zarr") / damaged).iterdir():
            if entry.is_file():
                entry.write_text("{")
    assert add_result("a.zarr", "b.zarr") == 1
    message = capsys.readouterr().err
    assert message.startswith("sc-consensus: error: a.zarr ")
    assert len(message) < 200


def test_none_is_none_unless_the_object_has_that_name(cells):
    write(cells, "a.h5ad")
    words = ["--labels", "none", "--batch", "None", "--keys", "none", "--use-rep", "none"]
    assert run("evaluate", "a.h5ad", "t.csv", *words) == 0
    assert "purity" not in pd.read_csv("t.csv")
    assert run("audit", "a.h5ad", "t.csv", "--basis", "a", "--groupby", "none") == 0
    cells.obs["none"] = cells.obs["label"]
    assert run("evaluate", write(cells, "a.h5ad"), "t.csv", "--labels", "none") == 0
    assert "purity" in pd.read_csv("t.csv")
