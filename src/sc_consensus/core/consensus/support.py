"""How well maps support an edge: how close they draw its two cells, relative to the local density."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import TINY, Floats, Ints
from ..base.mosaic import side_by_side
from ..base.neighbors import Neighbors, distances_to, nearest_neighbors, reranked
from ..base.views import Views

_RADIUS_RANK = 50  # an edge as long as the distance to a cell's 50th neighbour has a support of 0.5
_THINNING = 8  # that distance is measured among one in so many cells, which is nearly as precise
_CANDIDATES = 15  # from each map, so that a cell that one map misplaces keeps its true neighbours


@dataclass(frozen=True)
class EdgeSupport:
    """Maps, their weights, and cells × maps: the distance to a cell's 50th neighbour."""

    maps: Views
    weights: Floats
    radii: Floats

    @classmethod
    def of(cls, maps: Views, weights: Floats) -> Self:
        """Measure each cell's radius in each map."""
        radii = np.ones(maps.present.shape, np.float32)
        for view in range(len(maps)):
            cells, y = maps.observed(view)
            if not len(y):
                continue
            step = int(np.clip(len(y) // (4 * _RADIUS_RANK), 1, _THINNING))
            few = y[::step]
            found = nearest_neighbors(few, min(_RADIUS_RANK // step, len(few)), query=y)
            radii[cells, view] = found.distances[:, -1] + 1e-6
        known = Views(tuple(np.nan_to_num(y) for y in maps.arrays), maps.present)
        return cls(known, weights / weights.sum(), radii)

    def __call__(self, own: slice, others: Ints) -> Floats:
        """Return the mean of 1 / (1 + (d / radius)²) for the edges from some cells to `others`.

        For an edge to a cell that a map lacks, that map gives its mean over the cell's other edges.
        """
        total = np.zeros(others.shape, np.float32)
        for view, y in enumerate(self.maps.arrays):
            support = 1 / (1 + np.square(distances_to(y[own], y, others) / self.radii[own, [view]]))
            if not (has := self.maps.present[:, view])[own].all() or not has[others].all():
                known = has[own, None] & has[others]
                mean = (support * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
                support = np.where(known, support, mean[:, None])
            total += np.float32(self.weights[view]) * support
        return total


def supported_neighbors(maps: Views, weights: Floats, k: int) -> Neighbors:
    """Return each cell's `k` best-supported neighbours, for when the only views are maps.

    Support is bounded, so one map that misplaces a cell cannot outweigh the rest, as it would in the
    concatenated `maps`. An edge's length is the one that would have the same support in a single map.
    """
    support = EdgeSupport.of(maps, weights)
    candidates = [nearest_neighbors(side_by_side(maps, weights), k, effort="rough").indices]
    candidates += [nearest_neighbors(y, min(k, _CANDIDATES)).indices for y in maps.arrays]
    return reranked(candidates, lambda *edges: np.sqrt(np.abs(1 / (support(*edges) + TINY) - 1)), k)
