"""How the engine sees a view: as coordinates, plus a last column that stretches each cell.

The distance between two cells is the Euclidean one times both their stretches. The published
methods stretch nothing. Wide views need more: noise in many columns makes all near distances
alike, and leaves the noisiest cells without any neighbour. So `denoise` replaces a cell by a mean
of its nearest landmarks, and measures distances in units of the local spread.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats
from ..base.distances import squared_distances
from ..base.neighbors import nearest_neighbors
from ..base.parallel import map_rows
from ..base.views import MAP_WIDTH, Views

_DONORS = 15  # landmarks that a cell is averaged over
_SPREAD_QUANTILE = 0.1  # the share of the cells whose radius is a cell's local spread
# Guards for few cells and for duplicates.
_LANDMARKS_PER_DONOR, _FEWEST_DONORS, _LEAST_SPREAD = 20, 2, 0.1


@dataclass(frozen=True)
class Lens:
    """Per view, the landmarks that cells are averaged over and their stretches, or None."""

    donors: tuple[tuple[Floats, Floats] | None, ...]

    @classmethod
    def of(cls, landmarks: Views, *, denoise: bool) -> Self:
        """Prepare to denoise the wide views, or none."""
        seen = (landmarks.observed(view)[1] for view in range(len(landmarks)))
        return cls(tuple(_donors(x) if denoise else None for x in seen))

    def __call__(self, views: Views) -> Views:
        """Return the views of any cells, with their stretch as a last column."""
        seen = views.stretched()
        for view, donors in enumerate(self.donors):
            if donors is not None and views.present[:, view].any():
                cells, x = views.observed(view)
                seen.arrays[view][cells] = _blend(x, donors[0], np.column_stack(donors))
        return seen


def _donors(x: Floats) -> tuple[Floats, Floats] | None:
    is_wide = x.shape[1] > MAP_WIDTH and len(x) >= _FEWEST_DONORS * _LANDMARKS_PER_DONOR
    return (x, _stretches(_blend(x, x, x))) if is_wide else None


def _blend(x: Floats, landmarks: Floats, values: Floats) -> Floats:
    """Average `values` over each cell's nearest landmarks, with weights that fade to zero."""
    k = min(_DONORS, len(landmarks) // _LANDMARKS_PER_DONOR) + 1
    nearest, distances = nearest_neighbors(landmarks, k, query=x)
    weights = distances[:, -1:] ** 2 - distances**2 + np.float32(1e-12)
    weights[:, 0] = weights[:, 1]  # or a landmark would count mostly itself
    return np.einsum("ik,ikc->ic", weights / weights.sum(axis=1, keepdims=True), values[nearest])


def _stretches(x: Floats) -> Floats:
    """Return 1/√σ, where σ is the distance within which a tenth of the cells lie."""
    x, k = x.astype(np.float64), int(_SPREAD_QUANTILE * len(x))
    squares = map_rows(
        lambda at: np.partition(squared_distances(x[at], x), k)[:, k].copy(), len(x), 64
    )
    spread = np.sqrt(np.maximum(squares, 0))
    return (np.maximum(spread, _LEAST_SPREAD * spread.mean() + 1e-6) ** -0.5).astype(np.float32)
