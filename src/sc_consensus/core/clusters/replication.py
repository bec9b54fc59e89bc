"""Whether the difference between two clusters replicates.

Clusters differ in the data that they were made from, even if it is noise. So two independent parts of
the data, such as two halves of the genes, must also agree with each other on where each cell lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from ..base.arrays import TINY, Bools, Floats, Ints
from ..base.neighbors import nearest_neighbors
from .contrast import LEADING, Batched, Contrast
from .pairs import membership

# By chance, the best of all directions in two sets of 5 components reach a z of about 2√5.
REPLICATED = 4.5
# Two clusters of m cells reach at most √(2m). So a small cluster fails only well below that.
_FAILED_PER_ROOT = 0.8
_LEAST_FREEDOM = 4 * LEADING
# The share of scores that is clipped at each end, so that a few outliers cannot make a correlation.
# Ranks would hide how far a rare type lies from the rest. Chosen on simulated noise, and on types of
# zheng_sorted and packer_counts that were cut down to 20 cells.
_CLIPPED = 0.05
_TYPICAL = 0.9  # the share of a pair's own cells that look like it; chosen on simulated noise


@dataclass(frozen=True)
class Half:
    """Cells in half of the features, the `centres` of their clusters, and the distance to the nearest."""

    x: Floats
    centres: Floats
    nearest: Floats

    @classmethod
    def of(cls, x: Floats, labels: Ints) -> Self:
        """Find the centres among the cells that are not NaN."""
        has, nearest = ~np.isnan(x[:, 0]), np.full(len(x), np.nan)
        sizes = np.bincount(labels[has])
        centres = (membership(labels[has]).T @ x[has] / np.maximum(sizes, 1)[:, None]).astype(
            x.dtype
        )
        nearest[has] = nearest_neighbors(centres[sizes > 0], 1, query=x[has]).distances[:, 0]
        return cls(x, centres, nearest)

    def looks_like(self, pair: Sequence[int], own: Ints) -> Bools:
        """Return which cells this half takes for the `pair` of clusters as readily as its `own` cells."""
        distances = np.min(
            [np.linalg.norm(self.x - self.centres[at], axis=1) for at in pair], axis=0
        )
        detours = (distances / (self.nearest + TINY)).round(4)  # 1 if one of the two is the nearest
        return detours <= np.quantile(detours[own], _TYPICAL)


def replication(
    halves: Sequence[Sequence[Half]], labels: Ints, pair: Sequence[int], batch_of: Ints
) -> Floats:
    """Return, for each modality, the highest z that one of its `halves` reaches with any other half.

    It is NaN for a modality without halves, and for one that may fall short for want of cells.
    """
    parts = [(modality, half) for modality, own in enumerate(halves) for half in own]
    best, failing = np.full(len(halves), np.nan), np.full(len(halves), -np.inf)
    for (m, u), (n, v) in combinations(parts, 2):
        has_both = ~np.isnan(u.nearest + v.nearest)
        first, second = (np.flatnonzero((labels == label) & has_both) for label in pair)
        contrast = Contrast.of(first, second, batch_of)
        if contrast.freedom <= _LEAST_FREEDOM:
            continue
        is_alike = u.looks_like(pair, contrast.cells) & v.looks_like(pair, contrast.cells)
        others = np.flatnonzero(is_alike & ~np.isin(labels, pair))
        others = others[: len(others) * len(contrast.cells) // (len(first) + len(second))]
        z = agreement(u.x, v.x, contrast, Batched.among(np.r_[contrast.cells, others], batch_of))
        best[[m, n]] = np.fmax(best[[m, n]], z)
        if m == n:
            failing[m] = _FAILED_PER_ROOT * np.sqrt(contrast.n_matched)
    return np.where((best >= REPLICATED) | (best < failing), best, np.nan)


def agreement(first: Floats, second: Floats, contrast: Contrast, around: Batched) -> float:
    """Return the least z, √cells × the correlation within batches, among u, v and the label.

    u and v are the cells' clipped scores on the discriminant in each part. They must also correlate in
    the cells `around`, which adds those of other clusters that both parts take for these two. Clusters
    cut from noise leave the cells on which the parts disagree to their neighbours, and that alone would
    make the parts agree on the rest.
    """
    directions = [(x, contrast.discriminant(x)) for x in (first, second)]
    u, v = (_clipped_scores(contrast, *own) for own in directions)
    wider = (_clipped_scores(around, *own) for own in directions)
    label = contrast.label
    return min(
        _z(contrast, u, v), _z(contrast, u, label), _z(contrast, v, label), _z(around, *wider)
    )


def _clipped_scores(among: Batched, x: Floats, direction: Floats) -> Floats:
    along = among.centred(x[among.cells] @ direction)
    return among.centred(along.clip(*np.quantile(along, [_CLIPPED, 1 - _CLIPPED])))


def _z(among: Batched, *scores: Floats) -> float:
    u, v = scores
    return float(np.sqrt(among.freedom) * (u @ v) / (np.linalg.norm(u) * np.linalg.norm(v) + TINY))
