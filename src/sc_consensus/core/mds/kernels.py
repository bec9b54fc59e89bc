"""The loss of one cell against all anchors, and the loops over cells that use it.

A view's `terms` are (q, t, 1/R, a, b), and a pair at distance D in the view and d in the map costs

    (D − d)²                        if D < q
    a · max(0, 1 − d/R)² − b · d    otherwise

Bounded repulsion has a = tR/2 and b = 0; the published one has a = 1/R = 0 and b = t. The part
that cannot be negative is the stress, and b · d is the push.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Bools, Floats, Ints, Scalar
from ..base.distances import row_distances
from ..base.parallel import kernel

_ZERO, _ONE, _TWO, _TINY = np.float32(0), np.float32(1), np.float32(2), np.float32(1e-30)
_MAX_STEPS = 60  # a guard against a cell that never settles
_MAX_STEP = 1.0  # a typical neighbour distance; a cell without neighbours must not leap away
_STEP_TOLERANCE, _SAFE_STEP = 3e-4, 0.03  # of that distance: too short to take, and to be checked
_BACKTRACK = 0.3  # of a step that failed
FAR_CURVATURE = np.float32(0.02)  # of a pair that only repels, beside a neighbour's; a rough guess


class Anchored(NamedTuple):
    """The anchors' views as `columns` within `bounds`, and per view their `mass` and `images` W z."""

    columns: Floats
    bounds: Ints
    mass: Floats
    terms: Floats
    weights: Floats
    layout: Floats
    scalings: Floats
    images: Floats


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
    anchors: Anchored, view: int, targets: Floats, point: Floats, gradient: Floats, scratch: Floats
) -> tuple[Scalar, Scalar]:
    """Return Σ_j mass_j · (stress, push) of `point` against a view's images, and set the gradient."""
    mass, images, terms = anchors.mass[view], anchors.images[view], anchors.terms[view]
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
    anchors: Anchored, start: int, rows: Floats, cache: Floats, cached_at: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the stress, push and gradient of the anchors from `start` on, in each view.

    A view's distances are read from `cache[cached_at[view]]`, or recomputed where that is -1.
    """
    (n_views, p, n), bounds = anchors.images.shape, anchors.bounds
    buffer, scratch = np.empty(n, np.float32), np.empty(n, np.float32)
    point = np.empty(p, np.float32)
    sums = np.zeros((2, len(rows), n_views), np.float32)
    gradient = np.zeros((len(rows), n_views, p), np.float32)
    for m in range(n_views):
        for i in range(len(rows)):
            if anchors.mass[m, start + i] == 0:
                continue
            if cached_at[m] < 0:
                row_distances(rows[i], anchors.columns, bounds[m], bounds[m + 1], buffer)
            targets = buffer if cached_at[m] < 0 else cache[cached_at[m], start + i]
            for c in range(p):
                point[c] = anchors.images[m, c, start + i]
            found = _row_loss(anchors, m, targets, point, gradient[i, m], scratch)
            sums[0, i, m], sums[1, i, m] = found
    return sums[0], sums[1], gradient


@kernel
def _cell_loss(
    anchors: Anchored, cell: tuple, z: Floats, gradient: Floats, stress: Floats
) -> float:
    """Return a cell's weighted loss at `z`, and set its gradient and each view's stress."""
    targets, has, point, partial, scratch = cell
    weights, scalings, total = anchors.weights, anchors.scalings, 0.0
    for c in range(len(z)):
        gradient[c] = 0
    for m in range(len(has)):
        if not has[m]:
            continue
        for c in range(len(z)):
            point[c] = 0
            for e in range(len(z)):
                point[c] += scalings[m, c, e] * z[e]
        stress[m], push = _row_loss(anchors, m, targets[m], point, partial, scratch)
        total += weights[m] * (stress[m] - push)
        for c in range(len(z)):
            for e in range(len(z)):
                gradient[e] += weights[m] * scalings[m, c, e] * partial[c]
    return total


@kernel
def _survey_cell(anchors: Anchored, cell: tuple, shared: Floats) -> tuple[int, float, float]:
    """Return the nearest anchor over the shared views, its distance, and the loss's curvature."""
    targets, has, _, _, joint = cell
    for j in range(len(joint)):
        joint[j], shared[j] = np.float32(1e-12), _TINY  # far, if nothing is shared
    curvature = 0.0
    for m in range(len(has)):
        if not has[m]:
            continue
        weight, q, near = np.float32(anchors.weights[m]), anchors.terms[m, 0], _ZERO
        row, masses = targets[m], anchors.mass[m]
        for j in range(len(joint)):
            counted = weight if masses[j] > 0 else _ZERO
            joint[j] += counted * row[j] * row[j]
            shared[j] += counted
            near += masses[j] if row[j] < q else FAR_CURVATURE * masses[j]
        for entry in anchors.scalings[m].ravel():
            curvature += 2 * weight * near * entry**2 / anchors.layout.shape[1]
    for j in range(len(joint)):
        joint[j] /= shared[j]
    nearest, least = 0, joint[0]
    for j in range(len(joint)):
        if joint[j] < least:
            nearest, least = j, joint[j]
    return nearest, np.sqrt(least), curvature


@kernel
def place_cells(anchors: Anchored, rows: Floats, present: Bools, out: Floats, held: bool) -> Floats:
    """Minimise each cell's loss against fixed anchors from its nearest anchor's place.

    The steps are Barzilai and Borwein's. A cell that is an anchor stays there, and `held` cells stay
    at `out`. Returns cells × views: Σ_j mass_j · stress at the result.
    """
    (n_views, p, n_anchors), bounds = anchors.images.shape, anchors.bounds
    stress = np.zeros(present.shape, np.float32)
    targets = np.empty((n_views, n_anchors), np.float32)
    joint, shared = np.empty(n_anchors, np.float32), np.empty(n_anchors, np.float32)
    buffers = (np.empty(p, np.float32), np.empty(p, np.float32), joint)
    z, trial, gradient, ahead = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    for i in range(len(rows)):
        for m in range(n_views):
            if present[i, m]:
                row_distances(rows[i], anchors.columns, bounds[m], bounds[m + 1], targets[m])
        cell = (targets, present[i], *buffers)
        nearest, gap, curvature = _survey_cell(anchors, cell, shared)
        for c in range(p):
            z[c] = out[i, c] if held else anchors.layout[nearest, c]
        loss, rate = _cell_loss(anchors, cell, z, gradient, stress[i]), 1 / (curvature + 1e-30)
        for _ in range(_MAX_STEPS if gap > 1e-5 and not held else 0):
            slope = np.sqrt(np.dot(gradient, gradient))
            if rate * slope < _STEP_TOLERANCE:
                break
            rate = min(rate, _MAX_STEP / slope)
            for c in range(p):
                trial[c] = z[c] - rate * gradient[c]
            trial_loss = _cell_loss(anchors, cell, trial, ahead, stress[i])
            if trial_loss > loss and rate * slope > _SAFE_STEP:
                rate *= _BACKTRACK
                continue
            rate /= max(1 - np.dot(ahead, gradient) / slope**2, _BACKTRACK**2)
            loss, z, trial, gradient, ahead = trial_loss, trial, z, ahead, gradient
        for c in range(p):
            out[i, c] = z[c]
    return stress
