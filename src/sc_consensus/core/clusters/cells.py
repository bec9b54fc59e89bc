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
from ..counts import saturation
from ..counts.matrix import depths_of
from .batches import Batches
from .halves import FEWEST_FEATURES, halves_of
from .pairs import Labels, neighbouring
from .replication import Half, replication

# Counts are read for a sample. That bounds the time, and also keeps a difference from replicating
# merely because an atlas has enough cells to show any.
_SAMPLED = 20_000
_PER_CLUSTER, _PER_BATCH = (60, 500), (1, 100)  # the fewest and the most cells of a cluster
_NEIGHBOURS = 10
_RECURRING = 0.1  # of its share in one batch, which a cluster must have in the others; not tuned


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
    """The cells in all views together as `x`, their clusters, batches and conditions.

    A shuffled `sample` of them has a neighbour `graph` and, for each modality that has counts, those
    `counts` and their `halves`. For any other modality these are None and empty.
    """

    x: Floats
    labels: Ints
    batch_of: Ints
    condition_of: Ints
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
        condition_of: Ints,
        modalities: Sequence[Modality],
        rng: np.random.Generator,
    ) -> Self:
        """Sample every cluster of `labels`, in which -1 is no cluster, and read the sample's counts."""
        sample = _sample(labels, batch_of, rng)
        nearest = nearest_neighbors(x[sample], min(_NEIGHBOURS, len(sample) - 1), effort="rough")
        edges = edge_matrix(nearest.indices, np.ones(nearest.indices.shape, np.float32))
        counts = [_counts(modality, sample) for modality in modalities]
        halves = [[] if own is None else halves_of(own) for own in counts]
        graph = edges + edges.T
        return cls(x, labels, batch_of, condition_of, modalities, sample, graph, counts, halves)

    @cached_property
    def pairs(self) -> list[Labels]:
        """The pairs of neighbouring clusters."""
        return neighbouring(self.x[self.sample], self.graph, self.labels[self.sample])

    @property
    def depths(self) -> list[Floats]:
        """Each cell's depth in each modality, and 0 where it is unknown or was not sampled."""
        found = []
        for modality, counts in zip(self.modalities, self.counts, strict=True):
            depths = np.zeros(len(self.labels))
            if counts is not None:
                depths[self.sample] = depths_of(counts)
            found.append(depths if modality.depths is None else modality.depths)
        return found

    @cached_property
    def _clustered_halves(self) -> list[list[Half]]:
        return [[Half.of(x, self.labels[self.sample]) for x in own] for own in self.halves]

    def replication(self, pair: Labels, batch_of: Ints) -> Floats:
        """Return the z of two clusters' difference within some batches, in each modality."""
        labels = self.labels[self.sample]
        return replication(self._clustered_halves, labels, pair, batch_of[self.sample])

    def batches_for(self, pair: Labels) -> Ints:
        """Return each cell's batch, as far as two clusters must be compared within batches.

        Clusters of different conditions may share no sample. They are compared across the samples if
        each is found in several of its own condition, since it is then no effect of one batch.
        """
        cells = self.cells(pair)
        conditions, batches = (
            Batches.of(*(codes[own] for own in cells))
            for codes in (self.condition_of, self.batch_of)
        )
        is_across = conditions.differ and batches.differ and all(map(self._recurs, cells))
        return np.zeros_like(self.batch_of) if is_across else self.batch_of

    def _recurs(self, cells: Ints) -> bool:
        """Return whether a cluster's share in its condition's other batches is not far below its top one."""
        is_alike = self.condition_of == np.bincount(self.condition_of[cells]).argmax()
        sizes = np.bincount(self.batch_of[is_alike])
        own = np.bincount(self.batch_of[cells[is_alike[cells]]], minlength=len(sizes))
        top = own.argmax()
        elsewhere = (own.sum() - own[top]) / max(sizes.sum() - sizes[top], 1)
        return bool(elsewhere >= _RECURRING * own[top] / sizes[top])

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
    if np.count_nonzero(np.bincount(counts.indices)) < FEWEST_FEATURES:
        return None
    return saturation.desaturated(counts) if saturation.is_binary(counts) else counts
