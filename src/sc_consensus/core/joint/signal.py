"""The one estimate of how much signal a view holds. It needs no labels, and is blind to width.

Along each of a view's principal directions, the signal is the larger of two shares of the variance:
what stands above the view's noise floor, and what another view confirms. Clusters or tails of a
view's own are no evidence, since the LSI of sparse peaks has both when it holds nothing else.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np

from ..base.arrays import FLAT, TINY, Bools, Floats, Ints, principal_components
from ..base.neighbors import nearest_neighbors
from ..base.views import Cells, Views

# A view counts in full if this share of its variance is signal, and if that signal fills this many
# directions. Of the five multimodal benchmark sets, every RNA view has the first, and the richest the
# second. Ten proteins fall short of the second, and weak ATAC far short of both.
_AMPLE_SHARE, _AMPLE_DIRECTIONS = 0.3, 8
_LEAST = 0.02  # of a full view's signal. Less is chance, so views of pure noise count alike.
_SAMPLE = 4000  # cells per view, which give a share to about 0.01
_NEIGHBOURS = 15  # scanpy's default; the estimate is unbiased for any number
_CELLS_PER_NEIGHBOUR = 4  # among few cells, a neighbourhood must stay local; not tuned
_FEWEST_DIRECTIONS = 4  # in fewer, the median direction is no noise floor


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
    def of(cls, cells: Cells, rng: np.random.Generator) -> Self:
        """Measure a sample of the cells."""
        views = cells.take(_sample(cells.present, rng))
        views = Views.of([_on_principal_axes(x) for x in views.arrays])
        variances = [np.nanvar(x, axis=0, dtype=np.float64) + TINY for x in views.arrays]
        parts = [above_noise(v, n) for v, n in zip(variances, views.present.sum(0), strict=True)]
        confirmed = np.full((len(views), len(views)), np.nan)
        for (view, guide), common in _in_common(views).items():
            confirmed[view, guide] = np.average(common, weights=variances[view])
            parts[view] = np.maximum(parts[view], common.clip(max=1))
        shares = [np.average(p, weights=v) for p, v in zip(parts, variances, strict=True)]
        return cls(np.array(shares), np.array([part.sum() for part in parts]), confirmed)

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


def _on_principal_axes(x: Floats) -> Floats:
    """Turn a view to its principal directions, without the flat ones. Missing rows stay NaN."""
    known = ~np.isnan(x[:, 0])
    components = principal_components(x[known], min(x.shape[1], known.sum()))
    variances = components.var(axis=0)
    components = components[:, : max(1, np.count_nonzero(variances > FLAT**2 * variances[0]))]
    turned = np.full((len(x), components.shape[1]), np.nan)
    turned[known] = components
    return turned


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
    around = sum(x.take(column, axis=0) for column in nearest.T) / np.float32(nearest.shape[1])
    return np.einsum("ic,ic->c", x, around) / (np.einsum("ic,ic->c", x, x) + TINY)


def _sample(present: Bools, rng: np.random.Generator) -> Ints:
    """Draw cells of every view, first those that have the most views."""
    if len(present) <= _SAMPLE:
        return np.arange(len(present))
    order = rng.permutation(len(present))
    order = order[np.argsort((~present).sum(axis=1, dtype=np.uint16)[order], kind="stable")]
    return np.unique(np.concatenate([order[has[order]][:_SAMPLE] for has in present.T]))
