"""A verdict on two neighbouring clusters, from whether they differ and whether there is a gap."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..base.arrays import Bools, Floats
from .batches import Batches
from .cells import ClusteredCells
from .gaps import GAP, lowest_of, valley
from .pairs import Labels
from .replication import REPLICATED

Verdict = Literal["distinct", "continuous", "unsupported", "untested"]


@dataclass(frozen=True)
class Difference:
    """Whether two clusters differ, with the `z` of each modality, NaN where it allows no test.

    A modality `is_unread` if its representation holds both clusters, but it allows no test. Clusters
    of different conditions are compared `across_batches`, as if all cells had one.
    """

    batches: Batches
    z: Floats
    is_unread: Bools
    across_batches: bool

    @classmethod
    def of(cls, clustered: ClusteredCells, pair: Labels) -> Self:
        """Test two clusters."""
        cells, batch_of = clustered.cells(pair), clustered.batches_for(pair)
        batches = Batches.of(*(batch_of[own] for own in cells))
        z = (
            np.full(len(clustered.modalities), np.nan)
            if batches.are_apart
            else clustered.replication(pair, batch_of)
        )
        holds_both = [
            any(all((~np.isnan(x[own, 0])).any() for own in cells) for x in modality.views)
            for modality in clustered.modalities
        ]
        return cls(
            batches, z, np.isnan(z) & np.array(holds_both, bool), batch_of is not clustered.batch_of
        )

    @property
    def supports(self) -> Bools:
        """Whether it replicates in each modality."""
        return self.z >= REPLICATED

    @property
    def fails(self) -> Bools:
        """Whether each modality was tested, and the difference did not replicate."""
        return self.z < REPLICATED

    @property
    def is_unsupported(self) -> bool:
        """Whether it fails in every modality that could hold it."""
        return bool(self.fails.any() and not self.supports.any() and not self.is_unread.any())


@dataclass(frozen=True)
class Comparison:
    """The `difference` of two clusters, and the `valley` between them, also in each modality alone."""

    difference: Difference
    valley: float
    valleys: Floats

    @classmethod
    def of(cls, clustered: ClusteredCells, pair: Labels) -> Self:
        """Compare two clusters."""
        difference, cells = Difference.of(clustered, pair), clustered.cells(pair)
        batches = difference.batches
        if batches.differ and not batches.are_apart:  # or the gap might be that between batches
            cells = [own[clustered.batch_of[own] == batches.matched.argmax()] for own in cells]
        joint = valley(clustered.x, *cells)
        valleys = np.array(
            [
                lowest_of([joint if x is clustered.x else valley(x, *cells) for x in own.views])
                for own in clustered.modalities
            ]
        )
        # A gap does not count for a modality in which the difference failed, nor for all together
        # if the difference could only lie in another.
        might_lie_elsewhere = difference.is_unread.any() and difference.fails.any()
        is_joint_sound = difference.supports.any() or not might_lie_elsewhere
        lowest = lowest_of([*valleys[~difference.fails], joint if is_joint_sound else 1])
        return cls(difference, lowest, valleys)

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
        is_bridged = not np.isnan(self.valley)
        return "continuous" if self.difference.supports.any() and is_bridged else "untested"
