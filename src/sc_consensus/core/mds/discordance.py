"""Finding the cells whose position in one view disagrees with all the other views.

Two views agree on a cell if its nearest landmarks in each are near in the other too. Nearness is a
rank, the share of cells that are nearer, so it means the same in every view.
"""

import numpy as np

from ..base.arrays import Bools, Floats, Ints, Scalar
from ..base.parallel import kernel, subkernel
from ..base.sampling import sample_rows
from ..base.simd import WIDTH, load, repeated, store, total, where
from ..base.views import MAP_WIDTH, Views
from .panels import REMOTE, TILE, as_panels, count_below, padded, select, selection_scratch, squares

_RANKED = 700  # landmarks. Ranks need no more, and all would cost as much as placing the cells.
# As in KNN, and fewer among few landmarks; not tuned.
_NEIGHBOURS, _LANDMARKS_PER_NEIGHBOUR = 10, 30
_FEWEST_NEIGHBOURS = 5  # the ranks of fewer are chance, so below 150 cells no row is dropped
# A discordant view ranks a cell's neighbours in the other views beyond this share of the cells, and
# three times as far as those views rank each other's. On six data sets with a PCA, a UMAP and a t-SNE,
# this finds cells that were moved to another type, and few others. Noise alone gives ranks of 0.2 in a
# high-dimensional view.
_FAR_IN_A_MAP, _FAR_IN_A_WIDE_VIEW, _CONTRAST = 0.05, 0.25, 3
_ROUNDING = 1e-4  # ranks often tie, and the views' order must not decide
_UNKNOWN, _NOWHERE = np.float32(-1), np.float32(1e30)


class ViewRanks:
    """Landmarks, against which the views of any cell are compared."""

    def __init__(self, landmarks: Views, mass: Floats) -> None:
        ranked = sample_rows(landmarks.n_cells, _RANKED, np.random.default_rng(0))
        landmarks, mass = landmarks.take(ranked), mass[ranked]
        shares = landmarks.present.T * mass
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)
        panels = as_panels(np.nan_to_num(np.hstack(landmarks.arrays), nan=REMOTE), REMOTE)
        self._landmarks = panels, landmarks.bounds, padded(shares)
        self._k = min(_NEIGHBOURS, landmarks.n_cells // _LANDMARKS_PER_NEIGHBOUR)
        self._is_wide = np.array([x.shape[1] > MAP_WIDTH for x in landmarks.arrays])
        least = np.where(self._is_wide, _FAR_IN_A_WIDE_VIEW, _FAR_IN_A_MAP)
        self._far = np.maximum(least, _CONTRAST * self._k / landmarks.n_cells)

    def ranks(self, views: Views, counted: Bools, far: Floats) -> Floats:
        """Return cells × u × v: how view v ranks the cell's neighbours in view u, or NaN.

        A cell's ranks are left incomplete once each view has agreed with another, within its `far`.
        """
        ranks = np.full((views.n_cells, len(views), len(views)), _UNKNOWN)
        rows, present = views.joined(), np.ascontiguousarray(views.present & counted)
        _cross_ranks(rows, present, self._landmarks, self._k, far, ranks)
        return np.where(ranks == _UNKNOWN, np.nan, ranks)

    def discordant(self, views: Views, counted: Bools) -> Bools:
        """Return cells × views: whether the view differs from all other `counted` ones, which agree.

        A map is discordant if it puts a cell far from its neighbours in the other views, or near
        cells that are far in those. A high-dimensional view must do both, since a type that only
        one modality distinguishes is also far from its neighbours in the others.
        """
        if counted.sum() < 3 or self._k < _FEWEST_NEIGHBOURS:
            return np.zeros(views.present.shape, bool)
        # With the cells last, since NumPy is slow to reduce over a short last axis.
        ranks = np.ascontiguousarray(self.ranks(views, counted, self._far).transpose(1, 2, 0))
        separated, mixed = np.fmin.reduce(ranks, axis=0).T, np.fmin.reduce(ranks, axis=1).T
        distance = np.where(
            self._is_wide, np.minimum(separated, mixed), np.maximum(separated, mixed)
        )
        discord = np.fmin(ranks, ranks.swapaxes(0, 1))
        summed, pairs = (
            (x.sum(axis=(0, 1)) - 2 * x.sum(axis=0)).T  # over the pairs of other views
            for x in (np.nan_to_num(discord), ~np.isnan(discord))
        )
        return (
            (distance > self._far)
            & (pairs > 0)
            & (distance * pairs > _CONTRAST * summed + _ROUNDING)
        )


@kernel
def _cross_ranks(
    rows: Floats, present: Bools, landmarks: tuple, k: int, far: Floats, out: Floats
) -> None:
    """Set out[i, u, v] to the share of cells nearer to i in v than a quarter of its neighbours in u."""
    panels, bounds, shares = landmarks
    n_views, n_landmarks = shares.shape
    tiles, scratch = np.empty((n_views, TILE, n_landmarks), np.float32), selection_scratch(panels)
    nearest, ordered = np.empty((n_views, k), np.int64), np.empty(k + WIDTH, np.float32)
    for i in range(len(rows)):
        row = i % TILE
        for u in range(n_views):
            if row == 0:
                squares(rows, i, panels, bounds[u], bounds[u + 1], tiles[u])
            if present[i, u]:
                select(tiles[u, row], nearest[u], scratch)
        for is_thorough in (False, True):
            is_settled = True
            for u in range(n_views):
                separated = mixed = _NOWHERE
                for turn in range(n_views if present[i, u] else 0):
                    v = (turn + (u ^ 1)) % n_views  # views in pairs, so that two share their ranks
                    if v == u or not present[i, v]:
                        continue
                    for a, b in ((u, v), (v, u)):
                        if out[i, a, b] == _UNKNOWN:
                            out[i, a, b] = _rank_of(tiles[b, row], shares, b, nearest, a, ordered)
                    if min(out[i, u, v], out[i, v, u]) != _UNKNOWN:
                        separated, mixed = min(separated, out[i, v, u]), min(mixed, out[i, u, v])
                    if not is_thorough and max(separated, mixed) <= far[u]:
                        break
                is_settled &= not present[i, u] or max(separated, mixed) <= far[u]
            if is_settled:
                break


@subkernel
def _rank_of(
    squared: Floats, shares: Floats, view: int, nearest: Ints, other: int, ordered: Floats
) -> Scalar:
    """Return the share of cells nearer in `view` than the upper quartile of the `other`'s nearest.

    The median would miss a group of cells that was misplaced together.
    """
    known = 0
    for rank in range(nearest.shape[1]):
        j = nearest[other, rank]
        ordered[known] = squared[j]
        known += (shares[view, j] > 0) & (shares[other, j] > 0)
    if known < _FEWEST_NEIGHBOURS:
        return _UNKNOWN
    store(ordered, known, repeated(_NOWHERE))
    quartile = np.float32(0)
    for rank in range(known):
        is_within = count_below(ordered, known, ordered[rank]) <= 3 * known // 4
        quartile = max(quartile, ordered[rank] * np.float32(is_within))
    nearer = repeated(0)
    for j in range(0, len(squared), WIDTH):
        nearer += where(load(squared, j) < quartile, load(shares, (view, j)), 0)
    return total(nearer)
