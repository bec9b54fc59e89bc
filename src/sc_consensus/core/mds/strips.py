"""The loss of all pairs of anchors and its gradient, from one visit to each pair.

Strip s pairs the s-th `WIDTH` anchors with all anchors up to and including themselves. Pairs within
those `WIDTH` occur twice, and count half each time.
"""

import numpy as np

from ..base.arrays import TINY, Floats, Scalar
from ..base.parallel import kernel, subkernel
from ..base.simd import WIDTH, load, repeated, sqrt, store, total, where
from .pairs import Anchored, pair_loss, targets_of, terms_of


@kernel
def pairs_before(strip: int) -> int:
    """Return how many distances the earlier strips hold."""
    return WIDTH * WIDTH * strip * (strip + 1) // 2


@kernel
def _as_strip(room: Floats, strip: int) -> Floats:
    """Return the start of `room`, in the shape of a strip's distances."""
    return room[: WIDTH * WIDTH * (strip + 1)].reshape(WIDTH, WIDTH * (strip + 1))


@kernel
def survey_strips(
    anchors: Anchored, rows: Floats, view: int, start: int, stop: int, cache: Floats
) -> Floats:
    """Return the mass of each anchor's neighbours in these strips, and fill a `cache` if given one."""
    mass, radius = anchors.mass[view], anchors.terms[view, 0]
    found, room = np.zeros(len(mass), np.float32), np.empty(WIDTH * len(mass), np.float32)
    for strip in range(start, stop):
        targets = _as_strip(cache[pairs_before(strip) :] if len(cache) else room, strip)
        targets_of(anchors, view, rows, strip * WIDTH, targets)
        for a in range(WIDTH):
            i, row = strip * WIDTH + a, repeated(0)
            for j in range(0, targets.shape[1], WIDTH):
                near = where(load(targets, (a, j)) < radius, _share(strip, j), 0)
                row += near * load(mass, j)
                store(found, j, load(found, j) + near * mass[i])
            found[i] += total(row)
    return found


@subkernel
def _share(strip: int, j: int) -> Scalar:
    return np.float32(0.5 if j == strip * WIDTH else 1)


@kernel
def strip_losses(
    anchors: Anchored, rows: Floats, view: int, start: int, stop: int, cache: Floats
) -> tuple[float, float, Floats]:
    """Return Σ mass_i · mass_j · (stress, push) over some strips of a view.

    Then follows half the gradient of their loss by the images, as p × anchors. The view's distances
    are read from the `cache`, or recomputed if that is empty.
    """
    images, terms = anchors.images[view], terms_of(anchors, view)
    gradient, room = np.zeros_like(images), np.empty(WIDTH * images.shape[1], np.float32)
    mass, stress, push = anchors.mass[view].copy(), 0.0, 0.0
    for strip in range(start, stop):
        targets = _as_strip(cache[pairs_before(strip) :] if len(cache) else room, strip)
        if not len(cache):
            targets_of(anchors, view, rows, strip * WIDTH, targets)
        whole = load(mass, strip * WIDTH)
        store(mass, strip * WIDTH, 0.5 * whole)
        for a in range(WIDTH):
            i = strip * WIDTH + a
            cell = (i, anchors.mass[view, i], targets[a])
            if len(images) == 2:
                cost, gain = _row_in_a_plane(cell, images, mass, terms, gradient)
            else:
                cost, gain = _row(cell, images, mass, terms, gradient)
            stress += cost
            push += gain
        store(mass, strip * WIDTH, whole)
    return stress, push, gradient


@subkernel
def _row(
    cell: tuple, images: Floats, mass: Floats, terms: tuple, gradient: Floats
) -> tuple[Scalar, Scalar]:
    """Return the stress and push of one anchor's pairs, and add to the gradient of both ends."""
    i, own, targets = cell
    stress = push = repeated(0)
    for j in range(0, len(targets), WIDTH):
        squared = repeated(TINY)
        for c in range(len(images)):
            offset = images[c, i] - load(images, (c, j))
            squared += offset * offset
        d = sqrt(squared)
        cost, gain, pull, _ = pair_loss(load(targets, j), d, own * load(mass, j), terms)
        stress += cost
        push += gain
        for c in range(len(images)):
            force = pull / d * (images[c, i] - load(images, (c, j)))
            store(gradient, (c, j), load(gradient, (c, j)) - force)
            gradient[c, i] += total(force)
    return total(stress), total(push)


@subkernel
def _row_in_a_plane(
    cell: tuple, images: Floats, mass: Floats, terms: tuple, gradient: Floats
) -> tuple[Scalar, Scalar]:
    """Do as `_row` for two dimensions, whose sums fit in registers."""
    i, own, targets = cell
    x, y = images[0, i], images[1, i]
    stress = push = by_x = by_y = repeated(0)
    for j in range(0, len(targets), WIDTH):
        dx, dy = x - load(images, (0, j)), y - load(images, (1, j))
        d = sqrt(dx * dx + (dy * dy + TINY))
        cost, gain, pull, _ = pair_loss(load(targets, j), d, own * load(mass, j), terms)
        stress += cost
        push += gain
        force_x, force_y = pull / d * dx, pull / d * dy
        by_x += force_x
        by_y += force_y
        store(gradient, (0, j), load(gradient, (0, j)) - force_x)
        store(gradient, (1, j), load(gradient, (1, j)) - force_y)
    gradient[0, i] += total(by_x)
    gradient[1, i] += total(by_y)
    return total(stress), total(push)
