"""What else goes with the split between two clusters: depth, mitochondria, or any other covariate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import TINY, Floats, Ints
from .batches import Batches

# These say when a difference is worth a mention, and were not tuned.
_OFTEN_HIGHER = 0.8  # a share of all pairs of cells
_SURE = 3.0  # standard errors
_DEEPER = 1.5  # a ratio of medians
# Healthy cell types differ in their share of mitochondrial counts too, but seldom by both of these.
_MITOCHONDRIAL_RATIO, _MITOCHONDRIAL_EXCESS = 2.0, 0.05


def auroc(first: Floats, second: Floats) -> float:
    """Return the chance that a value of the second set is above one of the first."""
    from scipy.stats import rankdata

    m, n = len(first), len(second)
    return float((rankdata(np.r_[first, second])[m:].mean() - (n + 1) / 2) / m)


@dataclass(frozen=True)
class Medians:
    """Two clusters' medians of a number in which they clearly differ, and that of all cells."""

    first: float
    second: float
    overall: float

    @classmethod
    def if_different(cls, values: Floats, cells: list[Ints]) -> Self | None:
        """Compare the `cells` of two clusters by Mann and Whitney's test. NaN is left out."""
        first, second = (values[own][np.isfinite(values[own])] for own in cells)
        if not ((m := len(first)) and (n := len(second))):
            return None
        least = max(_OFTEN_HIGHER - 0.5, _SURE * np.sqrt((m + n + 1) / (12 * m * n)))
        if abs(auroc(first, second) - 0.5) < least:
            return None
        return cls(*(float(np.median(x)) for x in (first, second, values[np.isfinite(values)])))

    @property
    def higher(self) -> int:
        """The cluster with the higher values: 0 or 1."""
        return int(self.second > self.first)

    @property
    def unusual(self) -> int:
        """The cluster that is less like all cells."""
        return int(abs(self.second - self.overall) > abs(self.first - self.overall))

    @property
    def ratio(self) -> float:
        """The higher median over the lower."""
        return max(self.first, self.second) / (min(self.first, self.second) + TINY)


def differing_depths(depths: Floats, cells: list[Ints]) -> Medians | None:
    """Return the medians of the logs of depths, of which 0 is unknown, if they differ enough."""
    found = Medians.if_different(np.log(np.where(depths > 0, depths, np.nan)), cells)
    return found if found and abs(found.second - found.first) >= np.log(_DEEPER) else None


def differing_mitochondria(shares: Floats, cells: list[Ints]) -> Medians | None:
    """Return the median shares of mitochondrial counts, if they differ enough to suggest damage."""
    found = Medians.if_different(shares, cells)
    if found is None or abs(found.second - found.first) < _MITOCHONDRIAL_EXCESS:
        return None
    return found if found.ratio >= _MITOCHONDRIAL_RATIO else None


def differing_groups(codes: Ints, cells: list[Ints]) -> Batches | None:
    """Return how two clusters divide among some groups, if they clearly differ. -1 is left out."""
    first, second = (codes[own][codes[own] >= 0] for own in cells)
    if not (len(first) and len(second)):
        return None
    return found if (found := Batches.of(first, second)).differ else None
