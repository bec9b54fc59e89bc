"""What depth alone makes of a normalised count: its mean if the count is Poisson."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import kernel, map_rows
from .matrix import DEPTHS

# A function of counts, given as depths × any number of columns, with one row for each of `DEPTHS`.
Transform = Callable[[Floats], Floats]

_MOST_RATE, _TERMS = 50.0, 128  # up to this rate, so many terms hold the whole distribution
_NEGLIGIBLE = 1e-7  # of the largest term
# Beyond that rate a count is nearly normal, and three points of Gauss and Hermite suffice.
_NODES, _WEIGHTS = (-(3**0.5), 0.0, 3**0.5), (1 / 6, 2 / 3, 1 / 6)


def moments(transform: Transform, shares: Floats, tops: Floats) -> tuple[Floats, Floats]:
    """Return two tables of `DEPTHS` × features, for y = min(transform(x), top).

    The count x is Poisson, at a rate of the depth times the feature's share. The first table is the
    mean of y. The second is the slope of that mean in the log of the share, which is Cov(x, y).
    """
    rates = np.outer(DEPTHS, shares)
    tops = np.ascontiguousarray(np.broadcast_to(tops, rates.shape), np.float64)
    terms = transform(np.arange(_TERMS, dtype=float)[None])
    means, slopes = map_rows(lambda at: _sums(rates[at], terms[at], tops[at]), len(DEPTHS), 4)
    is_large = rates > _MOST_RATE
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        offsets = np.where(is_large, node * np.sqrt(rates), 0)
        values = is_large * weight * np.minimum(transform(rates + offsets), tops)
        means += values
        slopes += values * offsets
    return means, slopes


@kernel
def _sums(rates: Floats, values: Floats, tops: Floats) -> tuple[Floats, Floats]:
    """Return Σ_x P(x) y and Σ_x P(x) y (x − rate), with y = min(values[x], top); 0 at a large rate."""
    means, slopes = np.zeros(rates.shape), np.zeros(rates.shape)
    for depth in range(rates.shape[0]):
        for feature in range(rates.shape[1]):
            rate = rates[depth, feature]
            if rate > _MOST_RATE:
                continue
            chance, largest = np.exp(-rate), 0.0
            for count in range(1, _TERMS):  # a count of zero has the value 0
                chance *= rate / count
                term = chance * min(values[depth, count], tops[depth, feature])
                means[depth, feature] += term
                slopes[depth, feature] += term * (count - rate)
                largest = max(largest, chance)
                if chance <= _NEGLIGIBLE * largest:
                    break
    return means, slopes
