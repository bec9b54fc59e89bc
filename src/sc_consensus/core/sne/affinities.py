"""Each view's affinities P: Gaussian weights on its nearest neighbours, made symmetric."""

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.graph import edge_matrix
from ..base.mosaic import view_neighbors
from ..base.neighbors import Neighbors
from ..base.parallel import map_blocks
from ..base.views import Views

_LEAST_LOG = -30.0  # smaller weights would turn into denormal floats, which are slow


def largest_perplexity(n_cells: int) -> float:
    """Return the largest perplexity that leaves three times as many neighbours."""
    return max(1.0, (n_cells - 1) / 3)


def view_affinities(views: Views, perplexity: float) -> list[sparse.csr_matrix]:
    """Return each view's affinities among all cells. A row sums to 1 on average, or is empty."""

    def one(view: int, _: int) -> sparse.csr_matrix:
        own = min(perplexity, largest_perplexity(int(views.present[:, view].sum())))
        cells, neighbors = view_neighbors(views, view, int(3 * own))
        return affinities(neighbors, own, cells, views.n_cells)

    if len(views) > 2:  # views side by side also share out the serial steps
        return map_blocks(one, len(views), 1)
    return [one(view, 0) for view in range(len(views))]


def affinities(
    neighbors: Neighbors, perplexity: float, cells: Ints | None = None, n_cells: int | None = None
) -> sparse.csr_matrix:
    """Return (p_j|i + p_i|j) / 2, given the neighbours of all cells, or of some `cells`."""
    halves = np.empty_like(neighbors.distances)

    def fill(start: int, stop: int) -> None:
        halves[start:stop] = conditionals(neighbors.distances[start:stop], perplexity) / 2

    map_blocks(fill, len(halves), max(1, 100_000 // halves.shape[1]))
    directed = edge_matrix(neighbors.indices, halves, cells, n_cells)
    return directed + directed.T.tocsr()


def conditionals(distances: Floats, perplexity: float) -> Floats:
    """Return p_j|i ∝ exp(−β_i d²), with each β_i set by Newton's method to give `perplexity`.

    Rows must be sorted. One with more ties for nearest than `perplexity` shares itself among them.
    """
    squared = np.square(distances)
    squared -= squared[:, :1].copy()
    typical = squared[:, min(int(perplexity), squared.shape[1] - 1)]
    squared /= np.maximum(typical, 1e-6 * squared[:, -1] + 1e-30)[:, None]
    log_beta = np.full(len(squared), 1.0, np.float32)
    low, high = np.full_like(log_beta, -16), np.full_like(log_beta, 16)
    result, open_rows = np.empty_like(squared), np.arange(len(squared))
    for _ in range(40):
        exponents = np.maximum(-np.exp(log_beta)[:, None] * squared, _LEAST_LOG)
        p = np.exp(exponents)
        total = p.sum(axis=1)
        p /= total[:, None]
        result[open_rows] = p
        mean = np.einsum("ij,ij->i", p, exponents)
        variance = np.einsum("ij,ij,ij->i", p, exponents, exponents) - mean**2
        excess = np.log(total) - mean - np.float32(np.log(perplexity))
        low, high = np.where(excess > 0, log_beta, low), np.where(excess > 0, high, log_beta)
        newton = log_beta + np.clip(excess / np.maximum(variance, 1e-9), -2, 2)
        log_beta = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        going = (np.abs(excess) > 1e-4) & (high - low > 1e-4)
        if not going.any():
            break
        if not going.all():
            open_rows, squared, log_beta, low, high = (
                x[going] for x in (open_rows, squared, log_beta, low, high)
            )
    return result
