"""The one way to match the features of two matrices: by name, wherever each keeps its names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ... import _checks
from ..._feedback import Notes
from ...core.base.arrays import Bools, Ints
from .assays import RANGE
from .matrices import spaced
from .words import REAGENT

_INDEX = "var_names"
_DISTINCT = 0.8  # of a column's values, or it annotates features and does not name them
_NUMBER = re.compile(r"\d+(\.0)?")
_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*G\d+)\.\d+$")
_RUNNING = re.compile(r"(\D*)(\d+)")
_GENOME = re.compile(r"^[A-Za-z][\w.-]*?_+(?=[^_])")  # as in GRCh38_CD4 and mm10___Cd4
_MADE_UNIQUE = re.compile(r"[-.]1$")
_PROBE_PARTS = re.compile(r"[|_:]")
_MOSTLY = 0.9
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

    def without_genomes(self) -> dict[str, pd.Index]:
        """Return those lists whose names all start with a genome, without it."""
        return {
            f"{where} without its prefix": x.str.replace(_GENOME, "", regex=True)
            for where, x in self.spellings().items()
            if _has_genome(x)
        }


@dataclass(frozen=True)
class Match:
    """For each wanted feature, its place among the others or -1, and its name; and `how` they met.

    `contradicted` names another way of matching them, which gave other pairs.
    """

    columns: Ints
    names: pd.Index
    how: str
    contradicted: str = ""

    @property
    def is_found(self) -> Bools:
        """Whether each wanted feature is there."""
        return self.columns >= 0

    def without(self, is_missing: Bools) -> Self:
        """Count more of the wanted features as missing."""
        return replace(self, columns=np.where(is_missing, -1, self.columns))

    @property
    def notes(self) -> Notes:
        """What the user should know of the way in which they were matched."""
        return [
            f"The features were matched {self.how}. Matching them {self.contradicted} gives other "
            "pairs, but those are only running numbers, so they were ignored."
        ] * bool(self.contradicted)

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
    found = []
    for their_place, names in (theirs | wanted.without_genomes()).items():
        for my_place, candidates in (mine | own.without_genomes()).items():
            how = f"by the query's {my_place} and the reference's {their_place}"
            found.append(Match(_places(candidates, names), names, how))
            if found[-1].is_found.all() and not _are_running(names):
                return _preferring_names(found[-1], found)
    best = max(found, key=lambda match: np.count_nonzero(match.is_found))
    if not best.is_found.any():
        return Match(nothing, next(iter(theirs.values())), "by name")
    return _preferring_names(best, found)


def _preferring_names(best: Match, found: list[Match]) -> Match:
    """Let names overrule IDs such as ADT01, ADT02, which each lab gives out in its own order."""
    numbered = [match for match in found if match.is_found.any() and _are_running(match.names)]
    named = [match for match in found if not _are_running(match.names)]
    if numbered and named:
        by_number, by_name = (max(own, key=lambda m: m.is_found.sum()) for own in (numbered, named))
        both = by_number.is_found & by_name.is_found
        is_enough = 2 * by_name.is_found.sum() >= by_number.is_found.sum()
        if is_enough and np.any(by_number.columns[both] != by_name.columns[both]):
            return replace(by_name, contradicted=by_number.how)
    return best


def has_probes(var: pd.DataFrame, wanted: pd.Index) -> bool:
    """Return whether a table has several rows for many of the `wanted` genes, under other names."""
    for column in (var.index.to_series(), *(x for _, x in var.items() if x.dtype.kind in "OUT")):
        parts = pd.Series(_text(column)).str.split(_PROBE_PARTS).explode().value_counts()
        if wanted.isin(parts.index[parts > 1]).mean() > 0.5:
            return True
    return False


def _places(own: pd.Index, wanted: pd.Index) -> Ints:
    if own.equals(wanted):
        return np.arange(len(wanted))
    columns = _numbered(own).get_indexer(_numbered(wanted))
    if (columns < 0).any():
        own, plain = own.map(_plain), wanted.map(_plain)
        columns = _completed(columns, own, plain)
        # `var_names_make_unique` turns the antibody CD4 into CD4-1 where it stands beside the gene.
        columns = _completed(columns, own, plain.str.replace(_MADE_UNIQUE, "", regex=True))
        columns = _completed(columns, own.str.replace(_MADE_UNIQUE, "", regex=True), plain)
    return np.where(wanted == "", -1, columns)


def _completed(columns: Ints, own: pd.Index, wanted: pd.Index) -> Ints:
    """Match those features that are still unmatched on both sides."""
    lacking, free = np.flatnonzero(columns < 0), np.setdiff1d(np.arange(len(own)), columns)
    if not (len(lacking) and len(free)):
        return columns
    found, columns = _numbered(own[free]).get_indexer(_numbered(wanted[lacking])), columns.copy()
    columns[lacking[found >= 0]] = free[found[found >= 0]]
    return columns


def _plain(name: str) -> str:
    """Drop what differs between tools: an ID's version, a reagent's name, a range's form."""
    name = REAGENT.sub("", _ENSEMBL_VERSION.sub(r"\1", name))
    parts = RANGE.match(name)
    return f"{parts[1].removeprefix('chr')}:{parts[2]}-{parts[3]}" if parts else name


def _are_running(names: pd.Index) -> bool:
    """Return whether names are one word and a count, with few numbers left out."""
    if not all(map(_RUNNING.fullmatch, names[spaced(np.arange(len(names)))])):
        return False
    parts = names.str.extract(_RUNNING)
    numbers = pd.to_numeric(parts[1], errors="coerce")
    return parts[0].nunique() == 1 and numbers.max() - numbers.min() < 2 * len(names)


def _has_genome(names: pd.Index) -> bool:
    some = names[spaced(np.arange(len(names)))]
    prefixes = [own[0] for name in some if (own := _GENOME.match(name)) and not RANGE.match(name)]
    return len(prefixes) > _MOSTLY * len(some) and len(set(prefixes)) <= 2


def _numbered(names: pd.Index) -> pd.MultiIndex:
    """Pair each name with how often it came before, since symbols can repeat."""
    text = pd.Series(names)
    return pd.MultiIndex.from_arrays([text, text.groupby(text).cumcount()])


def _text(column: pd.Series) -> pd.Index:
    return pd.Index(column.astype(object).where(column.notna(), "").astype(str).to_numpy())


def _are_numbers(names: pd.Index) -> bool:
    return all(not name or _NUMBER.fullmatch(name) for name in names)
