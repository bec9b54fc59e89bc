"""Where t-SNE's attraction to a cell's kin balances."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.neighbors import nearest_neighbors
from ..base.parallel import BLOCK, kernel, map_blocks

# Neither is tuned.
_STARTS = 5  # the nearest kin, so that one stray among them cannot lead a cell away
_STEPS = 20  # each lowers the loss, from a start that already lies among the kin
# In a t-SNE, the tenth neighbour is about 1 away. Twice that unit puts 0.01 more of paul15's cells
# among their own type, and 0.02 fewer of genomes'.
_SPACING_RANK, _SPACING_SAMPLE = 10, 2000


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

        def settle(start: int, stop: int) -> Floats:
            own = np.ascontiguousarray(nearest[start:stop], np.int32)
            return _modes(self._rows, own, shares[start:stop]) * self._spacing

        return np.vstack(map_blocks(settle, len(nearest), BLOCK))


@kernel
def _modes(rows: Floats, nearest: Ints, pulls: Floats) -> Floats:
    """Minimise Σ_j pull_j · log(1 + ‖y − rows_j‖²) per cell, from the best of its first kin's rows."""
    k, width = nearest.shape[1], rows.shape[1]
    modes = np.empty((len(nearest), width), np.float32)
    around, holds = np.empty((width, k), np.float32), np.empty(k, np.float32)
    for i in range(len(nearest)):
        y, pull = modes[i], pulls[i]
        for j in range(k):
            for c in range(width):
                around[c, j] = rows[nearest[i, j], c]
        best, least = 0, 0.0
        for start in range(min(_STARTS, k)):
            _set_spreads(rows[nearest[i, start]], around, holds)
            loss = 0.0
            for j in range(k):
                loss += pull[j] * np.log(holds[j])
            if start == 0 or loss < least:
                best, least = start, loss
        for c in range(width):
            y[c] = around[c, best]
        for _ in range(_STEPS):
            _set_spreads(y, around, holds)
            total = np.float32(0)
            for j in range(k):
                holds[j] = pull[j] / holds[j]
                total += holds[j]
            for c in range(width):
                moment = np.float32(0)
                for j in range(k):
                    moment += holds[j] * around[c, j]
                y[c] = moment / total
    return modes


@kernel
def _set_spreads(y: Floats, columns: Floats, out: Floats) -> None:
    """Set out[j] to 1 + ‖y − columns[:, j]‖²."""
    for j in range(len(out)):
        out[j] = 1
    for c in range(len(y)):
        for j in range(len(out)):
            out[j] += (y[c] - columns[c, j]) ** 2
