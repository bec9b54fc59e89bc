"""L-BFGS on the layout Z and the views' scalings W together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ..base.arrays import Floats, skew_signs
from .objective import Objective
from .pairs import FAR_CURVATURE

Constraint = Literal["indscal", "idioscal", "isotropic", "identity"]
Ending = Literal["converged", "out of steps", "stalled"]

_PATIENCE = 3  # steps whose gains count together, since one alone may gain little by chance
_RUNAWAY = 30.0  # times a view's span; a diverging layout passes any such bound within a few steps
_OUT_OF_STEPS, _STOPPED_BY_US = 1, 99  # SciPy's status codes


class DivergenceError(ValueError):
    """The published, unbounded repulsion overcame the stress."""


@dataclass(frozen=True)
class Solution:
    """A layout, each view's p × p scaling, and F at the start and after every step."""

    layout: Floats
    scalings: Floats
    history: Floats
    ending: Ending


def solve(
    objective: Objective,
    layout: Floats,
    scales: Floats,
    constraint: Constraint,
    *,
    max_iter: int,
    tolerance: float,
    advance: Callable[[int], object],
) -> Solution:
    """Minimise F from `layout`, with each view's scaling at first a multiple of the identity.

    Stops when the last few steps together gained less than `tolerance` of the stress.
    """
    n, p = layout.shape
    if constraint == "identity":
        layout, scales = layout * (objective.weights @ scales), np.ones_like(scales)
    basis = _basis(constraint, p)
    start = scales[:, None, None] * np.eye(p)
    cell_step, view_step = _step_sizes(objective, layout, scales, basis)
    history: list[float] = []
    stress = 0.0

    def unpack(x: Floats) -> tuple[Floats, Floats]:
        moves = x[n * p :].reshape(len(scales), -1) * view_step
        return layout + x[: n * p].reshape(n, p) * cell_step, start + np.tensordot(moves, basis, 1)

    def evaluate(x: Floats) -> tuple[float, Floats]:
        nonlocal stress
        latest = objective(*unpack(x))
        stress = float(objective.weights @ latest.stress)
        if not history:
            history.append(latest.value)
        if latest.value < history[-1]:
            _check_bounded(objective, latest.push)
        by_moves = np.tensordot(latest.by_scalings, basis, ([1, 2], [1, 2])) * view_step
        return latest.value, np.append(latest.by_layout * cell_step, by_moves)

    def watch(intermediate_result: OptimizeResult) -> None:
        advance(1)
        history.append(intermediate_result.fun)
        gain = history[-1 - _PATIENCE] - history[-1] if len(history) > _PATIENCE else np.inf
        if is_negligible(gain):
            raise StopIteration

    def is_negligible(gain: float) -> bool:
        return gain < tolerance * stress + 1e-11

    options = {"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 0, "gtol": 0}
    origin = np.zeros(n * p + len(scales) * len(basis))
    result = minimize(
        evaluate, origin, jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    gauged = _fix_gauge(objective, *unpack(result.x), constraint)
    return Solution(*gauged, np.array(history), _ending(result, is_negligible))


def _ending(result: OptimizeResult, is_negligible: Callable[[float], bool]) -> Ending:
    """Say why L-BFGS-B stopped.

    Its line search also fails at a minimum, where float32 hides any further gain. The variables
    are scaled to a curvature near 1, so half the squared gradient is about what is left to gain.
    """
    if result.status == _OUT_OF_STEPS:
        return "out of steps"
    if result.status == _STOPPED_BY_US or is_negligible(result.jac @ result.jac / 2):
        return "converged"
    return "stalled"


def _basis(constraint: Constraint, p: int) -> Floats:
    """Return the matrices along which a view's scaling may move."""
    if constraint == "idioscal":
        return np.eye(p * p).reshape(-1, p, p)
    diagonal = np.eye(p)[:, :, None] * np.eye(p)
    return {"indscal": diagonal, "isotropic": np.eye(p)[None], "identity": diagonal[:0]}[constraint]


def _step_sizes(
    objective: Objective, layout: Floats, scales: Floats, basis: Floats
) -> tuple[Floats, Floats]:
    """Return one over the root of F's rough curvature, per cell and per move of a scaling."""
    anchors, weights = objective.anchors, objective.weights
    partners = objective.neighbour_mass + FAR_CURVATURE * anchors.mass.sum(axis=1, keepdims=True)
    by_cell = 2 * (weights * scales**2) @ (anchors.mass * partners) / anchors.pairs
    spread = layout.var(axis=0) / layout.var(axis=0).sum() + 0.01
    by_view = 2 * np.outer((weights + 1e-6) / scales**2, np.square(basis).sum(axis=1) @ spread)
    return (by_cell[:, None] + 1e-30) ** -0.5, by_view**-0.5


def _check_bounded(objective: Objective, push: Floats) -> None:
    """Raise once a view's distant pairs lie, on average, far beyond their distance in the view."""
    anchors = objective.anchors
    if not (push <= _RUNAWAY * anchors.terms.repulsion * anchors.spans).all():
        raise DivergenceError


def _fix_gauge(
    objective: Objective, layout: Floats, scalings: Floats, constraint: Constraint
) -> tuple[Floats, Floats]:
    """Choose, among the equivalent (Z, W), the one to show.

    The mean of WᵀW becomes the identity, so that the map has the aspect ratio of an average view.
    The axes are the principal ones where the constraint allows a rotation, the widest first.
    """
    mass = objective.anchors.mass.max(axis=0).astype(np.float64)
    values, vectors = np.linalg.eigh(np.tensordot(objective.weights, _gram(scalings), 1))
    change = (vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
    layout = (layout - np.average(layout, axis=0, weights=mass)) @ change
    scatter = layout.T @ (mass[:, None] * layout)
    if constraint == "indscal":
        turn = np.eye(len(scatter))[:, np.argsort(-scatter.diagonal(), kind="stable")]
    else:
        turn = np.linalg.eigh(scatter)[1][:, ::-1]
    turn = turn * skew_signs(np.cbrt(mass)[:, None] * layout @ turn)
    grams = _gram(scalings @ np.linalg.solve(change, turn))
    if constraint != "idioscal":
        return layout @ turn, np.sqrt(np.abs(grams * np.eye(len(turn))))
    values, vectors = np.linalg.eigh(grams)
    return layout @ turn, (vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.transpose(0, 2, 1)


def _gram(scalings: Floats) -> Floats:
    return scalings.transpose(0, 2, 1) @ scalings
