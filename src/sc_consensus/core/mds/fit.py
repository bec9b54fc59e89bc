"""CoMDS and LoCoMDS: fit the landmarks exactly, then place every cell against them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ..._progress import progress
from ..base.arrays import Floats
from ..base.landmarks import LANDMARKS, Landmarks
from ..base.mosaic import joint_components
from ..base.views import Cells, Views
from .cleaning import Cleaning, CleaningSteps, variances
from .lens import Lens
from .model import Model
from .objective import Anchors, Objective
from .solver import Constraint, Solution, solve
from .terms import Locality, Terms

M = TypeVar("M")

_ALL_FITTED = 3000  # cells, up to which fitting all takes about as long as fitting and placing
_TOLERANCE = 2e-4  # of the stress; on duo8eq the fit then ends at or below the R package's
_START_STEPS, _START_TOLERANCE = 30, 1e-2  # LoCoMDS's start need only be roughly right; not tuned


@dataclass(frozen=True)
class Settings:
    """What defines a fit, besides its cells."""

    weights: Floats
    n_components: int = 2
    constraint: Constraint = "indscal"
    locality: Locality = Locality()  # noqa: RUF009  (frozen)
    denoise: bool = False
    max_iter: int = 500
    cleaning: CleaningSteps = "nothing"


@dataclass(frozen=True)
class Fit(Generic[M]):
    """A map of all cells, with each cell's stress in each view (NaN if missing)."""

    embedding: Floats
    view_stress: Floats
    model: M
    solution: Solution


def automatic_count(n_cells: int) -> int:
    """Return how many landmarks to use by default."""
    return n_cells if n_cells <= _ALL_FITTED else LANDMARKS


def fit(
    cells: Cells, landmarks: Landmarks, settings: Settings, start: Floats | None = None
) -> Fit[Model]:
    """Map all cells, given where the landmarks start, or from the `default_start`."""
    cleaning = Cleaning(landmarks, settings.weights, settings.cleaning)
    given, landmarks = landmarks.views, cleaning.landmarks
    start = default_start(landmarks, settings) if start is None else start
    lens = Lens.of(landmarks.views, denoise=settings.denoise)
    objective = objective_of(lens(landmarks.views), landmarks.mass, settings)
    with progress("Fitting the map", None) as advance:
        solution = descend(objective, start, settings, advance)
    layout = solution.layout.astype(np.float32)
    model = Model(lens, objective.anchors, layout, settings.weights, solution.scalings, cleaning)
    if len(layout) == cells.n_cells:
        return Fit(layout, model.stress(given, layout), model, solution)
    embedding, view_stress = cells.map(model.place, "Placing cells")
    embedding[landmarks.cells] = layout
    return Fit(embedding, view_stress, model, solution)


def objective_of(views: Views, mass: Floats, settings: Settings) -> Objective:
    """Set up F for views as a `Lens` gives them."""
    return Objective(
        Anchors(views, mass, Terms.of(views, mass, settings.locality)), settings.weights
    )


def descend(
    objective: Objective,
    start: Floats,
    settings: Settings,
    advance: Callable[[int], object] = lambda _: None,
    tolerance: float = _TOLERANCE,
) -> Solution:
    """Fit each view's scale to the start, and minimise from there."""
    start = start - start.mean(axis=0)
    start = start / np.sqrt(2 * start.var(axis=0).sum())  # as the views are: mean d² is 1
    is_global = objective.anchors.terms.is_global
    return solve(
        objective,
        start,
        np.ones(len(objective.weights)) if is_global else _best_scales(objective, start),
        settings.constraint,
        max_iter=settings.max_iter,
        tolerance=tolerance,
        advance=advance,
    )


def default_start(landmarks: Landmarks, settings: Settings) -> Floats:
    """Start CoMDS from the views' joint PCA, and LoCoMDS from a rough CoMDS."""
    views = landmarks.views
    start = joint_components(views, settings.weights / variances(views), settings.n_components)
    if settings.locality.percentile == 1:
        return start
    rough = replace(settings, locality=Locality(), max_iter=_START_STEPS)
    objective = objective_of(views.stretched(), landmarks.mass, rough)
    return descend(objective, start, rough, tolerance=_START_TOLERANCE).layout


def _best_scales(objective: Objective, layout: Floats) -> Floats:
    """Return the multiple of `layout` that best matches each view's neighbour distances.

    Without repulsion a view's stress is C − 2Bs + As² in its scale s, so its slope at two scales
    gives the minimum.
    """
    attraction = objective.without_repulsion()
    identity = np.tile(np.eye(layout.shape[1]), (len(objective.weights), 1, 1))
    at_one, at_two = (
        np.einsum("mii->m", attraction(layout, s * identity).by_scalings) for s in (1, 2)
    )
    curvature = at_two - at_one
    return np.clip(1 - at_one / np.where(curvature > 0, curvature, np.inf), 1e-3, 1e3)
