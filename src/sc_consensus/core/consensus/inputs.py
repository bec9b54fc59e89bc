"""What the consensus map is drawn from: large distances, and each cell's ranked neighbours."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.graph import edge_matrix
from ..base.neighbors import nearest_neighbors
from ..base.parallel import map_blocks
from ..base.views import Views
from .support import EdgeSupport, supported_neighbors

# By the number of cells. With fewer, types of small data sets break more often; large ones gain nothing.
# From the last size on, a sample is mapped first, and these neighbours only settle each cell nearby.
_SIZES, _NEIGHBOURS = (20_000, 200_000, 400_000), (90, 30, 20)
_CELLS_PER_NEIGHBOUR = 8  # keeps a neighbourhood local among few cells
_LEAST_SUPPORT = 0.5  # that of an edge as long as the distance to a cell's 50th neighbour
_RANK_OFFSET = 3  # with less, a sparse end of a type comes off; with more, detail is lost
_RANK_STRIDE = 0.08  # of a rank; more than half of 90 edges are saved, at the same purity


@dataclass(frozen=True)
class MapInputs:
    """The space `x` of the large distances, and any `maps` with their `weights`.

    If `x` is only those maps side by side, they choose the neighbours; otherwise they reorder its own.
    """

    x: Floats
    maps: Views | None
    weights: Floats
    is_of_maps: bool = False

    def take(self, cells: slice) -> Self:
        """Return the inputs for some of the cells."""
        return replace(self, x=self.x[cells], maps=self.maps and self.maps.take(cells))

    def nearest(self, k: int) -> Ints:
        """Return each cell's `k` neighbours, the best supported first."""
        if self.maps and self.is_of_maps:
            return supported_neighbors(self.maps, self.weights, k).indices
        nearest = nearest_neighbors(self.x, k, effort="rough").indices
        if self.maps:
            _reorder(nearest, EdgeSupport.of(self.maps, self.weights))
        return nearest


def neighbour_count(n_cells: int) -> int:
    """Return how many neighbours each of so many cells gets."""
    most = np.interp(np.log(n_cells), np.log(_SIZES), _NEIGHBOURS)
    return int(np.clip(n_cells // _CELLS_PER_NEIGHBOUR, min(5, n_cells - 1), most))


def rank_affinities(nearest: Ints) -> sparse.csr_matrix:
    """Return symmetric affinities from p_j|i ∝ 1 / (rank + offset), where the nearest has rank 0.

    Unlike t-SNE's, they do not fade across a sparse stretch of a type or a trajectory. Far ranks are
    taken in runs, whose middle neighbour stands for the others.
    """
    k, starts = nearest.shape[1], [0]
    while (start := starts[-1] + max(1, round(_RANK_STRIDE * (starts[-1] + _RANK_OFFSET)))) < k:
        starts.append(start)
    middles = (np.add(starts, [*starts[1:], k]) - 1) // 2
    weights = np.add.reduceat(_by_rank(k), starts) / 2
    halves = edge_matrix(nearest[:, middles], np.tile(weights, (len(nearest), 1)))
    return halves + halves.T


def _by_rank(k: int) -> Floats:
    weights = 1 / (np.arange(k) + _RANK_OFFSET)
    return (weights / weights.sum()).astype(np.float32)


def _reorder(nearest: Ints, support_of: EdgeSupport) -> None:
    """Sort the edges by affinity times support, counting 1 for the representation and up to 1 per map.

    An edge whose cells the maps draw far apart keeps its rank, or their false gaps would be copied.
    """

    def reorder(start: int, stop: int) -> None:
        own = nearest[start:stop]
        support = support_of(slice(start, stop), own)
        scores = (
            _by_rank(own.shape[1])
            * (1 + len(support_of.maps) * support)
            * (support > _LEAST_SUPPORT)
        )
        ranks, order = (np.argsort(x, axis=1, kind="stable") for x in (scores == 0, -scores))
        np.put_along_axis(own, ranks, np.take_along_axis(own, order, 1), 1)

    map_blocks(reorder, len(nearest), 1024)
