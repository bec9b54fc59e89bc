"""Two ways to move one cell to a minimum of its loss. Both start where `expand` was last called.

Newton's method needs two or three passes over the anchors. The gradient method needs more, and serves
only the maps that release 0.2.0 or an earlier one stored. A cell's loss can have several minima, and
the two methods need not reach the same one. Their steps are therefore part of what a stored map means,
and must not change.

Lengths are in the objective's units, in which a typical neighbour distance is 1 or more.
"""

import numpy as np

from ..base.arrays import TINY, Floats
from ..base.parallel import subkernel
from ..base.simd import WIDTH, load, repeated, total, where
from .expansion import Cell, Expansion, expand
from .pairs import FAR_CURVATURE, Anchored

_MAX_STEPS = 60  # a guard against a cell that never settles
_MAX_STEP = 1.0  # a cell without neighbours must not leap away
_BACKTRACK = 0.3  # of a step that failed; not tuned
_NEGLIGIBLE_STEP = 3e-4  # too short to be worth another pass
_SAFE_NEWTON_STEP, _SAFE_GRADIENT_STEP = 0.02, 0.03  # so short that the loss need not be checked


@subkernel
def newton_descent(
    anchors: Anchored, cell: Cell, loss: float, z: Floats, step: Floats, local: Expansion
) -> None:
    """Move `z` until what is left to go is one short `step`, and leave the expansion there."""
    last = _SAFE_NEWTON_STEP
    for m in range(len(anchors.terms)):
        if anchors.terms[m, 3] > 0:  # `stress_after` would count the change of the push as stress
            last = _NEGLIGIBLE_STEP
    longest = _MAX_STEP
    for _ in range(_MAX_STEPS):
        length = _newton_step(local, longest, step)
        if length < last:
            return
        _move(z, 1.0, step)
        before, loss = loss, expand(anchors, cell, z, local)
        if loss > before and length > _SAFE_NEWTON_STEP:
            longest = length * _BACKTRACK
            _move(z, -1.0, step)
            loss = expand(anchors, cell, z, local)
    _assign(step, 0.0, step)


@subkernel
def gradient_descent(
    anchors: Anchored, cell: Cell, loss: float, z: Floats, gradient: Floats, local: Expansion
) -> None:
    """Move `z` by Barzilai and Borwein's steps −r g. `gradient` is room for g, and is left zero.

    After a step from gradient g to g′, the rate r is divided by 1 − g′·g / g·g.
    """
    rate = 1 / (_rough_curvature(anchors, cell) + TINY)
    _assign(gradient, 1.0, local.gradient)
    for _ in range(_MAX_STEPS):
        slope = np.sqrt(_dot(gradient, gradient))
        if rate * slope < _NEGLIGIBLE_STEP:
            break
        rate = min(rate, _MAX_STEP / slope)
        _move(z, -rate, gradient)
        trial = expand(anchors, cell, z, local)
        if trial > loss and rate * slope > _SAFE_GRADIENT_STEP:
            _move(z, rate, gradient)
            rate *= _BACKTRACK
        else:
            rate /= max(1 - _dot(local.gradient, gradient) / slope**2, _BACKTRACK**2)
            loss = trial
            _assign(gradient, 1.0, local.gradient)
    _assign(gradient, 0.0, gradient)


@subkernel
def _rough_curvature(anchors: Anchored, cell: Cell) -> float:
    """Return Σ weight · ‖W‖² / p · the mass of the cell's neighbours, and a little of the rest."""
    curvature, p = 0.0, anchors.layout.shape[1]
    for m in range(len(cell.has)):
        partners = repeated(0)
        for j in range(0, cell.targets.shape[2] if cell.has[m] else 0, WIDTH):
            is_near = load(cell.targets, (m, cell.row, j)) < anchors.terms[m, 0]
            partners += where(is_near, 1, FAR_CURVATURE) * load(anchors.mass, (m, j))
        for a in range(p):
            for b in range(p):
                curvature += anchors.weights[m] * total(partners) * anchors.scalings[m, a, b] ** 2
    return curvature / p


@subkernel
def _newton_step(local: Expansion, longest: float, step: Floats) -> float:
    """Set `step` to −(H + λ I)⁻¹ g, and return its length.

    The damping λ is 0, unless H has no minimum or the step would exceed `longest`.
    """
    damping, slope = 0.0, np.sqrt(_dot(local.gradient, local.gradient))
    for _ in range(_MAX_STEPS):
        if _solve(local, damping, step) and _dot(step, step) <= longest**2:
            return np.sqrt(_dot(step, step))
        damping = max(2 * damping, slope / longest / 2, TINY)
    _assign(step, 0.0, local.gradient)
    return 0.0


@subkernel
def _solve(local: Expansion, damping: float, step: Floats) -> bool:
    """Solve (H + λ I) step = −g by elimination, and say whether that matrix is positive definite."""
    p, matrix = len(step), local.eliminated
    for a in range(p):
        step[a] = -local.gradient[a]
        for b in range(p):
            matrix[a, b] = local.hessian[a, b] + damping * (a == b)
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
def _dot(x: Floats, y: Floats) -> float:
    found = 0.0
    for c in range(len(x)):
        found += x[c] * y[c]
    return found


@subkernel
def _move(z: Floats, factor: float, step: Floats) -> None:
    for c in range(len(z)):
        z[c] += factor * step[c]


@subkernel
def _assign(x: Floats, factor: float, y: Floats) -> None:
    for c in range(len(x)):
        x[c] = factor * y[c]
