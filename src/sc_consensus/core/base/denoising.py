"""How much of each principal direction of a view is signal, as its other directions confirm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import FLAT, TINY, TRACE, Floats, principal_axes
from .neighbors import mean_over, nearest_neighbors
from .parallel import map_blocks
from .views import MAP_WIDTH, Views

_FOLDS, _NEIGHBOURS = 5, 15
_FEWEST_COLUMNS = 2 * _FOLDS  # fewer leave no floor of noise to read
_CELLS, _QUERIES = 10_000, 2500  # sampled, which gives a correlation to about 0.02
_NO_FLOOR = 0.5  # last directions that are confirmed so well hold rare types, and not noise


@dataclass(frozen=True)
class Directions:
    """A view's principal `axes`, as columns, with their `variances`.

    A direction is `confirmed` as far as it correlates with its mean over a cell's neighbours, which
    are found without it. In a map, none is.
    """

    axes: Floats
    variances: Floats
    confirmed: Floats

    @classmethod
    def of(cls, x: Floats) -> Self:
        """Measure a sample of complete rows. Flat directions are left out."""
        x = x[np.random.default_rng(0).permutation(len(x))[:_CELLS]]
        axes = principal_axes(x, min(x.shape))
        scores = ((x - x.mean(axis=0, dtype=np.float64)) @ axes).astype(np.float32)
        variances = scores.var(axis=0, dtype=np.float64) + TINY
        width = max(1, np.count_nonzero(variances > FLAT**2 * variances[0]))
        return cls(axes[:, :width], variances[:width], _confirmed(scores[:, :width]))

    @property
    def signal(self) -> Floats:
        """Each direction's share of variance that is above the noise floor, or else confirmed."""
        if len(self.variances) < _FEWEST_COLUMNS:
            return np.ones(len(self.variances))
        tail = self.confirmed[-(len(self.confirmed) // _FOLDS) :].mean()
        floor = self.variances[-1] * max(0, 1 - (tail / _NO_FLOOR) ** 2)
        return np.maximum(1 - floor / self.variances, self.confirmed**2) + TRACE

    @property
    def kept(self) -> float:
        """The variance of all the signal."""
        return float(self.signal @ self.variances)

    @property
    def filter(self) -> Floats:
        """The matrix that turns rows to the axes, and shrinks each to the spread of its signal."""
        return (self.axes * np.sqrt(self.signal)).astype(np.float32)


def denoised(views: Views) -> Views:
    """Down-weight each high-dimensional view's noisy components, and give it a variance of 1 again.

    Graphs stay as they are.
    """
    arrays = list(views.arrays)
    for view, x in enumerate(arrays):
        if x.shape[1] >= _FEWEST_COLUMNS and view not in views.links:
            found = Directions.of(views.observed(view)[1])
            arrays[view] = x @ (found.filter / np.float32(np.sqrt(found.kept)))
    return views.with_arrays(arrays)


def _confirmed(scores: Floats) -> Floats:
    (n, width), found = scores.shape, np.zeros(scores.shape[1])
    k, rows = min(_NEIGHBOURS, n // 4), np.arange(min(n, _QUERIES))

    def confirm(fold: int, _: int) -> None:
        held = np.arange(width) % _FOLDS == fold
        nearest = nearest_neighbors(scores[:, ~held], k, rows=rows, effort="quick").indices
        own, around = scores[rows][:, held], mean_over(scores[:, held], nearest)
        around -= around.mean(axis=0)
        scales = np.linalg.norm(own, axis=0) * np.linalg.norm(around, axis=0)
        found[held] = (own * around).sum(axis=0) / (scales + TINY)

    map_blocks(confirm, min(_FOLDS, width) if k and width > MAP_WIDTH else 0, 1)
    return found.clip(0, 1)
