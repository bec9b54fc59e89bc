"""How well new cells fit in with a reference's.

A cell's residual is its offset from the mean of its nearest reference cells. It is measured against
the residuals of the whole reference, not those nearby: a batch shift adds the same to all cells, and
would make the cells of dense regions seem to fit worst.
"""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import TINY, TRACE, Floats, Ints
from ..base.mosaic import cell_weights
from ..base.neighbors import Index, mean_over, nearest_neighbors
from ..base.views import MAP_WIDTH, Views

# None of these is tuned.
_NEIGHBOURS = 10  # their mean has a tenth of one cell's noise, and still lies in a small type
_SAMPLE = 4000  # residuals: half fit the covariance, which is 40 for each of 50 columns
_LEAST_UNIT = 1e-6  # the rounding of a view, for a reference whose cells are mostly copies
_RIDGE = 0.1  # of the mean variance, so that no direction counts without limit


class Familiarity:
    """Scores cells from 1, as near to the reference as its own median cell, down to 0."""

    def __init__(self, reference: Views, weights: Floats, indexes: Sequence[Index]) -> None:
        """Search the given `indexes` of the views, where no cell is missing from them."""
        self._weights = weights
        self._is_wide = np.array([x.shape[1] > MAP_WIDTH for x in reference.arrays])
        self._residuals = [
            Residuals(index if has.all() else Index(index.x[has]))
            for index, has in zip(indexes, reference.present.T, strict=True)
        ]

    def __call__(self, query: Views) -> Floats:
        """Return one over the mean size of a cell's residuals, at most 1.

        Maps count only for a cell that has nothing else, since a new cell is drawn into them beside
        the reference's cells, however unlike them it is.
        """
        wide = query.present & self._is_wide & (self._weights > 0)
        counted = np.where(wide.any(axis=1, keepdims=True), wide, query.present)
        sizes = np.zeros(counted.shape, np.float32)
        for view, residual in enumerate(self._residuals):
            if len(cells := np.flatnonzero(counted[:, view])):
                sizes[cells, view] = residual(query.arrays[view][cells])
        return 1 / np.maximum((sizes * cell_weights(self._weights + TRACE, counted)).sum(axis=1), 1)


class Residuals:
    """One view's Mahalanobis length of residuals, in units of the reference's median."""

    def __init__(self, index: Index) -> None:
        x = index.x
        self._x, self._index, self._k = x, index, min(_NEIGHBOURS, len(x) - 1)
        if self._k < 1:
            return
        rows = np.arange(0, len(x), -(-len(x) // _SAMPLE))
        nearest = nearest_neighbors(self._index, self._k, rows=rows).indices
        residuals = self._residuals(x[rows], nearest)
        fitted, held_out = residuals[::2], residuals[1::2]
        _, spreads, axes = np.linalg.svd(fitted, full_matrices=False)
        ridge = _RIDGE * np.square(spreads).sum() / x.shape[1] + TINY
        self._noise = axes.T * (spreads / np.sqrt(spreads**2 + ridge))
        self._unit = max(float(np.median(self._lengths(held_out))), _LEAST_UNIT)

    def __call__(self, query: Floats) -> Floats:
        """Return the length of each row's residual."""
        if self._k < 1:
            return np.ones(len(query))
        nearest = nearest_neighbors(self._index, self._k, query=query).indices
        return self._lengths(self._residuals(query, nearest)) / self._unit

    def _residuals(self, cells: Floats, nearest: Ints) -> Floats:
        return np.subtract(cells, mean_over(self._x, nearest), dtype=np.float64)

    def _lengths(self, residuals: Floats) -> Floats:
        """Return √(rᵀ (C + ridge)⁻¹ r), up to a factor, by Woodbury's identity."""
        squares = np.square(residuals).sum(axis=1) - np.square(residuals @ self._noise).sum(axis=1)
        return np.sqrt(np.maximum(squares, 0))
