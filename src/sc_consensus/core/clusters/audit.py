"""Every pair of neighbouring clusters, with its verdict, its markers and what else goes with it."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.parallel import map_blocks
from ..counts.matrix import depths_of
from .cells import ClusteredCells
from .confounders import depth_ratio
from .contrast import Contrast
from .markers import marker_scores
from .verdicts import Comparison

_MARKERS = 3  # of each side

Marker = tuple[int, int]  # a modality, and a feature of it


@dataclass(frozen=True)
class Pair:
    """Two neighbouring clusters, with the `markers` of each, the best first.

    `depth_ratios` has for each modality the second's depth over the first's, 1 unless they differ.
    """

    first: int
    second: int
    comparison: Comparison
    markers: tuple[list[Marker], list[Marker]]
    depth_ratios: Floats


def audit(clustered: ClusteredCells) -> list[Pair]:
    """Compare all neighbouring clusters."""
    depths, pairs = _depths(clustered), clustered.pairs

    def compare(place: int, _: int) -> Pair:
        comparison, rows = Comparison.of(clustered, pairs[place]), clustered.sampled(pairs[place])
        ratios = np.array([depth_ratio(own[rows[0]], own[rows[1]]) for own in depths])
        return Pair(*pairs[place], comparison, _markers(clustered, rows, comparison), ratios)

    return map_blocks(compare, len(pairs), 1)


def _depths(clustered: ClusteredCells) -> list[Floats]:
    """Return the sample's depths in each modality, and 0 where they are unknown."""
    found = []
    for modality, counts in zip(clustered.modalities, clustered.counts, strict=True):
        if modality.depths is not None:
            found.append(modality.depths[clustered.sample])
        elif counts is not None:
            found.append(depths_of(counts))
        else:
            found.append(np.zeros(len(clustered.sample)))
    return found


def _markers(
    clustered: ClusteredCells, rows: list[Ints], comparison: Comparison
) -> tuple[list[Marker], list[Marker]]:
    """Return the best markers in the modalities that support a split, or else in any.

    Clusters that neither replicate nor have a gap get none: those would be the noise that made them.
    """
    difference, batch_of = comparison.difference, clustered.batch_of[clustered.sample]
    if difference.is_unsupported and not comparison.has_gap:
        return [], []
    if difference.batches.are_apart:
        batch_of = np.zeros_like(batch_of)
    found: list[tuple[float, Marker]] = []
    for modality, x in enumerate(clustered.counts):
        if x is not None and (difference.supports[modality] or not difference.supports.any()):
            first, second = (own[x.indptr[own + 1] > x.indptr[own]] for own in rows)
            scores = marker_scores(x, Contrast.of(first, second, batch_of))
            found += [(scores[at], (modality, int(at))) for at in np.flatnonzero(scores)]
    found.sort()
    return (
        [marker for score, marker in found[:_MARKERS] if score < 0],
        [marker for score, marker in found[::-1][:_MARKERS] if score > 0],
    )
