"""A whole run of t-SNE, for one view or a mixture, with an optional penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from ..._progress import progress
from ..base.arrays import Bools, Floats
from ..base.parallel import kernel
from ..base.views import Views
from .affinities import view_affinities
from .attraction import Attraction
from .forces import Forces
from .loss import Loss
from .schedules import Step, quick

_LONGEST_STEP, _LEAST_GAIN, _START_SPREAD = np.float32(5), np.float32(0.01), 1e-4  # openTSNE's
JITTER = 0.01  # of the start's spread: parts duplicates, and opens a flat axis
_EQUAL_STEPS = 100  # before weights are learned, as in the multi-SNE paper
_REWEIGH_EVERY = 50  # steps; the paper does so at each, but the weights change slowly
_STALE_WEIGHTS = 0.02  # of an equal share; a smaller change is not worth mixing the views again
# On more cells, the edges are sampled. That keeps half of stephenson's edges, and its KNN.
_THINNED_CELLS, _EDGES_PER_PERPLEXITY = 3000, 8


class Penalty(Protocol):
    """A second aim for the layout, which acts outside t-SNE's momentum and gains."""

    def step(self, y: Floats, update: Floats, rate: float) -> Floats:
        """Return the step from `y`, given t-SNE's own `update` and the learning rate over n."""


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
    rng: np.random.Generator | None,
    penalty: Penalty | None = None,
    schedule: Sequence[Step] | None = None,
) -> Layout:
    """Minimise Σ_m w_m KL(P_m ‖ Q) from the shape of `start`, or without `rng` from `start` itself."""
    n_views, loss = len(problem.affinities), Loss(problem.affinities, problem.present)
    if rng:
        start = (start - start.mean(axis=0)) / start.std(axis=0).max()
        start = (start + rng.normal(scale=JITTER, size=start.shape)) * _START_SPREAD
    y, forces = np.array(start, np.float32, order="C"), Forces(*start.shape)
    update, gains = np.zeros_like(y), np.ones_like(y)
    schedule = quick(len(start)) if schedule is None else schedule
    weights = mixed = np.full(n_views, 1 / n_views) if problem.weights is None else problem.weights
    attraction, history = attraction_of(problem, mixed), []
    with progress("Optimising the map", len(schedule)) as advance:
        for count, step in enumerate(schedule):
            pull, push, total = forces(attraction, y, step.core, step.tail)
            if n_views > 1 and count % _REWEIGH_EVERY == 0:
                kl = loss.by_view(y, total)
                if problem.weights is None and count >= _EQUAL_STEPS:
                    weights = automatic_weights(kl)
                if np.abs(weights - mixed).max() > _STALE_WEIGHTS / n_views:
                    attraction, mixed = attraction_of(problem, weights), weights
                history.append((count, weights, kl))
            push_scale = len(y) * step.core**2 / step.exaggeration / total
            rates = np.array([push_scale, step.momentum, step.rise, step.decay], np.float32)
            _descend(pull, push, rates, gains, update)
            y += update if penalty is None else penalty.step(y, update, 1 / step.exaggeration)
            y *= np.float32(step.growth)
            advance(1)
    y -= y.mean(axis=0, dtype=np.float64).astype(np.float32)
    sums = forces.sums(y)
    history.append((len(schedule), weights, loss.by_view(y, float(sums.sum(dtype=np.float64)))))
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


@kernel
def _descend(pull: Floats, push: Floats, rates: Floats, gains: Floats, update: Floats) -> None:
    """Set the next update, with momentum and gains, at the learning rate n / exaggeration."""
    push_scale, momentum, rise, decay = rates
    pulls, pushes, gain, move = pull.ravel(), push.ravel(), gains.ravel(), update.ravel()
    for k in range(len(move)):
        slope = pulls[k] - push_scale * pushes[k]
        gain[k] = gain[k] * decay + _LEAST_GAIN if slope * move[k] > 0 else gain[k] + rise
        move[k] = momentum * move[k] - gain[k] * slope
    for i in range(len(update)):
        length = np.float32(0)
        for c in range(update.shape[1]):
            length += update[i, c] ** 2
        if length > _LONGEST_STEP**2:
            for c in range(update.shape[1]):
                update[i, c] *= _LONGEST_STEP / np.sqrt(length)
