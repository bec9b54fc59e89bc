"""Neighbours in pynndescent's metrics, which our own search cannot turn into Euclidean distance."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints
from .foreign import call_safely

_NEED_PARAMETERS = {"wminkowski", "weighted_minkowski", "kantorovich", "wasserstein", "sinkhorn"}
_FEWEST = 30  # nearest-neighbour descent is inaccurate with shorter lists; its own default
_UNREACHED = 1e30  # pynndescent marks a distance that it lacks by inf, or by the largest float32


def metric_names(*, for_sparse: bool = False) -> list[str]:
    """Return the metrics that need nothing but the matrix."""
    from pynndescent.distances import named_distances
    from pynndescent.sparse import sparse_named_distances

    return sorted(
        (sparse_named_distances if for_sparse else named_distances).keys() - _NEED_PARAMETERS
    )


def searched_edges(x: Any, metric: str, k: int) -> sparse.coo_matrix:
    """Return the distances from each row of a dense or CSR matrix to about `k` nearest others.

    The search takes one thread, since its result depends on their number.
    """
    n = x.shape[0]
    indices, distances = call_safely(1, _search, x, metric, min(max(k, _FEWEST) + 1, n))
    rows = np.broadcast_to(np.arange(n)[:, None], indices.shape)
    found = (indices >= 0) & (indices != rows) & (np.abs(distances) < _UNREACHED)
    lengths = distances[found] - distances[found].min(initial=0)  # inner products are negative
    return sparse.coo_matrix((lengths, (rows[found], indices[found])), shape=(n, n))


def _search(x: Any, metric: str, k: int) -> tuple[Ints, Floats]:
    from pynndescent import NNDescent

    with warnings.catch_warnings(action="ignore"):  # of short lists, which it fills with -1
        options = {"metric_kwds": _parameters(x, metric), "random_state": 0, "n_jobs": 1}
        return NNDescent(x, metric=metric, n_neighbors=k, **options).neighbor_graph


def _parameters(x: Any, metric: str) -> dict[str, Floats]:
    """Estimate a metric's parameters from the cells, as SciPy does."""
    if metric in ("seuclidean", "standardised_euclidean"):
        return {"sigma": np.where(np.ptp(x, axis=0) > 0, x.var(axis=0, ddof=1), 1)}
    if metric == "mahalanobis":
        return {"vinv": np.linalg.pinv(np.atleast_2d(np.cov(x.T))).astype(np.float32)}
    return {}
