"""Neighbours in pynndescent's metrics, which our own search cannot turn into Euclidean distance."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints
from .foreign import call_safely

# ruff: noqa: SIM905  (lists of words read best as text)
# Each is tested against brute force. pynndescent's others need a cost matrix or weights.
_METRICS = """bit_hamming bit_jaccard braycurtis canberra chebyshev circular_kantorovich correlation cosine
    dice dot euclidean hamming haversine hellinger inner_product jaccard jensen_shannon kulsinski
    mahalanobis manhattan matching minkowski rogerstanimoto russellrao seuclidean sokalmichener
    sokalsneath spearmanr sqeuclidean symmetric_kl true_angular tsss wasserstein_1d yule""".split()
OF_DISTRIBUTIONS = (
    "circular_kantorovich hellinger jensen_shannon symmetric_kl wasserstein_1d".split()
)
ALIASES = {
    **dict.fromkeys(["l1", "taxicab"], "manhattan"),
    **dict.fromkeys(["linf", "linfinity", "linfty"], "chebyshev"),
    **dict.fromkeys(["kantorovich-1d", "kantorovich_1d", "wasserstein-1d"], "wasserstein_1d"),
    **dict.fromkeys(["symmetric-kl", "symmetric_kullback_liebler"], "symmetric_kl"),
    "circular_wasserstein": "circular_kantorovich",
    "jensen-shannon": "jensen_shannon",
    "l2": "euclidean",
    "standardised_euclidean": "seuclidean",
}
_FEWEST = 30  # nearest-neighbour descent is inaccurate with shorter lists; its own default
_UNREACHED = 1e30  # pynndescent marks a distance that it lacks by inf, or by the largest float32


def metric_names(*, for_sparse: bool = False) -> list[str]:
    """Return the metrics that can be searched, perhaps in a sparse matrix."""
    from pynndescent.distances import named_distances
    from pynndescent.sparse import sparse_named_distances

    offered = sparse_named_distances if for_sparse else named_distances
    return sorted(name for name in (*_METRICS, *ALIASES) if ALIASES.get(name, name) in offered)


def searched_edges(x: Any, metric: str, k: int) -> sparse.coo_matrix:
    """Return the distances from each row of a dense or CSR matrix to about `k` nearest others.

    The search takes one thread, since its result depends on their number.
    """
    n, metric = x.shape[0], ALIASES.get(metric, metric)
    searched = "cosine" if metric == "true_angular" else metric  # pynndescent's is a similarity
    indices, distances = call_safely(1, _search, x, searched, min(max(k, _FEWEST) + 1, n))
    rows = np.broadcast_to(np.arange(n)[:, None], indices.shape)
    found = (indices >= 0) & (indices != rows) & (np.abs(distances) < _UNREACHED)
    lengths = distances[found] - distances[found].min(initial=0)  # inner products are negative
    if searched != metric:
        lengths = np.arccos(np.clip(1 - lengths, -1, 1)) / np.pi
    return sparse.coo_matrix((lengths, (rows[found], indices[found])), shape=(n, n))


def _search(x: Any, metric: str, k: int) -> tuple[Ints, Floats]:
    from pynndescent import NNDescent

    with warnings.catch_warnings(action="ignore"):  # of short lists, which it fills with -1
        options = {"metric_kwds": _parameters(x, metric), "random_state": 0, "n_jobs": 1}
        return NNDescent(x, metric=metric, n_neighbors=k, **options).neighbor_graph


def _parameters(x: Any, metric: str) -> dict[str, Floats]:
    """Estimate a metric's parameters from the cells, as SciPy does."""
    if metric == "seuclidean":
        return {"sigma": np.where(np.ptp(x, axis=0) > 0, x.var(axis=0, ddof=1), 1)}
    if metric == "mahalanobis":
        return {"vinv": np.linalg.pinv(np.atleast_2d(np.cov(x.T))).astype(np.float32)}
    return {}
