"""The one estimate of how much signal a view holds. It needs no labels, at any dimension.

Along each of a view's principal directions, the signal is the larger of two shares of the variance:
what another view confirms, and what both stands above the view's noise floor and is bimodal or
confirmed by its other directions. Neither of those two is evidence alone: noise can be wider in some
directions, and the heavy tails of an LSI confirm each other.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np

from ..base.arrays import TINY, Bools, Floats, Ints
from ..base.denoising import Directions
from ..base.families import Families
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.views import MAP_WIDTH, Cells, Views

# A view counts in full if this share of its variance is signal, and if that fills so many directions.
# They were chosen on five multimodal benchmark data sets, where every RNA view reached the first and
# the richest reached the second. Ten proteins fell short of the second, and weak ATAC far short of both.
_AMPLE_SHARE, _AMPLE_DIRECTIONS = 0.3, 8
# However few its directions, a high-dimensional view counts by its share of signal, up to this.
_CLEAN = 0.5
_LEAST = 0.02  # of a full view's signal. Less is chance, so views of pure noise count alike.
_SAMPLE = 4000  # cells per view, which give a share to about 0.01
_NEIGHBOURS = 15  # scanpy's default; the estimate is unbiased for any number
_CELLS_PER_NEIGHBOUR = 4  # among few cells, a neighbourhood must stay local; not tuned
_FEWEST_DIRECTIONS = 4  # in fewer, the median direction is no noise floor
_SUPPORT_SAMPLE, _CHANCE = 500, 0.05  # cells, and the agreement that they show by chance
_FULL_SUPPORT, _LEAST_SUPPORT, _STEEPNESS = (
    0.6,
    0.1,
    4,
)  # of the typical agreement; down-weights noise


@dataclass(frozen=True)
class Signal:
    """Per view, the `shares` of variance that are signal, and how many `directions` they fill.

    `confirmed[a, b]` is the share of view a's variance that neighbours in view b have in common. It
    is NaN where the two have too few cells in common.
    """

    shares: Floats
    directions: Floats
    confirmed: Floats

    @classmethod
    def of(cls, cells: Cells, rng: np.random.Generator, families: Families | None = None) -> Self:
        """Measure a sample of the cells, in each view or in each of their `families`."""
        views = cells.take(_sample(cells.present, _SAMPLE, rng))
        views = views if families is None else families.pooled(views)
        own = [Directions.of(views.observed(view)[1]) for view in range(len(views))]
        views = Views.of([x @ found.axes for x, found in zip(views.arrays, own, strict=True)])
        variances = [found.variances for found in own]
        parts = [_own_signal(found, views.observed(view)[1]) for view, found in enumerate(own)]
        confirmed = np.full((len(views), len(views)), np.nan)
        for (view, guide), common in _in_common(views).items():
            confirmed[view, guide] = np.average(common, weights=variances[view])
            parts[view] = np.maximum(parts[view], common.clip(max=1))
        shares = [np.average(p, weights=v) for p, v in zip(parts, variances, strict=True)]
        directions = [
            max(part.sum(), _AMPLE_DIRECTIONS * min(float(share), _CLEAN) * (len(part) > MAP_WIDTH))
            for part, share in zip(parts, shares, strict=True)
        ]
        return cls(np.array(shares), np.array(directions), confirmed)

    @property
    def strengths(self) -> Floats:
        """Each view's weight beside the best view's 1.

        It falls with the square of the signal. In plain proportion, weak ATAC still costs purity.
        """
        signal = np.minimum(self.shares / _AMPLE_SHARE, 1)
        signal = np.maximum(signal * np.minimum(self.directions / _AMPLE_DIRECTIONS, 1), _LEAST)
        return (signal / signal.max()) ** 2

    @property
    def weights(self) -> Floats:
        """The `strengths`, scaled to sum to 1."""
        return self.strengths / self.strengths.sum()

    def shared(self, among: Ints) -> Floats:
        """Return the most that each of some views has in common with another of them, or NaN."""
        confirmed = self.confirmed[np.ix_(among, among)]
        return np.fmax.reduce(np.fmin(confirmed, confirmed.T), axis=1)


def supports(cells: Cells, rng: np.random.Generator) -> Floats:
    """Return 1 per view, or less for one that confirms the others, and they it, far less than most.

    Between two views there is no majority, so both keep their weight.
    """
    views = cells.take(_sample(cells.present, _SUPPORT_SAMPLE, rng))
    shared: dict[int, list] = {}
    for (view, guide), common in _in_common(views).items() if len(views) > 2 else ():
        variances = views.observed(view)[1].var(axis=0) + TINY
        for either in (view, guide):
            shared.setdefault(either, []).append(np.average(common, weights=variances))
    agreement, found = np.array([np.mean(x) for x in shared.values()]), np.ones(len(views))
    if shared and (typical := np.median(agreement)) > _CHANCE:
        found[list(shared)] = np.clip(agreement / (_FULL_SUPPORT * typical), _LEAST_SUPPORT, 1)
    return found**_STEEPNESS


def _own_signal(found: Directions, scores: Floats) -> Floats:
    """Return each direction's share of signal by its view alone, given the cells' `scores` on them."""
    z = (scores - scores.mean(axis=0)) / np.sqrt(found.variances)
    # Kurtosis less squared skewness is 1 for two points, 3 for a normal, and more for heavy tails.
    bimodality = (3 + np.mean(z**3, axis=0) ** 2 - np.mean(z**4, axis=0)) / 2
    return np.minimum(above_noise(found.variances, len(z)), np.maximum(found.confirmed, bimodality))


def above_noise(variances: Floats, n_cells: int) -> Floats:
    """Return the share of each principal direction's variance that exceeds the noise floor.

    The floor follows from the median direction, and a direction counts if it lies beyond the widest
    that noise would give in so many cells (the edge of Marchenko and Pastur's law).
    """
    if len(variances) < _FEWEST_DIRECTIONS:
        return np.zeros(len(variances))
    aspect = len(variances) / n_cells
    floor = np.median(variances) / (1 - aspect / 3)  # that law's median, to first order
    return np.where(variances > floor * (1 + np.sqrt(aspect)) ** 2, 1 - floor / variances, 0)


def _in_common(views: Views) -> dict[tuple[int, int], Floats]:
    """Return, for a view and a guide, `_autocorrelation` over the guide's neighbours."""
    found, searches = {}, {}
    for view, guide in permutations(range(len(views)), 2):
        both = views.present[:, view] & views.present[:, guide]
        if (k := min(_NEIGHBOURS, int(both.sum()) // _CELLS_PER_NEIGHBOUR)) == 0:
            continue
        if (search := (guide, both.tobytes())) not in searches:
            searches[search] = nearest_neighbors(views.arrays[guide][both], k).indices
        found[view, guide] = _autocorrelation(views.arrays[view][both], searches[search])
    return found


def _autocorrelation(x: Floats, nearest: Ints) -> Floats:
    """Return each column's Moran's I: the covariance of cells with their `nearest`, over its variance."""
    x = x - x.mean(axis=0)
    return np.einsum("ic,ic->c", x, mean_over(x, nearest)) / (np.einsum("ic,ic->c", x, x) + TINY)


def _sample(present: Bools, most: int, rng: np.random.Generator) -> Ints:
    """Draw cells of every view, first those that have the most views."""
    if len(present) <= most:
        return np.arange(len(present))
    order = rng.permutation(len(present))
    order = order[np.argsort((~present).sum(axis=1, dtype=np.uint16)[order], kind="stable")]
    return np.unique(np.concatenate([order[has[order]][:most] for has in present.T]))
