"""What the consensus map is drawn from: the large distances, and affinities weighed by votes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.graph import symmetrised
from ..base.neighbors import Neighbors
from ..base.parallel import map_blocks
from ..sne.affinities import conditionals, largest_perplexity
from .votes import Voters

# All were chosen on the six benchmark sets that have a PCA and labels, together.
NEIGHBOURS, _PERPLEXITY = 90, 40  # wider than t-SNE's 30, which draws rounder types
_NEAREST = 10  # cells that get nearly equal affinities too, which lifts KNN above t-SNE's
_OWN_VOTE = 0.2  # the representation's, beside 1 for each map, so that one map cannot cut an edge
_LINKED = 15  # neighbours that tie groups at the start and cells at the end; scanpy's default


@dataclass(frozen=True)
class Evidence:
    """The space `x` of the large distances, and the cells' neighbourhoods.

    These are t-SNE's `wide` affinities, nearly equal ones on the cells that are very `near`, and a
    list of each cell's `linked` neighbours.
    """

    x: Floats
    wide: sparse.csr_matrix
    near: sparse.csr_matrix
    linked: Ints

    @classmethod
    def of(cls, x: Floats, neighbors: Neighbors, voters: Voters | None) -> Self:
        """Weigh the `neighbors` by votes. Their distances are overwritten, to spare memory."""
        indices, wide, perplexity = neighbors.indices, neighbors.distances, perplexity_for(len(x))
        k = min(_NEAREST, int(perplexity))
        near = np.empty((len(x), k), np.float32)

        def weigh(start: int, stop: int) -> None:
            rows = slice(start, stop)
            p = conditionals(wide[rows], perplexity)
            belief = (
                np.ones_like(p)
                if voters is None
                else _OWN_VOTE / len(voters.maps) + voters(start, indices[rows])
            )
            for halves, values in (wide, p * belief), (near, np.sqrt(belief[:, :k])):
                halves[rows] = values / (2 * values.sum(axis=1, keepdims=True))

        map_blocks(weigh, len(x), 1024)
        matrices = symmetrised(indices, wide), symmetrised(indices[:, :k], near)
        return cls(x, *matrices, indices[:, :_LINKED].copy())


def perplexity_for(n_cells: int) -> float:
    """Return the perplexity that so many cells allow."""
    return min(_PERPLEXITY, largest_perplexity(n_cells))
