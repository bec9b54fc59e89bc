"""The loss of a pair of cells, which fitting and placing share.

A view's terms are (q, R, k, b). A pair at distance D in the view and d in the map costs

    (D − d)²                     if D < q
    k · max(0, R − d)² − b · d   otherwise

Bounded repulsion has k = t / 2R and b = 0; the published one has k = 0 and b = t. The part that
cannot be negative is the stress, and b · d is the push.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, Scalar
from ..base.parallel import kernel, subkernel
from ..base.simd import WIDTH, Vector, load, minimum, repeated, store, where
from .panels import distances

EVERYTHING = 1e30  # a radius that holds every pair, since inf must reach no kernel
FAR_CURVATURE = 0.02  # of a pair that only repels, beside a neighbour's; a rough guess


class Anchored(NamedTuple):
    """The anchors' views as `panels` within `bounds`, and per view their `mass` and `images` W z.

    Anchors of no mass pad those three to whole vectors. `bends` are those of `Terms`.
    """

    panels: Floats
    bounds: Ints
    mass: Floats
    terms: Floats
    bends: Floats
    weights: Floats
    layout: Floats
    scalings: Floats
    images: Floats


@kernel
def targets_of(anchors: Anchored, view: int, rows: Floats, start: int, out: Floats) -> None:
    """Set out[a, j] to the distance D that the map should give `rows[start + a]` and anchor j.

    That is their distance x in the view or, if there are bends, Σ_k slope_k · min(x, knot_k).
    """
    distances(rows, start, anchors.panels, anchors.bounds[view], anchors.bounds[view + 1], out)
    knots, slopes = anchors.bends[view, 0], anchors.bends[view, 1]
    for a in range(len(out) if len(knots) else 0):
        for j in range(0, out.shape[1], WIDTH):
            x, bent = load(out, (a, j)), repeated(0)
            for k in range(len(knots)):
                bent += slopes[k] * minimum(x, knots[k])
            store(out, (a, j), bent)


@subkernel
def terms_of(anchors: Anchored, view: int) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """Return a view's (q, R, k, b)."""
    terms = anchors.terms
    return terms[view, 0], terms[view, 1], terms[view, 2], terms[view, 3]


@subkernel
def pair_loss(
    target: Vector, d: Vector, mass: Vector, terms: tuple
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the stress and push of pairs at distances D = `target` and `d`, times their `mass`.

    Then follow half the first and half the second derivative of that loss by d.
    """
    q, reach, repulsion, unbounded = terms
    if q >= np.float32(EVERYTHING):
        pull = mass * (d - target)
        return pull * (d - target), repeated(0), pull, mass
    near = target < q
    excess = d - where(near, target, reach)
    stiffness = mass * where(near, 1, where(excess < 0, repulsion, 0))
    pull = stiffness * excess
    if unbounded == 0:
        return pull * excess, repeated(0), pull, stiffness
    shove = mass * where(near, 0, unbounded)
    return pull * excess, shove * d, pull - 0.5 * shove, stiffness
