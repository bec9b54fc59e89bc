"""Telling a picture from a map that has collapsed."""

from typing import Literal

import numpy as np

from ..base.arrays import Floats, principal_components
from ..base.outliers import without_tail
from .metrics import GRID

_MOST_CELLS = 0.9  # so that strays cannot hide a collapse; not tuned
# On the benchmark sets, most cells take 3 to 6 squares in multi-LLE's spikes, 23 or more in a PCA or
# a force layout, and 60 or more in a UMAP. A few cells cannot be expected to take many.
_FEWEST_SQUARES, _CELLS_PER_SQUARE = 12, 20
_THIN = 0.5 / GRID  # half a square of the grid
_SAMPLE = 20_000  # cells, ample for a length and a width


def collapse_of(layout: Floats) -> Literal["a few points", "a line"] | None:
    """Return what most cells have collapsed to in the first two axes, if they have."""
    y = layout[~np.isnan(layout[:, 0]), :2]
    if y.shape[1] < 2 or len(y) < _CELLS_PER_SQUARE:
        return None
    if _squares_taken(y) <= min(_FEWEST_SQUARES, len(y) / _CELLS_PER_SQUARE):
        return "a few points"
    axes = principal_components(without_tail(y[:: -(-len(y) // _SAMPLE)]), 2)
    tail = (1 - _MOST_CELLS) / 2
    length, width = np.ptp(np.quantile(axes, [tail, 1 - tail], axis=0), axis=0)
    return "a line" if width < _THIN * length else None


def _squares_taken(y: Floats) -> int:
    """Return how few squares, of a grid over the map's bounding square, hold most of the cells."""
    side = np.ptp(y, axis=0).max() or 1
    at = np.minimum((y - y.min(axis=0)) / side * GRID, GRID - 1).astype(np.int32)
    counts = np.sort(np.bincount(at[:, 0] * GRID + at[:, 1]))[::-1]
    return int(np.searchsorted(np.cumsum(counts), _MOST_CELLS * len(y))) + 1
