"""How much a map distorts each cell's neighbourhood in each view, whatever their scales."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.parallel import BLOCK, kernel, map_rows
from ..base.views import Views
from .panels import REMOTE, as_panels, nearest_landmarks

_MOST_LANDMARKS = 1000  # more would cost as much as placing the cells
_NEIGHBOURS, _LANDMARKS_PER_NEIGHBOUR = 10, 10  # the second keeps them near among few landmarks
_LEAST_LENGTH = 1e-6  # keeps the stress of a cell with many duplicates finite


class Distortion:
    """Compares a cell's distances to its nearest landmarks in a view with those in the map."""

    def __init__(self, landmarks: Views, layout: Floats) -> None:
        few = np.argsort(layout[:, 0], kind="stable")[:: -(-len(layout) // _MOST_LANDMARKS)]
        landmarks, layout, self._views = landmarks.take(few), layout[few], []
        for view in range(len(landmarks)):
            cells, x = landmarks.observed(view)
            places = np.ascontiguousarray(layout[cells], np.float32)
            is_whole = len(cells) == len(layout)
            self._views.append(
                (as_panels(x, REMOTE), places, None if is_whole else as_panels(places, REMOTE))
            )
        self._map, self._count = as_panels(layout, REMOTE), len(layout)

    def __call__(self, views: Views, places: Floats) -> Floats:
        """Return cells × views: 0 where a neighbourhood is kept exactly, and NaN for a missing cell."""
        places = np.ascontiguousarray(places, np.float32)
        return map_rows(lambda at: self._of_block(views.take(at), places[at]), len(places), BLOCK)

    def _of_block(self, views: Views, places: Floats) -> Floats:
        found = np.where(views.present, np.float32(0), np.float32(np.nan))
        among_all = _around(places, self._map, self._count)[1]
        for view, (panels, layout, own_map) in enumerate(self._views):
            cells, x = views.observed(view)
            if len(cells) and len(layout) > 1:
                own = places[cells]
                usual = (
                    among_all[cells] if own_map is None else _around(own, own_map, len(layout))[1]
                )
                found[cells, view] = distortions(
                    *_around(x, panels, len(layout)), own, layout, usual
                )
        return found


def _around(x: Floats, panels: Floats, count: int) -> tuple[Ints, Floats]:
    k = min(_NEIGHBOURS, -(-count // _LANDMARKS_PER_NEIGHBOUR))
    return nearest_landmarks(np.ascontiguousarray(x), panels, k + 1)


@kernel
def distortions(
    nearest: Ints, lengths: Floats, places: Floats, layout: Floats, usual: Floats
) -> Floats:
    """Return each cell's mean of log²((1 + d) / (1 + D)) over its `nearest` landmarks in a view.

    D is one of the `lengths` in the view, over their mean. d is the distance in the map, over the
    mean of the `usual` distances: those to the nearest landmarks there. The first landmark is left
    out, since it may be the cell itself.
    """
    (n, k), out = nearest.shape, np.zeros(len(nearest), np.float32)
    count = np.float32(k - 1)
    for i in range(n):
        in_view = in_map = np.float32(_LEAST_LENGTH)
        for rank in range(1, k):
            in_view += lengths[i, rank] / count
            in_map += usual[i, rank] / count
        for rank in range(1, k):
            squared = np.float32(0)
            for c in range(layout.shape[1]):
                squared += (places[i, c] - layout[nearest[i, rank], c]) ** 2
            d, target = np.sqrt(squared) / in_map, lengths[i, rank] / in_view
            out[i] += np.log((np.float32(1) + d) / (np.float32(1) + target)) ** 2 / count
    return out
