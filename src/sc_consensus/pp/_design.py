"""The design of a study: each cell's batches and condition, and what else the batches stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .. import _extras, _io
from .._feedback import Notes
from .._io.read.columns import batch_codes, column_of_part, columns_of_part, condition_codes
from ..core.base.arrays import Ints
from ..core.base.leaves import grouped
from ..core.base.sampling import combined

# Harmony's time grows with the cube of the number of batches, so very many must at least be real ones.
_MANY_BATCHES, _SMALLEST_OF_MANY = 1000, 10
_GLANCE = 2000  # cells, among which nearly every column already varies within a batch


def batch_names(batch: str | Sequence[str] | None, condition: str | None) -> list[str]:
    """Return the columns that the argument `batch` names."""
    is_list = isinstance(batch, list | tuple | np.ndarray | pd.Index)
    names = [] if batch is None else list(dict.fromkeys(batch)) if is_list else [batch]
    if not all(isinstance(name, str) for name in names):
        raise TypeError("`batch` must be the name of a column of `obs`, or a list of such names.")
    if not isinstance(condition, str | None):
        raise TypeError("`condition` must be the name of one column of `obs`.")
    if condition is not None and not names:
        raise ValueError(
            f"`condition={condition!r}` says which differences a batch correction must keep, but "
            "there is no `batch` to correct. Name the column of samples or donors as `batch`, or "
            "leave out `condition`: without a correction, the conditions are kept anyway."
        )
    if names:
        _extras.require("harmony", "`batch`", "harmonypy")
    return [str(name) for name in names]


@dataclass(frozen=True)
class Design:
    """The `columns` of `obs` with the batches of a part's cells, their `codes`, and the conditions.

    Without a `condition`, all cells have the same one. The batches are `nested_in` some other columns,
    whose differences a correction then removes too.
    """

    columns: dict[str, pd.Series]
    codes: dict[str, Ints]
    condition: pd.Series | None
    condition_of: Ints
    nested_in: list[str]

    @classmethod
    def read(
        cls, about: _io.Description, part: _io.Part, names: list[str], condition: str | None
    ) -> Self:
        """Read and check the columns that the arguments name."""
        columns = {name: column_of_part(about, part, name) for name in names}
        codes = {name: _codes(column, name) for name, column in columns.items()}
        if condition is None:
            nested_in = [*_constant_in_batches(about, part, codes)] if codes else []
            return cls(columns, codes, None, np.zeros(len(part.cell_names), np.intp), nested_in)
        column = column_of_part(about, part, condition).rename(condition)
        design = cls(columns, codes, column, condition_codes(column, condition), [])
        if len(design._with_one_batch) == design.condition_of.max() + 1:
            raise ValueError(
                f"Each value of the condition {condition!r} has only one batch of {design.batch_name}, "
                "so batch effects cannot be told from the effect of the condition, and there is "
                "nothing to correct within a condition. Leave out `batch` and `condition` to keep the "
                "differences, or leave out only `condition` to remove them."
            )
        return design

    @property
    def batch_name(self) -> str:
        """The columns of batches, for a message."""
        return " and ".join(map(repr, self.columns))

    def conditions(self, cells: Ints) -> list[Ints]:
        """Divide some cells by their condition."""
        return [cells[rows] for rows in grouped(self.condition_of[cells])]

    def keeps(self, codes: Ints) -> bool:
        """Return whether some groups lie within the conditions, and so are meant to stay apart."""
        return (
            self.condition is not None and combined([codes, self.condition_of]).max() == codes.max()
        )

    def in_condition_of(self, cell: int) -> str:
        """Name a cell's condition for a message, if there are conditions."""
        if self.condition is None:
            return ""
        return f" where {self.condition.name!r} is {str(self.condition.iloc[cell])!r}"

    def batch_of(self, cell: int) -> str:
        """Name a cell's batch for a message."""
        return ", ".join(f"{str(x.iloc[cell])!r} of {name!r}" for name, x in self.columns.items())

    @property
    def notes(self) -> Notes:
        """The conditions that cannot be corrected."""
        if self.condition is None or not (single := self._with_one_batch):
            return []
        values = ", ".join(repr(str(self.condition.iloc[cells[0]])) for cells in single)
        return [
            f"There is only one batch of {self.batch_name} where {self.condition.name!r} is {values}, "
            "so those cells are not corrected. What sets them apart from the other conditions may "
            "be a batch effect."
        ]

    @property
    def _with_one_batch(self) -> list[Ints]:
        batch_of = combined([*self.codes.values()])
        return [cells for cells in grouped(self.condition_of) if not np.ptp(batch_of[cells])]


def on_removed(batch_name: str, nested_in: Sequence[str]) -> str:
    """Say which differences a correction of batches has removed with them, and how to keep those."""
    return (
        f"Each batch of {batch_name} has a single value of {' and of '.join(map(repr, nested_in))}, so "
        "the batch correction also removes the differences between those values. That helps to "
        "annotate cell types, but hides the effect of a treatment or a disease. To keep such an "
        "effect, give its column to `sct.pp.representations` as `condition`. This takes several "
        "batches for each value; with only one, leave out `batch`."
    )


def _codes(column: pd.Series, name: str) -> Ints:
    codes = batch_codes(column, name, sort=True)
    if (count := codes.max() + 1) > max(_MANY_BATCHES, len(codes) / _SMALLEST_OF_MANY):
        raise ValueError(
            f"`batch={name!r}` has {count:,} batches among {len(codes):,} cells. More than "
            f"{_MANY_BATCHES:,} batches can be corrected only if they average at least "
            f"{_SMALLEST_OF_MANY} cells. Name a column of `obs` that gives each cell's sample or donor."
        )
    return codes


def _constant_in_batches(
    about: _io.Description, part: _io.Part, batches: dict[str, Ints]
) -> Iterator[str]:
    """Yield the other columns that differ between cells, but never within a batch."""

    def is_constant(column: pd.Series, cells: slice) -> bool:
        values = pd.factorize(column.iloc[cells])[0] + 1
        own = (codes[cells] for codes in batches.values())
        return any(combined([codes, values]).max() + 1 == len(np.unique(codes)) for codes in own)

    for name, column in columns_of_part(about, part):
        is_nested = is_constant(column, slice(_GLANCE)) and is_constant(column, slice(None))
        if is_nested and name not in batches and column.nunique() > 1:
            yield name
