"""The loss of one cell against all anchors, with its gradient and Hessian, from one pass over them.

With u the direction from an anchor to the cell, and f the loss of that pair as a function of their
distance d, the gradient is Σ f′ u and the Hessian is Σ f′ / d · I + (f″ − f′ / d) u uᵀ.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import TINY, Bools, Floats
from ..base.parallel import subkernel
from ..base.simd import WIDTH, load, minimum, repeated, sqrt, store, total
from .pairs import Anchored, pair_loss, terms_of

_SMOOTHING = 0.03  # the least d in the Hessian: a nearer anchor bends the loss only that far


class Cell(NamedTuple):
    """A cell's distances to the anchors, `targets[view, row]`, and the views that it `has`.

    `scratch` is room for p + 2 numbers per anchor.
    """

    targets: Floats
    row: int
    has: Bools
    scratch: Floats


class Expansion(NamedTuple):
    """A cell's loss around a place z, to second order. All derivatives are halved.

    The first four fields are per view, with derivatives by W z. `gradient` and `hessian` are those
    of the weighted sum of the views, by z. `eliminated` is room for solving with that Hessian. Unless
    it `needs_hessian`, that of a two-dimensional map is left at zero, which makes a pass faster.
    """

    stress: Floats
    push: Floats
    view_gradient: Floats
    view_hessian: Floats
    gradient: Floats
    hessian: Floats
    eliminated: Floats
    needs_hessian: bool

    @classmethod
    def empty(cls, n_views: int, p: int, *, needs_hessian: bool = True) -> "Expansion":
        """Return one for `expand` to fill."""
        shapes = [n_views, n_views, (n_views, p), (n_views, p, p), p, (p, p), (p, p)]
        return cls._make([*(np.zeros(shape) for shape in shapes), needs_hessian])


@subkernel
def expand(anchors: Anchored, cell: Cell, z: Floats, local: Expansion) -> float:
    """Return a cell's weighted loss at `z`, and set its expansion there, in the views that it has."""
    loss = 0.0
    for a in range(len(z)):
        local.gradient[a] = 0
        for b in range(len(z)):
            local.hessian[a, b] = 0
    for m in range(len(cell.has)):
        if not cell.has[m]:
            continue
        if len(z) == 2 and not local.needs_hessian:
            _slope_in_a_plane(anchors, cell, m, z, local)
        elif len(z) == 2:
            _expand_view_in_a_plane(anchors, cell, m, z, local)
        else:
            _expand_view(anchors, cell, m, z, local)
        loss += anchors.weights[m] * (local.stress[m] - local.push[m])
        _add_view(anchors.weights[m], anchors.scalings, m, local)
    return loss


@subkernel
def stress_after(step: Floats, scalings: Floats, local: Expansion, view: int) -> float:
    """Return a view's stress after a short `step` s: stress + 2 gᵀ W s + (W s)ᵀ H W s."""
    stress, p = local.stress[view], len(step)
    for c in range(p):
        along = _image(scalings, view, c, step)
        stress += 2 * local.view_gradient[view, c] * along
        for e in range(p):
            stress += along * local.view_hessian[view, c, e] * _image(scalings, view, e, step)
    return max(stress, 0.0)


@subkernel
def _add_view(weight: float, scalings: Floats, m: int, local: Expansion) -> None:
    """Add a view's weighted Wᵀ g to the gradient, and its Wᵀ H W to the Hessian."""
    p = len(local.gradient)
    for a in range(p):
        for c in range(p):
            factor = weight * scalings[m, c, a]
            local.gradient[a] += factor * local.view_gradient[m, c]
            for b in range(p):
                for e in range(p):
                    local.hessian[a, b] += factor * local.view_hessian[m, c, e] * scalings[m, e, b]


@subkernel
def _image(scalings: Floats, view: int, c: int, z: Floats) -> float:
    """Return coordinate c of W z."""
    found = 0.0
    for e in range(len(z)):
        found += scalings[view, c, e] * z[e]
    return found


@subkernel
def _expand_view(anchors: Anchored, cell: Cell, m: int, z: Floats, local: Expansion) -> None:
    """Set the expansion of view `m`, for a map of any number of dimensions."""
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
        local.view_gradient[m, c] = total(slope)
        for e in range(c + 1):
            bend = sideways if c == e else repeated(0)
            for j in range(0, n_anchors, WIDTH):
                bend += load(scratch, (bends, j)) * load(scratch, (c, j)) * load(scratch, (e, j))
            local.view_hessian[m, c, e] = local.view_hessian[m, e, c] = total(bend)


@subkernel
def _expand_view_in_a_plane(
    anchors: Anchored, cell: Cell, m: int, z: Floats, local: Expansion
) -> None:
    """Do as `_expand_view` for two dimensions, whose sums fit in registers."""
    (targets, row, _, scratch), terms, images = cell, terms_of(anchors, m), anchors.images
    x, y = _image(anchors.scalings, m, 0, z), _image(anchors.scalings, m, 1, z)
    for j in range(
        0, targets.shape[2], WIDTH
    ):  # a loop of its own, so that nothing waits for a root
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
    local.view_gradient[m, 0], local.view_gradient[m, 1] = total(by_x), total(by_y)
    local.view_hessian[m, 0, 0], local.view_hessian[m, 1, 1] = total(xx), total(trace - xx)
    local.view_hessian[m, 0, 1] = local.view_hessian[m, 1, 0] = total(xy)


@subkernel
def _slope_in_a_plane(anchors: Anchored, cell: Cell, m: int, z: Floats, local: Expansion) -> None:
    """Do as `_expand_view_in_a_plane` without the Hessian."""
    targets, row, terms, images = cell.targets, cell.row, terms_of(anchors, m), anchors.images
    x, y = _image(anchors.scalings, m, 0, z), _image(anchors.scalings, m, 1, z)
    stress = push = by_x = by_y = repeated(0)
    for j in range(0, targets.shape[2], WIDTH):
        dx, dy = x - load(images, (m, 0, j)), y - load(images, (m, 1, j))
        d, mass = sqrt(dx * dx + (dy * dy + TINY)), load(anchors.mass, (m, j))
        cost, gain, pull, _ = pair_loss(load(targets, (m, row, j)), d, mass, terms)
        stress += cost
        push += gain
        by_x += pull / d * dx
        by_y += pull / d * dy
    local.stress[m], local.push[m] = total(stress), total(push)
    local.view_gradient[m, 0], local.view_gradient[m, 1] = total(by_x), total(by_y)
