"""multi-LLE: the layout that keeps the views' mean reconstruction weights."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Floats, Ints, skew_signs
from ..base.graph import edge_matrix
from ..base.landmarks import Landmarks
from ..base.mosaic import cell_weights, view_neighbors
from ..base.neighbors import nearest_neighbors
from ..base.parallel import map_rows
from ..base.views import Views

_REGULARISATION = 1e-3  # scikit-learn's


def multi_lle(
    views: Views, landmarks: Landmarks, weights: Floats, k: int, n_components: int
) -> tuple[Floats, int]:
    """Embed the landmarks exactly, and rebuild every other cell from its nearest landmarks.

    Also returns the number of pieces that the graph falls into.
    """
    inner = landmarks.views
    graph = _mean_weights(inner, weights, k)
    graph.eliminate_zeros()
    layout = _bottom_eigenvectors(graph, n_components)
    embedding = np.zeros((views.n_cells, n_components))
    if inner.n_cells < views.n_cells:
        shares = cell_weights(weights, views.present)
        for view in range(len(views)):
            (cells, x), (anchors, theirs) = views.observed(view), inner.observed(view)
            nearest = nearest_neighbors(theirs, min(k, len(theirs)), query=x).indices
            parts = shares[cells, view, None] * barycentres(x, theirs, nearest)
            embedding[cells] += np.einsum("ik,ikc->ic", parts, layout[anchors][nearest])
    embedding[landmarks.cells] = layout
    return embedding * np.sqrt(inner.n_cells), connected_components(graph, directed=False)[0]


def barycentres(query: Floats, x: Floats, nearest: Ints) -> Floats:
    """Return the weights, summing to 1, that best rebuild each query from its `nearest` rows."""
    k = nearest.shape[1]

    def solve(at: slice) -> Floats:
        offsets = x[nearest[at]].astype(np.float64) - query[at, None]
        grams = offsets @ offsets.transpose(0, 2, 1)
        traces = np.einsum("ikk->i", grams)[:, None, None]
        grams += np.where(traces > 0, traces, 1) * _REGULARISATION * np.eye(k)
        weights = np.linalg.solve(grams, np.ones((len(grams), k, 1)))[:, :, 0]
        return weights / weights.sum(axis=1, keepdims=True)

    return map_rows(solve, len(query), max(1, 200_000 // (k * max(k, x.shape[1]))))


def _mean_weights(views: Views, weights: Floats, k: int) -> sparse.csr_matrix:
    shares, parts = cell_weights(weights, views.present), []
    for view, x in enumerate(views.arrays):
        cells, found = view_neighbors(views, view, k)
        values = barycentres(x[cells], x, found.indices) * shares[cells, view, None]
        parts.append(edge_matrix(found.indices, values, cells, views.n_cells))
    return sum(parts[1:], parts[0].copy())


def _bottom_eigenvectors(weights: sparse.csr_matrix, n_components: int) -> Floats:
    n = weights.shape[0]
    residual = sparse.identity(n) - weights
    cost = (residual.T @ residual).toarray()
    cost += np.abs(cost).sum(axis=1).max() / n  # lifts the constant vector out of the way
    vectors = eigh(cost, subset_by_index=(0, min(n_components, n - 1) - 1), overwrite_a=True)[1]
    return np.pad(vectors * skew_signs(vectors), ((0, 0), (0, n_components - vectors.shape[1])))
