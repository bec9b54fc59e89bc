"""Views in the form that the objective takes: coordinates, and a last column that stretches each cell.

The distance between two cells is the Euclidean one times both their stretches. The published
methods stretch nothing. High-dimensional views need more: noise in many columns makes all near
distances alike, and leaves the noisiest cells without any neighbour. So `denoise` replaces a cell by
a mean of its nearest landmarks, and measures distances in units of the local spread.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats, Scalar
from ..base.distances import squared_distances
from ..base.lanes import LANES
from ..base.parallel import BLOCK, kernel, map_rows
from ..base.views import MAP_WIDTH, Views
from .panels import REMOTE, TILE, as_panels, select, selection_scratch, squares

# Chosen, with LoCoMDS's settings for denoised views, on eight of the benchmark sets together.
_NEIGHBOURS = 15  # landmarks that a cell is averaged over
_SPREAD_QUANTILE = 0.1  # the share of the cells whose radius is a cell's local spread
# Guards for few cells and for duplicates; not tuned.
_LANDMARKS_PER_NEIGHBOUR, _FEWEST_NEIGHBOURS, _LEAST_SPREAD = 20, 2, 0.1


@dataclass(frozen=True)
class Lens:
    """Per view, the landmarks that cells are averaged over, as panels and as stretched rows, or None."""

    landmarks: tuple[tuple[Floats, Floats] | None, ...]

    @classmethod
    def of(cls, landmarks: Views, *, denoise: bool) -> Self:
        """Prepare to denoise the high-dimensional views, or none."""
        arrays = (landmarks.observed(view)[1] for view in range(len(landmarks)))
        return cls(tuple(_prepared(x) if denoise else None for x in arrays))

    def __call__(self, views: Views) -> Views:
        """Return the views of any cells, with their stretch as a last column."""
        stretched = views.stretched()
        for view, landmarks in enumerate(self.landmarks):
            if landmarks is not None and views.present[:, view].any():
                cells, x = views.observed(view)
                stretched.arrays[view][cells] = _blend(x, *landmarks)
        return stretched


def _prepared(x: Floats) -> tuple[Floats, Floats] | None:
    is_wide = x.shape[1] > MAP_WIDTH and len(x) >= _FEWEST_NEIGHBOURS * _LANDMARKS_PER_NEIGHBOUR
    if not is_wide:
        return None
    panels = as_panels(x, REMOTE)
    blended = map_rows(lambda at: _blend(x[at], panels, x), len(x), BLOCK)
    return panels, np.column_stack([x, _stretches(blended)])


@kernel
def _blend(x: Floats, panels: Floats, values: Floats) -> Floats:
    """Average `values` over each cell's k nearest landmarks, with weights D²_k − D² that fade to zero."""
    k = min(_NEIGHBOURS, len(values) // _LANDMARKS_PER_NEIGHBOUR) + 1
    tile, scratch = np.empty((TILE, len(panels) * LANES), np.float32), selection_scratch(panels)
    nearest, out = np.empty(k, np.int64), np.zeros((len(x), values.shape[1]), np.float32)
    first: Scalar = np.int64(0)  # for a literal 0, numba would compile `squares` a second time
    for i in range(len(x)):
        if i % TILE == 0:
            squares(x, i, panels, first, x.shape[1], tile)
        squared, mean, weights = tile[i % TILE], out[i], np.float32(0)
        select(squared, nearest, scratch)
        for rank in range(k):
            # The nearest weighs as the second does, or a landmark would count mostly itself.
            weight = max(squared[nearest[-1]] - squared[nearest[max(rank, 1)]], np.float32(1e-12))
            weights += weight
            neighbour = values[nearest[rank]]
            for c in range(len(mean)):
                mean[c] += weight * neighbour[c]
        for c in range(len(mean)):
            mean[c] /= weights
    return out


def _stretches(x: Floats) -> Floats:
    """Return 1/√σ, where σ is the distance within which a tenth of the cells lie."""
    x, k = x.astype(np.float64), int(_SPREAD_QUANTILE * len(x))
    squared = map_rows(
        lambda at: np.partition(squared_distances(x[at], x), k)[:, k].copy(), len(x), 64
    )
    spread = np.sqrt(np.maximum(squared, 0))
    return (np.maximum(spread, _LEAST_SPREAD * spread.mean() + 1e-6) ** -0.5).astype(np.float32)
