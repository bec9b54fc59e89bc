"""Telling a picture from a map that has collapsed."""

from typing import Literal

import numpy as np

from ..base.arrays import Floats, principal_components
from ..base.outliers import without_tail

_GRID, _MOST_CELLS = 50, 0.9
# On the benchmark sets, most cells take 3 to 6 squares in multi-LLE's spikes, 23 or more in a PCA or
# a force layout, and 60 or more in a UMAP. A few cells cannot be expected to take many.
_FEWEST_SQUARES, _CELLS_PER_SQUARE = 12, 20
_THIN = 0.01  # half a square of the grid
_SAMPLE = 20_000


def collapse_of(layout: Floats) -> Literal["a few points", "a line"] | None:
    """Return what most cells have collapsed to in the first two axes, if they have."""
    y = layout[~np.isnan(layout[:, 0]), :2]
    if y.shape[1] < 2 or len(y) < _CELLS_PER_SQUARE:
        return None
    if _squares_taken(y) <= min(_FEWEST_SQUARES, len(y) / _CELLS_PER_SQUARE):
        return "a few points"
    axes = principal_components(without_tail(y[:: -(-len(y) // _SAMPLE)]), 2)
    length, width = np.ptp(np.quantile(axes, [0.05, 0.95], axis=0), axis=0)
    return "a line" if width < _THIN * length else None


def _squares_taken(y: Floats) -> int:
    """Return how few squares, of a grid over the map's bounding square, hold most of the cells."""
    side = np.ptp(y, axis=0).max() or 1
    at = np.minimum((y - y.min(axis=0)) / side * _GRID, _GRID - 1).astype(np.int32)
    counts = np.sort(np.bincount(at[:, 0] * _GRID + at[:, 1]))[::-1]
    return int(np.searchsorted(np.cumsum(counts), _MOST_CELLS * len(y))) + 1
