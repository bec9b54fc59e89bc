"""The point at which t-SNE's attraction to a cell's neighbours balances."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.neighbors import nearest_neighbors
from ..base.parallel import HEAVY_BLOCK, kernel, map_rows, subkernel

# Neither is tuned.
_STARTS = 5  # the nearest neighbours, so that one misplaced cell among them does not decide
_STEPS = 20  # each lowers the loss, from a start that already lies among the neighbours
# The unit of length. In a t-SNE, the tenth neighbour is about 1 away. Twice that unit puts 0.01 more of
# paul15's cells among their own type, and 0.02 fewer of genomes'.
_SPACING_RANK, _SPACING_SAMPLE = 10, 2000


class Modes:
    """Finds the mode of a cell's neighbours, among the reference's `rows`.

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
        nearest = np.ascontiguousarray(nearest, np.int64)
        shares = np.ascontiguousarray(shares, np.float32)
        found = map_rows(
            lambda at: _settle(self._rows, nearest[at], shares[at]), len(nearest), HEAVY_BLOCK
        )
        return found * self._spacing


@kernel
def _settle(rows: Floats, nearest: Ints, pulls: Floats) -> Floats:
    """Minimise Σ_j pull_j · log(1 + ‖y − rows_j‖²), from the best of the nearest neighbours' rows."""
    (n, k), width = nearest.shape, rows.shape[1]
    out = np.empty((n, width), np.float32)
    around, holds = np.empty((width, k), np.float32), np.empty(k, np.float32)
    for i in range(n):
        for j in range(k):
            for c in range(width):
                around[c, j] = rows[nearest[i, j], c]
        best, least = 0, 0.0
        for start in range(min(_STARTS, k)):
            _spreads(around, rows[nearest[i, start]], holds)
            loss = 0.0
            for j in range(k):
                loss += pulls[i, j] * np.log(holds[j])
            if start == 0 or loss < least:
                best, least = start, loss
        y = out[i]
        for c in range(width):
            y[c] = around[c, best]
        for _ in range(_STEPS):
            _spreads(around, y, holds)
            held = np.float32(0)
            for j in range(k):
                holds[j] = pulls[i, j] / holds[j]
                held += holds[j]
            for c in range(width):
                moment = np.float32(0)
                for j in range(k):
                    moment += holds[j] * around[c, j]
                y[c] = moment / held
    return out


@subkernel
def _spreads(around: Floats, y: Floats, out: Floats) -> None:
    """Set out[j] = 1 + ‖y − around[:, j]‖²."""
    for j in range(len(out)):
        out[j] = 1
    for c in range(len(y)):
        for j in range(len(out)):
            out[j] += (around[c, j] - y[c]) ** 2
