"""Leiden's communities, through igraph."""

import random
import threading
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.arrays import Ints

_ITERATIONS = 2  # as scanpy recommends
_lock = threading.Lock()  # igraph has one random generator for the whole process


def leiden(graph: sparse.csr_matrix, resolutions: Sequence[float], seed: int) -> list[Ints]:
    """Return the communities of a symmetric graph by modularity, at each resolution."""
    import igraph

    edges = sparse.triu(graph, 1, format="coo")
    network = igraph.Graph(graph.shape[0])
    network.add_edges(np.column_stack([edges.row, edges.col]))
    options = {"weights": edges.data.astype(np.float64), "n_iterations": _ITERATIONS}
    with _lock:
        igraph.set_random_number_generator(random.Random(seed))
        try:
            return [
                np.array(network.community_leiden("modularity", resolution=r, **options).membership)
                for r in resolutions
            ]
        finally:
            igraph.set_random_number_generator(random)  # its default
