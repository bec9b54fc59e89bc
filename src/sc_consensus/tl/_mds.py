"""What a run of CoMDS and one of LoCoMDS share: checking the arguments, and fitting."""

from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from .. import _checks, _io
from .._feedback import Notes
from ..core.base.arrays import Floats
from ..core.base.distances import PAIRS_PER_SECOND
from ..core.base.landmarks import Landmarks, choose_landmarks
from ..core.base.mosaic import cell_weights
from ..core.base.views import Cells
from ..core.mds.cleaning import CleaningSteps
from ..core.mds.fit import Fit, Settings, automatic_count, fit
from ..core.mds.solver import Constraint, DivergenceError
from ..core.mds.terms import Locality
from ._mds_records import model_fields
from ._shared import LandmarkCount, landmark_count

Init = str | np.ndarray
Fitter = Callable[[Cells, Landmarks, Settings, Floats | None], Fit[Any]]

_STEPS = 50  # of a typical LoCoMDS of duo8eq, for the estimate of an exact fit's time
_MOST_HOURS = 1.0  # a longer fit is refused, since it was probably not intended


class MdsRun:
    """A run whose arguments have been checked, and the `notes` for its result."""

    def __init__(
        self,
        inputs: _io.Inputs[Cells],
        n_components: int,
        constraint: Constraint,
        n_landmarks: LandmarkCount,
        init: Init,
        max_iter: int,
    ) -> None:
        _checks.choice("constraint", constraint, get_args(Constraint))
        self._inputs, self._constraint = inputs, constraint
        self.notes: Notes = []
        self._n_components = _checks.dimensions(n_components)
        self._max_iter = _checks.integer("max_iter", max_iter)
        n_cells = inputs.views.n_cells
        self.n_landmarks = landmark_count(n_landmarks, n_cells, automatic_count(n_cells))
        columns = sum(max(2, len(source.columns)) for source in inputs.sources)
        hours = (
            self.n_landmarks**2
            * (columns / 8 + len(inputs.sources))
            * _STEPS
            / PAIRS_PER_SECOND
            / 3600
        )
        if hours > _MOST_HOURS:
            raise ValueError(
                f"An exact fit of {self.n_landmarks:,} cells would take about {hours:,.0f} hours on two "
                "cores. Use `n_landmarks='auto'`, which fits a sample of the cells, places the others "
                "among them, and ends within 0.5% of the exact objective."
            )
        self._init = init if isinstance(init, str) else "array"
        self._start = None if self._init in ("auto", "random") else self._read_start(init)

    def settings(
        self,
        weights: Floats,
        steps: CleaningSteps,
        locality: Locality | None = None,
        *,
        denoise: bool = False,
    ) -> Settings:
        """Return the settings of a fit."""
        shape = (self._n_components, self._constraint)
        return Settings(weights, *shape, locality or Locality(), denoise, self._max_iter, steps)

    def result(
        self,
        settings: Settings,
        rng: np.random.Generator,
        params: dict[str, Any],
        stats: dict[str, Any] | None = None,
        fitter: Fitter = fit,
    ) -> _io.Result:
        """Fit, and return the result with these further `params` and `stats`."""
        views = self._inputs.views
        landmarks = choose_landmarks(views, self.n_landmarks, rng)
        try:
            found = fitter(views, landmarks, settings, self._starting_layout(landmarks, rng))
        except DivergenceError:
            raise DivergenceError(
                "The published LoCoMDS (`reach=None`) diverged: its repulsion has no limit, and kept "
                "pushing the cells apart, so there is no map. Use the default `reach=3.0`, which limits "
                "the repulsion, or a far smaller `tau`, such as 0.001."
            ) from None
        solution = found.solution
        if solution.ending == "out of steps":
            self.notes.append(
                f"The map was still improving after `max_iter={self._max_iter}` steps, so it may not "
                "be final. Run it again with a larger `max_iter`."
            )
        elif solution.ending == "stalled":
            self.notes.append(
                "The optimisation stalled before it reached a minimum, so the map may fit the views "
                "less well than it could. Try another starting layout with `init`."
            )
        mass = np.zeros(views.n_cells, np.float32)
        mass[landmarks.cells] = landmarks.mass
        by_view = np.nanmean(found.view_stress, axis=0, dtype=np.float64)
        used = {
            "n_components": self._n_components,
            "constraint": self._constraint,
            "weights": settings.weights,
            "n_landmarks": len(landmarks.cells),
            "init": self._init,
            "max_iter": self._max_iter,
            "robust": settings.cleaning != "nothing",
        }
        measured = {
            "weights": settings.weights,
            "stress_share": by_view / (by_view.sum() or 1),
            "loss": solution.history[-1],
            "history": solution.history,
            "converged": solution.ending == "converged",
        }
        return _io.Result(
            params=used | params,
            stats=measured | model_fields(found.model) | (stats or {}),
            embedding=found.embedding,
            obs={"stress": cell_stress(found.view_stress, settings.weights), "landmark_mass": mass},
            obsm={"view_stress": found.view_stress},
            notes=self.notes,
        )

    def _read_start(self, init: Init) -> Floats:
        about, p = self._inputs.about, self._n_components
        x = (
            _io.read_matrix(about, _io.resolve(about, init))
            if isinstance(init, str)
            else np.asarray(init, np.float64)
        )
        if x.ndim != 2 or len(x) != about.n_cells or x.shape[1] < p:
            raise ValueError(
                f"`init` must have shape ({about.n_cells}, {p}), not {x.shape}: it needs a row for each "
                "cell and a column for each axis of the map."
            )
        x = x[self._inputs.cells, :p]
        if not np.isfinite(x).all() or not np.ptp(x, axis=0).all():
            raise ValueError(
                "`init` must place every cell, and vary along every axis, but it has missing or "
                "infinite values, or a constant column. Give another layout, or use `init='auto'`."
            )
        return x

    def _starting_layout(self, landmarks: Landmarks, rng: np.random.Generator) -> Floats | None:
        if self._start is not None:
            return self._start[landmarks.cells]
        if self._init == "random":
            return rng.normal(size=(len(landmarks.cells), self._n_components))
        return None


def cell_stress(view_stress: Floats, weights: Floats) -> Floats:
    """Return each cell's weighted mean stress over the views that it has."""
    return np.nansum(view_stress * cell_weights(weights, ~np.isnan(view_stress)), axis=1)
