"""The objective F over a set of anchor cells, with its gradient."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..base.arrays import Floats
from ..base.distances import distance_tile
from ..base.parallel import HEAVY_BLOCK, map_blocks, map_rows
from ..base.views import Views
from .kernels import Anchored, anchor_losses
from .terms import Terms

_PAIRS_PER_BLOCK = 2_000_000  # about a millisecond, which hides Python's overhead
_CACHED_WIDTH = 6  # columns, beyond which a distance costs more to compute than to fetch
_CACHE_BYTES = 2**28  # holds 16 views of the usual landmarks


class Anchors:
    """The cells that are fitted exactly, each standing for `mass` cells, laid out for the kernels."""

    def __init__(self, views: Views, mass: Floats, terms: Terms) -> None:
        self.terms, self.table, self.bounds = terms, terms.table(), views.bounds
        self.rows = self.rescaled(views)
        self.columns = np.ascontiguousarray(self.rows.T)
        self.mass = np.ascontiguousarray(views.present.T * mass, dtype=np.float32)
        self.pairs = (mass.sum() ** 2 - mass @ mass) / 2

    def rescaled(self, views: Views) -> Floats:
        """Return any cells' views, as a `Lens` gives them, side by side, in the objective's units."""
        rows = views.joined()
        rows[:, self.bounds[1:] - 1] *= np.sqrt(self.terms.unit)
        return rows

    def at(self, layout: Floats, scalings: Floats, weights: Floats) -> Anchored:
        """Return what the kernels need of the anchors at a layout."""
        images = (scalings @ layout.T).astype(np.float32)
        state = (np.ascontiguousarray(x, np.float64) for x in (weights, layout, scalings))
        return Anchored._make((self.columns, self.bounds, self.mass, self.table, *state, images))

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

    `stress` and `push` are each view's unweighted terms; `sums` is anchors × views.
    """

    value: float
    by_layout: Floats
    by_scalings: Floats
    stress: Floats
    push: Floats
    sums: Floats


class Objective:
    """F(Z, W) = Σ_m weight_m · Σ_{i<j} mass_i · mass_j · loss(D_m, ‖W_m (z_i − z_j)‖) / pairs."""

    def __init__(self, anchors: Anchors, weights: Floats) -> None:
        self.anchors, self.weights, self._table = anchors, weights, anchors.table
        n, widths = len(anchors.rows), np.diff(anchors.bounds)
        self._block = int(np.clip(_PAIRS_PER_BLOCK // (n * len(widths)), 1, HEAVY_BLOCK))
        wide = np.flatnonzero(widths > _CACHED_WIDTH)[: _CACHE_BYTES // (4 * n * n)]
        self._cached_at = np.full(len(widths), -1)
        self._cached_at[wide] = np.arange(len(wide))
        self._cache = np.empty((len(wide), n, n) if len(wide) else (0, 0, 0), np.float32)
        self.neighbour_mass = np.repeat(anchors.mass.sum(axis=1, keepdims=True), n, axis=1)
        if len(wide) or not anchors.terms.is_global:
            map_blocks(self._prepare, n, max(1, min(self._block, 2**15 // n)))

    def _prepare(self, start: int, stop: int) -> None:
        anchors = self.anchors
        for view, slot in enumerate(self._cached_at):
            first, last = anchors.bounds[view : view + 2]
            tile = distance_tile(anchors.rows[start:stop], anchors.columns, first, last)
            if slot >= 0:
                self._cache[slot, start:stop] = tile
            near = (tile < anchors.table[view, 0]).astype(np.float32)
            self.neighbour_mass[view, start:stop] = near @ anchors.mass[view]

    def without_repulsion(self) -> Self:
        """Return the objective of the neighbour pairs alone, with every view at weight 1."""
        other = copy(self)
        other.weights = np.ones_like(self.weights)
        other._table = self._table * np.array([1, 0, 0, 0, 0], np.float32)
        return other

    def __call__(self, layout: Floats, scalings: Floats) -> Evaluation:
        """Evaluate at a layout (anchors × p) and scalings (views × p × p)."""
        anchors, cached = self.anchors, (self._cache, self._cached_at)
        fixed = anchors.at(layout, scalings, self.weights)._replace(terms=self._table)
        sums, pushes, gradient = map_rows(
            lambda at: anchor_losses(fixed, at.start, anchors.rows[at], *cached),
            len(layout),
            self._block,
        )
        share = anchors.mass / anchors.pairs
        stress, push = ((share * x.T).sum(axis=1) / 2 for x in (sums, pushes))
        by_images = gradient.swapaxes(0, 1) * (self.weights[:, None] * share)[:, :, None]
        return Evaluation(
            value=float(self.weights @ (stress - push)),
            by_layout=(by_images @ scalings).sum(axis=0),
            by_scalings=by_images.transpose(0, 2, 1) @ layout,
            stress=stress,
            push=push,
            sums=sums,
        )
