"""Telling features that were never measured, and filled with zeros, from those not expressed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Bools, Floats, Ints
from ..base.leaves import group_centres, grouped, nearest_centre
from .matrix import totals_of

_GROUPS, _CELLS_PER_GROUP = 20, 30  # about as many as a data set has cell types
_EXPECTED = 10  # counts, of which chance leaves none once in 20,000 times
# Queries of one cell type from six count sets lack none of the genes that every group of the
# reference expresses, and up to 38% of those that it expresses on average.
_OF_ALL_GROUPS, _ON_AVERAGE = 0.05, 0.5
_FEWEST = 3  # absent features, below which a share says nothing


@dataclass(frozen=True)
class GroupTotals:
    """The `cells` of each group of alike cells, and groups × features: their `totals`."""

    cells: list[Ints]
    totals: Floats

    @classmethod
    def of(cls, counts: sparse.csr_matrix, view: Floats) -> Self:
        """Group cells that are not empty by their `view`."""
        count = int(np.clip(len(view) // _CELLS_PER_GROUP, 1, _GROUPS))
        return cls.among(counts, grouped(nearest_centre(view, group_centres(view, count))))

    @classmethod
    def among(cls, counts: sparse.csr_matrix, cells: list[Ints]) -> Self:
        """Sum the counts of the given groups."""
        return cls(cells, np.array([totals_of(counts[rows]) for rows in cells]))

    @property
    def shares(self) -> Floats:
        """Groups × features: each one's share of a group's counts."""
        return self.totals / (self.totals.sum(axis=1, keepdims=True) + TINY)

    @property
    def least_shares(self) -> Floats:
        """Each feature's share of the counts in the group that has least of it."""
        return self.shares.min(axis=0).astype(np.float32)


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
