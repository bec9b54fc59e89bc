"""What is done to the views before a fit, so that no few rows of one view can spoil the map.

Far outliers are drawn in, a lone dissenter's row is dropped, and missing rows are borrowed. All is
judged against the landmarks, so any block of cells can be mended by itself.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..base.arrays import TRACE, Floats
from ..base.landmarks import Landmarks
from ..base.outliers import Fence
from ..base.parallel import HEAVY_BLOCK, map_rows
from ..base.views import MAP_WIDTH, Views
from ..projection.modes import Modes
from ..projection.placement import KinSearch
from .dissent import ViewRanks

Mend = Literal["nothing", "gaps and outliers", "dissent too"]

# Over so many donors the pull falls by e. A wide row of more would be smoother than any measured one.
_DONORS_IN_A_MAP, _DONORS_IN_A_WIDE_VIEW = 4.0, 2.0
_WIDE_QUORUM = 0.2  # of the kin. From fewer, a borrowed measurement is worse than none.


class Mending:
    """Mends the views of any cells, as it did the `landmarks`."""

    def __init__(self, landmarks: Landmarks, weights: Floats, mend: Mend) -> None:
        self._mend, self.landmarks = mend, landmarks
        if mend == "nothing":
            return
        self._fences = [Fence.around(x, landmarks.mass) for x in landmarks.views.arrays]
        fenced = self._fenced(landmarks.views)
        self._weights, self._voters = (weights + TRACE) / variances(fenced), weights > 0
        self._ranks = ViewRanks(fenced, landmarks.mass)
        self._donors = self._trusted(fenced)
        self._modes: dict[int, Modes] = {}
        self.landmarks = replace(landmarks, views=self._completed(self._donors))

    def __call__(self, views: Views) -> Views:
        """Return the mended views."""
        if self._mend == "nothing":
            return views
        return self._completed(self._trusted(self._fenced(views)))

    def _fenced(self, views: Views) -> Views:
        arrays = tuple(fence(x) for fence, x in zip(self._fences, views.arrays, strict=True))
        return Views(arrays, views.present)

    def _trusted(self, views: Views) -> Views:
        """Drop a lone dissenter's row, unless the cell has no other."""
        if self._mend != "dissent too":
            return views
        dropped = map_rows(
            lambda at: self._ranks.dissent(views.take(at), self._voters), views.n_cells, HEAVY_BLOCK
        )
        dropped &= (views.present & ~dropped).any(axis=1, keepdims=True)
        pairs = zip(views.arrays, dropped[:, :, None].swapaxes(0, 1), strict=True)
        return Views.of([np.where(gone, np.nan, x) if gone.any() else x for x, gone in pairs])

    def _completed(self, views: Views) -> Views:
        """Borrow each missing row, unless the cell's kin lack it too, as with a subset's UMAP."""
        if not len(lacking := np.flatnonzero(~views.present.all(axis=1))):
            return views
        kin, arrays = self._kin(views.take(lacking)).nearest, [x.copy() for x in views.arrays]
        for view, (x, has) in enumerate(zip(arrays, self._donors.present.T, strict=True)):
            is_offered = has[kin].mean(axis=1) > _WIDE_QUORUM * (x.shape[1] > MAP_WIDTH)
            if (served := ~views.present[lacking, view] & is_offered).any():
                order = np.argsort(~has[kin[served]], axis=1, kind="stable")
                donors = np.take_along_axis(kin[served], order, 1)
                few = _DONORS_IN_A_WIDE_VIEW if x.shape[1] > MAP_WIDTH else _DONORS_IN_A_MAP
                pulls = has[donors] * np.exp(-np.arange(kin.shape[1], dtype=np.float32) / few)
                donors = np.cumsum(has)[np.where(has[donors], donors, donors[:, :1])] - 1
                x[lacking[served]] = self._modes_in(view)(donors, pulls)
        return Views.of(arrays)

    def _modes_in(self, view: int) -> Modes:
        if view not in self._modes:
            self._modes[view] = Modes(self._donors.observed(view)[1])
        return self._modes[view]

    @cached_property
    def _kin(self) -> KinSearch:
        return KinSearch(self._donors, self._weights)


def variances(views: Views) -> Floats:
    """Return each view's total variance, or 1 if it has none."""
    observed = (views.observed(view)[1] for view in range(len(views)))
    return np.array([(x.var(axis=0).sum() if len(x) else 0) or 1 for x in observed], np.float64)
