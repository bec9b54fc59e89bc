"""The islands of a map: sets of cells with empty space between them."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints
from ..neighbors import nearest_neighbors
from .neighborhoods import NEIGHBORS, Neighborhoods, some_cells

_FEWEST_POINTS = 3
_MOST_POINTS = 20_000  # with more, cracks too fine to see would count as gaps


def islands(layout: Floats, rng: np.random.Generator) -> Ints:
    """Return each cell's island, numbered from the largest.

    An island is a connected part of the graph of `Neighborhoods`. That needs no unit of length, so
    dense and sparse islands are found alike. Stray points go to the nearest island.
    """
    sample = layout[some_cells(len(layout), _MOST_POINTS, rng)]
    points = np.unique(sample, axis=0)  # a pile of duplicates would have no neighbour but itself
    if len(points) < 2:
        return np.zeros(len(layout), np.intp)
    k = int(np.clip(len(points) // 4, 1, NEIGHBORS))
    parts = connected_components(Neighborhoods.of(points, k).graph(), directed=False)[1]
    sizes = np.bincount(parts)
    is_land = sizes[parts] >= min(_FEWEST_POINTS, sizes.max())
    found = parts[is_land][nearest_neighbors(points[is_land], 1, query=layout).indices[:, 0]]
    return np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
