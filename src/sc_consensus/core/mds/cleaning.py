"""What is done to the views before a fit, so that a few rows of one view cannot spoil the map.

Outliers are clipped, a cell's row is dropped from the one view that disagrees with all the others,
and missing rows are imputed. Every step compares a cell with the landmarks alone, so any block of
cells can be cleaned by itself.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..base.arrays import TRACE, Floats
from ..base.landmarks import Landmarks
from ..base.outliers import Fence
from ..base.parallel import BLOCK, map_rows
from ..base.views import MAP_WIDTH, Views
from ..projection.modes import Modes
from ..projection.placement import ReferenceSearch
from .discordance import ViewRanks

CleaningSteps = Literal["nothing", "gaps and outliers", "discordant rows too"]

# A neighbour's weight falls by a factor of e over this many ranks. In a high-dimensional view, a row
# imputed from more neighbours would be smoother than any measured one.
_DECAY_IN_A_MAP, _DECAY_IN_A_WIDE_VIEW = 4.0, 2.0
# The share of a cell's neighbours that must have a high-dimensional view for it to be imputed. From
# fewer, an imputed measurement is worse than none.
_WIDE_QUORUM = 0.2


class Cleaning:
    """Cleans the views of any cells, as it did the `landmarks`.

    A discordant row cannot be imputed if those of the cell's neighbours were dropped too, as when a
    two-column PCA overlays whole types. It then stays missing, unless it is to be `restore`d.
    """

    def __init__(
        self, landmarks: Landmarks, weights: Floats, steps: CleaningSteps, *, restore: bool = False
    ) -> None:
        self._steps, self._restore, self.landmarks = steps, restore, landmarks
        if steps == "nothing":
            return
        self._fences = [Fence.around(x, landmarks.mass) for x in landmarks.views.arrays]
        clipped = self._clipped(landmarks.views)
        self._weights, self._counted = (weights + TRACE) / variances(clipped), weights > 0
        self._ranks = ViewRanks(clipped, landmarks.mass)
        self._measured = self._trusted(clipped)
        self._modes: dict[int, Modes] = {}
        self.landmarks = replace(landmarks, views=self._mended(self._measured, clipped))

    def __call__(self, views: Views) -> Views:
        """Return the cleaned views."""
        if self._steps == "nothing":
            return views
        clipped = self._clipped(views)
        return self._mended(self._trusted(clipped), clipped)

    def _mended(self, trusted: Views, clipped: Views) -> Views:
        views = self._completed(trusted)
        if not self._restore or views.present.all():
            return views
        parts = zip(views.present.T, views.arrays, clipped.arrays, strict=True)
        return Views.of([np.where(has[:, None], x, given) for has, x, given in parts])

    def _clipped(self, views: Views) -> Views:
        arrays = tuple(fence(x) for fence, x in zip(self._fences, views.arrays, strict=True))
        return Views(arrays, views.present)

    def _trusted(self, views: Views) -> Views:
        """Drop the row of a view that alone disagrees about a cell, unless the cell has no other."""
        if self._steps != "discordant rows too":
            return views
        dropped = map_rows(
            lambda at: self._ranks.discordant(views.take(at), self._counted), views.n_cells, BLOCK
        )
        dropped &= (views.present & ~dropped).any(axis=1, keepdims=True)
        pairs = zip(views.arrays, dropped[:, :, None].swapaxes(0, 1), strict=True)
        return Views.of([np.where(gone, np.nan, x) if gone.any() else x for x, gone in pairs])

    def _completed(self, views: Views) -> Views:
        """Impute each missing row, unless the cell's neighbours lack it too, as with a subset's UMAP."""
        if not len(lacking := np.flatnonzero(~views.present.all(axis=1))):
            return views
        nearest = self._search(views.take(lacking)).nearest
        ranks = np.arange(nearest.shape[1], dtype=np.float32)
        arrays = [x.copy() for x in views.arrays]
        for view, (x, has) in enumerate(zip(arrays, self._measured.present.T, strict=True)):
            is_offered = has[nearest].mean(axis=1) > _WIDE_QUORUM * (x.shape[1] > MAP_WIDTH)
            if (served := ~views.present[lacking, view] & is_offered).any():
                order = np.argsort(~has[nearest[served]], axis=1, kind="stable")
                sources = np.take_along_axis(nearest[served], order, 1)
                decay = _DECAY_IN_A_WIDE_VIEW if x.shape[1] > MAP_WIDTH else _DECAY_IN_A_MAP
                pulls = has[sources] * np.exp(-ranks / decay)
                sources = np.cumsum(has)[np.where(has[sources], sources, sources[:, :1])] - 1
                x[lacking[served]] = self._modes_in(view)(sources, pulls)
        return Views.of(arrays)

    def _modes_in(self, view: int) -> Modes:
        if view not in self._modes:
            self._modes[view] = Modes(self._measured.observed(view)[1])
        return self._modes[view]

    @cached_property
    def _search(self) -> ReferenceSearch:
        return ReferenceSearch(self._measured, self._weights)


def variances(views: Views) -> Floats:
    """Return each view's total variance, or 1 if it has none."""
    observed = (views.observed(view)[1] for view in range(len(views)))
    return np.array([(x.var(axis=0).sum() if len(x) else 0) or 1 for x in observed], np.float64)
