"""The consensus map: one loss, and one schedule.

The loss is t-SNE's, with an attraction that is soft nearby and never lets go, plus the stress and the
springs of `Groups`. The benchmarks say on which data the constants were chosen.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._progress import progress
from ..base.arrays import Floats, Ints, principal_components
from ..base.neighbors import nearest_neighbors
from ..sne.attraction import Attraction
from ..sne.descent import Descent
from ..sne.optimiser import Layout, Problem, assess
from ..sne.schedules import Step, brisk
from .evidence import Evidence, neighbour_count, rank_affinities
from .groups import Groups

_GATHER, _EASE, _GROW, _CALM, _RELEASE = 30, 40, 70, 30, 3  # steps
_EXAGGERATION = 6.0  # at first
# At last, by the number of cells. Few would be a diffuse cloud with less, and many cramped with more.
_SIZES, _LAST_EXAGGERATIONS = (600, 20_000), (1.0, 0.75)
_TAIL = 0.3  # more keeps more types whole, and blurs their insides
_SMALL_MAP = 600  # cells. For more, the map and the attraction's soft core grow by these powers:
_MAP_POWER, _CORE_POWER = 0.15, 0.1
_PULL_EVERY = 3  # steps between updates of the pull, which changes slowly
_COARSE_CELLS, _FINE_NEIGHBOURS = 100_000, 30
_THINNED, _EDGES = 3000, 120  # on more cells, a sample of this many edges each does as well
_LINKED = 15  # neighbours that link groups; scanpy's default


def consensus_layout(
    evidence: Evidence, n_components: int, strength: float, rng: np.random.Generator
) -> Layout:
    """Map cells by their neighbours, and by their large distances.

    Of very many, a sample is mapped, and all cells then take the last steps from there.
    """
    n = len(evidence.x)
    stride = n // _COARSE_CELLS
    if stride < 2:
        nearest = evidence.nearest(neighbour_count(n))
        affinities = rank_affinities(nearest)
        y = _from_the_start(evidence.x, nearest, affinities, n_components, strength, rng)
    else:
        coarse = consensus_layout(evidence.take(slice(0, n, stride)), n_components, strength, rng)
        nearest = evidence.nearest(_FINE_NEIGHBOURS)
        start = _beside_sample(evidence.x, nearest, coarse.embedding * stride**_MAP_POWER, stride)
        affinities, descent = rank_affinities(nearest), Descent(start)
        y = _descend(descent, affinities, _schedule(n)[-_CALM - _RELEASE :], np.zeros_like)
    return assess(Problem.single(affinities, nearest.shape[1]), y)


def _from_the_start(
    x: Floats,
    nearest: Ints,
    affinities: sparse.csr_matrix,
    n_components: int,
    strength: float,
    rng: np.random.Generator,
) -> Floats:
    groups = Groups(x, nearest[:, :_LINKED])
    descent = Descent.starting(groups.layout(principal_components(x, n_components + 1)), rng)
    # A cell moves as its neighbours' groups should, so that adjacent groups do not part.
    to_groups = affinities @ (groups.mean.T > 0)
    shares = sparse.diags(1 / np.asarray(affinities.sum(axis=1)).ravel()) @ to_groups

    def pull(y: Floats) -> Floats:
        return shares @ groups.moves(groups.mean @ y, strength)

    return _descend(descent, affinities, _schedule(len(x)), pull)


def _descend(
    descent: Descent,
    affinities: sparse.csr_matrix,
    steps: list[Step],
    pull: Callable[[Floats], Floats],
) -> Floats:
    n = len(descent.y)
    edges = Attraction.of([affinities], np.ones(1), np.ones((n, 1), bool), (n > _THINNED) / _EDGES)
    with progress("Optimising the map", len(steps)) as advance:
        for count, step in enumerate(steps):
            descent.step(edges, step)
            if count % _PULL_EVERY == 0:
                move = pull(descent.y)
            descent.y += move
            advance(1)
    return descent.centred()


def _beside_sample(x: Floats, nearest: Ints, places: Floats, stride: int) -> Floats:
    """Put each cell at the place of a near one among every `stride`-th."""
    is_sampled = nearest % stride == 0
    home = nearest[np.arange(len(x)), is_sampled.argmax(axis=1)] // stride
    if len(rest := np.flatnonzero(~is_sampled.any(axis=1))):
        home[rest] = nearest_neighbors(x[::stride], 1, query=x[rest], effort="rough").indices[:, 0]
    return places[home].astype(np.float32)


def _schedule(n_cells: int) -> list[Step]:
    """Return the steps.

    The types gather, the exaggeration eases, and the map grows and calms down. In the last few steps
    the tail lets go, and cells that noisy edges had held back settle among their neighbours.
    """
    size = max(1, n_cells / _SMALL_MAP)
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
    return steps
