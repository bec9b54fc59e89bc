"""The consensus map: one loss, and one schedule.

The loss is t-SNE's, with an attraction that is weak nearby and does not vanish far away, plus the
stress and the springs of `Groups`. The benchmarks say on which data the constants were chosen.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints, principal_components
from ..base.neighbors import nearest_neighbors
from ..sne.optimiser import Layout, Problem, optimise
from ..sne.schedules import SMALL_MAP, Step, brisk
from .groups import Groups
from .inputs import MapInputs, neighbour_count, rank_affinities

_GATHER, _EASE, _GROW, _CALM, _RELEASE = 30, 20, 30, 15, 5  # steps
# In the last steps the gains only fall. Otherwise dense types overshoot, and are drawn with ripples.
_DAMPED, _FALLING_GAINS = 8, {"rise": 0.0, "decay": 0.7}
_EXAGGERATION = 6.0  # at first
# At last, by the number of cells. Few would be a diffuse cloud with less, and many cramped with more.
_SIZES, _LAST_EXAGGERATIONS = (600, 20_000), (1.0, 0.75)
_TAIL = 0.3  # more keeps more types whole, and blurs their insides
_MAP_POWER, _CORE_POWER = 0.15, 0.1  # of the number of cells, by which the map and soft core grow
_PULL_EVERY = 3  # steps between updates of the pull, which changes slowly
# From a smaller sample, types of a few dozen cells lose their islands.
_COARSE_CELLS, _FINE_STEPS = 200_000, 22
_LINKED = 15  # neighbours that link groups, and about the affinities' perplexity


def prepared_layout(
    inputs: MapInputs, n_components: int, strength: float, rng: np.random.Generator
) -> Callable[[], Layout]:
    """Return the call that maps cells by their neighbours, and by their large distances.

    It no longer needs the `inputs`, so their memory can be freed first. Of very many cells, a sample
    is mapped at once, and all cells then take the last steps from there.
    """
    x, n = inputs.x, len(inputs.x)
    stride, coarse = n // _COARSE_CELLS, None
    if stride >= 2:  # first, so that its memory is free again for what follows
        coarse = prepared_layout(inputs.take(slice(0, n, stride)), n_components, strength, rng)()
    nearest = inputs.nearest(neighbour_count(n))
    groups, schedule = Groups(x, nearest[:, :_LINKED]), _schedule(n)
    if coarse is None:
        start = groups.layout(principal_components(x, n_components + 1))
    else:
        start = _beside_sample(x, nearest, coarse.embedding * stride**_MAP_POWER, stride)
        calm, *last = schedule[-_DAMPED - 1 :]
        schedule = [calm] * _FINE_STEPS + last

    def layout() -> Layout:
        affinities = rank_affinities(nearest)
        problem, pull = Problem.single(affinities, _LINKED), _Pull(groups, affinities, strength)
        return optimise(problem, start, rng if stride < 2 else None, pull, schedule)

    return layout


class _Pull:
    """Moves a cell as its neighbours' groups should, so that adjacent groups do not part."""

    def __init__(self, groups: Groups, affinities: sparse.csr_matrix, strength: float) -> None:
        self._groups, self._strength, self._steps = groups, strength, 0
        totals = np.asarray(affinities.sum(axis=1)).ravel()
        self._shares = sparse.diags(1 / totals) @ (affinities @ (groups.mean.T > 0))

    def step(self, y: Floats, update: Floats, rate: float) -> Floats:
        if self._steps % _PULL_EVERY == 0:
            places = self._groups.mean @ (y + update)
            moves = self._groups.moves(places, self._strength)
            self._move = np.column_stack([self._shares @ axis for axis in moves.T])
        self._steps += 1
        return update + self._move


def _beside_sample(x: Floats, nearest: Ints, places: Floats, stride: int) -> Floats:
    """Put each cell at the place of a near one among every `stride`-th."""
    is_sampled = nearest % stride == 0
    home = nearest[np.arange(len(x)), is_sampled.argmax(axis=1)] // stride
    if len(rest := np.flatnonzero(~is_sampled.any(axis=1))):
        home[rest] = nearest_neighbors(x[::stride], 1, query=x[rest], effort="rough").indices[:, 0]
    return places[home]


def _schedule(n_cells: int) -> list[Step]:
    """Return the steps.

    The types gather, the exaggeration eases, and the map grows and calms down. In the last few steps
    the long-range attraction is off, and cells that noisy edges had held back settle among their neighbours.
    """
    size = max(1, n_cells / SMALL_MAP)
    last = np.interp(np.log(n_cells), np.log(_SIZES), _LAST_EXAGGERATIONS)
    ends = np.cumsum([_GATHER, _EASE, _GROW, _CALM, _RELEASE])
    steps = []
    for count in range(ends[-1]):
        eased, grown = (np.interp(count, ends[at : at + 2], [0, 1]) for at in (0, 1))
        exaggeration = _EXAGGERATION ** (1 - eased) * last**eased
        growth = size ** (_MAP_POWER / _GROW * (ends[1] <= count < ends[2]))
        step = brisk(exaggeration, growth, calm=count >= ends[2])
        shape = {"core": size ** (_CORE_POWER * grown), "tail": _TAIL * (count < ends[3])}
        steps.append(replace(step, **shape))
    return steps[:-_DAMPED] + [replace(step, **_FALLING_GAINS) for step in steps[-_DAMPED:]]
