"""A verdict on two neighbouring clusters, from whether they differ and whether there is a gap."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from .confounders import Batches
from .evidence import Evidence
from .gaps import GAP, valley
from .replication import REPLICATED, replication

Verdict = Literal["distinct", "continuous", "unsupported", "untested"]


@dataclass(frozen=True)
class Difference:
    """Whether two clusters differ, with the `z` of each modality, NaN where it allows no test.

    A modality `is_unread` if its representation holds both clusters, but it allows no test.
    """

    batches: Batches
    z: Floats
    is_unread: Bools

    @classmethod
    def of(cls, evidence: Evidence, labels: Ints, first: int, second: int) -> Self:
        """Test two clusters of `labels`."""
        cells = [np.flatnonzero(labels == label) for label in (first, second)]
        batches = Batches.of(*(evidence.batch_of[own] for own in cells))
        z = np.full(len(evidence.modalities), np.nan)
        if not batches.are_apart:
            own, other = sampled(evidence, labels, first, second)
            z = replication(evidence.halves, own, other, evidence.batch_of[evidence.sample])
        holds_both = [
            modality.x is not None and not any(np.isnan(modality.x[c, 0]).all() for c in cells)
            for modality in evidence.modalities
        ]
        return cls(batches, z, np.isnan(z) & np.array(holds_both, bool))

    @property
    def supports(self) -> Bools:
        """Whether it replicates in each modality."""
        return self.z >= REPLICATED

    @property
    def fails(self) -> Bools:
        """Whether each modality was tested in vain."""
        return self.z < REPLICATED

    @property
    def is_unsupported(self) -> bool:
        """Whether it fails in every modality that could hold it."""
        return bool(self.fails.any() and not self.supports.any() and not self.is_unread.any())


@dataclass(frozen=True)
class Judgement:
    """The `difference` of two clusters, and the `valley` between them, also in each modality alone."""

    difference: Difference
    valley: float
    valleys: Floats

    @classmethod
    def of(cls, evidence: Evidence, labels: Ints, first: int, second: int) -> Self:
        """Judge two clusters of `labels`."""
        difference = Difference.of(evidence, labels, first, second)
        batches, is_counted = difference.batches, np.True_
        if batches.differ and not batches.are_apart:  # or the gap might be that between batches
            is_counted = evidence.batch_of == batches.matched.argmax()
        cells = [np.flatnonzero((labels == label) & is_counted) for label in (first, second)]
        joint, valleys = valley(evidence.x, *cells), np.ones(len(evidence.modalities))
        for place, modality in enumerate(evidence.modalities):
            if modality.x is not None:
                valleys[place] = joint if modality.x is evidence.x else valley(modality.x, *cells)
        # A gap does not count for a modality in which the difference failed, nor for all together
        # if the difference could only lie in another.
        is_joint_sound = not difference.fails.any() or difference.supports.any()
        is_joint_sound |= difference.is_unsupported  # where it is reported, and changes no verdict
        lowest = valleys[~difference.fails].min(initial=joint if is_joint_sound else 1)
        return cls(difference, float(lowest), valleys)

    @property
    def has_gap(self) -> bool:
        """Whether a gap lies between the clusters."""
        return self.valley < GAP

    @property
    def verdict(self) -> Verdict:
        """The answer to both questions, in a word."""
        if self.difference.batches.are_apart:
            return "untested"
        if self.difference.is_unsupported:
            return "unsupported"
        if self.has_gap:
            return "distinct"
        return "continuous" if self.difference.supports.any() else "untested"


def sampled(evidence: Evidence, labels: Ints, first: int, second: int) -> tuple[Ints, Ints]:
    """Return the rows of two clusters in the sample."""
    own = labels[evidence.sample]
    return np.flatnonzero(own == first), np.flatnonzero(own == second)
