"""A whole run of t-SNE, for one view or a mixture, with an optional penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..._progress import progress
from ..base.arrays import Bools, Floats
from ..base.views import Views
from .affinities import view_affinities
from .attraction import Attraction
from .descent import Descent, Penalty
from .forces import Forces
from .loss import Loss
from .schedules import Step, quick

_EQUAL_STEPS = 100  # before weights are learned, as in the multi-SNE paper
_REWEIGH_EVERY = 50  # steps; the paper does so at each, but the weights change slowly
_STALE_WEIGHTS = 0.02  # of an equal share; a smaller change is not worth mixing the views again
# Thinning keeps half of stephenson's edges, and its KNN. Fewer cells are quick with all of them.
_THINNED_CELLS, _EDGES_PER_PERPLEXITY = 3000, 8


@dataclass(frozen=True)
class Problem:
    """Each view's affinities, which cells it has, and its weight or None to learn it."""

    affinities: Sequence[sparse.csr_matrix]
    present: Bools
    perplexity: float
    weights: Floats | None

    @classmethod
    def of(cls, views: Views, perplexity: float, weights: Floats | None = None) -> Self:
        """Find the views' affinities."""
        return cls(view_affinities(views, perplexity), views.present, perplexity, weights)

    @classmethod
    def single(cls, affinities: sparse.csr_matrix, perplexity: float) -> Self:
        """Take the affinities of one view that has every cell."""
        return cls([affinities], np.ones((affinities.shape[0], 1), bool), perplexity, np.ones(1))

    @property
    def first_weights(self) -> Floats:
        """The given weights, or equal ones."""
        n_views = len(self.affinities)
        return np.full(n_views, 1 / n_views) if self.weights is None else self.weights


@dataclass(frozen=True)
class Layout:
    """A map, each cell's KL divergence, and the views' weights and KL at some `steps`."""

    embedding: Floats
    cell_kl: Floats
    steps: np.ndarray
    weight_history: Floats
    kl_history: Floats

    @property
    def kl(self) -> float:
        """The final loss: the views' weighted KL divergence."""
        return float(self.weight_history[-1] @ self.kl_history[-1])


def optimise(
    problem: Problem,
    start: Floats,
    rng: np.random.Generator,
    penalty: Penalty | None = None,
    schedule: Sequence[Step] | None = None,
) -> Layout:
    """Minimise Σ_m w_m KL(P_m ‖ Q) from the shape of `start`, by default on the quick schedule."""
    n_views, descent = len(problem.affinities), Descent.starting(start, rng)
    schedule, loss = schedule or quick(len(start)), Loss(problem.affinities, problem.present)
    weights = mixed = problem.first_weights
    attraction, history = attraction_of(problem, mixed), []
    with progress("Optimising the map", len(schedule)) as advance:
        for count, step in enumerate(schedule):
            before = descent.y.copy() if n_views > 1 and count % _REWEIGH_EVERY == 0 else None
            total = descent.step(attraction, step, penalty)
            if before is not None:
                kl = loss.by_view(before, total)
                if problem.weights is None and count >= _EQUAL_STEPS:
                    weights = automatic_weights(kl)
                if np.abs(weights - mixed).max() > _STALE_WEIGHTS / n_views:
                    attraction, mixed = attraction_of(problem, weights), weights
                history.append((count, weights, kl))
            advance(1)
    return _finish(descent.centred(), weights, descent.forces, loss, history, len(schedule))


def assess(problem: Problem, y: Floats) -> Layout:
    """Measure a layout as it is."""
    loss = Loss(problem.affinities, problem.present)
    return _finish(np.ascontiguousarray(y), problem.first_weights, Forces(*y.shape), loss, [], 0)


def _finish(
    y: Floats, weights: Floats, forces: Forces, loss: Loss, history: list[tuple], step: int
) -> Layout:
    sums = forces.sums(y)
    history = [*history, (step, weights, loss.by_view(y, float(sums.sum(dtype=np.float64))))]
    return Layout(y, loss.by_cell(y, sums, weights), *map(np.array, zip(*history, strict=True)))


def automatic_weights(kl: Floats) -> Floats:
    """Return multi-SNE's weights, w_m ∝ 1 − KL_m / Σ KL."""
    kl = np.maximum(kl, 1e-9)
    return (1 - kl / kl.sum()) / (len(kl) - 1)


def attraction_of(problem: Problem, weights: Floats) -> Attraction:
    """Mix the views. Most edges are light, and on many cells a sample of those does as well."""
    thinned = len(problem.present) > _THINNED_CELLS
    floor = 1 / (_EDGES_PER_PERPLEXITY * problem.perplexity) if thinned else 0.0
    return Attraction.of(problem.affinities, weights, problem.present, floor)
