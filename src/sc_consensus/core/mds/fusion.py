"""Several views fused into two sets of coordinates: one for near cells, and one for large distances.

A UMAP or a t-SNE is right about a cell's neighbours, and says little about large distances. In a PCA,
the short distances are mostly noise and the long ones are right. So both sets hold all the views side
by side, but at different weights.

The constants were chosen on pbmc10k_cite, packer_counts and snare_counts unless a comment names
another data set. benchmarks/ablation.md shows what each rule buys.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import TINY, Bools, Floats, Ints, principal_axes
from ..base.distances import squared_distances
from ..base.parallel import BLOCK, kernel, map_rows
from ..base.views import MAP_WIDTH, Views
from ..measures.metrics import recall
from .panels import REMOTE, as_panels, nearest_landmarks

_NEIGHBOURS, _LANDMARKS_PER_NEIGHBOUR = 15, 20  # the second keeps them near among few landmarks
_FEWEST_NEIGHBOURS = 2  # over which a cell can be averaged
# Components of all representations together. Alone, they need many to keep a rare type: with 20, the
# claustrum of snare_counts is lost.
_COMPONENTS_WITH_MAPS, _COMPONENTS_WITHOUT = 24, 50

# A map counts for near cells by this power of the share of the representations' neighbours that it
# keeps. The other maps are weaker evidence, so among maps alone the power is lower (chosen on duo8eq).
_POWER_BESIDE_DATA, _POWER_AMONG_MAPS = 8, 2
_CHANCE = 3  # maps that keep fewer neighbours than this many times chance count less, all together
_DATA_FAR = 50.0  # a representation's weight for large distances, beside a map's

# A representation's squared radius counts this many times less, since most of it is smoothed away.
_NOISE_IN_RADIUS = 3.0
_SMOOTHED = (
    0.8  # the share of a cell's offset from its neighbours that is noise, in a representation
)
# Distances are divided by the radius that holds this many times a cell's near pairs. In a rare type
# that radius spans other types, and the type would shrink to a dot. So it is at most this multiple of
# the radius that holds a tenth as many (chosen on stephenson's picture).
_SPREAD_SHARE, _MOST_GROWTH = 2, 4
# A cell's few nearest landmarks lie within this many spreads. Farther ones would not attract it, and it
# would be pushed into empty space. With more of them, the smallest types would be attached to others.
_HOLDING, _LOOSEST = 5, 0.8
_LEAST_RADIUS, _LEAST_SPREAD = 1e-3, 0.1  # of a view's size and of the mean spread; for duplicates


@dataclass(frozen=True)
class Fusion:
    """How some `views` are fused, and how much each counts for `near` cells and for `far` ones.

    The `matrix` takes their rows, side by side, to the coordinates for near cells. In those, a typical
    landmark's neighbours lie within a radius of 1. For each coordinate, `to_far` is the factor that
    gives the one for large distances, and `kept` the share of a cell's own offset that is not noise.
    """

    views: Ints
    near: Floats
    far: Floats
    matrix: Floats
    to_far: Floats
    kept: Floats

    @classmethod
    def of(
        cls, landmarks: Views, views: Ints, weights: Floats, *, denoise: bool, by_quality: bool
    ) -> Self:
        """Measure landmarks that all have these `views`. Maps may be weighted `by_quality` too."""
        arrays, weights = landmarks.select(views).arrays, weights[views]
        x, widths = np.hstack(arrays), np.array([own.shape[1] for own in arrays])
        is_data = widths > MAP_WIDTH
        members, n_maps = _parts(is_data), int(np.sum(~is_data))
        most = _COMPONENTS_WITH_MAPS if n_maps else _COMPONENTS_WITHOUT
        parts = [_side_by_side(x, np.repeat(w / w.sum(), widths), most) for w in members * weights]
        nearest, radii = zip(*(_neighbourhoods(x @ part) for part in parts), strict=True)

        near, far = weights.copy(), weights * np.where(is_data, _DATA_FAR, 1)
        if by_quality and n_maps:
            if is_data.any():
                true, power = nearest[-1], _POWER_BESIDE_DATA
            else:
                true, power = (
                    _neighbourhoods(x * weights.repeat(widths) ** 0.5)[0],
                    _POWER_AMONG_MAPS,
                )
            near[~is_data] *= _quality(nearest[:n_maps], true, weights[~is_data], power)

        is_smoothed, sizes = denoise & (members @ is_data), [part.shape[1] for part in parts]
        units = _squared_units(np.array(radii), n_maps, is_smoothed)
        for_near = np.repeat(np.sqrt(members @ near / units), sizes)
        for_near /= _neighbourhoods(x @ (np.hstack(parts) * for_near))[1]
        to_far = np.repeat(np.sqrt(members @ far), sizes) / for_near
        found = (np.hstack(parts) * for_near, to_far, np.repeat(1 - _SMOOTHED * is_smoothed, sizes))
        return cls(views, near, far, *(own.astype(np.float32) for own in found))

    def rows(self, views: Views) -> Floats:
        """Return the coordinates for near cells, before smoothing, of cells that have all the views."""
        return np.hstack(views.select(self.views).arrays) @ self.matrix


class FusedLandmarks:
    """Landmarks that have all of a fusion's views, over which any such cell is smoothed."""

    def __init__(self, fusion: Fusion, landmarks: Views, percentile: float) -> None:
        self.fusion, self._rows = fusion, fusion.rows(landmarks)
        self._panels = as_panels(self._rows, REMOTE)
        self._k = min(_NEIGHBOURS, landmarks.n_cells // _LANDMARKS_PER_NEIGHBOUR)
        self._stretches = np.ones(landmarks.n_cells, np.float32)
        if self._k >= _FEWEST_NEIGHBOURS:
            x = map_rows(lambda at: self._smoothed(self._rows[at])[0], len(self._rows), BLOCK)
            self._smoothed_panels, self._stretches = as_panels(x, REMOTE), _stretches(x, percentile)

    def __call__(self, views: Views) -> tuple[Floats, Floats, Ints]:
        """Return the cells' rows for near cells and for large distances, and their nearest landmarks.

        Each row ends with the cell's stretch.
        """
        x = self.fusion.rows(views)
        stretches = ones = np.ones(len(x), np.float32)
        if self._k < _FEWEST_NEIGHBOURS:
            nearest = nearest_landmarks(x, self._panels, 1)[0]
        else:
            x, stretches = self._smoothed(x)
            nearest, lengths = nearest_landmarks(
                x, self._smoothed_panels, min(_HOLDING, self._k) + 1
            )
            held = (lengths * self._stretches[nearest])[:, 1:].mean(
                axis=1
            )  # without the cell itself
            stretches = np.minimum(stretches, _LOOSEST / (held + TINY))
        near, far = np.column_stack([x, stretches]), np.column_stack([x * self.fusion.to_far, ones])
        return near, far, nearest[:, 0]

    def _smoothed(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean of each cell's neighbours plus what is kept of its offset, and their stretch."""
        nearest, lengths = nearest_landmarks(x, self._panels, self._k + 1)
        means = means_around(nearest, lengths, self._rows, self._stretches)
        return means[:, :-1] + self.fusion.kept * (x - means[:, :-1]), means[:, -1]


@kernel
def means_around(nearest: Ints, lengths: Floats, rows: Floats, stretches: Floats) -> Floats:
    """Return the weighted means of each cell's `nearest` landmarks' rows, and last of their stretches.

    The landmark at distance D has the weight D²_last − D², which fades to zero. The nearest has the
    second's, times D²_first / D²_second, so that a landmark is not averaged over itself.
    """
    (n, k), width = nearest.shape, rows.shape[1]
    out = np.zeros((n, width + 1), np.float32)
    for i in range(n):
        mean, weights = out[i], np.float32(0)
        for rank in range(k):
            weight = lengths[i, -1] ** 2 - lengths[i, max(rank, 1)] ** 2 + np.float32(1e-12)
            if rank == 0:
                weight *= lengths[i, 0] ** 2 / (lengths[i, 1] ** 2 + np.float32(TINY))
            weights += weight
            neighbour = rows[nearest[i, rank]]
            for c in range(width):
                mean[c] += weight * neighbour[c]
            mean[width] += weight * stretches[nearest[i, rank]]
        for c in range(width + 1):
            mean[c] /= weights
    return out


def _parts(is_data: Bools) -> Bools:
    """Return parts × views. Each map is a part, and then all representations together are one."""
    maps = np.eye(len(is_data), dtype=bool)[~is_data]
    return np.vstack([maps, is_data]) if is_data.any() else maps


def _squared_units(radii: Floats, n_maps: int, is_smoothed: Bools) -> Floats:
    """Return the squared length that counts alike in each part: the radius of a neighbourhood.

    A map that squeezes its cells into lines or dots has a tiny radius, and would impose those on the
    others. So no map's is less than their median.
    """
    if n_maps:
        radii = np.r_[np.maximum(radii[:n_maps], np.median(radii[:n_maps])), radii[n_maps:]]
    return np.square(radii) / np.where(is_smoothed, _NOISE_IN_RADIUS, 1)


def _side_by_side(x: Floats, shares: Floats, most: int) -> Floats:
    """Return the matrix that weights the columns of `x` by their `shares`, and keeps its main axes."""
    used = np.flatnonzero(shares)
    roots = np.sqrt(shares[used])
    axes = principal_axes(x[:, used] * roots, most) if len(used) > most else np.eye(len(used))
    matrix = np.zeros((len(shares), axes.shape[1]))
    matrix[used] = roots[:, None] * axes
    return matrix


def _neighbourhoods(x: Floats) -> tuple[Ints, float]:
    """Return the landmarks' nearest others, and the median distance to the last of those."""
    x = np.ascontiguousarray(x, np.float32)
    panels, k = as_panels(x, REMOTE), min(_NEIGHBOURS, -(-len(x) // _LANDMARKS_PER_NEIGHBOUR))
    nearest, lengths = map_rows(lambda at: nearest_landmarks(x[at], panels, k + 1), len(x), BLOCK)
    return nearest[:, 1:], max(float(np.median(lengths[:, -1])), _LEAST_RADIUS)


def _quality(maps: tuple[Ints, ...], true: Ints, weights: Floats, power: float) -> Floats:
    """Return a factor for each map, from its share of the `true` neighbours. Their mean is at most 1."""
    chance = true.shape[1] / len(true)
    merits = np.array([max(recall(found, true), chance) for found in maps]) ** power
    typical = np.average(merits, weights=weights)
    return merits / max(typical, (_CHANCE * chance) ** power)


def _stretches(x: Floats, percentile: float) -> Floats:
    """Return 1/√σ, where σ is a landmark's local spread, so that dense and sparse types count alike."""
    k = min(int(_SPREAD_SHARE * percentile * len(x)), len(x) - 1)

    def radii(at: slice) -> Floats:
        squared = np.sort(np.partition(squared_distances(x[at], x), k)[:, : k + 1])
        return np.sqrt(np.maximum(squared[:, [k, -(-k // 10)]], 0))

    outer, inner = map_rows(radii, len(x), 64).T
    spread = np.minimum(outer, _MOST_GROWTH * inner)
    return np.maximum(spread, _LEAST_SPREAD * spread.mean() + 1e-6) ** np.float32(-0.5)
