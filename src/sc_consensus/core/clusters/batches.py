"""How the cells of two clusters divide among batches, or among any other groups."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Ints

# These say when a difference is worth a mention, and were not tuned.
_OTHER_BATCHES = 0.4  # of a cluster's cells, which would have to change batch to match the other
_FEWEST_MATCHED = 20  # cells; fewer may be doublets, or given to the wrong sample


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

    def unusual(self, codes: Ints) -> int:
        """Return which cluster, 0 or 1, is less like all cells, whose batches are the `codes`."""
        overall = np.bincount(codes[codes >= 0], minlength=len(self.first)) / np.sum(codes >= 0)
        sides = (self.first, self.second)
        return int(np.argmin([np.minimum(x / x.sum(), overall[: len(x)]).sum() for x in sides]))
