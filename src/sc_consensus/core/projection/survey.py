"""A sample of one batch of a query, beside a sample of the atlas: its batch effect and its novelty."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Bools, Floats, Ints
from ..base.neighbors import Index, mean_over, nearest_neighbors
from ..base.soft_groups import SoftGroups
from ..base.views import Views
from .novelty import FEWEST_CELLS, novelty_in_genes, novelty_in_peaks, novelty_in_views
from .placement import joined
from .profiles import group_profiles, matched_groups

_NEIGHBOURS = 10
_ROUNDS = 10  # of matching cells to groups without counts
# The share of a cell's offset from the atlas that all cells must have in common. It is 0.04 to 0.12 for
# cells of the atlas's own batch, up to 0.28 for one type of them, and 0.5 to 0.8 for other protocols.
_SHIFTED = 0.3
_NARROW = 0.1  # of the atlas's variance; a query of one blood cell type spans less
_SURE = 3.0  # standard errors
_COUNTED = 0.5  # of the cells on each side must have counts, for those to be used


class SharedCounts(NamedTuple):
    """The counts of the `query`'s and the `atlas`'s cells, and the features that `describe` cells."""

    query: sparse.csr_matrix
    atlas: sparse.csr_matrix
    describe: Bools
    are_peaks: bool


@dataclass(frozen=True)
class Survey:
    """The sampled cells in an `index` of the views with `weights`, their `novelty`, and any `shifts`.

    Any other cell of the batch gets the values of the nearest of them. The batch `is_ambiguous` if it lies
    off the atlas but resembles only one part of it, as a new type would too.
    """

    weights: Floats
    index: Index
    novelty: Floats
    shifts: Floats | None
    is_ambiguous: bool

    @classmethod
    def of(
        cls,
        query: Views,
        atlas: Views,
        weights: Floats,
        counts: SharedCounts | None,
        *,
        correct: bool | None,
    ) -> Self:
        """Survey cells that have all views with a weight. `correct=None` corrects them if need be."""
        x, theirs = (joined(own.arrays, slice(None), weights) for own in (query, atlas))
        if counts and min(np.mean(np.diff(own.indptr) > 0) for own in counts[:2]) < _COUNTED:
            counts = None
        index, k = Index(theirs), min(_NEIGHBOURS, len(theirs))
        nearest, shifts = nearest_neighbors(index, k, query=x).indices, None
        if (is_shifted := _is_shifted(x - mean_over(theirs, nearest))) or correct:
            shifts = _shifts(x, theirs, counts)
            nearest = nearest_neighbors(index, k, query=x - shifts).indices
        novelty = _novelty(x, theirs, nearest, shifts, counts)
        is_narrow = (
            mean_over(theirs, nearest).var(axis=0).sum() < _NARROW * theirs.var(axis=0).sum()
        )
        shifts = None if correct is False else shifts
        return cls(weights, Index(x), novelty, shifts, bool(is_shifted and is_narrow))

    def __call__(self, block: Views) -> tuple[list[Floats], list[Floats], Floats]:
        """Return the views of some cells of this batch in two forms, and their novelty.

        The first is without their batch effect. The second is only without the part of it that all
        cells share, which hides no new type.
        """
        x = joined(block.arrays, slice(None), self.weights)
        nearest = nearest_neighbors(self.index, 1, query=x).indices[:, 0]
        if self.shifts is None:
            return list(block.arrays), list(block.arrays), self.novelty[nearest]
        shifts = self.shifts[nearest], _shared(self.shifts)
        return self._less(block, shifts[0]), self._less(block, shifts[1]), self.novelty[nearest]

    def _less(self, block: Views, shifts: Floats) -> list[Floats]:
        arrays, views = list(block.arrays), np.flatnonzero(self.weights)
        ends = np.cumsum([arrays[view].shape[1] for view in views])
        for view, own in zip(views, np.hsplit(shifts, ends[:-1]), strict=True):
            arrays[view] = arrays[view] - own / np.float32(np.sqrt(self.weights[view]))
        return arrays


def _shared(shifts: Floats) -> Floats:
    return np.median(shifts, axis=0, keepdims=True)


def _is_shifted(offsets: Floats) -> bool:
    """Return whether most cells lie off the atlas in one direction, as found from the other cells.

    Unlike a difference of means, this does not depend on which cell types the query has.
    """
    if len(offsets) < FEWEST_CELLS:
        return False
    half = np.arange(len(offsets)) % 2
    means = np.array([offsets[half == other].mean(axis=0) for other in (1, 0)])
    along = (offsets * means[half]).sum(axis=1) / (np.linalg.norm(means, axis=1)[half] + TINY)
    is_sure = np.sign(along).sum() > _SURE * np.sqrt(len(along))
    return bool(
        is_sure and np.median(along) > _SHIFTED * np.median(np.linalg.norm(offsets, axis=1))
    )


def _shifts(x: Floats, atlas: Floats, counts: SharedCounts | None) -> Floats:
    groups = SoftGroups.of(atlas)
    if counts:
        profiles = group_profiles(counts.atlas[:, counts.describe], groups.memberships(atlas))
        return groups.shifts(x, matched_groups(counts.query[:, counts.describe], profiles))
    shifts = np.zeros_like(x)
    for _ in range(_ROUNDS):
        shifts = groups.shifts(x, groups.memberships(x - shifts))
    return shifts


def _novelty(
    x: Floats, atlas: Floats, nearest: Ints, shifts: Floats | None, counts: SharedCounts | None
) -> Floats:
    if len(x) < FEWEST_CELLS:
        return np.full(len(x), np.nan)
    if counts:
        score = novelty_in_peaks if counts.are_peaks else novelty_in_genes
        return score(counts.query, counts.atlas, nearest)
    return novelty_in_views(x if shifts is None else x - _shared(shifts), atlas)
