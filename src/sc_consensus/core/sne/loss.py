"""t-SNE's KL divergence, per view and per cell."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, Ints
from ..base.parallel import BLOCK, kernel, map_rows


class Loss:
    """The divergence of a layout from each view's affinities.

    A view that lacks cells is compared with its share of Q, as if they were missing at random.
    """

    def __init__(self, affinities: Sequence[sparse.csr_matrix], present: Bools) -> None:
        self._affinities, self._present = affinities, present
        self._counts = present.sum(axis=0, dtype=np.float64)  # their squares overflow 32 bits

    def by_view(self, y: Floats, total: float) -> Floats:
        """Return each view's KL(P ‖ Q), given Z = Σ q_ij as `total`."""
        counts, n = self._counts, len(y)
        share = counts * (counts - 1) / (n * (n - 1))
        return self._row_terms(y).sum(axis=1) / counts + np.log(total * share / counts)

    def by_cell(self, y: Floats, sums: Floats, weights: Floats) -> Floats:
        """Return each cell's KL between its row of P and of Q, both summing to 1, over its views."""
        mass = np.maximum([p @ np.ones(len(y), p.dtype) for p in self._affinities], 1e-30)
        kl = self._row_terms(y) / mass + np.log(sums * (self._counts / len(y))[:, None] / mass)
        shares = self._present.T * weights[:, None]
        return np.maximum((shares * kl).sum(axis=0) / shares.sum(axis=0), 0).astype(np.float32)

    def _row_terms(self, y: Floats) -> Floats:
        graphs = [(p.indptr, p.indices, p.data) for p in self._affinities]
        return map_rows(
            lambda at: np.column_stack([_divergences(*p, y, at) for p in graphs]), len(y), 2 * BLOCK
        ).T


@kernel
def _divergences(indptr: Ints, indices: Ints, data: Floats, y: Floats, at: slice) -> Floats:
    """Return Σ_j P_ij log(P_ij / q_ij) per row, where q_ij = 1 / (1 + ‖y_i − y_j‖²)."""
    sums = np.zeros(at.stop - at.start)
    for i in range(at.start, at.stop):
        others, p = indices[indptr[i] : indptr[i + 1]], data[indptr[i] : indptr[i + 1]]
        spreads = np.ones(len(p), np.float32)
        for c in range(y.shape[1]):
            for edge in range(len(p)):
                spreads[edge] += (y[i, c] - y[others[edge], c]) ** 2
        sums[i - at.start] = (p * np.log(p * spreads)).sum()
    return sums
