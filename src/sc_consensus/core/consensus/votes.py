"""How far maps believe in an edge: by how close they draw its two cells, beside their neighbours."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import TINY, Floats, Ints
from ..base.mosaic import side_by_side
from ..base.neighbors import Neighbors, distances_to, nearest_neighbors, reranked
from ..base.views import Views

_CIRCLE = 50  # an edge as long as the way to this many cells gets half a vote
_THINNING = 8  # that way is measured among one in so many cells, which is nearly as steady
_NOMINEES = 15  # of each map, so that a cell that one map misplaces still meets its true neighbours


@dataclass(frozen=True)
class Voters:
    """Maps, their weights, and cells × maps: the distance within which a map holds a cell's circle."""

    maps: Views
    weights: Floats
    radii: Floats

    @classmethod
    def of(cls, maps: Views, weights: Floats) -> Self:
        """Measure each cell's circle in each map."""
        radii = np.ones(maps.present.shape, np.float32)
        for view in range(len(maps)):
            cells, y = maps.observed(view)
            if not len(y):
                continue
            step = int(np.clip(len(y) // (4 * _CIRCLE), 1, _THINNING))
            few = y[::step]
            found = nearest_neighbors(few, min(_CIRCLE // step, len(few)), query=y)
            radii[cells, view] = found.distances[:, -1] + 1e-6
        known = Views(tuple(np.nan_to_num(y) for y in maps.arrays), maps.present)
        return cls(known, weights / weights.sum(), radii)

    def __call__(self, own: slice, others: Ints) -> Floats:
        """Return the mean of 1 / (1 + (d / radius)²) for the edges from some cells to `others`.

        A map abstains from an edge to a cell that it lacks, by giving the cell's mean vote.
        """
        total = np.zeros(others.shape, np.float32)
        for view, y in enumerate(self.maps.arrays):
            votes = 1 / (1 + np.square(distances_to(y[own], y, others) / self.radii[own, [view]]))
            if not (has := self.maps.present[:, view])[own].all() or not has[others].all():
                known = has[own, None] & has[others]
                mean = (votes * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
                votes = np.where(known, votes, mean[:, None])
            total += np.float32(self.weights[view]) * votes
        return total


def elected_neighbors(maps: Views, weights: Floats, k: int) -> Neighbors:
    """Return each cell's `k` best-voted neighbours, where there is no representation to name them.

    A vote is bounded, so one map that misplaces a cell cannot outweigh the rest, as it would among
    the complete `maps` side by side. An edge's length is the one that would earn its votes in a single map.
    """
    voters = Voters.of(maps, weights)
    nominees = [nearest_neighbors(side_by_side(maps, weights), k, effort="rough").indices]
    nominees += [nearest_neighbors(y, min(k, _NOMINEES)).indices for y in maps.arrays]
    return reranked(nominees, lambda *edges: np.sqrt(np.abs(1 / (voters(*edges) + TINY) - 1)), k)
