"""What the consensus map is drawn from: large distances, and neighbours in the order of their votes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.graph import edge_matrix
from ..base.neighbors import nearest_neighbors
from ..base.parallel import map_blocks
from ..base.views import Views
from .votes import Voters, elected_neighbors

_NEIGHBOURS, _CELLS_PER_NEIGHBOUR = 90, 8  # the second keeps a neighbourhood local among few cells
_TORN = 0.5  # the vote for an edge as long as the way to a cell's 50th neighbour
_RANK_OFFSET = 3  # with less, a sparse end of a type comes off; with more, detail is lost


@dataclass(frozen=True)
class MapInputs:
    """The space `x` of the large distances, and any `maps` with their `votes`.

    If `x` is only those maps side by side, they elect the neighbours; otherwise they reorder its own.
    """

    x: Floats
    maps: Views | None
    votes: Floats
    is_of_maps: bool = False

    def take(self, cells: slice) -> Self:
        """Return the evidence on some of the cells."""
        return replace(self, x=self.x[cells], maps=self.maps and self.maps.take(cells))

    def nearest(self, k: int) -> Ints:
        """Return each cell's `k` neighbours, the most credible first."""
        if self.maps and self.is_of_maps:
            return elected_neighbors(self.maps, self.votes, k).indices
        nearest = nearest_neighbors(self.x, k, effort="rough").indices
        if self.maps:
            _reorder(nearest, Voters.of(self.maps, self.votes))
        return nearest


def neighbour_count(n_cells: int) -> int:
    """Return how many neighbours each of so many cells gets."""
    return int(np.clip(n_cells // _CELLS_PER_NEIGHBOUR, min(5, n_cells - 1), _NEIGHBOURS))


def rank_affinities(nearest: Ints) -> sparse.csr_matrix:
    """Return symmetric affinities from p_j|i ∝ 1 / (rank + offset), where the nearest has rank 0.

    Unlike t-SNE's, they do not fade across a sparse stretch of a type or a trajectory.
    """
    halves = edge_matrix(nearest, np.tile(_by_rank(nearest.shape[1]) / 2, (len(nearest), 1)))
    return halves + halves.T


def _by_rank(k: int) -> Floats:
    weights = 1 / (np.arange(k) + _RANK_OFFSET)
    return (weights / weights.sum()).astype(np.float32)


def _reorder(nearest: Ints, voters: Voters) -> None:
    """Sort the edges by weight times votes, of which the representation has one.

    An edge that the maps tear keeps its rank, or their false gaps would be copied.
    """

    def reorder(start: int, stop: int) -> None:
        own = nearest[start:stop]
        votes = voters(slice(start, stop), own)
        belief = _by_rank(own.shape[1]) * (1 + len(voters.maps) * votes) * (votes > _TORN)
        ranks, order = (np.argsort(x, axis=1, kind="stable") for x in (belief == 0, -belief))
        np.put_along_axis(own, ranks, np.take_along_axis(own, order, 1), 1)

    map_blocks(reorder, len(nearest), 1024)
