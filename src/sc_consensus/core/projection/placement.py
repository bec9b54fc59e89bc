"""Placing and labelling new cells by their nearest reference cells."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.mosaic import by_pattern, filled
from ..base.neighbors import Effort, Index, best_of, nearest_neighbors
from ..base.views import MAP_WIDTH, Views
from ..sne.affinities import NEIGHBOURS_PER_PERPLEXITY, conditionals
from .modes import Modes

_PERPLEXITY = 15  # 10 mislabels more cells of duo8eq, and with more, rare types are outnumbered
# The other constants are not tuned.
_NEIGHBOURS = NEIGHBOURS_PER_PERPLEXITY * _PERPLEXITY
_CANDIDATES = 2 * _NEIGHBOURS  # since taking off their noise reorders them
_NOISE_NEIGHBOURS = 10  # so near that they differ from a cell mostly by noise
_SAME_CELL = 1e-5  # a distance, ten times the rounding of a view


@dataclass(frozen=True)
class ReferenceNeighbors:
    """Each new cell's `nearest` reference cells, and their `shares` of its affinity."""

    nearest: Ints
    shares: Floats

    def mean(self, values: Floats) -> Floats:
        """Average one number per reference cell."""
        return (values[self.nearest] * self.shares).sum(axis=1)

    def vote(self, codes: Ints) -> tuple[Ints, Floats]:
        """Return the code with the largest share among each cell's neighbours, and that share."""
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


class _Noise:
    """Half the mean squared distance from a row of an index to its neighbours, or 0 in a map.

    It is found only for the rows that come up, so a small query costs little.
    """

    def __init__(self, index: Index, effort: Effort) -> None:
        self.index, self._effort = index, effort
        has_noise = index.x.shape[1] > MAP_WIDTH and len(index.x) > 1
        self._known = np.full(len(index.x), np.nan if has_noise else 0, np.float32)

    def __call__(self, rows: Ints) -> Floats:
        if len(new := np.unique(rows[np.isnan(self._known[rows])])):
            k = min(_NOISE_NEIGHBOURS, len(self._known) - 1)
            found = nearest_neighbors(self.index, k, rows=new, effort=self._effort)
            self._known[new] = np.square(found.distances).mean(axis=1) / 2
        return self._known[rows]


class ReferenceSearch:
    """Finds new cells' nearest reference cells, in the views that each has and that have any weight.

    In a high-dimensional view, a squared distance includes both cells' noise, so the least noisy
    reference cells are near to everything. Each reference cell's own noise is therefore subtracted.
    It is measured in each view, or for a `quick_noise` in one short search of all views together.
    """

    def __init__(
        self,
        reference: Views,
        weights: Floats,
        effort: Effort = "usual",
        *,
        quick_noise: bool = False,
    ) -> None:
        self._reference, self._quick_noise = reference, quick_noise
        self._present, self._arrays = reference.present, filled(reference).arrays
        self._weights, self._effort = weights, effort
        self.of_views = [Index(x) for x in self._arrays]
        self._noises = [_Noise(index, "usual") for index in self.of_views]
        self._joined: dict[bytes, tuple[Ints, _Noise]] = {}

    def __call__(self, query: Views) -> ReferenceNeighbors:
        """Return the neighbours. A reference cell that is equal to the new one gets the whole share."""
        k = min(_NEIGHBOURS, len(self._present))
        found = ReferenceNeighbors(
            np.empty((query.n_cells, k), np.int32), np.empty((query.n_cells, k), np.float32)
        )
        for pattern, cells in by_pattern(query.present):
            weights = pattern * (self._weights if self._weights[pattern].any() else 1.0)
            own = joined(query.arrays, cells, weights)
            found.nearest[cells], found.shares[cells] = self._search(own, weights, k)
        return found

    def among(self, cells: Ints) -> "ReferenceSearch":
        """Return the search among only some of the reference's cells."""
        return ReferenceSearch(
            self._reference.take(cells), self._weights, self._effort, quick_noise=self._quick_noise
        )

    def _search(self, own: Floats, weights: Floats, k: int) -> tuple[Ints, Floats]:
        if weights.tobytes() not in self._joined:
            known = self._measured(weights > 0, k)
            index = Index(joined(self._arrays, known, weights))
            self._joined[weights.tobytes()] = known, _Noise(index, "nearby")
        known, theirs = self._joined[weights.tobytes()]
        count = min(_CANDIDATES, len(known))
        rows, distances = nearest_neighbors(theirs.index, count, query=own, effort=self._effort)
        if self._quick_noise:
            noise = theirs(rows)
        else:
            noise = np.dstack([of(known[rows]) for of in self._noises]) @ weights.astype(np.float32)
        squares = np.square(distances) - noise
        nearest, lengths = best_of(known[rows], np.sqrt(squares - squares.min(axis=1)[:, None]), k)
        shares = conditionals(lengths, min(_PERPLEXITY, k / NEIGHBOURS_PER_PERPLEXITY))
        same = distances[:, 0] < _SAME_CELL
        nearest[same, 0], shares[same] = known[rows[same, 0]], np.eye(k)[0]
        return nearest, shares

    def _measured(self, views: Bools, fewest: int) -> Ints:
        """Return the cells that have one of `views`, and not only imputed rows for them."""
        cells = np.flatnonzero(self._present[:, views].any(axis=1))
        return cells if len(cells) >= fewest else np.arange(len(self._present))


class NeighborPlacement:
    """Puts each cell at the mode of its neighbours' places in a map, with the mean of their `values`."""

    def __init__(
        self,
        known: Views,
        layout: Floats,
        weights: Floats,
        values: Floats,
        effort: Effort = "usual",
    ) -> None:
        self._search, self._modes = ReferenceSearch(known, weights, effort), Modes(layout)
        self._values = values

    def __call__(self, block: Views) -> tuple[Floats, Floats]:
        """Return the places and values of a block of cells."""
        found = self._search(block)
        return self._modes(found.nearest, found.shares), found.mean(self._values)


def joined(arrays: tuple[Floats, ...], cells: Ints | slice, weights: Floats) -> Floats:
    """Return some cells in the views side by side, so that squared distances add by the `weights`."""
    roots = np.sqrt(weights).astype(np.float32)
    return np.hstack([root * x[cells] for root, x in zip(roots, arrays, strict=True) if root])
