"""Which of an object's matrices holds its counts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ... import _checks
from ...core.base.arrays import Bools
from ...core.counts.recovery import INVERSES, WHOLE, are_estimates, recovered
from ..base.containers import copied_table
from ..base.slots import HELD_OUT
from .counts import NOT_COUNTS, Counts, NoCountsError, some_rows

Chooser = Callable[[pd.DataFrame], Bools]

# Layers that hold only part of a cell's molecules.
_PARTIAL = (HELD_OUT, "spliced", "unspliced", "ambiguous", "mature", "nascent", "new", "old")
_EMPTY = 0.01  # of the cells may be empty in one place alone, as after a choice of genes


def find_counts(adata: AnnData, layer: str | None, chooser: Chooser | None = None) -> Counts:
    """Return the counts of the features that `chooser` takes from a `var`, by default all.

    They come from the first usual place that has counts; or else from the first that has values
    from which they can be recovered; or else from the only other layer with counts. A place that
    lacks some cells, as after an outer concatenation, is passed over for one that has them.
    """
    if layer is not None and layer not in adata.layers:
        raise _checks.unknown("layer", layer, filter(None, adata.layers))
    places = ["layers['counts']", ".X", ".raw"] if layer is None else [f"layers[{layer!r}]"]
    found, faults = _examined(adata, places, chooser)
    if found:
        least = min(empty for _, empty in found)
        return min(found, key=lambda pair: (pair[1] > least + _EMPTY, bool(pair[0].form)))[0]
    names = [] if layer else [name for name in adata.layers if name and name != "counts"]
    others = {f"layers[{name!r}]": name for name in names}
    found = [
        pair for pair in _examined(adata, list(others), chooser, every=True)[0] if not pair[0].form
    ]
    names = [others[counts.place] for counts, _ in found]
    if len(whole := [name for name in names if name not in _PARTIAL]) == 1:
        return replace(found[names.index(whole[0])][0], is_guessed=True)
    listed = ", ".join(map(repr, names))
    raise NoCountsError(
        faults, listed and f"These layers hold counts: {listed}. Name one as `layer`."
    )


def counts_at(adata: AnnData, place: str, chooser: Chooser | None = None) -> Counts | None:
    """Return the counts in one place, such as `.X`, if it has any."""
    return next((counts for counts, _ in _examined(adata, [place], chooser)[0]), None)


def _examined(
    adata: AnnData, places: list[str], chooser: Chooser | None, *, every: bool = False
) -> tuple[list[tuple[Counts, float]], dict[str, str]]:
    """Return the places with counts, each with its share of empty cells; and the others' faults.

    Unless `every` place is wanted, the search ends at the first with plain counts of all cells.
    """
    found = []
    faults: dict[str, str] = {}
    for place in places:
        if (counts := opened(adata, place, chooser)) is None:
            continue
        try:
            sample = counts.values(some_rows(counts.matrix))
            empty = float(np.mean(np.diff(sample.indptr) == 0))
            found.append((_in_its_form(counts, sample), empty))
        except NoCountsError as error:
            faults |= error.faults
        else:
            if not every and empty <= _EMPTY and not found[-1][0].form:
                break
    return found, faults


def opened(adata: AnnData, place: str, chooser: Chooser | None) -> Counts | None:
    """Return the features that `chooser` takes from one place, whatever values it holds."""
    matrix, var = _matrix_at(adata, place)
    if matrix is None or 0 in matrix.shape:
        return None
    is_taken = np.ones(len(var), bool) if chooser is None else chooser(var)
    if is_taken.all():
        return Counts(place, matrix, var)
    return (
        Counts(place, matrix, var[is_taken], np.flatnonzero(is_taken)) if is_taken.any() else None
    )


def _matrix_at(adata: AnnData, place: str) -> tuple[Any, pd.DataFrame]:
    var = copied_table(adata.var)
    if place == ".X":
        return adata.X, var
    if place != ".raw":
        return next((adata.layers[n] for n in adata.layers if f"layers[{n!r}]" == place), None), var
    if adata.raw is None:
        return None, var
    raw_var = copied_table(adata.raw.var)
    if var.index.is_unique and raw_var.index.isin(var.index).all():  # columns added since
        added = var.drop(columns=var.columns.intersection(raw_var.columns))
        raw_var = raw_var.assign(**{str(c): x.loc[raw_var.index].array for c, x in added.items()})
    return adata.raw.X, raw_var


def _in_its_form(counts: Counts, sample: sparse.csr_matrix) -> Counts:
    if np.abs(sample.data - np.rint(sample.data)).max(initial=0) <= WHOLE:
        return counts
    if are_estimates(sample, is_called_counts=counts.place == "layers['counts']"):
        return replace(counts, is_fractional=True)
    for form in INVERSES:
        if recovered(sample, form) is not None:
            return replace(counts, form=form)
    raise NoCountsError({counts.place: NOT_COUNTS})
