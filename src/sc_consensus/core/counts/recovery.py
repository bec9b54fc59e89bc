"""Counts from normalised values, in which a cell's values are still multiples of one molecule's."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..base.arrays import Floats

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
