"""t-SNE's KL divergence, per view and per cell."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats
from ..base.parallel import BLOCK, map_rows


class Loss:
    """The divergence of a layout from each view's affinities.

    A view that lacks cells is compared with its share of Q, as if they were missing at random.
    """

    def __init__(self, affinities: Sequence[sparse.csr_matrix], present: Bools) -> None:
        self._affinities, self._present = affinities, present
        self._counts = present.sum(axis=0, dtype=np.float64)  # their squares overflow 32 bits
        self._mass = np.array([np.asarray(p.sum(axis=1), np.float64).ravel() for p in affinities])
        self._entropy = np.array([_weighted_logs(p, None) for p in affinities])

    def by_view(self, y: Floats, total: float) -> Floats:
        """Return each view's KL(P ‖ Q), given Z = Σ q_ij as `total`."""
        counts, n = self._counts, len(y)
        share = counts * (counts - 1) / (n * (n - 1))
        return self._row_terms(y).sum(axis=1) / counts + np.log(total * share / counts)

    def by_cell(self, y: Floats, sums: Floats, weights: Floats) -> Floats:
        """Return each cell's KL between its row of P and of Q, both summing to 1, over its views."""
        mass = np.maximum(self._mass, 1e-30)
        kl = self._row_terms(y) / mass + np.log(sums * (self._counts / len(y))[:, None] / mass)
        shares = self._present.T * weights[:, None]
        return np.maximum((shares * kl).sum(axis=0) / shares.sum(axis=0), 0).astype(np.float32)

    def _row_terms(self, y: Floats) -> Floats:
        return self._entropy + np.array([_weighted_logs(p, y) for p in self._affinities])


def _weighted_logs(matrix: sparse.csr_matrix, y: Floats | None) -> Floats:
    """Return Σ_j P_ij log x_ij per row, where x is 1 + ‖y_i − y_j‖², or P itself without `y`."""

    def measure(at: slice) -> Floats:
        rows = matrix[at]
        i = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        x = rows.data if y is None else 1 + sum((c[at][i] - c[rows.indices]) ** 2 for c in y.T)
        return np.bincount(i, rows.data * np.log(x), rows.shape[0]).astype(float)

    return map_rows(measure, matrix.shape[0], 2 * BLOCK)
