"""Each cell's nearest neighbours, without those that only make up the number."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, Ints
from ..base.neighbors import nearest_neighbors
from ..base.views import MAP_WIDTH

NEIGHBORS = 14  # scanpy's default of 15, which counts the cell itself
_SLACK = 1.5  # keeps the rims of clusters attached, in stephenson's PCA and in its maps
_JUMP = 4  # a radius is twice that of the nearest quarter in a plane, and more only across a gap
_MANY = 50_000  # cells, among which the rough search's neighbours are still very near
_NUDGE = 1e-9  # far below the rounding of a view


@dataclass(frozen=True)
class Neighborhoods:
    """Each cell's nearest cells, the `radius` that holds them, and whether each one `counts`.

    A type of five cells must fill its lists with cells of other types. So a neighbour counts only if
    the cell lies in or near that neighbour's own radius.
    """

    indices: Ints
    radius: Floats
    counts: Bools

    @classmethod
    def of(cls, x: Floats, k: int) -> Self:
        """Find the `k` nearest to each row of `x`."""
        if x.shape[1] <= MAP_WIDTH:  # or the order of rows would decide among cells at one point
            x = x + _NUDGE * np.random.default_rng(0).standard_normal(x.shape)
        found = nearest_neighbors(x, k, effort="rough" if len(x) > _MANY else "usual")
        radius = found.distances[:, -1].copy()
        own = np.minimum(radius, _JUMP * found.distances[:, k // 4])
        return cls(found.indices, radius, found.distances <= _SLACK * own[found.indices])

    def mean(self, values: np.ndarray) -> Floats:
        """Average a value per neighbour over those that count, or give 0."""
        total = (values * self.counts).sum(axis=1, dtype=np.float32)
        return total / np.maximum(self.counts.sum(axis=1, dtype=np.float32), 1)

    def graph(self) -> sparse.csr_matrix:
        """Return the matrix with a 1 from each cell to each neighbour that counts."""
        starts = np.concatenate([[0], self.counts.sum(axis=1).cumsum()])
        entries = np.ones(starts[-1], np.float32), self.indices[self.counts], starts
        return sparse.csr_matrix(entries, shape=(len(self.indices),) * 2)

    def reordered(self, order: Ints) -> Self:
        """Return the neighbourhoods of `x[order]`."""
        indices = np.argsort(order).astype(np.int32)[self.indices[order]]
        return type(self)(indices, self.radius[order], self.counts[order])
