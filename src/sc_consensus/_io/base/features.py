"""The one way to match the features of two matrices: by name, wherever each keeps its names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ... import _checks
from ...core.base.arrays import Bools, Ints
from .assays import RANGE
from .words import REAGENT

_INDEX = "var_names"
_DISTINCT = 0.8  # of a column's values, or it annotates features and does not name them
_NUMBER = re.compile(r"\d+(\.0)?")
_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*G\d+)\.\d+$")
_EXAMPLES = 3


@dataclass(frozen=True)
class Names:
    """What some features are called: their `index`, and any `columns` of other names."""

    index: pd.Index
    columns: Mapping[str, pd.Index]

    @classmethod
    def of(cls, var: pd.DataFrame, symbols: str | None = None) -> Self:
        """Find the columns of `var` that name the features, after that of the `symbols` if given."""
        if symbols is not None and symbols not in var.columns:
            raise _checks.unknown("column of the query's `var` called", symbols, var.columns)
        index = var.index.astype(str)
        texts = {str(c): _text(x) for c, x in var.items() if x.dtype.kind in "OUT"}
        columns = {
            name: x
            for name, x in texts.items()
            if x[x != ""].nunique() >= _DISTINCT * len(x) and not x.equals(index)
        }
        return cls(index, columns if symbols is None else {symbols: _text(var[symbols])} | columns)

    def __len__(self) -> int:
        return len(self.index)

    def completed(self, others: "Names") -> Self:
        """Add the columns that a table of the same features has now, such as symbols added later."""
        if not others.index.is_unique or (rows := others.index.get_indexer(self.index)).min() < 0:
            return self
        added = {name: x[rows] for name, x in others.columns.items()}
        return replace(self, columns={**added, **self.columns})

    def spellings(self) -> dict[str, pd.Index]:
        """Return each list of names, by where it stands. Numbers are no names."""
        found = {_INDEX: self.index} | {f"var[{name!r}]": x for name, x in self.columns.items()}
        return {where: x for where, x in found.items() if not _are_numbers(x)}


@dataclass(frozen=True)
class Match:
    """For each wanted feature, its place among the others or -1, and its name; and `how` they met."""

    columns: Ints
    names: pd.Index
    how: str

    @property
    def is_found(self) -> Bools:
        """Whether each wanted feature is there."""
        return self.columns >= 0

    def without(self, is_missing: Bools) -> Self:
        """Count more of the wanted features as missing."""
        return replace(self, columns=np.where(is_missing, -1, self.columns))

    def missing(self, among: Ints, features: str) -> str:
        """Say how many of some wanted features are missing, and name a few."""
        lacking = self.names[among][~self.is_found[among]]
        examples = f", such as {', '.join(lacking[:_EXAMPLES])}" if len(lacking) else ""
        return (
            f"{len(lacking):,} of the {len(among):,} {features} that the reference uses{examples}"
        )


def matched(own: Names, wanted: Names) -> Match:
    """Find the `wanted` features among one's `own`, by the two lists of names that share the most.

    If a side has no names, but both have the very same numbers, in any order, those are the names.
    """
    mine, theirs = own.spellings(), wanted.spellings()
    nothing = np.full(len(wanted), -1)
    if not (mine and theirs):
        if own.index.sort_values().equals(wanted.index.sort_values()):
            return Match(_places(own.index, wanted.index), wanted.index, "by their numbers")
        return Match(nothing, next(iter(theirs.values()), wanted.index), "by name")
    best = Match(nothing, next(iter(theirs.values())), "by name")
    for their_place, names in theirs.items():
        for my_place, candidates in mine.items():
            columns = _places(candidates, names)
            if np.count_nonzero(columns >= 0) > np.count_nonzero(best.is_found):
                how = f"by the query's {my_place} and the reference's {their_place}"
                best = Match(columns, names, how)
            if best.is_found.all():
                return best
    return best


def _places(own: pd.Index, wanted: pd.Index) -> Ints:
    if own.equals(wanted):
        return np.arange(len(wanted))
    columns = _numbered(own).get_indexer(_numbered(wanted))
    if (columns < 0).any():
        plain = _numbered(own.map(_plain)).get_indexer(_numbered(wanted.map(_plain)))
        columns = np.where((columns < 0) & ~np.isin(plain, columns), plain, columns)
    return np.where(wanted == "", -1, columns)


def _plain(name: str) -> str:
    """Drop what differs between tools: an ID's version, a reagent's name, a range's separators."""
    return RANGE.sub(r"\1:\2-\3", REAGENT.sub("", _ENSEMBL_VERSION.sub(r"\1", name)))


def _numbered(names: pd.Index) -> pd.MultiIndex:
    """Pair each name with how often it came before, since symbols can repeat."""
    text = pd.Series(names)
    return pd.MultiIndex.from_arrays([text, text.groupby(text).cumcount()])


def _text(column: pd.Series) -> pd.Index:
    return pd.Index(column.astype(object).where(column.notna(), "").astype(str).to_numpy())


def _are_numbers(names: pd.Index) -> bool:
    return all(not name or _NUMBER.fullmatch(name) for name in names)
