"""Tables for spreadsheets, in which users' names stay text."""

import csv
import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]")


def save_table(table: pd.DataFrame, path: Path) -> None:
    """Write a .csv or .tsv, and check that it reads back. Named rows get a first column, `key`."""
    if not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index(names="key", allow_duplicates=True)
    table = table.apply(_column_as_text).rename(columns=_as_text)
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    table.to_csv(path, sep=separator, index=False)
    with path.open(newline="", encoding="utf-8") as file:
        widths = [len(row) for row in csv.reader(file, delimiter=separator)]
    if widths != [table.shape[1]] * (len(table) + 1):
        raise OSError(f"The new {path.name} was not written completely, so nothing was replaced.")


def _column_as_text(column: pd.Series) -> pd.Series:
    return column if pd.api.types.is_numeric_dtype(column) else column.map(_as_text)


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would compute. Quotes do not stop it."""
    if not isinstance(value, str):
        return value
    value = re.sub("\r\n?", "\n", value)  # `csv` may leave a lone return unquoted, to start a row
    return f"'{value}" if _FORMULA.match(value) else value
