"""A folder with a Matrix Market file, a list of cells and a list of features."""

import io
import re
import shutil
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import pandas as pd
from scipy import sparse
from scipy.io import mmread

from .._feedback import say
from ._lists import LayoutError, Listing, unzipped

_LIST_SUFFIXES = (".tsv", ".csv", ".txt", ".bed")
# Cell Ranger's names for each list, the preferred one first, and words that other names contain.
_CELLS = ("barcodes",), re.compile("barcode|cell")
_FEATURES = ("features", "genes", "peaks"), re.compile("feature|gene|peak")
_BARCODE = re.compile("[ACGT]{8}")


@dataclass(frozen=True)
class _Reading:
    """One way in which two lists fit a matrix."""

    cells: Listing
    features: Listing
    has_cells_in_rows: bool


def matrices_in(folder: Path) -> list[Path]:
    """Return the Matrix Market files. Where some are called `matrix`, the others are by-products."""
    found = _files(folder, (".mtx",))
    return [path for path in found if _stem(path).endswith("matrix")] or found


def read_folder(folder: Path) -> tuple[sparse.csr_matrix, pd.DataFrame, pd.DataFrame]:
    """Return the counts as cells × features, and the tables of text that list each."""
    path, *others = matrices_in(folder)
    if others:
        raise LayoutError(
            f"{folder} holds {1 + len(others)} matrices, such as {path.name} and {others[0].name}. "
            "Give each a folder of its own, with its lists of cells and features."
        )
    names = _list_names(path)
    cell_files, feature_files = _candidates(names, *_CELLS), _candidates(names, *_FEATURES)
    if not (cell_files and feature_files):
        what, name = ("features", "features") if cell_files else ("cells", "barcodes")
        raise LayoutError(f"{folder} lacks a list of {what}, such as {name}.tsv.gz.")
    # A cell's name may hold a comma, and so is only split at one in a .csv file.
    cells = [Listing.read(x, "\t;," if ".csv" in x.name.lower() else "\t") for x in cell_files]
    features = [Listing.read(x, "\t;,") for x in feature_files]
    x = _read_counts(path)
    found = _only_reading(path, x.shape, cells, features)
    x = (x if found.has_cells_in_rows else x.T).tocsr()
    for listing, n in zip((found.cells, found.features), x.shape, strict=True):
        if above := listing.rows[:-n]:
            say(f"taking {' '.join(above[-1]).strip()!r} for the heading of {listing.path}")
    return x, found.cells.table(x.shape[0]), found.features.table(x.shape[1])


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Leave out hidden files, such as macOS's `._matrix.mtx.gz`, and unpacked copies."""
    found = {path.name.lower().removesuffix(".gz"): path for path in sorted(folder.iterdir())}
    return [
        path
        for name, path in found.items()
        if name.endswith(suffixes) and not name.startswith(".") and path.is_file()
    ]


def _stem(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).stem


def _list_names(matrix: Path) -> dict[Path, str]:
    """Return the text files beside a matrix, each with its name less that of the sample."""
    before, _, after = _stem(matrix).partition("matrix")
    return {
        path: _stem(path).removeprefix(before).removesuffix(after).strip("._- ")
        for path in _files(matrix.parent, _LIST_SUFFIXES)
    }


def _candidates(names: dict[Path, str], usual: tuple[str, ...], words: re.Pattern) -> list[Path]:
    """Return the files that may be one of the lists, going by their names as far as those tell."""
    for wanted in usual:
        if found := [path for path, name in names.items() if name == wanted]:
            return sorted(found, key=lambda path: ".tsv" not in path.suffixes)[:1]
    return [path for path, name in names.items() if words.search(name)] or [
        path
        for path, name in names.items()
        if not (_CELLS[1].search(name) or _FEATURES[1].search(name))
    ]


def _read_counts(path: Path) -> sparse.coo_matrix:
    text = io.BytesIO()
    with unzipped(path) as file:
        banner = file.readline().decode("utf-8-sig", "replace")
        if not banner.lstrip("% ").startswith("MatrixMarket"):
            raise LayoutError(f"{path} does not start with %%MatrixMarket, as plain text in UTF-8.")
        # R writes 100,000 as `1e+05` even among integers, of which SciPy would read only the 1.
        text.write(re.sub(r"(?i)\S*integer", "real", banner).encode())
        shutil.copyfileobj(file, text)
    text.seek(0)
    return sparse.coo_matrix(mmread(text), dtype="float32")


def _only_reading(
    matrix: Path, shape: tuple[int, int], cells: list[Listing], features: list[Listing]
) -> _Reading:
    """Find the lists that fit the matrix by their lengths, and say so if that is ambiguous."""
    found = [
        _Reading(a, b, in_rows)
        for a, b, in_rows in product(cells, features, (False, True))
        if a.path != b.path and a.has(shape[not in_rows]) and b.has(shape[in_rows])
    ]
    if not found:
        lengths = {f"{x.path.name} has {len(x.rows):,} rows": None for x in (*cells, *features)}
        raise LayoutError(
            f"{matrix} has {shape[0]:,} rows and {shape[1]:,} columns, but {' and '.join(lengths)}. "
            "It needs a list of cells and a list of features, with one row for each."
        )
    found = [x for x in found if _BARCODE.search(x.cells.rows[-1][0])] or found
    first, names = found[0], _list_names(matrix)
    is_usual = names[first.cells.path] in _CELLS[0] and names[first.features.path] in _FEATURES[0]
    if len(found) == 1 or (is_usual and "matrix" in _stem(matrix)):
        return first  # Cell Ranger has the cells in columns
    if len({(x.cells.path, x.features.path) for x in found}) == 1:
        raise LayoutError(
            f"{matrix} has {shape[0]:,} rows and {shape[1]:,} columns, so it is ambiguous which are "
            "the cells. If the columns are, name the files matrix.mtx, barcodes.tsv and "
            "features.tsv. Otherwise, make an .h5ad file of them in Python."
        )
    files = sorted({listing.path.name for x in found for listing in (x.cells, x.features)})
    raise LayoutError(
        f"It is ambiguous which of {', '.join(files)} in {matrix.parent} lists the cells, and which "
        "the features. Name the two files `barcodes` and `features`, and keep their endings."
    )
