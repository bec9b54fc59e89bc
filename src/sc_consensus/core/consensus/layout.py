"""The stages of the consensus map: gather the types, give them their shape, settle the cells."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..._progress import progress
from ..base.arrays import Floats, Ints, principal_components
from ..sne.descent import Descent
from ..sne.optimiser import Layout, Problem, assess, attraction_of
from ..sne.schedules import EXAGGERATION, Step, brisk
from .evening import evened
from .evidence import Evidence, perplexity_for
from .groups import Groups
from .pull import Pull

# All were chosen on the six benchmark sets that have a PCA and labels, together.
_ROOMY_CELLS = 1500  # whose map needs no growth. Unaided, a map of any more cells is no larger.
_MOST_ENLARGEMENT = 2.5  # beyond which the few last steps could not settle the cells
_IDLE_STIFF = 0.5  # of the stiff edges remain without a pull, and all from the default strength
# The stiffness changes slowly, and need not be exact.
_RESTIFFEN_EVERY, _MEASURED_CELLS, _MEASURED_EDGES = 10, 1000, 5000


@dataclass(frozen=True)
class Stage:
    """Some steps of t-SNE.

    `near` is the nearest cells' share of the affinities. The longest `stiff` share of the edges do
    not soften, so that the `pull`, per step at a strength of 1, stretches a trajectory without
    snapping it. Such edges cramp the map, so its radius is raised to `room` · √cells: during
    the steps as far as the number of cells calls for, and the rest at their end.
    """

    steps: int
    exaggeration: float = 1.0
    near: float = 0.0
    stiff: float = 0.0
    pull: float = 0.0
    room: float = 0.0

    def step(self, n_cells: int) -> Step:
        """Return each of the steps."""
        if not self.room:
            return Step(self.exaggeration)
        growth = max(1, n_cells / _ROOMY_CELLS) ** (0.5 / self.steps)
        return brisk(self.exaggeration, growth, calm=True)


# Exaggeration rejoins a type that the start has split. Without the pull, seeds would bend the map apart.
_GATHER = (Stage(80, exaggeration=EXAGGERATION, pull=0.3), Stage(40, exaggeration=4.0, pull=0.3))
# Stiffer edges close more gaps, and lose KNN. More room gains KNN, and breaks trajectories into beads.
FROM_REPRESENTATIONS = (
    *_GATHER,
    Stage(90, near=0.3, stiff=0.1, pull=0.1, room=0.65),
    Stage(45, near=0.6, stiff=0.1, pull=0.04),
)
# A map's finest detail is noise, which t-SNE would draw as broken worms. Chosen on stuart.
FROM_MAPS = (*_GATHER, Stage(200, stiff=0.25, pull=0.05))


def consensus_layout(
    evidence: Evidence,
    stages: tuple[Stage, ...],
    n_components: int,
    strength: float,
    rng: np.random.Generator,
) -> Layout:
    """Map cells by their neighbours, as far as the voters believe them, and by their distances."""
    x, wide, near, linked = evidence.x, evidence.wide, evidence.near, evidence.linked
    perplexity, components = perplexity_for(len(x)), principal_components(x, n_components + 1)
    problem, groups = Problem([wide, near], np.ones((len(x), 2), bool), perplexity, None), Groups(x)
    start = groups.layout(components, linked)
    pull, descent = Pull(x, components[:, :-1], start, groups, near), Descent.starting(start, rng)

    with progress("Optimising the map", sum(stage.steps for stage in stages)) as advance:
        for share, alike in groupby(stages, lambda stage: stage.near):
            shares = np.array([1 - share, share])
            edges, ends = attraction_of(problem, shares), _typical_edges(problem, shares)
            for stage in alike:
                stiff, pace = stage.stiff * min(_IDLE_STIFF + strength, 1), stage.step(len(x))
                for step in range(stage.steps):
                    if stiff and step % _RESTIFFEN_EVERY == 0:
                        edges = replace(edges, stiffness=_stiffness(descent.y[ends], stiff))
                    descent.step(edges, pace)
                    if stage.pull and strength:
                        descent.y += pull(descent.y, step, stage.pull * strength)
                    advance(1)
                if stage.room:
                    descent = Descent(_enlarged(descent.centred(), stage.room))
                    pull.relax()
            del edges  # or a million cells would hold two sets of them at once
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
        rows = np.linspace(0, matrix.shape[0] - 1, int(share * _MEASURED_CELLS)).astype(int)
        edges = matrix[rows].tocoo()
        mass = np.cumsum(edges.data, dtype=np.float64)
        lots = np.random.default_rng(0).random(int(share * _MEASURED_EDGES))
        drawn = np.searchsorted(mass, lots * mass[-1:].sum())
        ends.append([rows[edges.row[drawn]], edges.col[drawn]])
    return np.hstack(ends)
