"""Features that were not measured in some of the cells, and are zero there after an outer join.

The markers of a cell type can be zero in many cells too. But those cells are of other types, whereas
the cells of a sample have counterparts in the other samples, which do have the features.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..base.arrays import TINY, Bools, Floats
from .absence import GroupTotals

# Counts that must be missed: of one feature, so that chance cannot explain it; of a feature that is
# then left out with those; and of all of them in an average cell.
_TELLING, _LEFT_OUT, _OF_EACH_CELL = 30, 2, 5
_MANY = 0.01  # of the features, or of the counts
_MOST = 0.8  # of the counts
_FEWEST_CELLS = 10  # of a group that is compared


@dataclass(frozen=True)
class Absence:
    """Some `features` that were not measured in at least a `share_of_cells`.

    It `is_of_most` counts if the two sets of cells have too little in common to be compared.
    """

    features: Bools
    share_of_cells: float
    is_of_most: bool

    @classmethod
    def among(
        cls, counts: sparse.csr_matrix, alike: GroupTotals, sets: GroupTotals, allowed: Bools
    ) -> Self | None:
        """Look for features that some of the `sets` of cells lack. They may be the `alike` groups."""
        if (lacks := _lacking_cells(sets, allowed)) is None:
            return None
        parts = [own[lacks[own] == side] for own in alike.cells for side in (True, False)]
        groups = GroupTotals.among(counts, [own for own in parts if len(own) >= _FEWEST_CELLS])
        is_lacking = lacks[[own[0] for own in groups.cells]]
        if is_lacking.all() or not is_lacking.any():
            return None
        seen, is_zero = (
            groups.totals[~is_lacking].sum(axis=0),
            lacks.astype(np.float32) @ counts == 0,
        )
        if seen[is_zero].sum() > _MOST * seen.sum():
            return cls(is_zero & (seen > 0), float(lacks.mean()), is_of_most=True)
        if (nearest := _counterparts(groups.totals[:, ~is_zero], is_lacking)) is None:
            return None
        depths = groups.totals[is_lacking].sum(axis=1)
        missed = (allowed & is_zero) * (depths @ groups.shares[~is_lacking][nearest])
        if not _are_many(missed >= _TELLING, seen) or missed.sum() < _OF_EACH_CELL * lacks.sum():
            return None
        return cls(missed >= _LEFT_OUT, float(lacks.mean()), is_of_most=False)


def _lacking_cells(sets: GroupTotals, allowed: Bools) -> Bools | None:
    """Return the cells of those sets that lack the most features in common, if those are many."""
    is_zero, seen, depths = sets.totals == 0, sets.totals.sum(axis=0), sets.totals.sum(axis=1)
    missed = seen * (depths @ is_zero) / (depths @ ~is_zero + TINY)
    if not (is_missed := allowed & (np.minimum(seen, missed) >= _TELLING)).any():
        return None
    patterns, repeats = np.unique(is_zero[:, is_missed], axis=1, return_counts=True)
    pattern = patterns[:, repeats.argmax()]
    if not _are_many(is_missed & (is_zero == pattern[:, None]).all(axis=0), seen):
        return None
    lacks = np.zeros(sum(map(len, sets.cells)), bool)
    for cells, is_lacking in zip(sets.cells, pattern, strict=True):
        lacks[cells] = is_lacking
    return lacks


def _are_many(features: Bools, seen: Floats) -> bool:
    return bool(max(features.mean(), seen[features].sum() / seen.sum()) >= _MANY)


def _counterparts(totals: Floats, is_first: Bools) -> np.ndarray | None:
    """Return for each group of the first set the nearest of the second, if most on both sides have one.

    They do if they differ by no more than noise, or by less than the types within each set do, which
    allows for a batch effect. The distance is the squared one between the roots of their shares.
    """
    sizes = totals.sum(axis=1) + TINY
    roots = np.sqrt(totals / sizes[:, None])
    noise = np.count_nonzero(totals, axis=1) / (2 * sizes)  # an upper bound, for few counts too
    distances = cdist(roots, roots, "sqeuclidean") - noise[:, None] - noise
    within = min(np.quantile(distances[np.ix_(own, own)], 0.75) for own in (is_first, ~is_first))
    across, limit = distances[np.ix_(is_first, ~is_first)], max(0, within, distances.mean() / 2)
    are_matched = all(np.median(across.min(axis=axis)) <= limit for axis in (0, 1))
    return across.argmin(axis=1) if are_matched else None
