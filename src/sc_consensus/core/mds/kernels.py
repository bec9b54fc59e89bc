"""The loss of one cell against all anchors, and the loops over cells that use it.

A view's `terms` are (q, t, 1/R, a, b), and a pair at distance D in the view and d in the map costs

    (D − d)²                        if D < q
    a · max(0, 1 − d/R)² − b · d    otherwise

Bounded repulsion has a = tR/2 and b = 0; the published one has a = 1/R = 0 and b = t. The part
that cannot be negative is the stress, and b · d is the push.
"""

import numpy as np

from ..base.arrays import Bools, Floats, Ints, Scalar
from ..base.distances import row_distances
from ..base.parallel import kernel

_ZERO, _ONE, _TWO, _TINY = np.float32(0), np.float32(1), np.float32(2), np.float32(1e-30)
_MAX_STEPS = 60  # a guard against a cell that never settles
_MAX_STEP = 1.0  # a typical neighbour distance; a cell without neighbours must not leap away
_STEP_TOLERANCE = 1e-3  # of that distance, far below a pixel
_BACKTRACK = 0.3  # of a step that failed; not tuned
FAR_CURVATURE = np.float32(0.02)  # of a pair that only repels, beside a neighbour's; a rough guess


@kernel
def _pair(target: Scalar, squared: Scalar, terms: tuple) -> tuple[Scalar, Scalar, Scalar]:
    """Return one pair's stress, its push, and the derivative of its loss by d, over d."""
    q, t, fade, a, b = terms
    inverse = _ONE / np.sqrt(squared + _TINY)
    d = squared * inverse
    near = target < q
    excess = d - target
    left = max(_ZERO, _ONE - d * fade)
    stress = excess * excess if near else a * left * left
    return stress, _ZERO if near else b * d, (_TWO * excess if near else -t * left) * inverse


@kernel
def _row_loss(
    targets: Floats,
    mass: Floats,
    point: Floats,
    images: Floats,
    terms: Floats,
    gradient: Floats,
    scratch: Floats,
) -> tuple[Scalar, Scalar]:
    """Return Σ_j mass_j · (stress, push) of `point` against `images[:, j]`, and set the gradient."""
    shape = (terms[0], terms[1], terms[2], terms[3], terms[4])
    stress = push = _ZERO
    if len(point) == 2:
        x, y, xs, ys = point[0], point[1], images[0], images[1]
        gx = gy = _ZERO
        for j in range(len(mass)):
            dx, dy = x - xs[j], y - ys[j]
            cost, gain, slope = _pair(targets[j], dx * dx + dy * dy, shape)
            stress += mass[j] * cost
            push += mass[j] * gain
            gx += mass[j] * slope * dx
            gy += mass[j] * slope * dy
        gradient[0], gradient[1] = gx, gy
        return stress, push
    for j in range(len(mass)):
        scratch[j] = 0
    for c in range(len(point)):
        x, xs = point[c], images[c]
        for j in range(len(mass)):
            scratch[j] += (x - xs[j]) ** 2
    for j in range(len(mass)):
        cost, gain, slope = _pair(targets[j], scratch[j], shape)
        stress += mass[j] * cost
        push += mass[j] * gain
        scratch[j] = mass[j] * slope
    for c in range(len(point)):
        x, xs, gx = point[c], images[c], _ZERO
        for j in range(len(mass)):
            gx += scratch[j] * (x - xs[j])
        gradient[c] = gx
    return stress, push


@kernel
def anchor_losses(
    start: int,
    stop: int,
    rows: Floats,
    columns: Floats,
    bounds: Ints,
    cache: Floats,
    cached_at: Ints,
    mass: Floats,
    images: Floats,
    terms: Floats,
    stress: Floats,
    push: Floats,
    gradient: Floats,
) -> None:
    """Set, per view and per anchor from `start` to `stop`, its sums against all anchors.

    A view's distances are read from `cache[cached_at[view]]`, or recomputed where that is -1.
    """
    buffer, scratch = np.empty(len(rows), np.float32), np.empty(len(rows), np.float32)
    point = np.empty(images.shape[1], np.float32)
    for m in range(len(mass)):
        for i in range(start, stop):
            if mass[m, i] == 0:
                continue
            if cached_at[m] < 0:
                row_distances(rows[i], columns, bounds[m], bounds[m + 1], buffer)
            targets = buffer if cached_at[m] < 0 else cache[cached_at[m], i]
            for c in range(len(point)):
                point[c] = images[m, c, i]
            stress[m, i], push[m, i] = _row_loss(
                targets, mass[m], point, images[m], terms[m], gradient[m, i], scratch
            )


@kernel
def _cell_loss(
    z: Floats, problem: tuple, gradient: Floats, stress: Floats, buffers: tuple
) -> float:
    """Return a cell's weighted loss at `z`, and set its gradient and each view's stress."""
    targets, has, weights, mass, scalings, images, terms = problem
    point, partial, scratch = buffers
    total = 0.0
    for c in range(len(z)):
        gradient[c] = 0
    for m in range(len(has)):
        if not has[m]:
            continue
        for c in range(len(z)):
            point[c] = 0
            for e in range(len(z)):
                point[c] += scalings[m, c, e] * z[e]
        stress[m], push = _row_loss(
            targets[m], mass[m], point, images[m], terms[m], partial, scratch
        )
        total += weights[m] * (stress[m] - push)
        for c in range(len(z)):
            for e in range(len(z)):
                gradient[e] += weights[m] * scalings[m, c, e] * partial[c]
    return total


@kernel
def _survey_cell(problem: tuple, joint: Floats, shared: Floats) -> tuple[int, float, float]:
    """Return the nearest anchor over the shared views, its distance, and the loss's curvature."""
    targets, has, weights, mass, scalings, _, terms = problem
    for j in range(len(joint)):
        joint[j], shared[j] = np.float32(1e-12), _TINY  # far, if nothing is shared
    curvature = 0.0
    for m in range(len(has)):
        if not has[m]:
            continue
        weight, q, near, row, masses = (
            np.float32(weights[m]),
            terms[m, 0],
            _ZERO,
            targets[m],
            mass[m],
        )
        for j in range(len(joint)):
            counted = weight if masses[j] > 0 else _ZERO
            joint[j] += counted * row[j] * row[j]
            shared[j] += counted
            near += masses[j] if row[j] < q else FAR_CURVATURE * masses[j]
        for entry in scalings[m].ravel():
            curvature += 2 * weight * near * entry**2 / scalings.shape[1]
    for j in range(len(joint)):
        joint[j] /= shared[j]
    nearest, least = 0, joint[0]
    for j in range(len(joint)):
        if joint[j] < least:
            nearest, least = j, joint[j]
    return nearest, np.sqrt(least), curvature


@kernel
def place_cells(
    rows: Floats,
    present: Bools,
    columns: Floats,
    bounds: Ints,
    weights: Floats,
    mass: Floats,
    layout: Floats,
    scalings: Floats,
    images: Floats,
    terms: Floats,
    held: bool,
    out: Floats,
    stress: Floats,
) -> None:
    """Minimise each cell's loss against fixed anchors by BFGS, from its nearest anchor's place.

    A cell that is an anchor stays there, and `held` cells stay at `out`. `stress[i, m]` gets
    Σ_j mass_j · stress at the result.
    """
    n_views, p, n_anchors = images.shape
    targets = np.empty((n_views, n_anchors), np.float32)
    joint, shared = np.empty(n_anchors, np.float32), np.empty(n_anchors, np.float32)
    buffers = (np.empty(p, np.float32), np.empty(p, np.float32), joint)
    work, inverse = np.empty((6, p)), np.empty((p, p))
    z, trial, gradient, change, step, bent = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(len(rows)):
        for m in range(n_views):
            if present[i, m]:
                row_distances(rows[i], columns, bounds[m], bounds[m + 1], targets[m])
        problem = (targets, present[i], weights, mass, scalings, images, terms)
        nearest, gap, curvature = _survey_cell(problem, joint, shared)
        for c in range(p):
            z[c] = out[i, c] if held else layout[nearest, c]
            for e in range(p):
                inverse[c, e] = (c == e) / (curvature + 1e-30)
        loss = _cell_loss(z, problem, gradient, stress[i], buffers)
        shrink = 1.0
        for _ in range(_MAX_STEPS if gap > 1e-5 and not held else 0):
            length = 0.0
            for c in range(p):
                step[c] = 0
                for e in range(p):
                    step[c] -= inverse[c, e] * gradient[e]
                length += step[c] ** 2
            length = np.sqrt(length)
            if shrink * min(length, _MAX_STEP) < _STEP_TOLERANCE:
                break
            for c in range(p):
                step[c] *= shrink * min(1.0, _MAX_STEP / length)
                trial[c] = z[c] + step[c]
            trial_loss = _cell_loss(trial, problem, change, stress[i], buffers)
            if trial_loss > loss + 1e-6 * abs(loss):  # the allowance is float32's rounding
                shrink *= _BACKTRACK
                continue
            loss, shrink = trial_loss, 1.0
            for c in range(p):
                z[c], gradient[c], change[c] = trial[c], change[c], change[c] - gradient[c]
            _bfgs_update(inverse, step, change, bent)
        for c in range(p):
            out[i, c] = z[c]


@kernel
def _bfgs_update(inverse: Floats, step: Floats, change: Floats, bent: Floats) -> None:
    """Update the inverse Hessian for a `step` that changed the gradient by `change`."""
    along = twist = 0.0
    for c in range(len(step)):
        bent[c] = 0
        for e in range(len(step)):
            bent[c] += inverse[c, e] * change[e]
        along += step[c] * change[c]
        twist += bent[c] * change[c]
    for c in range(len(step)):
        for e in range(len(step)):
            if along <= 0:  # not convex here: take longer steps
                inverse[c, e] *= 2
                continue
            outer = (1 + twist / along) * step[c] * step[e]
            inverse[c, e] += (outer - bent[c] * step[e] - step[c] * bent[e]) / along
