"""Which of an object's matrices holds its counts."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ... import _checks
from ...core.counts.recovery import INVERSES, WHOLE, are_estimates, recovered
from ..base import words
from ..base.assays import Assay
from ..base.counts import NOT_COUNTS, Counts, NoCountsError, some_rows
from ..base.slots import HELD_OUT
from .part import Part

_PARTIAL = (HELD_OUT, *words.PARTIAL_LAYERS)
_EMPTY = 0.01  # of the cells may be empty in one place alone, as after a choice of genes


def find_counts(part: Part, layer: str | None, assay: Assay | None = None) -> Counts:
    """Return the counts of an `assay`'s features, by default of all.

    They come from the first usual place that has counts; or else from the first that has values
    from which they can be recovered; or else from the only other layer with counts. A place that
    lacks some cells, as after an outer concatenation, is passed over for one that has them.
    """
    if layer is not None and layer not in part.layers:
        raise _checks.unknown("layer", layer, part.layers)
    places = ["layers['counts']", ".X", ".raw"] if layer is None else [f"layers[{layer!r}]"]
    found, faults = _examined(part, places, assay)
    if found:
        least = min(empty for _, empty in found)
        return min(found, key=lambda pair: (pair[1] > least + _EMPTY, bool(pair[0].form)))[0]
    names = [] if layer else [name for name in part.layers if name != "counts"]
    others = {f"layers[{name!r}]": name for name in names}
    found = [
        pair for pair in _examined(part, list(others), assay, every=True)[0] if not pair[0].form
    ]
    names = [others[counts.place] for counts, _ in found]
    if len(whole := [name for name in names if name not in _PARTIAL]) == 1:
        return replace(found[names.index(whole[0])][0], is_guessed=True)
    listed = ", ".join(map(repr, names))
    raise NoCountsError(
        faults, listed and f"These layers hold counts: {listed}. Name one as `layer`."
    )


def counts_at(part: Part, place: str, assay: Assay | None = None) -> Counts | None:
    """Return the counts in one place, such as `.X`, if it has any."""
    return next((counts for counts, _ in _examined(part, [place], assay)[0]), None)


def _examined(
    part: Part, places: list[str], assay: Assay | None, *, every: bool = False
) -> tuple[list[tuple[Counts, float]], dict[str, str]]:
    """Return the places with counts, each with its share of empty cells; and the others' faults.

    Unless `every` place is wanted, the search ends at the first with plain counts of all cells.
    """
    found = []
    faults: dict[str, str] = {}
    for place in places:
        if (counts := opened(part, place, assay)) is None:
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


def opened(part: Part, place: str, assay: Assay | None) -> Counts | None:
    """Return the features of an `assay`, or all, in one place, whatever values it holds."""
    if (
        (found := part.features_at(place)) is None
        or found.matrix is None
        or 0 in found.matrix.shape
    ):
        return None
    if assay is None or (is_taken := assay.takes(found.kinds)).all():
        return Counts(place, *found)
    var, kinds = found.var[is_taken], found.kinds[is_taken]
    return Counts(place, found.matrix, var, kinds, np.flatnonzero(is_taken))


def _in_its_form(counts: Counts, sample: sparse.csr_matrix) -> Counts:
    if np.abs(sample.data - np.rint(sample.data)).max(initial=0) <= WHOLE:
        return counts
    if are_estimates(sample, is_called_counts=counts.place == "layers['counts']"):
        return replace(counts, is_fractional=True)
    for form in INVERSES:
        if recovered(sample, form) is not None:
            return replace(counts, form=form)
    raise NoCountsError({counts.place: NOT_COUNTS})
