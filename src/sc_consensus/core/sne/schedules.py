"""What a descent does at each of its steps."""

from dataclasses import dataclass

import numpy as np

EXAGGERATION = 12.0  # of the attraction at first, as in openTSNE and scikit-learn


@dataclass(frozen=True)
class Step:
    """One step, by default as in openTSNE.

    A coordinate's gain grows by `rise` while it keeps its direction, and shrinks by the factor
    `decay` when it turns. The whole layout is enlarged by the factor `growth`. `core` and
    `tail` shape the attraction.
    """

    exaggeration: float = 1.0
    momentum: float = 0.8
    rise: float = 0.2
    decay: float = 0.8
    growth: float = 1.0
    core: float = 1.0
    tail: float = 0.0


# DREAMS's and steering's strengths, and multi-SNE's learned weights, are defined along these steps.
PUBLISHED = [Step(EXAGGERATION)] * 250 + [Step()] * 500

# Chosen on stephenson, genomes, packer_neurons and 100,000 cells drawn from stephenson. With fewer
# steps the loss ends above that of the published schedule.
_RELEASE, _SPREAD, _SETTLE = 60, 85, 25
_BRISK_MOMENTUM, _BRISK_GAINS = 0.9, {"rise": 0.5, "decay": 0.9}
# Steps at full exaggeration unroll a folded sheet, such as the Swiss roll. Few cells can afford many.
_GATHER_CELL_STEPS, _FEWEST_GATHER, _MOST_GATHER = 300_000, 30, 200
# A loss within 1% of openTSNE's takes longer on few cells, where a step costs next to nothing.
_FEW_CELLS, _SETTLE_FEW = 1500, 200
SMALL_MAP = 600  # cells, whose map reaches its size unaided


def quick(n_cells: int) -> list[Step]:
    """Return a schedule that ends where the published one does, on many cells in a quarter of its steps.

    The published steps mostly wait for the map to expand, the longer the more cells it has. These
    ease off the exaggeration, and then enlarge the map outright.
    """
    growth = max(1, n_cells / SMALL_MAP) ** (0.25 / _SPREAD)
    return [
        *gathering(n_cells),
        *(brisk(factor) for factor in np.geomspace(EXAGGERATION, 1, _RELEASE)),
        *[brisk(growth=growth)] * _SPREAD,
        *[brisk(calm=True)] * (_SETTLE_FEW if n_cells <= _FEW_CELLS else _SETTLE),
    ]


def gathering(n_cells: int) -> list[Step]:
    """Return the exaggerated steps, which approach the graph's spectral layout."""
    count = np.clip(_GATHER_CELL_STEPS // n_cells, _FEWEST_GATHER, _MOST_GATHER)
    return [brisk(EXAGGERATION)] * int(count)


def brisk(exaggeration: float = 1.0, growth: float = 1.0, *, calm: bool = False) -> Step:
    """Return a step with eager gains and, unless it is `calm`, more momentum."""
    momentum = Step.momentum if calm else _BRISK_MOMENTUM
    return Step(exaggeration, momentum, growth=growth, **_BRISK_GAINS)
