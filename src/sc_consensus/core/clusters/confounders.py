"""Whether sequencing depth or a batch goes with the split between two clusters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats, Ints

# These say when a difference is worth a mention, and were not tuned.
_DEEPER, _OFTEN_DEEPER = 1.5, 0.8  # a ratio of medians, and a share of all pairs of cells
_OTHER_BATCHES = 0.4  # of a cluster's cells, which would have to change batch to match the other
_FEWEST_MATCHED = 20  # cells; fewer may be doublets, or given to the wrong sample
_SURE = 3.0  # standard errors


def depth_ratio(first: Floats, second: Floats) -> float:
    """Return the second cluster's median depth over the first's, or 1 unless they clearly differ."""
    from scipy.stats import rankdata

    first, second = first[first > 0], second[second > 0]
    m, n = len(first), len(second)
    if not (m and n):
        return 1.0
    ratio = float(np.median(second) / np.median(first))
    deeper = (rankdata(np.r_[first, second])[m:].mean() - (n + 1) / 2) / m  # Mann and Whitney's
    least = max(_OFTEN_DEEPER - 0.5, _SURE * np.sqrt((m + n + 1) / (12 * m * n)))
    return ratio if abs(deeper - 0.5) >= least and max(ratio, 1 / ratio) >= _DEEPER else 1.0


@dataclass(frozen=True)
class Batches:
    """How many cells each of two clusters has in each batch."""

    first: Ints
    second: Ints

    @classmethod
    def of(cls, first: Ints, second: Ints) -> Self:
        """Count the batches of the clusters' cells."""
        size = int(max(first.max(), second.max())) + 1
        return cls(np.bincount(first, minlength=size), np.bincount(second, minlength=size))

    @property
    def smaller(self) -> int:
        """The number of cells in the smaller cluster."""
        return int(min(self.first.sum(), self.second.sum()))

    @property
    def matched(self) -> Ints:
        """How many cells of each batch have a counterpart there in the other cluster."""
        return np.minimum(self.first, self.second)

    @property
    def are_apart(self) -> bool:
        """Whether too few cells share a batch with the other cluster to compare the two."""
        return bool(self.matched.sum() < min(_FEWEST_MATCHED, self.smaller / 2))

    @property
    def differ(self) -> bool:
        """Whether the clusters come from different batches, by much more than chance would give."""
        m, n = self.first.sum(), self.second.sum()
        shares = (self.first + self.second) / (m + n)
        by_chance = np.sqrt(2 / np.pi * shares * (1 - shares) * (1 / m + 1 / n))
        return bool(
            (np.abs(self.first / m - self.second / n) - by_chance).sum() / 2 > _OTHER_BATCHES
        )
