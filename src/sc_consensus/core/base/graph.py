"""Neighbour graphs in scanpy's form."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Floats, Ints
from .neighbors import Neighbors, nearest_neighbors
from .parallel import kernel, map_blocks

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
        distances = neighbors.distances
        strengths = np.concatenate(
            map_blocks(lambda start, stop: memberships(distances[start:stop]), len(distances), 2048)
        )
        directed = edge_matrix(neighbors.indices, strengths)
        reverse = directed.T.tocsr()
        union = directed + reverse - directed.multiply(reverse)
        return cls(edge_matrix(neighbors.indices, distances), union.tocsr())


def edge_matrix(
    indices: Ints, values: Floats, rows: Ints | None = None, n_cells: int | None = None
) -> sparse.csr_matrix:
    """Return the square matrix with `values[i]` at the columns `indices[i]`, zeros kept.

    They go in row i, or in row `rows[i]` of `n_cells`, where `rows` ascends.
    """
    n_cells = n_cells or len(indices)
    lengths = np.zeros(n_cells + 1, np.int64)
    lengths[1:][slice(None) if rows is None else rows] = indices.shape[1]
    parts = (values.ravel(), indices.ravel(), np.cumsum(lengths))
    return sparse.csr_matrix(parts, shape=(n_cells, n_cells), copy=True)


def symmetrised(
    indices: Ints, values: Floats, rows: Ints | None = None, n_cells: int | None = None
) -> sparse.csr_matrix:
    """Return their `edge_matrix` plus its transpose, in half the memory that SciPy takes for it."""
    n_cells = n_cells or len(indices)
    rows = np.arange(len(indices)) if rows is None else rows
    indptr = np.zeros(n_cells + 1, np.int64)
    columns, data = np.empty(2 * indices.size, np.int32), np.empty(2 * indices.size, np.float32)
    _list_both_ways(rows, np.ascontiguousarray(indices), values, indptr, columns, data)
    _sum_repeats(indptr, columns, data)
    for array in (columns, data):
        array.resize(indptr[-1], refcheck=False)
    return sparse.csr_matrix((data, columns, indptr), shape=(n_cells, n_cells))


@kernel
def _list_both_ways(
    rows: Ints, indices: Ints, values: Floats, ends: Ints, columns: Ints, data: Floats
) -> None:
    """Fill the arrays of a CSR matrix with each edge and its reverse. `ends` must be zero."""
    for r, i in enumerate(rows):
        ends[i + 1] += indices.shape[1]
        for j in indices[r]:
            ends[j + 1] += 1
    start = 0
    for i in range(1, len(ends)):  # each row's end begins at its start, and moves as it fills
        ends[i], start = start, start + ends[i]
    for r, i in enumerate(rows):
        own = np.uint64(ends[i + 1])
        ends[i + 1] += indices.shape[1]
        for e, j in enumerate(indices[r]):
            there, back = own + np.uint64(e), np.uint64(ends[np.uint32(j + 1)])
            columns[there], data[there] = j, values[r, e]
            columns[back], data[back] = i, values[r, e]
            ends[np.uint32(j + 1)] += 1


@kernel
def _sum_repeats(indptr: Ints, columns: Ints, data: Floats) -> None:
    """Add up a CSR matrix's positive entries of one row and column, in place."""
    sums, start, count = np.zeros(len(indptr), np.float32), np.uint64(0), np.uint64(0)
    for i in range(1, len(indptr)):
        first, stop = count, np.uint64(indptr[i])
        for e in range(start, stop):
            j = columns[count] = np.uint32(columns[e])
            count += np.uint64((sums[j] == 0) & (data[e] > 0))
            sums[j] += data[e]
        for e in range(first, count):
            j = np.uint32(columns[e])
            data[e], sums[j] = sums[j], 0
        start, indptr[i] = stop, count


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
