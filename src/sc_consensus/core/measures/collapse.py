"""Telling a picture from a map that has collapsed."""

from typing import Literal

import numpy as np

from ..base.arrays import Floats, principal_components
from ..base.outliers import without_tail
from .metrics import GRID, squares_of

_MOST_CELLS = 0.9  # so that a few outliers cannot hide a collapse; not tuned
# Too few squares for a share of the cells. On the benchmark sets, a PCA or a force layout takes twice
# as many, and a UMAP far more. The smaller share finds multi-LLE's point with long spikes.
_TOO_FEW_SQUARES = {_MOST_CELLS: 12, 0.75: 4}
_FEWEST_CELLS, _AMPLE_CELLS = 20, 240  # between which those numbers shrink in proportion
_THIN = 0.5 / GRID  # half a square of the grid
_SAMPLE = 20_000  # cells, ample for a length and a width


def collapse_of(layout: Floats) -> Literal["a few points", "a line"] | None:
    """Return what most cells have collapsed to in the first two axes, if they have."""
    y = layout[~np.isnan(layout[:, 0]), :2]
    if y.shape[1] < 2 or len(y) < _FEWEST_CELLS:
        return None
    held, scale = np.sort(np.bincount(squares_of(y)))[::-1] / len(y), min(1, len(y) / _AMPLE_CELLS)
    if any(held[: int(scale * few)].sum() >= share for share, few in _TOO_FEW_SQUARES.items()):
        return "a few points"
    axes = principal_components(without_tail(y[:: -(-len(y) // _SAMPLE)]), 2)
    tail = (1 - _MOST_CELLS) / 2
    length, width = np.ptp(np.quantile(axes, [tail, 1 - tail], axis=0), axis=0)
    return "a line" if width < _THIN * length else None
