"""The command reads Cell Ranger's matrices, and never writes to them."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sc_consensus as sct
from helpers.cell_ranger import features, write_folder, write_h5
from helpers.command import contents, read, run
from helpers.counts import counts

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_new_folder")]

CELLS = counts(80, 100)
KINDS = (
    ["Gene Expression"] * 94 + ["Antibody Capture"] * 3 + ["Peaks"] * 2 + ["CRISPR Guide Capture"]
)
NAMES = ["CD4", "TBCE", "TBCE", *CELLS.var_names[3:94], "CD4", "CD8", "CD3"]
NAMES += ["chr1:10-20", "chr1:30-40", "guide"]
UNIQUE = [*NAMES[:2], "TBCE-1", *NAMES[3:94], "CD4-1", *NAMES[95:]]
WRITERS = {
    "matrix.h5": write_h5,
    "misnamed.h5ad": write_h5,
    "old.h5": partial(write_h5, genomes=["GRCh38"]),
    "folder": write_folder,
    "geo": partial(write_folder, prefix="GSM1_"),
    "old_folder": partial(write_folder, is_old=True),
}


def matrix(name, names=NAMES, kinds=KINDS, **options):
    return WRITERS[name](name, CELLS.X, CELLS.obs_names, features(names, kinds), **options)


@pytest.mark.parametrize("output", ["out.h5ad", "out.zarr"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_feature_arrives_with_its_type(name, output):
    before = contents(matrix(name))
    assert run("representations", name, output, "--n-comps", "5") == 0
    assert contents(Path(name)) == before
    found = read(Path(output))
    assert (found.X.format, (found.X != CELLS.X).nnz) == ("csr", 0)
    assert list(found.obs_names) == list(CELLS.obs_names)
    assert list(found.var_names) == UNIQUE
    assert list(found.var["gene_ids"]) == [f"ID{j}" for j in range(100)]
    assert list(found.var["feature_types"]) == (
        KINDS[:1] * 100 if name.startswith("old") else KINDS
    )
    assert np.isfinite(found.obsm["X_rep_log"]).all()


@pytest.mark.parametrize("name", ["matrix.h5", "folder"])
def test_a_matrix_can_be_split_and_projected(name):
    matrix(name, CELLS.var_names, "Gene Expression")
    assert run("split_counts", name, "split.h5ad") == 0
    split = read(Path("split.h5ad"))
    assert (split.X + split.layers["held_out"] != CELLS.X).nnz == 0

    reference = counts(120, 100, seed=1)
    sct.tl.locomds(reference, sct.pp.representations(reference))
    reference.write_h5ad("atlas.h5ad")
    assert run("project", name, "placed.h5ad", "--reference", "atlas.h5ad") == 0
    expected = sct.tl.project(CELLS, reference, copy=True).obsm["X_locomds"]
    np.testing.assert_allclose(read(Path("placed.h5ad")).obsm["X_locomds"], expected, atol=1e-4)


def test_symbols_that_look_like_missing_values_or_numbers_do_no_harm():
    matrix("folder", ["nan", "NA", "", "128", *CELLS.var_names[4:]], "Gene Expression")
    assert run("representations", "folder", "out.h5ad") == 0
    names = read(Path("out.h5ad")).var_names
    assert list(names[:4]) == ["nan", "NA", "ID2", "128"]
    assert names.is_unique


@pytest.fixture
def refusal(capsys):
    def refuse(*words):
        before = contents(Path())
        assert run(*words) == 1
        assert contents(Path()) == before
        return capsys.readouterr().err

    return refuse


@pytest.mark.parametrize("tool", ["representations", "split_counts"])
@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("misnamed.h5ad", "misnamed.h5ad", "never written to|is the input"),
        ("folder", "misnamed.h5ad", "never written to"),
        ("matrix.h5", "matrix.h5", "never written to|must end in"),
        ("folder", "folder", "never written to|must end in"),
        ("folder", "folder/out.h5ad", "inside the input"),
        ("matrix.h5", "out.h5", "must end in .h5ad or .zarr"),
        ("matrix.h5", "out.h5mu", "must end in .h5ad or .zarr"),
    ],
)
def test_a_matrix_is_never_written_to(tool, source, target, message, refusal):
    for name in ("matrix.h5", "misnamed.h5ad", "folder"):
        matrix(name)
    said = refusal(tool, source, target)
    assert any(words in said for words in message.split("|"))


def test_a_table_does_not_replace_a_file_of_the_folder(refusal):
    assert "inside the input" in refusal("mantel", matrix("old_folder"), "old_folder/genes.tsv")


def test_what_cannot_be_read_is_named(refusal):
    def said(source):
        return refusal("representations", source, "out.h5ad")

    assert "genomes hg19, mm10" in said(matrix("old.h5", genomes=["hg19", "mm10"]))
    matrix("geo")
    assert "holds 2 matrices" in said(matrix("geo", prefix="GSM2_"))
    (matrix("folder") / "features.tsv.gz").unlink()
    assert "lacks a list of features" in said("folder")
    os.truncate(matrix("folder") / "matrix.mtx.gz", 500)
    assert "may be damaged" in said("folder")
    os.truncate(matrix("matrix.h5"), 5000)
    assert "is damaged" in said("matrix.h5")
    Path("outs").mkdir()
    matrix("matrix.h5").rename(inner := Path("outs/filtered_feature_bc_matrix.h5"))
    assert f"Give its matrix, such as {inner}" in said("outs")


def test_a_real_matrix_is_read(data_file):
    assert run("representations", data_file("originals/1K_pbmc_citeseq.h5"), "out.h5ad") == 0
    found = read(Path("out.h5ad"))
    kinds = found.var["feature_types"].value_counts().to_dict()
    assert kinds == {"Gene Expression": 36_601, "Antibody Capture": 10}
    assert found.var_names.is_unique
    assert len(found.obsm["X_rep_log"]) == 892
