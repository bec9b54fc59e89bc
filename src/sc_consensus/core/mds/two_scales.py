"""The default LoCoMDS: one term of the objective for near cells, and one for large distances.

Each term compares the map with a `Fusion` of the views, at a scale of its own. Both take distances by
their quantiles, so that neither the number of a view's columns nor a few remote cells matter.

Views are fused only with those that have the same landmarks. A view that lacks whole groups of cells,
such as the UMAP of a subset, therefore gets its own two terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._progress import progress
from ..base.arrays import Floats, Ints
from ..base.landmarks import Landmarks
from ..base.mosaic import by_pattern, filled, joint_components
from ..base.parallel import BLOCK, map_blocks, map_rows
from ..base.views import MAP_WIDTH, Cells, Views
from .cleaning import Cleaning, variances
from .distortion import Distortion
from .fit import Fit, Settings, descend
from .fusion import FusedLandmarks, Fusion
from .objective import Anchors, Objective
from .pairs import EVERYTHING
from .regions import Regions
from .terms import Locality, Terms, bends_through

# These were chosen on pbmc10k_cite, packer_counts and snare_counts, unless a comment names other data.
_PERCENTILE = 0.02
# `tau` times `percentile`, and `reach`. A map has pushed its clusters apart already, and more would
# widen its false gaps. The values for representations alone were chosen on the sets of two modalities.
_REPULSION_WITH_MAPS, _REPULSION_WITHOUT = (0.3, 2.0), (1.0, 4.5)
# The shares of a start's variance that come from the coordinates for near cells. Clusters cannot pass
# each other, so the first can leave a small one on the wrong side, as it does the plasma cells of pbmc700.
# Among few landmarks, where that costs little, both get a few steps, and the better is kept.
_NEAR_IN_STARTS, _TRIAL_STEPS, _MOST_TRIED = (0.8, 0.0), 20, 1000
_TOLERANCE = 1e-3  # of the stress; further steps hardly change the picture
# A distance should be a power of its quantile. For near cells that is the root, since in a plane the
# number of cells within a radius grows with its square.
_NEAR_POWER = 0.5
# For large distances: that power, and their weight beside the term for near cells. Higher values keep
# their order better, but leave more empty space. For maps alone, chosen on duo8eq and the Swiss roll.
_FAR_WITH_DATA, _FAR_WITHOUT = (0.75, 3.0), (1.25, 7.0)
# The quantiles at which that holds exactly: for near cells as multiples of `percentile`. The last one
# for far cells is the greatest distance, so the most remote types lie no farther out than that.
_NEAR_KNOTS = np.array([0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 1, 1.5])
_FAR_KNOTS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.75, 0.85, 0.92])
_FEWEST_NEIGHBOURS, _MOST_PERCENTILE = 25, 0.3  # so that a small map stays connected; not tuned


def near_locality(n_landmarks: int, *, has_maps: bool) -> Locality:
    """Return the settings of the term for near cells."""
    percentile = float(np.clip(_FEWEST_NEIGHBOURS / n_landmarks, _PERCENTILE, _MOST_PERCENTILE))
    repulsion, reach = _REPULSION_WITH_MAPS if has_maps else _REPULSION_WITHOUT
    return Locality(percentile, repulsion / percentile, reach)


class TwoScaleLens:
    """Turns the views of any cells into those of the terms: near, then far, for each fusion."""

    def __init__(self, fusions: Sequence[Fusion], landmarks: Views, percentile: float) -> None:
        self.fusions = fusions
        self._cells = [_having(landmarks, fusion.views) for fusion in fusions]
        self._landmarks = [landmarks.take(cells) for cells in self._cells]
        pairs = zip(fusions, self._landmarks, strict=True)
        self._fused = [FusedLandmarks(fusion, own, percentile) for fusion, own in pairs]

    def __call__(self, views: Views) -> tuple[Views, Ints]:
        """Return the terms' views, and each cell's nearest landmark.

        A cell lacks the terms of a fusion of which it has no view.
        """
        found = map_rows(lambda at: self._of_block(views.take(at)), views.n_cells, BLOCK)
        return Views.of(found[:-1]), found[-1]

    def _of_block(self, views: Views) -> tuple[np.ndarray, ...]:
        arrays, nearest = [], np.full(views.n_cells, -1)
        for fused, landmarks, known in zip(self._fused, self._landmarks, self._cells, strict=True):
            own = fused.fusion.views
            cells = np.flatnonzero(views.present[:, own].any(axis=1))
            *terms, found = fused(_completed(views.take(cells), landmarks, own))
            nearest[cells] = np.where(nearest[cells] < 0, known[found], nearest[cells])
            for rows in terms:
                arrays.append(np.full((views.n_cells, rows.shape[1]), np.nan, np.float32))
                arrays[-1][cells] = rows
        return *arrays, nearest

    def shares(self, n_views: int) -> Floats:
        """Return 2 × views: how much each counts for near cells, and for large distances."""
        found = np.zeros((2, n_views))
        for fusion in self.fusions:
            found[:, fusion.views] = fusion.near, fusion.far
        return found / found.sum(axis=1, keepdims=True)

    def weights(self, far_weight: float) -> Floats:
        """Return the terms' weights, if large distances count `far_weight` times as much in all."""
        totals = np.array([[fusion.near.sum(), fusion.far.sum()] for fusion in self.fusions])
        return (totals / totals.sum(axis=0) * [1, far_weight]).ravel() / (1 + far_weight)


@dataclass(frozen=True)
class TwoScaleModel:
    """A fitted map, against which any cell can be placed.

    The `weights` are those of the views, and the `scalings` those of the terms.
    """

    cleaning: Cleaning
    lens: TwoScaleLens
    terms: Terms
    layout: Floats
    weights: Floats
    term_weights: Floats
    scalings: Floats

    @property
    def view_scalings(self) -> Floats:
        """For each view, the scaling of the term for near cells that it belongs to, or zeros."""
        found = np.zeros((len(self.weights), *self.scalings.shape[1:]))
        for fusion, scaling in zip(self.lens.fusions, self.scalings[::2], strict=True):
            found[fusion.views] = scaling
        return found

    def place(self, views: Views) -> tuple[Floats, Floats]:
        """Return the best place of each cell's cleaned rows, and the stress of its rows as given."""
        places = self._regions.place(*self.lens(self.cleaning(views)))
        return places, self.stress(views, places)

    @cached_property
    def stress(self) -> Distortion:
        """Gives the stress in each view of cells at given places."""
        return Distortion(self.cleaning.landmarks.views, self.layout)

    @cached_property
    def _regions(self) -> Regions:
        landmarks = self.cleaning.landmarks
        fitted = (self.terms, self.layout, self.scalings, self.term_weights)
        return Regions(self.lens(landmarks.views)[0], landmarks.mass, *fitted)


def fit_two_scales(
    cells: Cells,
    landmarks: Landmarks,
    settings: Settings,
    start: Floats | None,
    *,
    by_quality: bool,
) -> Fit[TwoScaleModel]:
    """Do as `fit`. The `locality` of the settings is that of the term for near cells."""
    cleaning = Cleaning(landmarks, settings.weights, settings.cleaning, restore=True)
    cleaned, mass, weights = cleaning.landmarks.views, landmarks.mass, settings.weights
    fused = partial(Fusion.of, weights=weights, denoise=settings.denoise, by_quality=by_quality)
    fusions = [fused(cleaned.take(_having(cleaned, own)), own) for own in _alike(cleaned, weights)]
    lens = TwoScaleLens(fusions, cleaned, settings.locality.percentile)
    views, has_data = lens(cleaned)[0], bool(weights[np.diff(cleaned.bounds) > MAP_WIDTH].any())
    far_power, far_weight = _FAR_WITH_DATA if has_data else _FAR_WITHOUT
    terms, of_terms = _terms(views, mass, settings.locality, far_power), lens.weights(far_weight)
    if settings.constraint == "identity":  # the two terms have no common unit
        settings = replace(settings, constraint="isotropic")
    with progress("Fitting the map", None) as advance:
        objective = Objective(Anchors(views, mass, terms), of_terms)
        start = _start(views, objective, settings) if start is None else start
        solution = descend(objective, start, settings, advance, _TOLERANCE)
    layout = solution.layout.astype(np.float32)
    model = TwoScaleModel(cleaning, lens, terms, layout, weights, of_terms, solution.scalings)
    if len(layout) == cells.n_cells:
        return Fit(layout, model.stress(landmarks.views, layout), model, solution)
    embedding, view_stress = cells.map(model.place, "Placing cells")
    embedding[landmarks.cells] = layout
    return Fit(embedding, view_stress, model, solution)


def _alike(landmarks: Views, weights: Floats) -> list[Ints]:
    """Group the views that count by which landmarks they have. A view needs two to have a distance."""
    used = np.flatnonzero((weights > 0) & (landmarks.present.sum(axis=0) > 1))
    groups = [used[own] for _, own in by_pattern(landmarks.present.T[used])]
    return sorted(map(np.sort, groups), key=min)


def _having(views: Views, own: Ints) -> Ints:
    return np.flatnonzero(views.present[:, own].all(axis=1))


def _completed(views: Views, landmarks: Views, own: Ints) -> Views:
    """Impute, for the few cells that have only some of a fusion's views, the others."""
    if views.present[:, own].all():
        return views
    pairs = zip(views.select(own).arrays, landmarks.select(own).arrays, strict=True)
    complete = filled(Views.of([np.vstack(pair) for pair in pairs])).take(slice(views.n_cells))
    return complete.among(own.tolist(), np.diff(views.bounds).tolist())


def _terms(views: Views, mass: Floats, locality: Locality, far_power: float) -> Terms:
    """Bend each term's distances to a power of their quantiles, in the units of any other `Terms`."""
    share = locality.percentile
    radius = np.sqrt((2 * _NEAR_POWER + 1) / share)
    repulsion = share / (1 - share) * radius * 0.5**_NEAR_POWER * locality.tau
    lines = (
        (share * _NEAR_KNOTS, radius * _NEAR_KNOTS**_NEAR_POWER),
        (_FAR_KNOTS, np.sqrt(2 * far_power + 1) * _FAR_KNOTS**far_power),
    )

    def bends(term: int, _: int) -> Floats:
        cells, x = views.observed(term)
        return bends_through(x, mass[cells], *lines[term % 2])

    radii, repulsions = np.tile([[radius, EVERYTHING], [repulsion, 0]], len(views) // 2)
    found = np.array(map_blocks(bends, len(views), 1))
    return Terms(np.ones(len(views)), radii, repulsions, locality.reach, found)


def _start(views: Views, objective: Objective, settings: Settings) -> Floats:
    """Return principal components of the terms' coordinates side by side."""
    plain = Views(tuple(x[:, :-1] for x in views.arrays), views.present)
    by_scale = objective.weights.reshape(-1, 2)
    shares = by_scale / by_scale.sum(axis=0) / variances(plain).reshape(-1, 2)
    starts = (
        joint_components(plain, (shares * [near, 1 - near]).ravel(), settings.n_components)
        for near in _NEAR_IN_STARTS
    )
    if views.n_cells > _MOST_TRIED:
        return next(starts)
    trials = (descend(objective, x, replace(settings, max_iter=_TRIAL_STEPS)) for x in starts)
    return min(trials, key=lambda found: found.history[-1]).layout
