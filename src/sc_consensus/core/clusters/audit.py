"""Every pair of neighbouring clusters, with its verdict, its markers and its separation."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.parallel import map_blocks
from .cells import ClusteredCells
from .contrast import Contrast
from .markers import marker_scores
from .pairs import Labels
from .separation import separation
from .verdicts import Comparison

_MARKERS = 3  # of each side

Marker = tuple[int, int]  # a modality, and a feature of it


@dataclass(frozen=True)
class Pair:
    """Two clusters, with the `cells` and the `markers` of each, the best markers first.

    `aurocs` has the `separation` in each modality.
    """

    first: int
    second: int
    cells: list[Ints]
    comparison: Comparison
    markers: tuple[list[Marker], list[Marker]]
    aurocs: Floats


def audit(clustered: ClusteredCells) -> list[Pair]:
    """Compare all neighbouring clusters."""
    pairs = clustered.pairs
    return map_blocks(lambda at, _: compared(clustered, pairs[at]), len(pairs), 1)


def compared(clustered: ClusteredCells, pair: Labels) -> Pair:
    """Compare two clusters."""
    comparison = Comparison.of(clustered, pair)
    markers, aurocs = _markers(clustered, pair, comparison), _aurocs(clustered, pair)
    return Pair(*pair, clustered.cells(pair), comparison, markers, aurocs)


def _aurocs(clustered: ClusteredCells, pair: Labels) -> Floats:
    """Separate the sampled cells in each modality's best view, or without one in its counts."""
    rows, found = clustered.sampled(pair), []
    for modality, halves in zip(clustered.modalities, clustered.halves, strict=True):
        scores = [separation(x, *(clustered.sample[own] for own in rows)) for x in modality.views]
        if halves and not scores:
            scores = [separation(np.hstack(halves), *rows)]
        found.append(np.fmax.reduce([np.nan, *scores]))
    return np.array(found)


def _markers(
    clustered: ClusteredCells, pair: Labels, comparison: Comparison
) -> tuple[list[Marker], list[Marker]]:
    """Return the best markers in the modalities that support a split, or else in any.

    Clusters that neither replicate nor have a gap get none: those would be the noise that made them.
    """
    difference, batch_of = comparison.difference, clustered.batches_for(pair)[clustered.sample]
    if difference.is_unsupported and not comparison.has_gap:
        return [], []
    if difference.batches.are_apart:
        batch_of = np.zeros_like(batch_of)
    found: list[tuple[float, Marker]] = []
    for modality, x in enumerate(clustered.counts):
        if x is not None and (difference.supports[modality] or not difference.supports.any()):
            first, second = (
                own[x.indptr[own + 1] > x.indptr[own]] for own in clustered.sampled(pair)
            )
            scores = marker_scores(x, Contrast.of(first, second, batch_of))
            found += [(scores[at], (modality, int(at))) for at in np.flatnonzero(scores)]
    found.sort()
    return (
        [marker for score, marker in found[:_MARKERS] if score < 0],
        [marker for score, marker in found[::-1][:_MARKERS] if score > 0],
    )
