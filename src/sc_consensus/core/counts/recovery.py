"""What a matrix holds: counts, estimates of them, or normalised values from which they follow.

A normalised cell's values are still multiples of the value of one molecule.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from ..base.arrays import Bools, Floats
from .matrix import row_sums, with_values

INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "log1p-normalised": np.expm1,
    "log2-normalised": lambda x: np.expm1(x * np.log(2)),
    "log10-normalised": lambda x: np.expm1(x * np.log(10)),
    "normalised": np.asarray,
}
_MOST_MOLECULES = 20  # in a cell's least value; over 1 only among few genes
_SLACK, _SLACK_PER_MOLECULE = 0.01, 0.002  # for values that were saved with three decimals
_MOST_COUNTS = 2**24  # which float32 still holds exactly
_TESTED = 50  # counts up to which that slack still tells a whole number

WHOLE = 1e-3  # the most by which a count may be off a whole number, as after `expm1`
_ODD_CELLS = 0.05  # of a matrix of counts may have hardly any whole number
_LARGEST_LOG = 20.0  # log2 of a million
_OF_TOTALS = (np.asarray, np.expm1)
_EQUAL = 0.02  # the spread of totals that were made equal, of which a few genes were then dropped
_FALLING = -0.5  # a rank correlation of a cell's median value with its number of genes


def recovered(x: sparse.csr_matrix, form: str) -> sparse.csr_matrix | None:
    """Return the counts behind positive values of a `form`, or None unless every cell has some."""
    with np.errstate(over="ignore", invalid="ignore"):
        values, sizes = INVERSES[form](x.data.astype(np.float64)), np.diff(x.indptr)
        starts, sizes = x.indptr[:-1][sizes > 0], sizes[sizes > 0]
        ratios = values / np.repeat(np.minimum.reduceat(values, starts), sizes)
    if not (ratios < _MOST_COUNTS).all():
        return None
    least = np.ones(len(sizes))
    for _ in range(_MOST_MOLECULES):
        counts = ratios * np.repeat(least, sizes)
        is_off = np.abs(counts - np.rint(counts)) > _SLACK + _SLACK_PER_MOLECULE * counts
        is_tested = (counts <= _TESTED) & (ratios > 1)
        is_wrong = np.logical_or.reduceat(is_off, starts)
        if not is_wrong.any():
            is_shown = is_tested.any() or (ratios == 1).all()
            whole = np.rint(counts).astype(np.float32)
            return sparse.csr_matrix((whole, x.indices, x.indptr), x.shape) if is_shown else None
        least += is_wrong
    return None


def is_mostly_whole(x: sparse.csr_matrix) -> Bools:
    """Return whether at least half of each cell's values are whole numbers."""
    is_whole = (np.abs(x.data - np.rint(x.data)) <= WHOLE).astype(np.float32)
    return 2 * row_sums(x.indptr, is_whole) >= np.diff(x.indptr)


def are_estimates(x: sparse.csr_matrix, *, is_called_counts: bool) -> bool:
    """Return whether positive values are fractional counts, as of SoupX or alevin, and not normalised.

    Normalising makes the cells' totals equal, or makes one molecule worth more in a cell with few
    genes. Logs stay small.
    """
    rest = x[~is_mostly_whole(x)]
    if rest.shape[0] <= _ODD_CELLS * x.shape[0]:
        return True
    if any(recovered(rest, form) is not None for form in INVERSES):
        return False
    if rest.data.max() <= _LARGEST_LOG and not is_called_counts:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        totals = (
            (with_values(rest, f(rest.data.astype(float))) @ np.ones(x.shape[1]))
            for f in _OF_TOTALS
        )
        if any(np.isfinite(own).all() and own.std() < _EQUAL * own.mean() for own in totals):
            return False
    typical = [np.median(row) for row in np.split(rest.data, rest.indptr[1:-1])]
    ranks = pd.DataFrame({"typical": typical, "genes": np.diff(rest.indptr)}).rank()
    return not ranks.corr().iloc[0, 1] < _FALLING  # NaN, where all cells have every feature


def are_cut_sites(peaks: sparse.csr_matrix) -> bool:
    """Return whether peak counts count both ends of a fragment, as Cell Ranger's do."""
    return bool(np.count_nonzero(peaks.data == 2) > np.count_nonzero(peaks.data == 1))


def are_whole(values: Floats) -> bool:
    """Return whether all values are whole numbers."""
    return bool((values == np.rint(values)).all())


def are_whole_counts(values: Floats) -> bool:
    """Return whether all values are whole numbers from 0 up."""
    return bool((values >= 0).all()) and are_whole(values)
