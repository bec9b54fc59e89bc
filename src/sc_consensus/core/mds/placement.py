"""Placing cells against fixed anchors, each at a minimum of its own loss."""

from typing import Literal

import numpy as np

from ..base.arrays import TINY, Bools, Floats
from ..base.parallel import kernel, subkernel
from ..base.simd import WIDTH, bits, least, load, lowest_bit, minimum, repeated, store, where
from .descent import gradient_descent, newton_descent
from .expansion import Cell, Expansion, expand, stress_after
from .pairs import Anchored, targets_of
from .panels import TILE

Descent = Literal["newton", "gradient", "none"]

_SAME_CELL = 1e-5  # a distance in the views, within which a cell is taken for the anchor itself


def place_cells(
    anchors: Anchored, rows: Floats, present: Bools, places: Floats, descent: Descent
) -> Floats:
    """Move each cell from its nearest anchor's place to a minimum of its loss, and set `places`.

    A cell that is an anchor stays there. With no `descent`, all cells stay at their `places`.
    Returns cells × views: Σ_j mass_j · stress at the result.
    """
    local = Expansion.empty(*anchors.images.shape[:2], needs_hessian=descent == "newton")
    present = np.array(present, order="C")
    newton, gradient = (descent == name or None for name in ("newton", "gradient"))
    return _place_cells(anchors, rows, present, places, local, newton, gradient)


@kernel
def _place_cells(
    anchors: Anchored,
    rows: Floats,
    present: Bools,
    places: Floats,
    local: Expansion,
    newton: bool | None,
    gradient: bool | None,
) -> Floats:
    """Do as `place_cells`. An unwanted descent is None, so that numba does not compile its branch."""
    n_views, p, n_anchors = anchors.images.shape
    stress = np.zeros(present.shape, np.float32)
    targets = np.empty((n_views, TILE, n_anchors), np.float32)
    scratch = np.empty((p + 2, n_anchors), np.float32)
    z, step = np.empty(p), np.empty(p)
    is_held = newton is None and gradient is None
    for i in range(len(rows)):
        for m in range(n_views if i % TILE == 0 else 0):
            targets_of(anchors, m, rows, i, targets[m])
        cell = Cell(targets, i % TILE, present[i], scratch)
        nearest, gap = (0, 0.0) if is_held else _nearest_anchor(anchors, cell)
        for c in range(p):
            z[c], step[c] = places[i, c] if is_held else anchors.layout[nearest, c], 0
        loss = expand(anchors, cell, z, local)
        if newton is not None and gap > _SAME_CELL:
            newton_descent(anchors, cell, loss, z, step, local)
        if gradient is not None and gap > _SAME_CELL:
            gradient_descent(anchors, cell, loss, z, step, local)
        for c in range(p):
            places[i, c] = z[c] + step[c]
        for m in range(n_views):
            stress[i, m] = stress_after(step, anchors.scalings, local, m) if present[i, m] else 0
    return stress


@subkernel
def _nearest_anchor(anchors: Anchored, cell: Cell) -> tuple[int, float]:
    """Return the anchor with the least weighted mean D² over the views that both have, and its root."""
    targets, row, has, scratch = cell
    n_anchors, joint, shared = targets.shape[2], 0, 1  # the last two are rows of `scratch`
    for j in range(0, n_anchors, WIDTH):
        store(scratch, (joint, j), repeated(1e-12))  # far, if no view is shared
        store(scratch, (shared, j), repeated(TINY))
    for m in range(len(has)):
        weight = anchors.weights[m] * has[m]
        for j in range(0, n_anchors, WIDTH):
            counted = where(load(anchors.mass, (m, j)) > 0, weight, 0)
            target = load(targets, (m, row, j))
            store(scratch, (joint, j), load(scratch, (joint, j)) + counted * target * target)
            store(scratch, (shared, j), load(scratch, (shared, j)) + counted)
    minima = repeated(1 / TINY)
    for j in range(0, n_anchors, WIDTH):
        store(scratch, (joint, j), load(scratch, (joint, j)) / load(scratch, (shared, j)))
        minima = minimum(minima, load(scratch, (joint, j)))
    squared = least(minima)
    for j in range(0, n_anchors, WIDTH):
        hits = bits(load(scratch, (joint, j)) <= squared)
        if hits:  # the padding is nearest only to a cell that is absurdly far from every anchor
            return min(j + lowest_bit(hits), len(anchors.layout) - 1), np.sqrt(squared)
    return 0, np.sqrt(squared)
