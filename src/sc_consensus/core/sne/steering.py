"""The Rashomon paper's two alignments, as penalties on the t-SNE engine.

Both losses ignore the map's scale, so their gradients shrink as it grows. Multiplying them by the
map's variance makes one `strength` mean the same at every stage and for any number of cells.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, principal_components
from ..base.neighbors import nearest_neighbors
from ..base.parallel import BLOCK, kernel, map_rows
from .dreams import TowardReference

# With these, the default strength aligns duo8eq, genomes and stephenson within the Rashomon set.
_DIRECTION_RATE, _PLACE_RATE, _CONCEPT_RATE = 0.001, 0.01, 0.014
_EVERY = 5  # steps between two moves, which keeps steering's cost below half of t-SNE's
_YIELDING_STRENGTH = 10.0  # at which t-SNE's own step is halved; far above the default
_PARTNERS = 64  # per cell; two vectors' worth, and the loss is a mean over all cells anyway
_LABELLED_NEIGHBOURS = 3  # few, since as little as a tenth of the cells may be labelled
_LONGEST_PULL = 0.05  # of the map's radius
_ONE, _GUARD = np.float32(1), np.float32(1e-20)  # so that a cube of 1 / distance fits float32


class _Steering(ABC):
    """A penalty whose move is small, and so is worked out only every few steps."""

    def __init__(self, strength: float) -> None:
        self._strength, self._steps = strength, 0

    def step(self, y: Floats, update: Floats, rate: float) -> Floats:
        """Return the step from `y`."""
        if self._steps % _EVERY == 0:
            self._share = self._move(y, _EVERY * self._strength * rate) / _EVERY
        self._steps += 1
        # At great strength, t-SNE must also yield, or its gains grow until they undo any pull.
        return update / (1 + (self._strength / _YIELDING_STRENGTH) ** 2) + self._share

    @abstractmethod
    def _move(self, y: Floats, size: float) -> Floats: ...


class TowardDirections(_Steering):
    """E[(1 − cos(y_i − y_j, r_i − r_j))²], for a 2-D reference r, over a sample of partners j.

    Directions leave distances free, and alone they can lower the triplet-PCA score. So each move
    also draws the cells faintly towards their places in r, as DREAMS does.
    """

    def __init__(
        self, reference: Floats, near: sparse.csr_matrix, strength: float, rng: np.random.Generator
    ) -> None:
        super().__init__(strength)
        self.start = np.ascontiguousarray(reference, dtype=np.float32)
        self._places, n_cells = TowardReference(reference, strength), len(reference)
        self._partners = partners = rng.choice(n_cells, min(n_cells, _PARTNERS), replace=False)
        self._apart = np.ascontiguousarray(~(near[partners] > 0).toarray().T)
        self._apart[partners, np.arange(len(partners))] = False
        self._pairs = max(1, int(self._apart.sum()))

    def loss(self, y: Floats) -> tuple[float, Floats]:
        """Return the loss and its gradient, in which each cell is a partner as often as it has one."""
        cells = np.hstack([y, self.start], dtype=np.float32)
        partners = np.ascontiguousarray(cells[self._partners].T)
        losses, gradient = map_rows(
            lambda at: _misalignment(cells[at], partners, self._apart[at]), len(y), 8 * BLOCK
        )
        return float(losses.sum()) / self._pairs, gradient * np.float32(4 / self._pairs)

    def _move(self, y: Floats, size: float) -> Floats:
        squares = float(y.ravel() @ y.ravel())
        longest = _LONGEST_PULL * (squares / len(y)) ** 0.5  # the cosine is steep beside a partner
        pull = _DIRECTION_RATE * size * squares * self.loss(y)[1]
        pull = np.clip(pull, -longest, longest)
        pull += min(_PLACE_RATE * size, 0.5) * self._places.gap(y)
        return _at_same_size(y, -pull)


class TowardConcept(_Steering):
    """E[(ỹ_i − ỹ_j − (l̃_i − l̃_j))²] = 2·E[(ỹ − l̃)²], with first axis and concept standardised.

    The mean runs over all pairs. Neighbours, which the paper leaves out, are few and add little.
    """

    def __init__(self, x: Floats, concept: Floats, strength: float) -> None:
        super().__init__(strength)
        self._concept = ((concept - concept.mean()) / max(concept.std(), 1e-30)).astype(np.float32)
        rest = x - np.outer(self._concept, self._concept @ x / len(x))
        across = principal_components(rest, 1)[:, 0]
        self.start = np.column_stack([self._concept, across / max(across.std(), 1e-9)])

    def loss(self, y: Floats) -> tuple[float, Floats]:
        """Return the loss, and its gradient by the first coordinates."""
        spread = y[:, 0].std()
        axis = (y[:, 0] - y[:, 0].mean()) / spread
        correlation = float(axis @ self._concept) / len(y)
        return 4 * (1 - correlation), (correlation * axis - self._concept) * (4 / len(y) / spread)

    def _move(self, y: Floats, size: float) -> Floats:
        size = min(_CONCEPT_RATE * size, 0.25) * len(y) * y[:, 0].var()
        move = np.zeros_like(y)
        move[:, 0] = _at_same_size(y[:, 0], -size * self.loss(y)[1])
        return move


def completed(concept: Floats, x: Floats, plain: Floats, neighbours: sparse.csr_matrix) -> Floats:
    """Estimate the concept where it is NaN. Pulled alone, labelled cells would leave the others.

    The estimate averages the nearest labelled cells in the views `x`, those in the unsteered map,
    and those within two steps along the affinities: each errs in a different way.
    """
    known = ~np.isnan(concept)
    if known.all():
        return concept
    values = concept[known]
    k = int(np.clip(len(values) // 20, 1, _LABELLED_NEIGHBOURS))
    guesses = [
        values[nearest_neighbors(space[known], k, query=space).indices].mean(axis=1)
        for space in (x, plain)
    ]
    total, reach = (neighbours @ (neighbours @ np.column_stack([np.nan_to_num(concept), known]))).T
    guesses.append(np.divide(total, reach, out=guesses[0].copy(), where=reach > 0))
    return np.where(known, concept, np.mean(guesses, axis=0))


def _at_same_size(y: Floats, move: Floats) -> Floats:
    """Adjust a move so that it changes the map's shape but not its size, which is t-SNE's to set."""
    moved = y + move
    return moved * (np.linalg.norm(y) / np.linalg.norm(moved)) - y


@kernel
def _misalignment(cells: Floats, partners: Floats, apart: Bools) -> tuple[Floats, Floats]:
    """Return each cell's Σ_j (1 − cos)² and half its gradient. A cell is its y, then its r."""
    losses, gradient = np.empty(len(cells)), np.empty((len(cells), 2), np.float32)
    for i, (y0, y1, r0, r1) in enumerate(cells):
        loss = g0 = g1 = np.float32(0)
        for j in range(apart.shape[1]):
            a0, a1 = y0 - partners[0, j], y1 - partners[1, j]
            b0, b1 = r0 - partners[2, j], r1 - partners[3, j]
            over_a = _ONE / np.sqrt(a0 * a0 + a1 * a1 + _GUARD)
            over_b = _ONE / np.sqrt(b0 * b0 + b1 * b1 + _GUARD)
            cosine = (a0 * over_a) * (b0 * over_b) + (a1 * over_a) * (b1 * over_b)
            miss = _ONE - cosine if apart[i, j] else np.float32(0)
            loss += miss * miss
            g0 += miss * over_a * (cosine * a0 * over_a - b0 * over_b)
            g1 += miss * over_a * (cosine * a1 * over_a - b1 * over_b)
        losses[i], gradient[i, 0], gradient[i, 1] = loss, g0, g1
    return losses, gradient
