"""Whether a cell's true neighbours are far in the map, and its map neighbours far in the data."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._feedback import progress
from ..arrays import Bools, Floats, Ints
from ..neighbors import distances_to
from ..parallel import map_blocks
from .islands import islands
from .neighborhoods import Neighborhoods, some_cells

_YARDSTICKS = 1000  # random cells, which place a quantile of distances to about 1%
# Chosen on UMAPs and t-SNEs of stephenson, paul15 and duo8eq, with and without planted faults.
_NEAR_IN_DATA, _NEAR_IN_MAP = 0.2, 0.3  # shares of all cells
_ALIKE = 0.5  # times the radius of a cell's neighbourhood


@dataclass(frozen=True)
class Faults:
    """Per cell, the shares of its neighbours that are `torn` from it and that have `intruded`."""

    torn: Floats
    intruded: Floats

    @property
    def scores(self) -> Floats:
        """1 without either fault, and 0 if either is complete."""
        return (1 - self.torn) * (1 - self.intruded)


def reliability(
    layout: Floats, x: Floats, k: int, rng: np.random.Generator
) -> tuple[Faults, Faults]:
    """Return the faults of `layout` as a map of `x`, and those of it with its cells shuffled."""
    yardsticks = some_cells(len(x), _YARDSTICKS, rng)
    data = _Data.of(x, k, yardsticks)
    shown = _Map.of(layout, k, yardsticks, np.maximum(data.kin, _NEAR_IN_MAP), rng)
    return _faults(data, shown), _faults(data, shown.shuffled(rng))


def threshold(shuffled: Faults, alpha: float) -> float:
    """Return the score to beat: 1 − √α, or what a share α of a shuffled map beats if that is more.

    A cell without any fault always passes.
    """
    chance = float(np.quantile(shuffled.scores, 1 - alpha))
    return min(max(1 - alpha**0.5, chance), 1 - 1e-6)


@dataclass(frozen=True)
class _Data:
    """What is near in the data.

    A cell's `reach` holds a fixed share of all cells. Its `kin`, which may be a larger share, differ
    from it only by noise: their `smooth` rows, the means of neighbours, lie within its `noise`.
    """

    x: Floats
    neighbors: Neighborhoods
    reach: Floats
    smooth: Floats
    noise: Floats
    kin: Floats

    @classmethod
    def of(cls, x: Floats, k: int, yardsticks: Ints) -> Self:
        found = Neighborhoods.of(x, k)
        smooth, noise = found.graph() @ x, _ALIKE * found.radius
        smooth += x
        smooth /= 1 + found.counts.sum(axis=1, keepdims=True, dtype=np.float32)
        share = max(_NEAR_IN_DATA, 2 * k / len(x))
        reach = radii(x, yardsticks, np.full(len(x), share))
        return cls(x, found, reach, smooth, noise, shares_within(smooth, yardsticks, noise))

    def are_far(self, others: Ints) -> Bools:
        return _beyond(self.x, others, self.reach) & _beyond(self.smooth, others, self.noise)


@dataclass(frozen=True)
class _Map:
    """What is near in the map: on a cell's own island, and within its `reach`."""

    layout: Floats
    neighbors: Neighborhoods
    reach: Floats
    island: Ints

    @classmethod
    def of(
        cls, layout: Floats, k: int, yardsticks: Ints, shares: Floats, rng: np.random.Generator
    ) -> Self:
        reach = radii(layout, yardsticks, np.maximum(shares, 2 * k / len(layout)))
        return cls(layout, Neighborhoods.of(layout, k), reach, islands(layout, rng))

    def are_far(self, others: Ints) -> Bools:
        is_abroad = self.island[others] != self.island[:, None]
        return is_abroad | _beyond(self.layout, others, self.reach)

    def shuffled(self, rng: np.random.Generator) -> Self:
        order = rng.permutation(len(self.layout))
        neighbors = self.neighbors.reordered(order)
        return type(self)(self.layout[order], neighbors, self.reach[order], self.island[order])


def _faults(data: _Data, shown: _Map) -> Faults:
    """Raise each share to its neighbours' mean, so that no cell in a fault passes by luck."""
    true, seen = data.neighbors, shown.neighbors
    torn, intruded = true.mean(shown.are_far(true.indices)), seen.mean(data.are_far(seen.indices))
    around = np.maximum(true.mean(torn[true.indices]), seen.mean(torn[seen.indices]))
    return Faults(np.maximum(torn, around), np.maximum(intruded, seen.mean(intruded[seen.indices])))


def _beyond(x: Floats, others: Ints, reach: Floats) -> Bools:
    """Return whether each pair is beyond the reach of both its cells, and not by rounding."""
    return distances_to(x, x, others) > 1.001 * np.maximum(reach[:, None], reach[others]) + 1e-6


def radii(x: Floats, yardsticks: Ints, shares: Floats) -> Floats:
    """Return the distance from each cell within which lies its share of the `yardsticks`."""
    places = np.minimum(shares * len(yardsticks), len(yardsticks) - 1).astype(np.intp)
    others = x[yardsticks]

    def block(start: int, stop: int) -> Floats:
        ordered = np.sort(_squared_distances(x[start:stop], others), axis=1)
        advance(stop - start)
        return np.sqrt(np.maximum(ordered[np.arange(stop - start), places[start:stop]], 0))

    with progress("Scoring cells", len(x)) as advance:
        return np.concatenate(map_blocks(block, len(x), 256))


def shares_within(x: Floats, yardsticks: Ints, reach: Floats) -> Floats:
    """Return the share of the `yardsticks` that lie within each cell's `reach`."""
    others = x[yardsticks]

    def block(start: int, stop: int) -> Floats:
        is_within = _squared_distances(x[start:stop], others) <= reach[start:stop, None] ** 2
        return np.count_nonzero(is_within, axis=1) / len(others)

    return np.concatenate(map_blocks(block, len(x), 256))


def _squared_distances(a: Floats, b: Floats) -> Floats:
    origin = np.median(a, axis=0)  # products about a near origin keep float32 accurate
    a, b = a - origin, b - origin
    squared = a @ (-2 * b.T)
    squared += np.square(a).sum(axis=1, keepdims=True)
    squared += np.square(b).sum(axis=1)
    return squared
