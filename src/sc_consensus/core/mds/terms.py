"""Each view's units, neighbour radius and repulsion, found without storing its distances."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats, Ints, Scalar
from ..base.distances import row_distances
from ..base.parallel import kernel, map_blocks
from ..base.views import Views
from .pairs import EVERYTHING

_PAIRS_PER_CALL = 20_000_000  # short enough for Ctrl-C to act soon
_BINS = 1 << 16  # one for each value of half a float's bits
_LEAST_STEP = 1e-3  # of the last knot: between tied quantiles, the slope must stay within float32


@dataclass(frozen=True)
class Locality:
    """LoCoMDS's settings. The defaults make every pair a neighbour, which is CoMDS."""

    percentile: float = 1.0
    tau: float = 0.0
    reach: float | None = None


@dataclass(frozen=True)
class Terms:
    """Per view: the factor that rescales it, and in those units the radius q and repulsion t.

    Any `bends` are views × 2 × k: the knots and slopes of a broken line, through which each view's
    distances pass before they are compared with the map's.
    """

    unit: Floats
    radius: Floats
    repulsion: Floats
    reach: float | None
    bends: Floats | None = None

    @classmethod
    def of(cls, views: Views, mass: Floats, locality: Locality) -> Self:
        """Measure views, as a `Lens` gives them, whose cells each stand for `mass` cells."""

        def measure(view: int, _: int) -> tuple[float, float, float]:
            cells, x = views.observed(view)
            return _measure(x, mass[cells], locality)

        unit, radius, repulsion = np.array(map_blocks(measure, len(views), 1)).T
        return cls(unit, radius, repulsion, locality.reach)

    @property
    def is_global(self) -> bool:
        """Whether every pair is a neighbour in every view."""
        return bool((self.radius == EVERYTHING).all())

    def table(self) -> Floats:
        """Return the kernels' (q, R, k, b) for each view."""
        q, t, zero = self.radius, self.repulsion, np.zeros_like(self.radius)
        if self.reach is None:
            return np.column_stack([q, zero, zero, t]).astype(np.float32)
        limit = self.reach * q
        return np.column_stack([q, limit, t / (2 * limit), zero]).astype(np.float32)


def _measure(x: Floats, mass: Floats, locality: Locality) -> tuple[float, float, float]:
    pairs = (mass.sum() ** 2 - mass @ mass) / 2
    if len(x) < 2 or np.ptp(x, axis=0).max() == 0:  # the landmarks do not differ in this view
        return 1.0, EVERYTHING, 0.0
    share = locality.percentile
    distances = _PairDistances(x, mass)
    if share == 1:
        return float(np.sqrt(pairs / distances.squares_below(EVERYTHING))), EVERYTHING, 0.0
    median, q = distances.quantiles([share / 2, share], least=0)
    radius = q * (1 - 1e-6)  # D < q, however D is rounded
    if not 0 < median < radius:  # so many ties that no distance but zero is below q
        median, q = distances.quantiles([share / 2, share], least=1)
        radius = q * (1 + 1e-6)
    unit = float(np.sqrt(pairs / distances.squares_below(radius)))
    return unit, radius * unit, share / (1 - share) * median * unit * locality.tau


def bends_through(x: Floats, mass: Floats, shares: Floats, heights: Floats) -> Floats:
    """Return the `bends` that take the quantiles `shares` of the distances in `x` to these `heights`."""
    knots = _PairDistances(x, mass).rough_quantiles(shares)
    steps = np.maximum(np.diff(knots, prepend=0), _LEAST_STEP * knots[-1])
    rises = np.diff(heights, prepend=0) / steps
    return np.array([np.cumsum(steps), rises - np.append(rises[1:], 0)])


class _PairDistances:
    """Exact statistics of all pairs' distances, each pair weighted by its cells' masses."""

    def __init__(self, x: Floats, mass: Floats) -> None:
        self.cells = (x, np.ascontiguousarray(x.T), mass.astype(np.float32))
        size = max(1, _PAIRS_PER_CALL // (x.size + 4 * len(x)))
        self.blocks = [(start, min(start + size, len(x))) for start in range(0, len(x), size)]

    def quantiles(self, shares: list[float], least: int) -> list[float]:
        """Return quantiles, rounded up to a pair. With `least=1`, zero distances are left out.

        Positive floats sort as their bits do, so a histogram of the high 16 bits and then one of
        the low 16 bits find the very pair.
        """
        coarse = self._scan(np.array([-1]))[0][0]
        coarse[:least] = 0
        levels = np.array(shares) * (coarse.sum() - 1) + 1 - 1e-9
        below = np.cumsum(coarse)
        high = np.searchsorted(below, np.minimum(levels, below[-1]))
        rest = levels - below[high] + coarse[high]
        fine = np.cumsum(self._scan(high)[0], axis=1)
        low = [np.searchsorted(row, min(at, row[-1])) for row, at in zip(fine, rest, strict=True)]
        return ((high << 16) + low).astype(np.int32).view(np.float32).tolist()

    def rough_quantiles(self, shares: Floats) -> Floats:
        """Return quantiles of the distances above zero, to 1%, from the first histogram alone."""
        counts = self._scan(np.array([-1]))[0][0]
        bins = np.flatnonzero(counts[1:]) + 1
        if not len(bins):
            return np.ones(len(shares))
        edges = (np.column_stack([bins, bins + 1]).astype(np.int32) << 16).view(np.float32)
        above = np.cumsum(counts[bins])
        levels = np.column_stack([above - counts[bins], above])
        return np.interp(shares * above[-1], levels.ravel(), edges.ravel())

    def squares_below(self, radius: float) -> float:
        """Return the sum of D² over the pairs with D < `radius`."""
        return self._scan(np.arange(0), radius)[1]

    def _scan(self, prefixes: Ints, radius: float = 0) -> tuple[Floats, float]:
        counts, limit = np.zeros((len(prefixes), _BINS)), np.float32(radius)
        return counts, sum(_tally(*at, self.cells, prefixes, counts, limit) for at in self.blocks)


@kernel
def _tally(
    start: int, stop: int, cells: tuple, prefixes: Ints, counts: Floats, radius: Scalar
) -> Scalar:
    """Add each pair j < i to the bin of D's high bits (prefix -1), or low bits under a prefix.

    Returns Σ mass_i · mass_j · D² over those with D < radius.
    """
    x, columns, mass = cells
    distances, total = np.empty(len(x), np.float32), 0.0
    bits = distances.view(np.uint32)
    for i in range(start, stop):
        row_distances(x[i], columns, 0, x.shape[1], distances[:i])
        for k in range(len(prefixes)):
            prefix, bins, own = prefixes[k], counts[k], mass[i]
            if prefix < 0:
                for j in range(i):
                    bins[bits[j] >> np.uint32(16)] += own * mass[j]
                continue
            for j in range(i):
                if bits[j] >> 16 == prefix:
                    bins[bits[j] & 0xFFFF] += own * mass[j]
        row = np.float32(0)
        for j in range(i if radius else 0):
            row += mass[j] * distances[j] ** 2 if distances[j] < radius else np.float32(0)
        total += mass[i] * row
    return total
