"""Gradient descent on t-SNE's loss, one step at a time."""

from typing import Protocol, Self

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import kernel
from .attraction import Attraction
from .forces import Forces
from .schedules import Step

# All three are openTSNE's.
_LONGEST_STEP, _LEAST_GAIN, _START_SPREAD = np.float32(5), np.float32(0.01), 1e-4
JITTER = 0.01  # of the start's spread: parts duplicates, and opens a flat axis


class Penalty(Protocol):
    """A second aim for the layout, which acts outside t-SNE's momentum and gains."""

    def step(self, y: Floats, update: Floats, rate: float) -> Floats:
        """Return the step from `y`, given t-SNE's own `update` and the learning rate over n."""


class Descent:
    """A layout `y` on its way, with the momentum and gains of each coordinate."""

    def __init__(self, y: Floats) -> None:
        self.y, self.forces = y, Forces(*y.shape)
        self._update, self._gains = np.zeros_like(y), np.ones_like(y)

    @classmethod
    def starting(cls, shape: Floats, rng: np.random.Generator) -> Self:
        """Begin from a tiny copy of a layout."""
        y = (shape - shape.mean(axis=0)) / shape.std(axis=0).max()
        y = y + rng.normal(scale=JITTER, size=y.shape)
        return cls(np.ascontiguousarray(y * _START_SPREAD, dtype=np.float32))

    def step(self, attraction: Attraction, step: Step, penalty: Penalty | None = None) -> float:
        """Move the cells once, and return Z = Σ q_ij as it was before."""
        y, update = self.y, self._update
        pull, push, total = self.forces(attraction, y, step.core, step.tail)
        rates = [
            len(y) * step.core**2 / step.exaggeration / total,
            step.momentum,
            step.rise,
            step.decay,
        ]
        _descend(pull, push, np.array(rates, np.float32), self._gains, update)
        y += update if penalty is None else penalty.step(y, update, 1 / step.exaggeration)
        if step.growth != 1:
            y *= np.float32(step.growth)
        return total

    def centred(self) -> Floats:
        """Return the layout about its mean."""
        return self.y - self.y.mean(axis=0, dtype=np.float64).astype(np.float32)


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
