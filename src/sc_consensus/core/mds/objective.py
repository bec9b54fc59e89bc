"""The objective F over a set of anchor cells, with its gradient."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Self, TypeVar

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import map_blocks
from ..base.simd import WIDTH
from ..base.views import MAP_WIDTH, Views
from .pairs import Anchored
from .panels import as_panels, padded
from .strips import pairs_before, strip_losses, survey_strips
from .terms import Terms

T = TypeVar("T")

_PAIRS_PER_BLOCK = 1_500_000  # under a millisecond, which hides Python's overhead
_BLOCKS_AT_ONCE = 64  # each returns a gradient for all anchors, so many would fill the memory
_CACHE_BYTES = 2**28  # holds the distances in 32 views of the usual landmarks


class Anchors:
    """The cells that are fitted exactly, each standing for `mass` cells, laid out for the kernels."""

    def __init__(self, views: Views, mass: Floats, terms: Terms) -> None:
        self.terms, self.table, self.bounds = terms, terms.table(), views.bounds
        self.rows = self.rescaled(views)
        self.mass = np.ascontiguousarray(views.present.T * mass, dtype=np.float32)
        self.pairs = (mass.sum() ** 2 - mass @ mass) / 2
        bends = np.zeros((len(views), 2, 0)) if terms.bends is None else terms.bends
        panels, bends = as_panels(self.rows), np.ascontiguousarray(bends, np.float32)
        self._fixed = (panels, self.bounds, padded(self.mass), self.table, bends)

    def rescaled(self, views: Views) -> Floats:
        """Return any cells' views, as a `Lens` gives them, side by side, in the objective's units."""
        rows = views.joined()
        rows[:, self.bounds[1:] - 1] *= np.sqrt(self.terms.unit)
        return rows

    def at(self, layout: Floats, scalings: Floats, weights: Floats) -> Anchored:
        """Return what the kernels need of the anchors at a layout."""
        images = padded(scalings @ layout.T)
        state = (np.ascontiguousarray(x, np.float64) for x in (weights, layout, scalings))
        return Anchored._make((*self._fixed, *state, images))

    @cached_property
    def spans(self) -> Floats:
        """Each view's rough distance between two cells."""
        stretches = self.bounds[1:] - 1
        variances = np.add.reduceat(self.rows.var(axis=0), self.bounds[:-1])
        return self.rows[:, stretches].max(axis=0) ** 2 * np.sqrt(2 * variances)

    def per_cell(self, sums: Floats) -> Floats:
        """Turn cells × views sums over the anchors into means over the other cells."""
        return (sums / np.maximum(self.mass.sum(axis=1) - 1, 1)).astype(np.float32)


@dataclass(frozen=True)
class Evaluation:
    """F, its gradients by the layout and by the scalings, and its parts.

    `stress` and `push` are each view's unweighted terms.
    """

    value: float
    by_layout: Floats
    by_scalings: Floats
    stress: Floats
    push: Floats


class Objective:
    """F(Z, W) = Σ_m weight_m · Σ_{i<j} mass_i · mass_j · loss(D_m, ‖W_m (z_i − z_j)‖) / pairs."""

    def __init__(self, anchors: Anchors, weights: Floats) -> None:
        self.anchors, self.weights, self._table = anchors, weights, anchors.table
        n_views, n = anchors.mass.shape
        n_strips = -(-n // WIDTH)
        n_pairs = pairs_before(n_strips)
        # The first s strips hold about s² / 2 tiles, so these cuts give blocks of equal work.
        shares = np.linspace(0, 1, -(-n_pairs // _PAIRS_PER_BLOCK) + 1)
        cuts = np.unique(np.rint(n_strips * np.sqrt(shares)).astype(int)).tolist()
        self._blocks = list(product(range(n_views), pairwise(cuts)))
        # A map's plain distances are computed again about as fast as they are read from memory.
        widths = np.diff(anchors.bounds) - 1  # without the column of stretches
        widest = np.argsort(-widths)[: _CACHE_BYTES // (4 * n_pairs)]
        cached = widest[(widths[widest] > MAP_WIDTH) | (anchors.terms.bends is not None)]
        self._caches = [np.empty(n_pairs * (m in cached), np.float32) for m in range(n_views)]
        self.neighbour_mass = np.zeros((n_views, n))
        unplaced = anchors.at(np.zeros((n, 1)), np.ones((n_views, 1, 1)), weights)
        for view, found in self._by_block(survey_strips, unplaced):
            self.neighbour_mass[view] += found[:n]

    def _by_block(self, work: Callable[..., T], fixed: Anchored) -> Iterator[tuple[int, T]]:
        """Yield each block's view, and what a kernel returns for its strips."""

        def run(first: int, block: int, _: int) -> tuple[int, T]:
            view, strips = self._blocks[first + block]
            return view, work(fixed, self.anchors.rows, view, *strips, self._caches[view])

        for first in range(0, len(self._blocks), _BLOCKS_AT_ONCE):
            count = min(_BLOCKS_AT_ONCE, len(self._blocks) - first)
            yield from map_blocks(partial(run, first), count, 1)

    def without_repulsion(self) -> Self:
        """Return the objective of the neighbour pairs alone, with every view at weight 1."""
        other = copy(self)
        other.weights = np.ones_like(self.weights)
        other._table = self._table * np.array([1, 0, 0, 0], np.float32)
        return other

    def __call__(self, layout: Floats, scalings: Floats) -> Evaluation:
        """Evaluate at a layout (anchors × p) and scalings (views × p × p)."""
        anchors = self.anchors
        fixed = anchors.at(layout, scalings, self.weights)._replace(terms=self._table)
        stress, push = np.zeros((2, len(scalings)))
        halves = np.zeros(fixed.images.shape)
        for view, (cost, gain, gradient) in self._by_block(strip_losses, fixed):
            stress[view] += cost / anchors.pairs
            push[view] += gain / anchors.pairs
            halves[view] += gradient
        by_images = halves[:, :, : len(layout)] * (2 * self.weights / anchors.pairs)[:, None, None]
        return Evaluation(
            value=float(self.weights @ (stress - push)),
            by_layout=np.tensordot(by_images, scalings, ([0, 1], [0, 1])),
            by_scalings=by_images @ layout,
            stress=stress,
            push=push,
        )
