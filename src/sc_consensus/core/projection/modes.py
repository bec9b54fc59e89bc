"""Where t-SNE's attraction to a cell's kin balances."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.neighbors import nearest_neighbors
from ..base.parallel import HEAVY_BLOCK, map_rows

_STARTS = 5  # the nearest kin, so that one stray among them cannot lead a cell away
_STEPS = 20  # each lowers the loss, from a start that already lies among the kin
_SPACING_RANK, _SPACING_SAMPLE = 10, 2000  # the unit of length, as in a t-SNE


class Modes:
    """Finds the mode of a cell's kin, among the reference's `rows`.

    A cell between two clusters thus joins one, where a mean would lie in empty space.
    """

    def __init__(self, rows: Floats) -> None:
        self._spacing = np.float32(1)
        if len(rows) > 1:
            sample = np.arange(0, len(rows), -(-len(rows) // _SPACING_SAMPLE))
            found = nearest_neighbors(rows, min(_SPACING_RANK, len(rows) - 1), rows=sample)
            self._spacing = np.float32(np.median(found.distances[:, -1]) or rows.std() or 1)
        self._rows = np.ascontiguousarray(rows / self._spacing, np.float32)

    def __call__(self, nearest: Ints, shares: Floats) -> Floats:
        """Return a row for each cell, given its `nearest` rows and their `shares` of its pull."""
        found = map_rows(
            lambda at: self._settle(nearest[at], shares[at]), len(nearest), HEAVY_BLOCK
        )
        return found * self._spacing

    def _settle(self, nearest: Ints, pulls: Floats) -> Floats:
        """Minimise Σ_j pull_j · log(1 + ‖y − rows_j‖²), from the best of the first kin's rows."""
        around = np.ascontiguousarray(self._rows[nearest].swapaxes(1, 2))

        def spreads(y: Floats) -> Floats:
            return 1 + np.square(around - y[:, :, None]).sum(axis=1)

        starts = self._rows[nearest.T[:_STARTS]]
        best = np.argmin([(pulls * np.log(spreads(y))).sum(axis=1) for y in starts], axis=0)
        y = starts[best, np.arange(len(best))]
        for _ in range(_STEPS):
            holds = pulls / spreads(y)
            y = np.einsum("ick,ik->ic", around, holds) / holds.sum(axis=1, keepdims=True)
        return y
