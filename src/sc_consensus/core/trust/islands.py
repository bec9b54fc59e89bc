"""The islands of a map: sets of cells with empty space between them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Bools, Floats, Ints
from ..base.neighbors import nearest_neighbors
from ..base.sampling import sample_rows
from .neighborhoods import NEIGHBORS, Neighborhoods

# None of these is tuned.
_FEWEST_POINTS = 3  # one or two points are no island
_POINTS_PER_NEIGHBOUR = 4  # among few points, a neighbourhood must fit on an island
_MOST_POINTS = 20_000  # with more, cracks too fine to see would count as gaps


def islands(layout: Floats, rng: np.random.Generator) -> Ints:
    """Return each cell's island, numbered from the largest.

    An island is a connected part of the graph of mutual neighbours. That needs no unit of length,
    so dense and sparse islands are found alike. Isolated points go to the nearest island.
    """
    sample = layout[sample_rows(len(layout), _MOST_POINTS, rng)]
    points = np.unique(sample, axis=0)  # a pile of duplicates would have no neighbour but itself
    if len(points) < 2:
        return np.zeros(len(layout), np.intp)
    k = int(np.clip(len(points) // _POINTS_PER_NEIGHBOUR, 1, NEIGHBORS))
    parts, is_island = _parts(Neighborhoods.of(points, k).graph(), k)
    found = parts[is_island][nearest_neighbors(points[is_island], 1, query=layout).indices[:, 0]]
    return np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]


def _parts(graph: sparse.csr_matrix, k: int) -> tuple[Ints, Bools]:
    """Return each point's part, and whether that is an island.

    One-way edges would bridge narrow gaps. They only tell a few points on the rim of an island, which
    have some to it, from a tiny island, which has none.
    """
    tight = connected_components(graph.multiply(graph.T), directed=False)[1]
    loose = connected_components(graph, directed=False)[1]
    is_large, sizes = np.bincount(tight)[tight] > k, np.bincount(loose)
    is_tiny = ~np.isin(loose, loose[is_large]) & (sizes[loose] >= min(_FEWEST_POINTS, sizes.max()))
    return np.where(is_large, tight, len(tight) + loose), is_large | is_tiny
