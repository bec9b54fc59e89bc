"""Distances from one cell to many, recomputed on the fly in place of an n × n matrix.

The many are `columns`: one contiguous float32 array per coordinate, so that the loops vectorise.
Views lie one after another, each ending with a row of stretches, by which a cell's distances are
multiplied.
"""

import numpy as np

from .arrays import TINY, Floats
from .parallel import kernel

PAIRS_PER_SECOND = 3e9  # of narrow views on two cores, for estimates of the wait
_ONE, _TINY = np.float32(1), np.float32(TINY)


@kernel
def _root(x: float) -> float:
    """Return √x by way of 1/√x, which processors compute several times faster."""
    return x * (_ONE / np.sqrt(x + _TINY))


@kernel
def row_distances(x: Floats, columns: Floats, first: int, last: int, out: Floats) -> None:
    """Set out[j] to the distance from `x` to cell j, in the view stored from `first` to `last`.

    That is s · s_j · ‖x − x_j‖, where s, the view's last entry, is the stretch.
    """
    last -= 1
    stretch, stretches = x[last], columns[last]
    if last - first == 2:
        x0, x1, c0, c1 = x[first], x[first + 1], columns[first], columns[first + 1]
        for j in range(len(out)):
            out[j] = stretch * stretches[j] * _root((x0 - c0[j]) ** 2 + (x1 - c1[j]) ** 2)
        return
    for j in range(len(out)):
        out[j] = 0
    for c in range(first, last - 1, 2):
        x0, x1, c0, c1 = x[c], x[c + 1], columns[c], columns[c + 1]
        for j in range(len(out)):
            out[j] += (x0 - c0[j]) ** 2 + (x1 - c1[j]) ** 2
    x0, c0, odd = x[last - 1], columns[last - 1], np.float32((last - first) % 2)
    for j in range(len(out)):
        out[j] = stretch * stretches[j] * _root(out[j] + odd * (x0 - c0[j]) ** 2)


def squared_distances(a: Floats, b: Floats) -> Floats:
    """Return those between a few rows `a` and plain rows `b`, by one matrix product."""
    origin = np.median(a, axis=0)  # products about a near origin keep float32 accurate
    a, b = a - origin, b - origin
    squared = a @ (-2 * b.T)
    squared += np.square(a).sum(axis=1, keepdims=True)
    squared += np.square(b).sum(axis=1)
    return squared
