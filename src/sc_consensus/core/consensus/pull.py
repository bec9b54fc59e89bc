"""A pull on the map towards the groups' true distances, no harder than it has to be."""

import numpy as np
from scipy import sparse

from ..base.arrays import Floats
from ..measures.metrics import correlation
from .groups import Groups

# All were chosen on the six benchmark sets that have a PCA and labels, together.
_EVERY, _MEASURE_EVERY = 3, 6  # steps between updates of the move and the CPD, which change slowly
_PAIRS = 10_000  # give the CPD to about 0.005
# The pull is gentle, since it thins out trajectories. But it grows while the map's CPD lags behind
# a goal: by the growth at each update, if the lag is this large or more.
_LAG, _GROWTH, _MOST_URGENCY = 0.02, 2.0, 40.0
_LEAST_URGENCY = 0.65  # less gives fuller types, but a mean CPD below the PCA's
_MOST = 0.6  # of the way to the targets in one step; with more, it overshoots between updates
# The goal is what the start, whose groups are points, gives less what their extent costs. Asking
# more squeezes alike types into contact. It stays this little below the PCA's CPD, though.
_EXTENT_COST, _SHORTFALLS = 0.05, (0.008, 0.028)
_ENOUGH = 0.85  # a CPD beyond which urgency only shatters the map, as it does that of stuart's maps


class Pull:
    """Moves each cell as its neighbours along `edges` should go, so that groups do not part."""

    def __init__(
        self, x: Floats, pca: Floats, start: Floats, groups: Groups, edges: sparse.csr_matrix
    ) -> None:
        self._groups = groups
        to_groups = edges @ (groups.mean.T > 0)
        self._shares = sparse.diags(1 / np.asarray(edges.sum(axis=1)).ravel()) @ to_groups
        self._pairs = np.random.default_rng(0).integers(len(x), size=(2, _PAIRS))
        self._ranks = self._ranked(x)
        shortfall = np.clip(self._cpd(pca) - self._cpd(start) + _EXTENT_COST, *_SHORTFALLS)
        self._goal, self._urgency = min(self._cpd(pca) - shortfall, _ENOUGH), 1.0
        self._move = np.zeros_like(pca, np.float32)

    def __call__(self, y: Floats, step: int, rate: float) -> Floats:
        """Return each cell's move at this step, of `rate` times the urgency of the gradient."""
        if step % _MEASURE_EVERY == 0:
            self._lag = np.clip((self._goal - self._cpd(y)) / _LAG, -1, 1)
        if step % _EVERY == 0:
            most = np.clip(_MOST / rate, 1, _MOST_URGENCY)
            self._urgency = float(np.clip(self._urgency * _GROWTH**self._lag, _LEAST_URGENCY, most))
            gradient = self._groups.gradient(self._groups.mean @ y)
            moves = -min(rate * self._urgency, _MOST) * gradient
            self._move = self._shares @ moves
        return self._move

    def relax(self) -> None:
        """Grow less urgent, for a descent whose fresh gains resist the pull less."""
        self._urgency **= 0.5

    def _ranked(self, x: Floats) -> Floats:
        offsets = x.take(self._pairs[0], axis=0) - x.take(self._pairs[1], axis=0)
        ranks = np.empty(_PAIRS)
        ranks[np.einsum("ic,ic->i", offsets, offsets).argsort()] = np.arange(_PAIRS)
        return ranks

    def _cpd(self, y: Floats) -> float:
        return correlation(self._ranks, self._ranked(y))
