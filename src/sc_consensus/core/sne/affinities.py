"""Each view's affinities P: Gaussian weights on its nearest neighbours, made symmetric."""

from math import factorial

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints, Scalar
from ..base.graph import edge_matrix
from ..base.mosaic import view_neighbors
from ..base.neighbors import Neighbors
from ..base.parallel import BLOCK, kernel, map_blocks, map_rows
from ..base.views import Views

NEIGHBOURS_PER_PERPLEXITY = 3  # as in every t-SNE; farther cells would get next to no weight
_ZERO = np.float32(0)
_LEAST_LOG = np.float32(-30)  # smaller weights would turn into denormal floats, which are slow
_TAYLOR = tuple(np.float32(1 / factorial(power)) for power in range(7, -1, -1))
_TOLERANCE = 1e-4  # of the entropy, a little above float32's rounding
_WIDEST_LOG_BETA, _MOST_STEPS = 16.0, 40  # bounds that only rows of ties reach


def largest_perplexity(n_cells: int) -> float:
    """Return the largest perplexity that leaves enough neighbours."""
    return max(1.0, (n_cells - 1) / NEIGHBOURS_PER_PERPLEXITY)


def view_affinities(views: Views, perplexity: float) -> list[sparse.csr_matrix]:
    """Return each view's affinities among all cells. A row sums to 1 on average, or is empty."""

    def one(view: int, _: int) -> sparse.csr_matrix:
        own = min(perplexity, largest_perplexity(int(views.present[:, view].sum())))
        k = int(NEIGHBOURS_PER_PERPLEXITY * own)
        cells, neighbors = view_neighbors(views, view, k, effort="rough")
        return affinities(neighbors, own, cells, views.n_cells)

    if len(views) > 2:  # views side by side also share out the serial steps
        return map_blocks(one, len(views), 1)
    return [one(view, 0) for view in range(len(views))]


def affinities(
    neighbors: Neighbors, perplexity: float, cells: Ints | None = None, n_cells: int | None = None
) -> sparse.csr_matrix:
    """Return (p_j|i + p_i|j) / 2, given the neighbours of all cells, or of some `cells`."""
    indices, lengths = neighbors
    values = map_rows(lambda at: conditionals(lengths[at], perplexity) / 2, len(lengths), BLOCK)
    halves = edge_matrix(indices, values, cells, n_cells)
    return halves + halves.T


def conditionals(distances: Floats, perplexity: float) -> Floats:
    """Return p_j|i ∝ exp(−β_i d²), with each β_i set to give `perplexity`.

    Rows must be sorted. One with more ties for nearest than `perplexity` shares itself among them.
    """
    squared = np.square(distances)
    squared -= squared[:, :1].copy()
    typical = squared[:, min(int(perplexity), squared.shape[1] - 1)]
    squared /= np.maximum(typical, 1e-6 * squared[:, -1] + 1e-30)[:, None]
    return _calibrated(np.ascontiguousarray(squared, np.float32), float(np.log(perplexity)))


@kernel
def _calibrated(squared: Floats, entropy: float) -> Floats:
    """Find each row's log β by Newton's method, and by bisection where that leaves the bracket."""
    result = np.empty(squared.shape, np.float32)
    for i in range(len(squared)):
        row, p = squared[i], result[i]
        log_beta, low, high = 1.0, -_WIDEST_LOG_BETA, _WIDEST_LOG_BETA
        for _ in range(_MOST_STEPS):
            beta, total, first, second = np.float32(np.exp(log_beta)), _ZERO, _ZERO, _ZERO
            for j in range(len(row)):
                exponent = max(-beta * row[j], _LEAST_LOG)
                weight = p[j] = _exp(exponent)
                total += weight
                first += weight * exponent
                second += weight * exponent * exponent
            mean = first / total
            excess = np.log(total) - mean - entropy
            low, high = (log_beta, high) if excess > 0 else (low, log_beta)
            if abs(excess) <= _TOLERANCE or high - low <= _TOLERANCE:
                break
            log_beta += min(max(excess / max(second / total - mean * mean, 1e-9), -2.0), 2.0)
            if not low < log_beta < high:
                log_beta = (low + high) / 2
        for j in range(len(row)):
            p[j] /= total
    return result


@kernel
def _exp(x: Scalar) -> Scalar:
    """Return e^x from −30 to 0, as a Taylor series to the 32nd power. `np.exp` is not vectorised."""
    power = _ZERO
    for term in _TAYLOR:
        power = power * x * np.float32(1 / 32) + term
    for _ in range(5):
        power *= power
    return power
