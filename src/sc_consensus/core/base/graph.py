"""Neighbour graphs in scanpy's form."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Floats, Ints
from .neighbors import Neighbors, nearest_neighbors
from .parallel import map_rows

_LEAST_SIGMA = 1e-3  # of the mean distance; UMAP's floor
_FIRST_STEP, _BISECTIONS = 8.0, 18  # in log σ, which they find to 0.01%


@dataclass(frozen=True)
class Graph:
    """Each cell's distances to its neighbours, and symmetric connectivities from 0 to 1."""

    distances: sparse.csr_matrix
    connectivities: sparse.csr_matrix

    @classmethod
    def of(cls, neighbors: Neighbors) -> Self:
        """Weigh the edges as UMAP does: the fuzzy union of each cell's memberships."""
        indices, distances = neighbors
        strengths = map_rows(lambda at: memberships(distances[at]), len(distances), 2048)
        directed = edge_matrix(indices, strengths)
        reverse = directed.T.tocsr()
        union = directed + reverse - directed.multiply(reverse)
        return cls(edge_matrix(indices, distances).copy(), union.tocsr())


def edge_matrix(
    indices: Ints, values: Floats, rows: Ints | None = None, n_cells: int | None = None
) -> sparse.csr_matrix:
    """Return the square matrix with `values[i]` at the columns `indices[i]`, zeros kept.

    They go in row i, or in row `rows[i]` of `n_cells`, where `rows` ascends. It may share their memory.
    """
    n_cells = n_cells or len(indices)
    lengths = np.zeros(n_cells + 1, np.int64)
    lengths[1:][slice(None) if rows is None else rows] = indices.shape[1]
    parts = (values.ravel(), indices.ravel(), np.cumsum(lengths))
    return sparse.csr_matrix(parts, shape=(n_cells, n_cells))


def bridges(edges: sparse.csr_matrix, x: Floats) -> Ints:
    """Return pairs of cells, close in `x`, that would join a graph's pieces into one."""
    n_pieces, piece = connected_components(edges, directed=False)
    pairs = []
    while n_pieces > 1:
        # Two pieces differ in some bit of their numbers, so a few searches cover every pair.
        gaps, partners = np.full(len(x), np.inf), np.zeros(len(x), np.intp)
        for bit in range(int(n_pieces - 1).bit_length()):
            side = (piece >> bit) % 2 == 1
            for own, other in ((side, ~side), (~side, side)):
                found = nearest_neighbors(x[other], 1, query=x[own])
                closer = found.distances[:, 0] < gaps[own]
                cells = np.flatnonzero(own)[closer]
                gaps[cells] = found.distances[closer, 0]
                partners[cells] = np.flatnonzero(other)[found.indices[closer, 0]]
        order = np.lexsort((gaps, piece))
        ends = order[np.searchsorted(piece[order], np.arange(n_pieces))]
        pairs += list(zip(ends, partners[ends], strict=True))
        links = sparse.coo_matrix(
            (np.ones(n_pieces), (piece[ends], piece[partners[ends]])), (n_pieces,) * 2
        )
        n_pieces, merged = connected_components(links, directed=False)
        piece = merged[piece]
    return np.array(pairs, np.intp).reshape(-1, 2)


def memberships(distances: Floats) -> Floats:
    """Return exp(−(d − ρ)/σ) per row: ρ is its least positive d, and σ makes the sum log2(k + 1).

    These are UMAP's weights. Its own routine takes many seconds to compile, and is not safe in
    threads or forks.
    """
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1, keepdims=True)
    excess = np.maximum(distances - nearest, 0)
    mean = distances.mean(axis=1, keepdims=True)
    excess /= np.where(mean > 0, mean, 1)
    target = np.log2(distances.shape[1] + 1)
    log_sigma, step = np.full_like(mean, np.log(_LEAST_SIGMA)), _FIRST_STEP
    for _ in range(_BISECTIONS):
        total = np.exp(excess * -np.exp(-log_sigma - step)).sum(axis=1, keepdims=True)
        log_sigma += np.float32(step) * (total < target)
        step /= 2
    return np.exp(excess * -np.exp(-log_sigma))
