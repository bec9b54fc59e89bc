"""All that is known of some cells, arranged so that any two clusters of them can be compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.graph import edge_matrix
from ..base.neighbors import nearest_neighbors
from ..base.sampling import ranks_in_groups
from .halves import FEWEST_FEATURES, halves_of
from .pairs import Labels, neighbouring
from .replication import Half, replication

# Counts are read for a sample. That bounds the time, and also keeps a difference from replicating
# merely because an atlas has enough cells to show any.
_SAMPLED = 20_000
_PER_CLUSTER, _PER_BATCH = (60, 500), (1, 100)  # the fewest and the most cells of a cluster
_NEIGHBOURS = 10


@dataclass(frozen=True)
class Modality:
    """One measurement of the cells. Any of its parts may be unknown.

    Attributes
    ----------
    views
        Its representations, with NaN for the cells that lack it.
    read
        Returns the counts of some cells, with an empty row for a cell that lacks them.
    depths
        Each cell's sequencing depth, if the counts do not give it. It is 0 where it is unknown.
    """

    views: Sequence[Floats] = ()
    read: Callable[[Ints], sparse.csr_matrix] | None = None
    depths: Floats | None = None


@dataclass(frozen=True)
class ClusteredCells:
    """The cells in all views together as `x`, their clusters and batches, and a shuffled `sample`.

    The sample has a neighbour `graph` and, for each modality that has counts, those `counts` and their
    `halves`. For any other modality these are None and empty.
    """

    x: Floats
    labels: Ints
    batch_of: Ints
    modalities: Sequence[Modality]
    sample: Ints
    graph: sparse.csr_matrix
    counts: list[sparse.csr_matrix | None]
    halves: list[list[Floats]]

    @classmethod
    def of(
        cls,
        x: Floats,
        labels: Ints,
        batch_of: Ints,
        modalities: Sequence[Modality],
        rng: np.random.Generator,
    ) -> Self:
        """Sample every cluster of `labels`, in which -1 is no cluster, and read the sample's counts."""
        sample = _sample(labels, batch_of, rng)
        nearest = nearest_neighbors(x[sample], min(_NEIGHBOURS, len(sample) - 1), effort="rough")
        edges = edge_matrix(nearest.indices, np.ones(nearest.indices.shape, np.float32))
        counts = [_counts(modality, sample) for modality in modalities]
        halves = [[] if own is None else halves_of(own) for own in counts]
        return cls(x, labels, batch_of, modalities, sample, edges + edges.T, counts, halves)

    @cached_property
    def pairs(self) -> list[Labels]:
        """The pairs of neighbouring clusters."""
        return neighbouring(self.x[self.sample], self.graph, self.labels[self.sample])

    @cached_property
    def _clustered_halves(self) -> list[list[Half]]:
        return [[Half.of(x, self.labels[self.sample]) for x in own] for own in self.halves]

    def replication(self, pair: Labels) -> Floats:
        """Return the z of two clusters' difference in each modality."""
        labels, batch_of = self.labels[self.sample], self.batch_of[self.sample]
        return replication(self._clustered_halves, labels, pair, batch_of)

    def cells(self, pair: Labels) -> list[Ints]:
        """Return all cells of two clusters."""
        return [np.flatnonzero(self.labels == label) for label in pair]

    def sampled(self, pair: Labels) -> list[Ints]:
        """Return the rows of two clusters in the sample."""
        return [np.flatnonzero(self.labels[self.sample] == label) for label in pair]

    def merged(self, pair: Labels) -> Self:
        """Return the same cells, with the second cluster as part of the first."""
        return replace(self, labels=np.where(self.labels == pair[1], pair[0], self.labels))


def _sample(labels: Ints, batch_of: Ints, rng: np.random.Generator) -> Ints:
    """Return some cells of each cluster, and some of it in each batch, where it may meet a rare one."""
    cells = rng.permutation(np.flatnonzero(labels >= 0))
    clusters = labels[cells].astype(np.int64)
    strata = clusters * (batch_of.max() + 1) + batch_of[cells]
    is_taken = np.zeros(len(cells), bool)
    for groups, bounds in ((clusters, _PER_CLUSTER), (strata, _PER_BATCH)):
        ranks = ranks_in_groups(groups)
        is_taken |= ranks < np.clip(_SAMPLED // np.count_nonzero(ranks == 0), *bounds)
    return cells[is_taken]


def _counts(modality: Modality, sample: Ints) -> sparse.csr_matrix | None:
    if modality.read is None:
        return None
    counts = modality.read(sample)
    return counts if np.count_nonzero(np.bincount(counts.indices)) >= FEWEST_FEATURES else None
