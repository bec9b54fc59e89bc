"""Soft groups of an atlas's cells, by which a query's batch effect is measured, as in Symphony."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from ..base.arrays import TINY, Floats
from ..base.leaves import group_centres

# As in Harmony and Symphony (Kang et al. 2021).
_MOST_GROUPS, _CELLS_PER_GROUP, _WIDTH = 100, 30, 0.1


@dataclass(frozen=True)
class Groups:
    """The groups' `centres` of unit length, and their `means` in the atlas."""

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


def _memberships(x: Floats, centres: Floats) -> Floats:
    return softmax(_unit(x) @ centres.T * np.float32(2 / _WIDTH), axis=1)


def _unit(x: Floats) -> Floats:
    return x / (np.linalg.norm(x, axis=1, keepdims=True) + np.float32(TINY))
