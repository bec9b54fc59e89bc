"""The stages of the consensus map: gather the types, give them their shape, settle the cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._feedback import progress
from ..base.arrays import Floats, Ints, principal_components
from ..base.graph import edge_matrix
from ..base.neighbors import Neighbors
from ..base.parallel import map_blocks
from ..sne.affinities import conditionals, largest_perplexity
from ..sne.optimiser import Descent, Layout, Problem, assess, attraction_of
from .evening import evened
from .groups import Groups
from .pull import Pull
from .votes import Voters

# All were chosen on the six benchmark sets that have a PCA and labels, together.
NEIGHBOURS, _PERPLEXITY = 90, 40  # wider than t-SNE's 30, which draws rounder types
_NEAREST = 10  # cells that get nearly equal affinities too, which lifts KNN above t-SNE's
_OWN_VOTE = 0.2  # the representation's, beside 1 for each map, so that one map cannot cut an edge
_MOST_ENLARGEMENT = 2.5  # beyond which the few last steps could not settle the cells
_IDLE_STIFF = 0.5  # of the stiff edges remain without a pull, and all from the default strength
_LINKED = 15  # neighbours that tie groups at the start and cells at the end; scanpy's default
_RESTIFFEN_EVERY, _MEASURED_EDGES = 10, 5000  # the stiffness changes slowly, and need not be exact


@dataclass(frozen=True)
class Stage:
    """Some steps of t-SNE.

    `near` is the nearest cells' share of the affinities. The longest `stiff` share of the edges do
    not soften, so that the `pull`, per step at a strength of 1, stretches a trajectory without
    snapping it. Such edges cramp the map, so its radius is then raised to `room` · √cells.
    """

    steps: int
    exaggeration: float = 1.0
    near: float = 0.0
    stiff: float = 0.0
    pull: float = 0.0
    room: float = 0.0


# Exaggeration rejoins a type that the start has split. Without the pull, seeds would bend the map apart.
_GATHER = (Stage(80, exaggeration=12.0, pull=0.3), Stage(40, exaggeration=4.0, pull=0.3))
# Stiffer edges close more gaps, and lose KNN. More room gains KNN, and breaks trajectories into beads.
FROM_REPRESENTATIONS = (
    *_GATHER,
    Stage(150, near=0.3, stiff=0.1, pull=0.1, room=0.65),
    Stage(45, near=0.6, stiff=0.1, pull=0.04),
)
# A map's finest detail is noise, which t-SNE would draw as broken worms. Chosen on stuart.
FROM_MAPS = (*_GATHER, Stage(200, stiff=0.25, pull=0.05))


@dataclass(frozen=True)
class Evidence:
    """The space `x` of the large distances, the neighbours, their voters, and how to draw them."""

    x: Floats
    neighbors: Neighbors
    voters: Voters | None
    stages: tuple[Stage, ...]


def perplexity_for(n_cells: int) -> float:
    """Return the perplexity that so many cells allow."""
    return min(_PERPLEXITY, largest_perplexity(n_cells))


def consensus_layout(
    evidence: Evidence, n_components: int, strength: float, rng: np.random.Generator
) -> Layout:
    """Map cells by their neighbours, as far as the voters believe them, and by their distances."""
    x, neighbors = evidence.x, evidence.neighbors
    perplexity, components = perplexity_for(len(x)), principal_components(x, n_components + 1)
    wide, near = _affinities(neighbors, evidence.voters, perplexity)
    problem, groups = Problem([wide, near], np.ones((len(x), 2), bool), perplexity, None), Groups(x)
    linked = neighbors.indices[:, :_LINKED]
    start = groups.layout(components, linked)
    pull, descent = Pull(x, components[:, :-1], start, groups, near), Descent.starting(start, rng)

    with progress("Optimising the map", sum(stage.steps for stage in evidence.stages)) as advance:
        for stage in evidence.stages:
            shares = np.array([1 - stage.near, stage.near])
            edges, ends = attraction_of(problem, shares), _typical_edges(problem, shares)
            stiff = stage.stiff * min(_IDLE_STIFF + strength, 1)
            for step in range(stage.steps):
                if stiff and step % _RESTIFFEN_EVERY == 0:
                    edges = replace(edges, stiffness=_stiffness(descent.y[ends], stiff))
                descent.step(edges, stage.exaggeration)
                if stage.pull and strength:
                    descent.y += pull(descent.y, step, stage.pull * strength)
                advance(1)
            if stage.room:
                descent = Descent(_enlarged(descent.centred(), stage.room))
                pull.relax()
    return assess(Problem.single(wide, perplexity), evened(descent.centred(), linked))


def _enlarged(y: Floats, room: float) -> Floats:
    factor = room * len(y) / (np.linalg.norm(y) + 1e-30)
    return y * np.float32(np.clip(factor, 1, _MOST_ENLARGEMENT))


def _stiffness(ends: Floats, share: float) -> float:
    """Return t-SNE's q at the length that this `share` of some edges exceed."""
    return 1 / (1 + float(np.quantile(np.square(ends[0] - ends[1]).sum(axis=1), 1 - share)))


def _typical_edges(problem: Problem, shares: Floats) -> Ints:
    """Return the two ends of edges, drawn evenly along the mixed affinities."""
    ends = []
    for matrix, share in zip(problem.affinities, shares, strict=True):
        rows = np.linspace(0, matrix.shape[0] - 1, int(share * _MEASURED_EDGES)).astype(int)
        edges = matrix[rows].tocoo()
        mass = np.cumsum(edges.data, dtype=np.float64)
        drawn = np.searchsorted(mass, np.random.default_rng(0).random(len(rows)) * mass[-1:].sum())
        ends.append([rows[edges.row[drawn]], edges.col[drawn]])
    return np.hstack(ends)


def _affinities(
    neighbors: Neighbors, voters: Voters | None, perplexity: float
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return t-SNE's affinities, and nearly equal ones on the nearest cells, both weighed by votes."""
    indices = neighbors.indices
    k = min(_NEAREST, int(perplexity))
    wide, near = np.empty_like(neighbors.distances), np.empty((len(indices), k), np.float32)

    def weigh(start: int, stop: int) -> None:
        rows = slice(start, stop)
        p = conditionals(neighbors.distances[rows], perplexity)
        belief = (
            np.ones_like(p)
            if voters is None
            else _OWN_VOTE / len(voters.maps) + voters(start, indices[rows])
        )
        for halves, values in (wide, p * belief), (near, np.sqrt(belief[:, :k])):
            halves[rows] = values / (2 * values.sum(axis=1, keepdims=True))

    map_blocks(weigh, len(indices), 1024)
    first, second = edge_matrix(indices, wide), edge_matrix(indices[:, :k], near)
    return first + first.T.tocsr(), second + second.T.tocsr()
