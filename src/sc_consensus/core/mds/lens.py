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
from ..base.neighbors import nearest_neighbors
from ..base.parallel import map_blocks
from ..base.views import MAP_WIDTH, Views

# Chosen, with LoCoMDS's settings for denoised views, on eight of the benchmark sets together.
_DONORS = 15  # landmarks that a cell is averaged over
_SPREAD_QUANTILE = 0.1  # the share of the cells whose radius is a cell's local spread
# Guards for few cells and for duplicates; not tuned.
_LANDMARKS_PER_DONOR, _FEWEST_DONORS, _LEAST_SPREAD = 20, 2, 0.1


@dataclass(frozen=True)
class Lens:
    """Per view, the landmarks that cells are averaged over and their stretches, or None."""

    donors: tuple[tuple[Floats, Floats] | None, ...]

    @classmethod
    def of(cls, landmarks: Views, *, denoise: bool) -> Self:
        """Prepare to denoise the wide views, or none."""
        seen = (landmarks.observed(view)[1] for view in range(len(landmarks)))
        return cls(
            tuple(
                (x, _stretches(_blend(x, x, x)))
                if denoise
                and x.shape[1] > MAP_WIDTH
                and len(x) >= _FEWEST_DONORS * _LANDMARKS_PER_DONOR
                else None
                for x in seen
            )
        )

    def __call__(self, views: Views) -> Views:
        """Return the views of any cells, with their stretch as a last column."""
        seen = views.stretched()
        for view, donors in enumerate(self.donors):
            if donors is not None and views.present[:, view].any():
                cells, x = views.observed(view)
                seen.arrays[view][cells] = _blend(x, donors[0], np.column_stack(donors))
        return seen


def _blend(x: Floats, landmarks: Floats, values: Floats) -> Floats:
    """Average `values` over each cell's nearest landmarks, with weights that fade to zero."""
    found = nearest_neighbors(
        landmarks, min(_DONORS, len(landmarks) // _LANDMARKS_PER_DONOR) + 1, query=x
    )
    weights = found.distances[:, -1:] ** 2 - found.distances**2 + np.float32(1e-12)
    weights[:, 0] = weights[:, 1]  # or a landmark would count mostly itself
    return np.einsum(
        "ik,ikc->ic", weights / weights.sum(axis=1, keepdims=True), values[found.indices]
    )


def _stretches(x: Floats) -> Floats:
    """Return 1/√σ, where σ is the distance within which a tenth of the cells lie."""
    x = x.astype(np.float64)
    norms, rank = np.square(x).sum(axis=1), int(_SPREAD_QUANTILE * len(x))

    def measure(start: int, stop: int) -> Floats:
        products = np.partition(norms - 2 * x[start:stop] @ x.T, rank, axis=1)[:, rank]
        return np.sqrt(np.maximum(products + norms[start:stop], 0))

    spread = np.concatenate(map_blocks(measure, len(x), 64))
    return (np.maximum(spread, _LEAST_SPREAD * spread.mean() + 1e-6) ** -0.5).astype(np.float32)
