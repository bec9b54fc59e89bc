"""Soft groups of cells, within which a batch effect is measured, as in Harmony and Symphony."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from .arrays import TINY, Floats, Ints
from .leaves import group_centres
from .parallel import BLOCK, map_blocks, map_rows

# As in Harmony and Symphony (Kang et al. 2021).
_MOST_GROUPS, _CELLS_PER_GROUP, _WIDTH = 100, 30, 0.1


@dataclass(frozen=True)
class SoftGroups:
    """The groups' `centres` of unit length, and their `means` in the cells that they were made from."""

    centres: Floats
    means: Floats

    @classmethod
    def of(cls, x: Floats) -> Self:
        """Cluster the directions of centred rows."""
        count = int(np.clip(len(x) // _CELLS_PER_GROUP, 1, _MOST_GROUPS))
        centres = _unit(group_centres(_unit(x), count))
        shares = _memberships(x, centres)
        return cls(centres, shares.T @ x / (shares.sum(axis=0)[:, None] + TINY))

    def memberships(self, x: Floats) -> Floats:
        """Return cells × groups: the softmax of −2 (1 − cosine) / 0.1."""
        return _memberships(x, self.centres)

    def shifts(self, x: Floats, memberships: Floats) -> Floats:
        """Return the batch effect of each of a query's cells, given the groups that they belong to.

        It is the mean offset of all cells from their groups, and then that of the cells in similar
        groups. Each mean counts one more cell with no offset, so that few cells move little.
        """
        offsets = x - memberships @ self.means
        overall = offsets.sum(axis=0) / (len(x) + 1)
        around = memberships @ self.memberships(self.centres)
        local = around.T @ (offsets - overall) / (around.sum(axis=0)[:, None] + 1)
        return (overall + around @ local).astype(np.float32)

    def offsets(self, x: Floats, batches: list[Ints]) -> Floats:
        """Return, for each cell, how far its batch lies from all batches within the cell's groups.

        Each batch counts one more cell with no offset in each group, so that few cells move little.
        """
        shares = map_rows(lambda at: self.memberships(x[at]), len(x), BLOCK)

        def totals(batch: int, _: int) -> tuple[Floats, Floats]:
            own = shares[batches[batch]].T
            return own @ x[batches[batch]], own.sum(axis=1, keepdims=True)

        sums, masses = map(np.array, zip(*map_blocks(totals, len(batches), 1), strict=True))
        means, found = sums.sum(axis=0) / (masses.sum(axis=0) + TINY), np.empty_like(x)
        for cells, own in zip(batches, (sums - masses * means) / (masses + 1), strict=True):
            found[cells] = shares[cells] @ own
        return found


def _memberships(x: Floats, centres: Floats) -> Floats:
    return softmax(_unit(x) @ centres.T * np.float32(2 / _WIDTH), axis=1)


def _unit(x: Floats) -> Floats:
    return x / (np.linalg.norm(x, axis=1, keepdims=True) + np.float32(TINY))
