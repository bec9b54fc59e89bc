"""multi-ISOMAP: classical scaling of shortest paths through the union of the views' graphs."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components, dijkstra

from ..._progress import progress
from ..base.arrays import Floats, Ints, skew_signs
from ..base.graph import bridges, edge_matrix
from ..base.landmarks import Landmarks
from ..base.mosaic import filled, side_by_side, view_neighbors
from ..base.neighbors import distances_to
from ..base.parallel import map_rows
from ..base.views import Views

_EDGES_PER_CALL = 5_000_000  # of Dijkstra's search, so that the bar moves and Ctrl-C acts soon


def multi_isomap(
    views: Views, landmarks: Landmarks, weights: Floats, k: int, n_components: int
) -> tuple[Floats, int]:
    """Scale the landmarks' geodesics, and place every cell from its geodesics to them.

    Also returns the number of pieces that the graph fell into.
    """
    graph, n_pieces = joint_lengths(views, weights, k)
    squared = np.empty((len(landmarks.cells), views.n_cells), np.float32)
    step = max(1, _EDGES_PER_CALL // graph.nnz)
    with progress("Finding shortest paths", len(squared)) as advance:
        for start in range(0, len(squared), step):
            sources = landmarks.cells[start : start + step]
            squared[start : start + step] = dijkstra(graph, indices=sources) ** 2
            advance(len(sources))
    share = landmarks.mass / landmarks.mass.sum()
    inner, roots = squared[:, landmarks.cells], np.sqrt(share)
    means = inner @ share
    products = -(inner - means - means[:, None] + share @ means) / 2
    size = min(n_components, len(share))
    values, vectors = eigh(
        roots[:, None] * products * roots, subset_by_index=(len(share) - size, len(share) - 1)
    )
    real = values > 1e-7 * values[-1]
    axes = (roots[:, None] * vectors * real / np.sqrt(np.where(real, values, 1)))[:, ::-1]
    layout = (means @ axes - squared.T @ axes.astype(np.float32)) / 2
    layout *= skew_signs(layout - layout.mean(axis=0))
    return np.pad(layout, ((0, 0), (0, n_components - size))), n_pieces


def joint_lengths(views: Views, weights: Floats, k: int) -> tuple[sparse.csr_matrix, int]:
    """Return the connected union of the views' graphs, and the number of pieces that were joined.

    A view's unit is its mean distance between neighbours, and an edge's length the weighted mean
    over all views.
    """
    n, complete = views.n_cells, filled(views)
    union, factors = sparse.csr_matrix((n, n), dtype=np.float32), np.zeros(len(views))
    for view in np.flatnonzero(weights).tolist():
        cells, found = view_neighbors(views, view, k)
        union += edge_matrix(found.indices, np.ones_like(found.distances), cells, n)
        factors[view] = weights[view] / (found.distances.mean() or 1)
    n_pieces = connected_components(union, directed=False)[0]
    if len(extra := bridges(union, side_by_side(complete, weights))):
        union += sparse.csr_matrix((np.ones(len(extra), np.float32), extra.T), shape=(n, n))
    edges = sparse.triu(union + union.T).tocoo()
    lengths = sum(f * _lengths(complete, m, edges.row, edges.col) for m, f in enumerate(factors))
    upper = sparse.csr_matrix((lengths + 1e-12, (edges.row, edges.col)), shape=(n, n))
    return upper + upper.T, n_pieces


def _lengths(views: Views, view: int, first: Ints, second: Ints) -> Floats:
    x = views.arrays[view]
    lengths = map_rows(lambda at: distances_to(x[first[at]], x, second[at, None]), len(first), 8192)
    if links := views.links.get(view):
        there, back = ((a, b[:, None], lengths) for a, b in ((first, second), (second, first)))
        lengths = np.minimum(links.lengths(*there), links.lengths(*back))
    return lengths[:, 0]
