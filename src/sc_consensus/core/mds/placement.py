"""Placing cells against fixed anchors, each by Newton's method on its own loss.

A pass over the anchors gives a cell's loss with its gradient and Hessian, and two or three passes
are usually enough.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import TINY, Bools, Floats
from ..base.parallel import kernel, subkernel
from ..base.simd import (
    WIDTH,
    bits,
    least,
    load,
    lowest_bit,
    minimum,
    repeated,
    sqrt,
    store,
    total,
    where,
)
from .pairs import Anchored, pair_loss, terms_of
from .panels import TILE, distances

# Lengths are in the objective's units, in which a typical neighbour distance is 1 or more.
_MAX_STEPS = 60  # a guard against a cell that never settles
_MAX_STEP = 1.0  # a cell without neighbours must not leap away
_LAST_STEP = 0.02  # so short that it is taken without another pass
_LAST_UNBOUNDED_STEP = 3e-4  # with the published push, whose change would be booked as stress
_SMOOTHING = 0.03  # a nearer anchor bends the loss sharply, but only that far
_BACKTRACK = 0.3  # of a step that failed
_SAME_CELL = 1e-5


class _Expansion(NamedTuple):
    """Per view, a cell's `stress` and `push`, and half its loss's `gradient` and `hessian` by W z."""

    stress: Floats
    push: Floats
    gradient: Floats
    hessian: Floats


@kernel
def place_cells(anchors: Anchored, rows: Floats, present: Bools, out: Floats, held: bool) -> Floats:
    """Minimise each cell's loss against fixed anchors from its nearest anchor's place.

    A cell that is an anchor stays there, and `held` cells stay at `out`. Returns cells × views:
    Σ_j mass_j · stress at the result.
    """
    (n_views, p, n_anchors), bounds = anchors.images.shape, anchors.bounds
    stress = np.zeros(present.shape, np.float32)
    targets = np.empty((n_views, TILE, n_anchors), np.float32)
    scratch = np.empty((p + 2, n_anchors), np.float32)
    local = _Expansion(
        np.zeros(n_views), np.zeros(n_views), np.zeros((n_views, p)), np.zeros((n_views, p, p))
    )
    z, step = np.empty(p), np.empty(p)
    for i in range(len(rows)):
        for m in range(n_views if i % TILE == 0 else 0):
            distances(rows, i, anchors.panels, bounds[m], bounds[m + 1], targets[m])
        cell = (targets, i % TILE, present[i], scratch)
        nearest, gap = (0, 0.0) if held else _nearest_anchor(anchors, cell)
        for c in range(p):
            z[c], step[c] = out[i, c] if held else anchors.layout[nearest, c], 0
        loss = _expand(anchors, cell, z, local)
        if gap > _SAME_CELL:
            _descend(anchors, cell, loss, z, step, local)
        for c in range(p):
            out[i, c] = z[c] + step[c]
        for m in range(n_views):
            stress[i, m] = _stress_after(step, anchors.scalings, local, m)
    return stress


@subkernel
def _nearest_anchor(anchors: Anchored, cell: tuple) -> tuple[int, float]:
    """Return the nearest anchor over the views that it shares with the cell, and its distance."""
    targets, row, has, scratch = cell
    minima, weights = repeated(1 / TINY), np.empty(len(has), np.float32)
    for m in range(len(has)):
        weights[m] = anchors.weights[m] * has[m]
    for j in range(0, targets.shape[2], WIDTH):
        joint, shared = repeated(1e-12), repeated(TINY)  # far, if nothing is shared
        for m in range(len(has)):
            counted = where(load(anchors.mass, (m, j)) > 0, weights[m], 0)
            target = load(targets, (m, row, j))
            joint += counted * target * target
            shared += counted
        store(scratch, (0, j), joint / shared)
        minima = minimum(minima, load(scratch, (0, j)))
    squared = least(minima)
    for j in range(0, targets.shape[2], WIDTH):
        hits = bits(load(scratch, (0, j)) <= squared)
        if hits:  # the padding is nearest only to a cell that is absurdly far from every anchor
            return min(j + lowest_bit(hits), len(anchors.layout) - 1), np.sqrt(squared)
    return 0, np.sqrt(squared)


@subkernel
def _descend(
    anchors: Anchored, cell: tuple, loss: float, z: Floats, step: Floats, local: _Expansion
) -> None:
    """Move `z` until what is left to go is one short `step`, and leave the expansion there."""
    last = _LAST_STEP
    for m in range(len(anchors.terms)):
        last = _LAST_UNBOUNDED_STEP if anchors.terms[m, 3] > 0 else last
    longest = _MAX_STEP
    length = _newton_step(anchors, local, longest, step)
    for _ in range(_MAX_STEPS):
        if length < last:
            return
        for c in range(len(z)):
            z[c] += step[c]
        before, loss = loss, _expand(anchors, cell, z, local)
        if loss > before and length > _LAST_STEP:
            longest = length * _BACKTRACK
            for c in range(len(z)):
                z[c] -= step[c]
            loss = _expand(anchors, cell, z, local)
        length = _newton_step(anchors, local, longest, step)
    for c in range(len(z)):
        step[c] = 0


@subkernel
def _newton_step(anchors: Anchored, local: _Expansion, longest: float, step: Floats) -> float:
    """Set `step` to −(H + λ I)⁻¹ g, and return its length.

    The damping λ is 0, unless H has no minimum or the step would exceed `longest`.
    """
    p, scalings = len(step), anchors.scalings
    gradient, hessian = np.zeros(p), np.zeros((p, p))
    for m in range(len(scalings)):
        for a in range(p):
            for c in range(p):
                factor = anchors.weights[m] * scalings[m, c, a]
                gradient[a] += factor * local.gradient[m, c]
                for b in range(p):
                    for e in range(p):
                        hessian[a, b] += factor * local.hessian[m, c, e] * scalings[m, e, b]
    damping = 0.0
    for _ in range(_MAX_STEPS):
        if _solve(hessian, damping, gradient, step) and _norm(step) <= longest:
            return _norm(step)
        damping = max(2 * damping, _norm(gradient) / longest / 2, TINY)
    for c in range(p):
        step[c] = 0
    return 0.0


@subkernel
def _norm(x: Floats) -> float:
    squared = 0.0
    for value in x:
        squared += value * value
    return np.sqrt(squared)


@subkernel
def _solve(hessian: Floats, damping: float, gradient: Floats, step: Floats) -> bool:
    """Solve (H + λ I) step = −g by elimination, and say whether that matrix is positive definite."""
    p, matrix = len(step), hessian.copy()
    for a in range(p):
        matrix[a, a] += damping
        step[a] = -gradient[a]
    for a in range(p):
        if matrix[a, a] <= 0:
            return False
        for b in range(p):
            factor = 0.0 if b == a else matrix[b, a] / matrix[a, a]
            step[b] -= factor * step[a]
            for c in range(p):
                matrix[b, c] -= factor * matrix[a, c]
    for a in range(p):
        step[a] /= matrix[a, a]
    return True


@subkernel
def _stress_after(step: Floats, scalings: Floats, local: _Expansion, view: int) -> float:
    """Return a view's stress after a short `step`, from its expansion to second order."""
    stress, p = local.stress[view], len(step)
    for c in range(p):
        along = _image(scalings, view, c, step)
        stress += 2 * local.gradient[view, c] * along
        for e in range(p):
            stress += along * local.hessian[view, c, e] * _image(scalings, view, e, step)
    return max(stress, 0.0)


@subkernel
def _image(scalings: Floats, view: int, c: int, z: Floats) -> float:
    """Return coordinate c of W z."""
    found = 0.0
    for e in range(len(z)):
        found += scalings[view, c, e] * z[e]
    return found


@subkernel
def _expand(anchors: Anchored, cell: tuple, z: Floats, local: _Expansion) -> float:
    """Return a cell's weighted loss at `z`, and set its expansion there. A missing view's is zero.

    With u the direction from an anchor and f the pair's loss, the gradient is Σ f′ u and the Hessian
    Σ f′ / d · I + (f″ − f′ / d) u uᵀ.
    """
    has, loss = cell[2], 0.0
    for m in range(len(has)):
        if not has[m]:
            local.stress[m] = local.push[m] = 0
            for c in range(len(z)):
                local.gradient[m, c] = 0
                for e in range(len(z)):
                    local.hessian[m, c, e] = 0
        elif len(z) == 2:
            _expand_view_in_a_plane(anchors, cell, m, z, local)
        else:
            _expand_view(anchors, cell, m, z, local)
        loss += anchors.weights[m] * (local.stress[m] - local.push[m])
    return loss


@subkernel
def _expand_view(anchors: Anchored, cell: tuple, m: int, z: Floats, local: _Expansion) -> None:
    (targets, row, _, scratch), terms, p = cell, terms_of(anchors, m), len(z)
    n_anchors, slopes, bends = targets.shape[2], p, p + 1  # rows of `scratch`, after the offsets
    for c in range(p):
        x = _image(anchors.scalings, m, c, z)
        for j in range(0, n_anchors, WIDTH):
            store(scratch, (c, j), x - load(anchors.images, (m, c, j)))
    stress = push = sideways = repeated(0)
    for j in range(0, n_anchors, WIDTH):
        squared = repeated(TINY)
        for c in range(p):
            squared += load(scratch, (c, j)) * load(scratch, (c, j))
        d, mass = sqrt(squared), load(anchors.mass, (m, j))
        cost, gain, pull, stiffness = pair_loss(load(targets, (m, row, j)), d, mass, terms)
        smooth = minimum(1 / d, 1 / _SMOOTHING)
        stress += cost
        push += gain
        sideways += pull * smooth
        store(scratch, (slopes, j), pull / d)
        store(scratch, (bends, j), (stiffness - pull * smooth) / squared)
    local.stress[m], local.push[m] = total(stress), total(push)
    for c in range(p):
        slope = repeated(0)
        for j in range(0, n_anchors, WIDTH):
            slope += load(scratch, (slopes, j)) * load(scratch, (c, j))
        local.gradient[m, c] = total(slope)
        for e in range(c + 1):
            bend = sideways if c == e else repeated(0)
            for j in range(0, n_anchors, WIDTH):
                bend += load(scratch, (bends, j)) * load(scratch, (c, j)) * load(scratch, (e, j))
            local.hessian[m, c, e] = local.hessian[m, e, c] = total(bend)


@subkernel
def _expand_view_in_a_plane(
    anchors: Anchored, cell: tuple, m: int, z: Floats, local: _Expansion
) -> None:
    """Do as `_expand_view` for two dimensions, whose sums fit in registers."""
    (targets, row, _, scratch), terms, images = cell, terms_of(anchors, m), anchors.images
    x, y = _image(anchors.scalings, m, 0, z), _image(anchors.scalings, m, 1, z)
    for j in range(0, targets.shape[2], WIDTH):  # apart, since the rest would wait for each root
        dx, dy = x - load(images, (m, 0, j)), y - load(images, (m, 1, j))
        store(scratch, (0, j), sqrt(dx * dx + (dy * dy + TINY)))
    stress = push = by_x = by_y = xx = xy = trace = repeated(0)
    for j in range(0, targets.shape[2], WIDTH):
        d, mass = load(scratch, (0, j)), load(anchors.mass, (m, j))
        cost, gain, pull, stiffness = pair_loss(load(targets, (m, row, j)), d, mass, terms)
        inverse = 1 / d
        ux, uy = (x - load(images, (m, 0, j))) * inverse, (y - load(images, (m, 1, j))) * inverse
        sideways = pull * minimum(inverse, 1 / _SMOOTHING)
        bend = (stiffness - sideways) * ux
        stress += cost
        push += gain
        by_x += pull * ux
        by_y += pull * uy
        xx += sideways + bend * ux
        xy += bend * uy
        trace += stiffness + sideways
    local.stress[m], local.push[m] = total(stress), total(push)
    local.gradient[m, 0], local.gradient[m, 1] = total(by_x), total(by_y)
    local.hessian[m, 0, 0], local.hessian[m, 1, 1] = total(xx), total(trace - xx)
    local.hessian[m, 0, 1] = local.hessian[m, 1, 0] = total(xy)
