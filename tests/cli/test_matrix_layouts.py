"""Matrix folders and .h5 files, as other programs, spreadsheets and people save them."""

import gzip
import io
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from helpers.cell_ranger import features, write_h5
from helpers.command import read, run
from helpers.counts import counts

pytestmark = pytest.mark.usefixtures("in_a_new_folder")

X = np.array([[1, 0, 2, 0], [0, 3, 0, 4], [5, 0, 0, 6], [0, 7, 8, 0], [9, 0, 0, 1], [0, 2, 3, 0]])
CELLS = [f"AAACCTG{end}-1" for end in ("AA", "AC", "AG", "AT", "CA", "CC")]
IDS, NAMES = ["ENSG01", "ENSG02", "ENSG03", "ADT1"], ["CD3E", "LYZ", "Café", "CD19"]
GENE, ANTIBODY = "Gene Expression", "Antibody Capture"
TYPES = [GENE] * 3 + [ANTIBODY]
RANGES = ["chr1:100-200", "chr1:300-400", "chr2:100-250", "chrX:50-90"]


def text(*columns, above="", separator="\t"):
    rows = zip(*columns, strict=True)
    return above + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def market(x=X.T, **options):
    mmwrite(file := io.BytesIO(), sparse.coo_matrix(x), symmetry="general", **options)
    return file.getvalue().decode()


MATRIX, BARCODES, FEATURES = market(), text(CELLS), text(IDS, NAMES, TYPES)


def folder(files, path="m"):
    (path := Path(path)).mkdir(parents=True)
    for name, content in files.items():
        content = content.encode() if isinstance(content, str) else content
        (path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return path


def usual(matrix=MATRIX, barcodes=BARCODES, features=FEATURES):
    return {"matrix.mtx": matrix, "barcodes.tsv": barcodes, "features.tsv": features}


def named(names):
    return dict(zip(names.split(), (MATRIX, BARCODES, FEATURES), strict=True))


def in_csv(features, barcodes=BARCODES):
    return {"matrix.mtx": MATRIX, "barcodes.csv": barcodes, "features.csv": features}


def assert_counts(found, cells=CELLS, names=NAMES):
    assert (found.X.format, found.X.dtype) == ("csr", np.float32)
    np.testing.assert_array_equal(found.X.toarray(), X)
    assert (list(found.obs_names), list(found.var_names)) == (cells, names)


def quoted(values):
    return [f'"{value}"' for value in values]


SAME = {
    "nothing gzipped": usual(),
    "only the matrix gzipped": named("matrix.mtx.gz barcodes.tsv genes.tsv"),
    "genes.tsv.gz": named("matrix.mtx barcodes.tsv.gz genes.tsv.gz"),
    "a sample first": named("GSM1_gene_matrix.mtx GSM1_gene_barcodes.tsv GSM1_gene_features.tsv"),
    "a sample last": named("matrix_cells2.mtx.gz barcodes_cells2.tsv.gz features_cells2.tsv.gz"),
    "GEO's numbers": named("GSM1_a.mtx.gz GSM2_a_barcodes.txt.gz GSM3_a_genes.txt.gz"),
    "capitals": named("Matrix.MTX Barcodes.TSV Features.TSV"),
    "gzipped without the ending": usual(gzip.compress(MATRIX.encode())),
    "unpacked beside the original": usual() | {"matrix.mtx.gz": MATRIX},
    "macOS's files": usual() | {"._matrix.mtx.gz": b"\0\5\26\7", "._barcodes.tsv": b"\0\5\26\7"},
    "other files": usual() | {"UniqueAndMult-EM.mtx": market(2 * X.T), "cells.csv": text("abcdef")},
    "cells in rows": usual(market(X)),
    "spaces around types": usual(features=text(IDS, NAMES, [f" {kind} " for kind in TYPES])),
    "no-break spaces": usual(features=FEATURES.replace(" ", "\xa0")),
    "types first": usual(features=text(TYPES, IDS, NAMES)),
    "types last": usual(features=text(IDS, NAMES, ["hg38"] * 4, TYPES)),
    "headers": usual(MATRIX, "barcode\n" + BARCODES, "id\tname\ttype\n" + FEATURES),
    "names before IDs": usual(features=text(NAMES, IDS, TYPES, above="symbol\tgene_id\ttype\n")),
    "titles": usual(MATRIX, "Table S1, day 3\n\n" + BARCODES, "Table S2\t\t\n" + FEATURES),
    "empty rows": usual(MATRIX, BARCODES.replace("\n", "\n\n"), f"\n{FEATURES}\t\t\n\t\t\n"),
    "no last line end": usual(*(x.rstrip() for x in (MATRIX, BARCODES, FEATURES))),
    "Windows line ends": usual(*(x.replace("\n", "\r\n") for x in (MATRIX, BARCODES, FEATURES))),
    "old Mac line ends": usual(MATRIX, *(x.replace("\n", "\r") for x in (BARCODES, FEATURES))),
    "byte order marks": usual(*(x.encode("utf-8-sig") for x in (MATRIX, BARCODES, FEATURES))),
    "UTF-16": usual(MATRIX, BARCODES.encode("utf-16"), FEATURES.encode("utf-16")),
    "Windows-1252": usual(features=FEATURES.encode("cp1252")),
    "semicolons": in_csv(text(IDS, NAMES, TYPES, separator=";")),
    "R's write.csv": in_csv(
        text(*map(quoted, ("1234", IDS, NAMES, TYPES)), above='"","V1","V2","V3"\n', separator=","),
        text(*map(quoted, ("123456", CELLS)), above='"","x"\n', separator=","),
    ),
    "R's write.table": usual(barcodes=text(*map(quoted, ("123456", CELLS)), above='"x"\n')),
    "pandas' to_csv": in_csv(
        text("0123", IDS, NAMES, TYPES, above=",0,1,2\n", separator=","), "0\n" + BARCODES
    ),
}


@pytest.mark.parametrize("case", SAME)
def test_the_same_folder_in_another_form(case):
    assert_counts(found := read(folder(SAME[case])))
    assert found.var.to_dict("list") == {"gene_ids": IDS, "feature_types": TYPES}
    assert list(found.obs) == []


def test_parse():
    files = {
        "count_matrix.mtx": market(X),
        "all_genes.csv": "gene_id,gene_name,genome\n"
        + text(IDS, NAMES, ["hg38"] * 4, separator=","),
        "cell_metadata.csv": text(
            cells := [f"01_0{i}_44" for i in range(6)],
            ["01", "02"] * 3,
            range(6),
            above="bc_wells,sample,gene_count\n",
            separator=",",
        ),
    }
    assert_counts(found := read(folder(files)), cells)
    assert found.obs.to_dict("list") == {"sample": ["01", "02"] * 3, "gene_count": [*range(6)]}
    assert set(found.var["feature_types"]) == {GENE}


@pytest.mark.parametrize(
    "names",
    [
        "cells_x_genes.mtx cells_x_genes.barcodes.txt cells_x_genes.genes.txt",
        "quants_mat.mtx quants_mat_rows.txt quants_mat_cols.txt",
        "matrix.mtx.gz barcodes.tsv.gz features.tsv.gz",
    ],
    ids=["kallisto", "alevin-fry", "CITE-seq-Count"],
)
@pytest.mark.parametrize("x", [X, X.T], ids=["cells in rows", "cells in columns"])
def test_lists_of_one_column(names, x):
    files = dict(zip(names.split(), (market(x), BARCODES, text(NAMES)), strict=True))
    assert_counts(found := read(folder(files)))
    assert "feature_types" not in found.var, "so that `--assays protein` can say what they are"


BED = text(*zip(*(re.split("[:-]", name) for name in RANGES), strict=True))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("peaks.bed", BED),
        ("peaks.bed", "# id=sample\n# pipeline_name=cellranger-atac\n" + BED),
        ("features.tsv.gz", BED),
        ("genes.tsv", text(RANGES, RANGES)),
        ("peaks.txt", text(RANGES)),
    ],
)
def test_peaks_are_known_whatever_their_file_is_called(name, content):
    found = read(folder({"matrix.mtx": MATRIX, "barcodes.tsv": BARCODES, name: content}))
    assert_counts(found, names=RANGES)
    assert set(found.var["feature_types"]) == {"Peaks"}


@pytest.mark.parametrize("second", [["hg38"] * 4, [0.5, 2, 31, 7]])
def test_a_second_column_that_names_no_feature_is_not_taken_for_names(second):
    assert_counts(read(folder(usual(features=text(NAMES, second)))))


def test_features_may_be_named_by_numbers():
    names = ["916", "4069", "7", "930"]
    assert_counts(read(folder(usual(features=text(IDS, names, TYPES)))), names=names)


@pytest.mark.parametrize("name", ["TCRγδ", "β2M", "Müller", "肝脏细胞" * 5, "5′UTR™"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_letters_of_any_alphabet(name, encoding):
    cells, names = [name, *CELLS[1:]], [name, *NAMES[1:]]
    files = usual(MATRIX, text(cells).encode(encoding), text(names).encode(encoding))
    assert_counts(read(folder(files)), cells, names)


@pytest.mark.parametrize(
    "cells",
    [
        [f"{i:05}" for i in range(9, 15)],
        [f"1.{i}0" for i in range(6)],
        [f"liver, cell{i}" for i in range(6)],
        ["NA", "nan", "None", "null", "TRUE", "1e5"],
        [f"cell-{i}" for i in range(6)],
    ],
)
def test_barcodes_are_kept_as_typed(cells):
    assert_counts(found := read(folder(usual(barcodes=text(cells)))), cells)
    assert list(found.obs) == []


def test_further_columns_go_to_obs():
    assert_counts(found := read(folder(usual(barcodes=text(CELLS, "aabbcc", range(6))))))
    assert found.obs.to_dict("list") == {"column_2": [*"aabbcc"], "column_3": [*range(6)]}


def test_a_header_can_name_another_column_as_the_barcodes():
    barcodes = text("aabbcc", CELLS, above="sample\tBarcode\n")
    assert_counts(found := read(folder(usual(barcodes=barcodes))))
    assert found.obs.to_dict("list") == {"sample": [*"aabbcc"]}


@pytest.mark.extended
def test_the_samples_of_cellranger_aggr_can_be_named_as_batches():
    pytest.importorskip("harmonypy", "2")
    made, groups = counts(120, 100), ["1", "2", "10"] * 40
    cells = text([f"{name}-{at}" for name, at in zip(made.obs_names, groups, strict=True)])
    notes = text(cells.split(), ["", "x", "y"] * 40, above="barcode\tCD4/CD8\n")
    source = folder(usual(market(made.X.T), notes, text(made.var_names)))
    assert run("representations", source, "out.h5ad", "--batch", "gem_group", "--n-comps", 5) == 0
    obs = read(Path("out.h5ad")).obs
    assert list(obs["gem_group"]) == groups
    assert list(obs["CD4_CD8"].isna()) == [True, False, False] * 40


def test_numbers_in_the_matrix():
    large = re.sub(r"(?m)^1 1 1$", "1 1 1e+05", MATRIX)
    assert "integer" in large
    assert read(folder(usual(large))).X[0, 0] == 100_000
    binary = read(folder(usual(market(field="pattern")), "binary"))
    np.testing.assert_array_equal(binary.X.toarray(), X > 0)


def test_a_square_matrix_under_cell_rangers_names_has_its_cells_in_columns():
    found = read(folder(usual(market(X[:4].T), text(CELLS[:4]))))
    np.testing.assert_array_equal(found.X.toarray(), X[:4])


REFUSED = {
    "ambiguous which are the cells": {
        "counts.mtx": market(X[:4]),
        "cells.txt": text(CELLS[:4]),
        "genes.txt": text(NAMES),
    },
    "ambiguous which of a.txt, b.txt": {
        "counts.mtx": MATRIX,
        "a.txt": text("uvwxyz"),
        "b.txt": text(NAMES),
    },
    "ambiguous whether it is one name": usual(features=text(IDS, NAMES, separator=" ")),
    "6 columns, but barcodes.tsv has 7 rows": usual(barcodes=BARCODES + "TTTTTTTTT-1\n"),
    "6 columns, but barcodes.tsv has 6 rows": usual(barcodes=text(["barcode", *CELLS[1:]])),
    "features.tsv has 3 rows": usual(features=text(NAMES[1:])),
    "barcodes.tsv has 0 rows": usual(barcodes=""),
    "does not start with %%MatrixMarket": usual(MATRIX.encode("utf-16")),
    "lacks a list of cells": {"matrix.mtx": MATRIX, "genes.tsv": FEATURES},
    "holds 2 matrices": usual() | {"second_matrix.mtx": MATRIX},
    "neither a zarr store nor a matrix folder": {"notes.txt": "none"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_whole_files_that_make_no_matrix_are_not_called_damaged(message):
    with pytest.raises(ValueError, match=message) as caught:
        read(folder(REFUSED[message]))
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    "inner",
    [
        "outs/filtered_gene_bc_matrices/GRCh38",
        "outs/per_sample_outs/a/count/sample_filtered_feature_bc_matrix",
    ],
)
def test_each_folder_above_a_matrix_names_the_one_to_give(inner):
    folder(usual(), "outs/a_raw_matrix"), folder(usual(), "outs/counts_unfiltered")
    for above in folder(usual(), inner).parents[:-1]:
        with pytest.raises(ValueError, match=f"such as {re.escape(str(Path(inner)))}.$"):
            read(above)
    with pytest.raises(ValueError, match=f"Give their folder, {re.escape(str(Path(inner)))}.$"):
        read(Path(inner, "matrix.mtx"))


def h5(**changes):
    """Write an .h5 file, with other arrays among its features, or without those that are None."""
    path = write_h5("m.h5", X, CELLS, features([*"abcd"], TYPES))
    with h5py.File(path, "r+") as file:
        for name, values in changes.items():
            file["matrix/features"].pop(name, None)
            if values is not None:
                file["matrix/features"][name] = values
    return path


def test_an_h5_file_with_a_greek_letter():
    names = ["TCRγδ", *NAMES[1:]]
    assert_counts(read(h5(name=np.char.encode(names, "utf-8"))), names=names)


def test_an_h5_file_with_names_alone():
    assert_counts(read(h5(id=None, feature_type=None)), names=[*"abcd"])


def test_an_h5_file_with_one_genome_for_all_features():
    assert list(read(h5(genome="GRCh38")).var["genome"]) == ["GRCh38"] * 4


def test_an_h5_file_of_probes_keeps_both_kinds_of_id():
    var = read(h5(gene_id=np.array(IDS, "S"), filtered_probes=[True, False] * 2)).var
    assert (list(var["gene_ids"]), list(var["probe_ids"])) == (IDS, ["ID0", "ID1", "ID2", "ID3"])
    assert list(var["filtered_probes"]) == [True, False] * 2


def test_real_matrices(data_file):
    names = ["test_10X", "test_10X_cellranger3", "test_10X_cellranger3.h5"]
    first, *others = (read(data_file(f"originals/{name}")) for name in names)
    assert (first.shape, first.X.nnz, first["GATGAGGCATTTCAGG-1", "Cdc16"].X.sum()) == (
        (100, 100),
        1405,
        1,
    )
    for other in others:
        assert (other.X != first.X).nnz == 0
        assert (*other.obs_names, *other.var_names) == (*first.obs_names, *first.var_names)
    liger = read(data_file("originals/ctrl.h5"))
    assert (liger.shape, liger.var_names[0], liger.X[0, 2]) == ((300, 266), "ISG15", 4)
