"""DREAMS: t-SNE drawn towards a global reference layout."""

import numpy as np

from ..base.arrays import Floats
from ..base.outliers import without_tail

_REFIT_EVERY = 10  # steps; the decoder changes slowly. Not tuned.


class TowardReference:
    """The step behind the published results: Y += (1 − λ)·u − η·λ²·(2/n)·(Y − α·Ỹ).

    This is not the gradient of the paper's equation 2, which destroys local structure. The pull is
    capped at the whole gap, which it would overshoot for λ above 0.71.
    """

    def __init__(self, reference: Floats, strength: float) -> None:
        self._strength = strength
        self._aim(reference)

    def _aim(self, reference: Floats) -> None:
        centred = reference - reference.mean(axis=0)
        self.direction = (centred / np.linalg.norm(centred)).astype(np.float32)

    def gap(self, y: Floats) -> Floats:
        """Return Y − α·Ỹ, for the centred layout and the reference scaled to its norm."""
        centred = y - np.ones(len(y), np.float32) @ y / np.float32(len(y))
        centred -= np.linalg.norm(centred) * self.direction
        return centred

    def step(self, y: Floats, update: Floats, rate: float) -> Floats:
        """Return the step from `y`."""
        return (1 - self._strength) * update - min(2 * rate * self._strength**2, 1) * self.gap(y)


class TowardDecoder(TowardReference):
    """The reference is the layout from which a linear decoder, refitted to the map, best gives x."""

    def __init__(self, x: Floats, start: Floats, strength: float, *, robust: bool = False) -> None:
        super().__init__(start, strength)
        self._x, self._robust, self._steps = x - x.mean(axis=0), robust, 0

    def step(self, y: Floats, update: Floats, rate: float) -> Floats:
        """Return the step from `y`."""
        if self._steps % _REFIT_EVERY == 0:
            centred = y - y.mean(axis=0)
            decoder = np.linalg.lstsq(centred.T @ centred, centred.T @ self._x, rcond=None)[0]
            reference = self._x @ np.linalg.pinv(decoder, 1e-4)
            self._aim(without_tail(reference) if self._robust else reference)
        self._steps += 1
        return super().step(y, update, rate)
