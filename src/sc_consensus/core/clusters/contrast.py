"""The cells on which two clusters are compared, and the direction in which they differ."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import TINY, Bools, Floats, Ints
from ..base.sampling import ranks_in_groups

_MOST_UNEVEN = 4  # cells of one cluster for each of the other; more would hide a rare type
# The labels were made from the same data, so with more components the discriminant would find
# differences and gaps between clusters of noise. Chosen on simulated noise and rare types.
LEADING = 5
_SHRINKAGE = 0.1  # of the mean variance, which is added to that of every direction


@dataclass(frozen=True)
class Batched:
    """Some `cells`, and their `batches`, numbered from 0 without a gap."""

    cells: Ints
    batches: Ints

    @classmethod
    def among(cls, cells: Ints, batch_of: Ints) -> "Batched":
        """Look up the cells' batches."""
        return Batched(cells, np.unique(batch_of[cells], return_inverse=True)[1])

    @property
    def freedom(self) -> int:
        """The number of cells, less one for each batch."""
        return len(self.cells) - int(self.batches.max(initial=-1)) - 1

    def centred(self, values: Floats) -> Floats:
        """Subtract from each cell's values the mean of its batch."""
        order, sizes = np.argsort(self.batches, kind="stable"), np.bincount(self.batches)
        sums = np.add.reduceat(values[order], np.cumsum(sizes) - sizes, dtype=np.float64)
        return values - (sums.T / sizes).T[self.batches]


@dataclass(frozen=True)
class Contrast(Batched):
    """The cells of two clusters, and whether each `is_second`'s.

    Every batch has cells of both, and `n_matched` cells have a counterpart in their own batch.
    """

    is_second: Bools
    n_matched: int

    @classmethod
    def of(cls, first: Ints, second: Ints, batch_of: Ints) -> Self:
        """Keep in each batch the leading cells of both clusters, in numbers that are not too uneven."""
        size = int(batch_of[np.r_[first, second]].max(initial=0)) + 1
        fewer = np.minimum(*(np.bincount(batch_of[own], minlength=size) for own in (first, second)))
        first, second = (
            own[ranks_in_groups(batch_of[own]) < _MOST_UNEVEN * fewer[batch_of[own]]]
            for own in (first, second)
        )
        kept = Batched.among(np.r_[first, second], batch_of)
        return cls(
            kept.cells, kept.batches, np.arange(len(kept.cells)) >= len(first), int(fewer.sum())
        )

    @property
    def label(self) -> Floats:
        """1 for the second cluster and 0 for the first, less the mean of the cell's batch."""
        return self.centred(self.is_second.astype(np.float64))

    def discriminant(self, x: Floats) -> Floats:
        """Return the :func:`linear_discriminant` of the two clusters in `x`, within batches."""
        centred, label = self.centred(x[self.cells]), self.label
        shift = label @ centred / (label @ label)
        residuals = centred - np.outer(label, shift)
        return linear_discriminant(shift, residuals.T @ residuals / (label @ label))


def linear_discriminant(shift: Floats, within: Floats) -> Floats:
    """Return the direction that best tells two clusters apart, whose means differ by `shift`.

    It is Fisher's linear discriminant among the leading principal components of both clusters together.
    `within` is the scatter within the clusters, on a scale on which shift·shiftᵀ is that between them.
    """
    axes = np.linalg.eigh(within + np.outer(shift, shift))[1][:, -LEADING:]
    shift, within = shift @ axes, axes.T @ within @ axes
    ridge = _SHRINKAGE * np.trace(within) / len(within) + 1e-9 * (shift @ shift) + TINY
    return axes @ np.linalg.solve(within + ridge * np.eye(len(within)), shift)
