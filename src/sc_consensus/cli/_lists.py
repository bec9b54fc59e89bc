"""The lists of cells and of features that come with a matrix, as programs and people save them."""

import csv
import gzip
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self, cast

import pandas as pd
from charset_normalizer import from_bytes

_GZIP = b"\x1f\x8b"
# A list of names reads like no language, so the library is given no passage to judge an encoding by.
_DECODING: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", "cp1252"],
    "steps": 1,
    "chunk_size": 1,
}
_SAMPLE = 5000  # rows, from which the form of all is judged
# R heads a column that has no name with `x` or `V1`.
_HEADING = re.compile(
    r"\D*(barcode|cell|sample|gene|feature|name|symbol)\D*|id|x|V1", re.IGNORECASE
)


class LayoutError(ValueError):
    """Files that are whole, but do not make one matrix with its cells and features."""


def unzipped(path: Path) -> IO[bytes]:
    """Open a file, through gzip if it is compressed, whatever its name says."""
    with path.open("rb") as file:
        is_compressed = file.read(len(_GZIP)) == _GZIP
    return cast("IO[bytes]", gzip.open(path) if is_compressed else path.open("rb"))


@dataclass(frozen=True)
class Listing:
    """The rows of a text file that are not empty. The first few may be a title or a header."""

    path: Path
    rows: list[list[str]]

    @classmethod
    def read(cls, path: Path, separators: str) -> Self:
        """Split the rows at the first of `separators` that most of them have, or else at tabs."""
        with unzipped(path) as file:
            text = from_bytes(file.read(), **_DECODING).best()
        if text is None:
            raise LayoutError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it so.")
        lines = [line for line in io.StringIO(str(text), newline=None) if line.strip()]
        last = lines[-_SAMPLE:]
        common = (mark for mark in separators if 2 * sum(mark in x for x in last) > len(last))
        fields = csv.reader(lines, delimiter=next(common, "\t"), skipinitialspace=True)
        rows = ([field.strip() for field in row] for row in fields)
        return cls(path, [row for row in rows if any(row)])

    def has(self, n: int) -> bool:
        """Return whether there are `n` entries, with nothing above them but a title or a header.

        The number of rows is not enough to tell: a list with one cell too many would lose its first,
        and give every cell the name of the next.
        """
        if not 0 < n <= len(self.rows):
            return False
        above, entries = self.rows[:-n], self.rows[-n:][:_SAMPLE]
        forms = {_form(row[0]) for row in entries[1:]}
        if _HEADING.fullmatch(first := entries[0][0]) and forms and _form(first) not in forms:
            return False
        return all(_HEADING.fullmatch(row[0]) or _form(row[0]) not in forms for row in above)

    def table(self, n: int) -> pd.DataFrame:
        """Return the last `n` rows as text. Columns have the header's names, or else empty ones."""
        table = pd.DataFrame(self.rows[-n:], dtype=object).fillna("")
        header, width = self.rows[-n - 1] if len(self.rows) > n else [], table.shape[1]
        names = ([""] * width + header)[-width:] if len(header) >= width - 1 else [""] * width
        table.columns = pd.Index(names)
        is_used = (table != "").any().to_numpy(copy=True)
        if header and not names[0] and is_used[1:].any() and _counts_rows(table.iloc[:, 0]):
            is_used[0] = False  # the row numbers that R and pandas add
        return table.loc[:, is_used]


def _form(name: str) -> str:
    """Reduce a name to its pattern, such as `A-0` for `AACG-1`."""
    return re.sub(r"\d+", "0", re.sub("[a-z]+", "a", re.sub("[A-Z]+", "A", name)))


def _counts_rows(column: pd.Series) -> bool:
    return any(list(column) == [str(i + start) for i in range(len(column))] for start in (0, 1))
