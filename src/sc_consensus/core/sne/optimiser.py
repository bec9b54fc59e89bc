"""Gradient descent with openTSNE's schedule, for one view or a mixture, with an optional penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from ..._feedback import progress
from ..base.arrays import Bools, Floats, Scalar
from ..base.parallel import kernel
from ..base.views import Views
from .affinities import view_affinities
from .attraction import Attraction
from .forces import Forces
from .loss import Loss

_SCHEDULE = ((250, 12.0), (500, 1.0))  # steps, and the exaggeration during them
_MOMENTUM, _LONGEST_STEP, _START_SPREAD = np.float32(0.8), np.float32(5), 1e-4
_EQUAL_STEPS, _REWEIGH_EVERY = 100, 50
_STALE_WEIGHTS = 0.02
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


class Descent:
    """A layout `y` on its way, with the momentum and gains of each coordinate."""

    def __init__(self, y: Floats) -> None:
        self.y, self.forces = y, Forces(*y.shape)
        self._update, self._gains = np.zeros_like(y), np.ones_like(y)

    @classmethod
    def starting(cls, shape: Floats, rng: np.random.Generator) -> Self:
        """Begin from a tiny copy of a layout."""
        y = (shape - shape.mean(axis=0)) / shape.std(axis=0).max()
        y = y + rng.normal(scale=0.01, size=y.shape)  # parts duplicates, and opens a flat axis
        return cls(np.ascontiguousarray(y * _START_SPREAD, dtype=np.float32))

    def step(
        self, attraction: Attraction, exaggeration: float, penalty: Penalty | None = None
    ) -> None:
        """Move the cells once."""
        y, update = self.y, self._update
        pull, push, total = self.forces(attraction, y)
        _descend(pull, push, np.float32(len(y) / exaggeration / total), self._gains, update)
        y += update if penalty is None else penalty.step(y, update, 1 / exaggeration)

    def centred(self) -> Floats:
        """Return the layout about its mean."""
        return self.y - self.y.mean(axis=0, dtype=np.float64).astype(np.float32)


def optimise(
    problem: Problem, start: Floats, rng: np.random.Generator, penalty: Penalty | None = None
) -> Layout:
    """Minimise Σ_m w_m KL(P_m ‖ Q) from the shape of `start`."""
    n_views, descent = len(problem.affinities), Descent.starting(start, rng)
    loss = Loss(problem.affinities, problem.present)
    weights = mixed = problem.first_weights
    attraction = attraction_of(problem, mixed)
    exaggerations = [factor for steps, factor in _SCHEDULE for _ in range(steps)]
    history = []
    with progress("Optimising the map", len(exaggerations)) as advance:
        for step, exaggeration in enumerate(exaggerations):
            if n_views > 1 and step % _REWEIGH_EVERY == 0:
                kl = loss.by_view(descent.y, descent.forces(attraction, descent.y)[2])
                if problem.weights is None and step >= _EQUAL_STEPS:
                    weights = automatic_weights(kl)
                if np.abs(weights - mixed).max() > _STALE_WEIGHTS / n_views:
                    attraction, mixed = attraction_of(problem, weights), weights
                history.append((step, weights, kl))
            descent.step(attraction, exaggeration, penalty)
            advance(1)
    return _finish(descent.centred(), weights, descent.forces, loss, history, len(exaggerations))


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


@kernel
def _descend(pull: Floats, push: Floats, push_scale: Scalar, gains: Floats, update: Floats) -> None:
    """Set the next update, with momentum and gains, at the learning rate n / exaggeration."""
    pulls, pushes, gain, move = pull.ravel(), push.ravel(), gains.ravel(), update.ravel()
    for k in range(len(move)):
        slope = pulls[k] - push_scale * pushes[k]
        turned = slope * move[k] > 0
        gain[k] = (
            gain[k] * np.float32(0.8) + np.float32(0.01) if turned else gain[k] + np.float32(0.2)
        )
        move[k] = _MOMENTUM * move[k] - gain[k] * slope
    for i in range(len(update)):
        length = np.float32(0)
        for c in range(update.shape[1]):
            length += update[i, c] ** 2
        if length > _LONGEST_STEP**2:
            for c in range(update.shape[1]):
                update[i, c] *= _LONGEST_STEP / np.sqrt(length)
