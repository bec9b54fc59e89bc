"""New cells among their nearest reference cells, whose places and labels they take on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.mosaic import filled
from ..base.neighbors import best_of, nearest_neighbors
from ..base.parallel import BLOCK, map_blocks
from ..base.views import MAP_WIDTH, Views
from ..sne.affinities import conditionals

_PERPLEXITY = 15  # 10 mislabels more cells of duo8eq, and a wider vote outnumbers rare types
# The rest is not tuned.
_NEIGHBOURS = 3 * _PERPLEXITY  # as in t-SNE
_CANDIDATES = 2 * _NEIGHBOURS  # since taking off their noise reorders them
_NOISE_NEIGHBOURS = 10  # so near that they differ from a cell mostly by noise
_STARTS = 5  # the nearest kin, so that one stray among them cannot lead a cell away
_STEPS = 20  # each lowers the loss, from a start that already lies among the kin
_SPACING_RANK, _SPACING_SAMPLE = 10, 2000  # in a t-SNE, the tenth neighbour is about 1 away
_SAME_CELL = 1e-5  # a distance, ten times the rounding of a view


@dataclass(frozen=True)
class Kin:
    """Each new cell's `nearest` reference cells, and their `shares` of its affinity."""

    nearest: Ints
    shares: Floats

    def mean(self, values: Floats) -> Floats:
        """Average one number per reference cell."""
        return (values[self.nearest] * self.shares).sum(axis=1)

    def vote(self, codes: Ints) -> tuple[Ints, Floats]:
        """Return the code with the largest share among each cell's kin, and that share."""
        theirs, rows = codes[self.nearest], np.arange(len(self.nearest))
        support = np.column_stack(
            [((theirs == column[:, None]) * self.shares).sum(axis=1) for column in theirs.T]
        )
        best = support.argmax(axis=1)
        return theirs[rows, best], np.minimum(support[rows, best], 1)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the `mean`, and the share of the values' variance that is not left about it."""
        mean = self.mean(values)
        left = (np.square(values[self.nearest] - mean[:, None]) * self.shares).sum(axis=1)
        return mean, np.clip(1 - left / (values.var() or np.inf), 0, 1)


class KinSearch:
    """Finds new cells' kin, in those of the views with any weight that each cell has.

    In a wide view, a squared distance holds both cells' noise, so the quietest reference cells are
    near to everything. Each one's own noise is therefore taken off.
    """

    def __init__(self, reference: Views, weights: Floats) -> None:
        self._present, self._arrays = reference.present, filled(reference).arrays
        self._weights = weights

    def __call__(self, query: Views) -> Kin:
        """Return the kin. A cell equal to one of the reference gives it the whole share."""
        k = min(_NEIGHBOURS, len(self._present))
        kin = Kin(np.empty((query.n_cells, k), np.int32), np.empty((query.n_cells, k), np.float32))
        patterns, pattern_of = _patterns(query.present)
        for index, pattern in enumerate(patterns):
            cells = np.flatnonzero(pattern_of == index)
            weights = pattern * (self._weights if self._weights[pattern].any() else 1.0)
            own = _joined(query.arrays, cells, weights)
            kin.nearest[cells], kin.shares[cells] = self._search(own, weights, k)
        return kin

    def _search(self, own: Floats, weights: Floats, k: int) -> tuple[Ints, Floats]:
        known = self._measured(weights > 0, k)
        theirs = _joined(self._arrays, known, weights)
        found = nearest_neighbors(theirs, min(_CANDIDATES, len(known)), query=own)
        candidates = known[found.indices]
        squares = (
            np.square(found.distances) - (self._noise @ weights.astype(np.float32))[candidates]
        )
        kin = nearest_kin(candidates, squares, k, _PERPLEXITY)
        same = found.distances[:, 0] < _SAME_CELL
        kin.nearest[same, 0], kin.shares[same] = candidates[same, 0], np.eye(k)[0]
        return kin.nearest, kin.shares

    def _measured(self, views: Bools, fewest: int) -> Ints:
        """Return the cells that have one of `views`, and not only stand-ins for them."""
        cells = np.flatnonzero(self._present[:, views].any(axis=1))
        return cells if len(cells) >= fewest else np.arange(len(self._present))

    @cached_property
    def _noise(self) -> Floats:
        return own_noise(Views.of(self._arrays))


def nearest_kin(candidates: Ints, squares: Floats, k: int, perplexity: float) -> Kin:
    """Keep the `k` candidates at the least squared distances, which noise may have made negative."""
    distances = np.sqrt(squares - squares.min(axis=1, keepdims=True)).astype(np.float32)
    best = best_of(candidates, distances, k)
    return Kin(best.indices, conditionals(best.distances, min(perplexity, k / 3)))


def own_noise(views: Views) -> Floats:
    """Return cells × views: half the mean squared distance to a cell's neighbours, or 0 in a map."""
    noise = np.zeros(views.present.shape, np.float32)
    for view in range(len(views)):
        cells, x = views.observed(view)
        if x.shape[1] > MAP_WIDTH and len(x) > 1:
            found = nearest_neighbors(x, min(_NOISE_NEIGHBOURS, len(x) - 1))
            noise[cells, view] = np.square(found.distances).mean(axis=1) / 2
    return noise


class NeighborPlacement:
    """Puts each cell at the mode of its kin's places, in a map of any kind.

    It can be pickled, and given to `Cells.map`.
    """

    def __init__(self, reference: Views, layout: Floats, weights: Floats) -> None:
        self.kin, self.among = KinSearch(reference, weights), Modes(layout)

    def __call__(self, block: Views) -> tuple[Floats]:
        """Return the places of a block of cells."""
        return (self.among(self.kin(block)),)


class Modes:
    """Finds where t-SNE's attraction to a cell's kin balances, among the reference's `rows`.

    A cell between two clusters thus joins one, where a mean would lie in empty space.
    """

    def __init__(self, rows: Floats) -> None:
        self._rows, self._spacing = rows, np.float32(1)
        if len(rows) > 1:
            sample = np.arange(0, len(rows), -(-len(rows) // _SPACING_SAMPLE))
            found = nearest_neighbors(rows, min(_SPACING_RANK, len(rows) - 1), rows=sample)
            self._spacing = np.float32(np.median(found.distances[:, -1]) or rows.std() or 1)

    def __call__(self, kin: Kin) -> Floats:
        """Return a row for each cell."""

        def settle(start: int, stop: int) -> Floats:
            around = self._rows[kin.nearest[start:stop]] / self._spacing
            return _mode(around, kin.shares[start:stop]) * self._spacing

        return np.vstack(map_blocks(settle, len(kin.nearest), BLOCK))


def _mode(around: Floats, pull: Floats) -> Floats:
    """Minimise Σ_j pull_j · log(1 + ‖y − around_j‖²) per cell, from the best of its first places."""
    gaps = np.square(around[:, :_STARTS, None] - around[:, None]).sum(axis=3)
    y = around[np.arange(len(around)), (np.log1p(gaps) @ pull[:, :, None]).argmin(axis=1)[:, 0]]
    for _ in range(_STEPS):
        hold = pull / (1 + np.square(around - y[:, None]).sum(axis=2))
        y = np.einsum("ik,ikc->ic", hold / hold.sum(axis=1, keepdims=True), around)
    return y


def _patterns(present: Bools) -> tuple[Bools, Ints]:
    """Return the distinct rows, and which of them each row is."""
    if (present == present[0]).all():  # the usual case, and sorting rows is slow
        return present[:1], np.zeros(len(present), int)
    patterns, pattern_of = np.unique(present, axis=0, return_inverse=True)
    return patterns, pattern_of.ravel()


def _joined(arrays: tuple[Floats, ...], cells: Ints, weights: Floats) -> Floats:
    roots = np.sqrt(weights).astype(np.float32)
    return np.hstack([root * x[cells] for root, x in zip(roots, arrays, strict=True) if root])
