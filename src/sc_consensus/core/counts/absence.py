"""Telling features that were never measured, and filled with zeros, from those not expressed."""

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats
from ..base.leaves import group_centres, grouped, nearest_centre
from .matrix import totals_of

_GROUPS, _CELLS_PER_GROUP = 20, 30  # about as many as a data set has cell types
_EXPECTED = 10  # counts, of which chance leaves none once in 20,000 times
# Queries of one cell type from six count sets lack none of the genes that every group of the
# reference expresses, and up to 38% of those that it expresses on average.
_OF_ALL_GROUPS, _ON_AVERAGE = 0.05, 0.5
_FEWEST = 3  # absent features, below which a share says nothing


def least_shares(counts: sparse.csr_matrix, view: Floats) -> Floats:
    """Return each feature's share of the counts in the group of alike cells that has least of it."""
    count = int(np.clip(len(view) // _CELLS_PER_GROUP, 1, _GROUPS))
    least = np.ones(counts.shape[1])
    for rows in grouped(nearest_centre(view, group_centres(view, count))):
        totals = totals_of(counts[rows])
        least = np.minimum(least, totals / totals.sum())
    return least.astype(np.float32)


def are_zeros_padding(totals: Floats, shares: Floats, least: Floats | None) -> bool:
    """Return whether more features have no counts than cells of any type would lack.

    `totals` are a query's counts of each feature. The reference has the same features in `shares`,
    and in the `least_shares` if those are known.
    """
    depth = totals.sum() / (shares.sum() or 1)

    def lacks(telling: Bools, most: float) -> bool:
        return bool(np.count_nonzero(totals[telling] == 0) > max(_FEWEST - 1, most * telling.sum()))

    if least is not None and lacks(least * depth >= _EXPECTED, _OF_ALL_GROUPS):
        return True
    return lacks(shares * depth >= _EXPECTED, _ON_AVERAGE)
