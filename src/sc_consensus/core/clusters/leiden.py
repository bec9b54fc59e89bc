"""Leiden's communities, through igraph."""

import random
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from ..base.arrays import Ints

_ITERATIONS = 2  # as scanpy recommends
_lock = threading.Lock()  # igraph has one random generator for the whole process


def leiden(graph: sparse.csr_matrix, resolutions: Sequence[float], seed: int) -> list[Ints]:
    """Return the communities of a symmetric graph by modularity, at each resolution.

    If Ctrl-C reaches igraph 1.0 during Leiden, it can free memory twice and abort Python. So it runs
    on another thread, where it sees no signals, and Ctrl-C acts once a resolution is finished.
    """
    import igraph

    edges = sparse.triu(graph, 1, format="coo")
    network = igraph.Graph(graph.shape[0])
    network.add_edges(np.column_stack([edges.row, edges.col]))
    options = {"weights": edges.data.astype(np.float64), "n_iterations": _ITERATIONS}
    generator = random.Random(seed)

    def communities(resolution: float) -> Ints:
        with _lock:
            igraph.set_random_number_generator(generator)
            try:
                found = network.community_leiden("modularity", resolution=resolution, **options)
            finally:
                igraph.set_random_number_generator(random)  # its default
        return np.array(found.membership)

    with ThreadPoolExecutor(1, thread_name_prefix="sc_consensus") as thread:
        return [thread.submit(communities, resolution).result() for resolution in resolutions]
