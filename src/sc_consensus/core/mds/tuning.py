"""The paper's choice of `percentile` and `tau`: the best adjusted LCMC at the most sizes k."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._progress import progress
from ..base.arrays import Floats, Ints
from ..base.landmarks import Landmarks
from ..measures.metrics import lcmc_curves
from .cleaning import Cleaning
from .fit import Settings, default_start, descend, objective_of
from .lens import Lens
from .solver import DivergenceError

_FLAT = 1e-3  # of a layout's length: a narrower one has collapsed to a line
# The paper's sizes k: these few, and seven log-spaced ones from 10 up to the best or to 70% of the cells.
_SMALL_SIZES, _FIRST_SIZE, _SPACED_SIZES, _LARGEST_SHARE = (1, 2, 5), 10, 7, 0.7


@dataclass(frozen=True)
class Tuning:
    """The adjusted LCMC of each setting (NaN if discarded) at each `k`, and the sizes it won."""

    k: Ints
    lcmc: Floats
    wins: Ints
    best: int


def tune(landmarks: Landmarks, reference: Floats, grid: Sequence[Settings]) -> Tuning:
    """Fit the landmarks under every setting, and compare each layout with their `reference` rows."""
    known = ~np.isnan(reference[:, 0])
    landmarks = Cleaning(landmarks, grid[0].weights, grid[0].cleaning).landmarks
    layouts = {}
    with progress("Tuning", len(grid)) as advance:
        for index, settings in enumerate(grid):
            if (layout := _attempt(landmarks, settings)) is not None:
                layouts[index] = layout[known]
            advance(1)
    if not layouts:
        raise DivergenceError
    curves = lcmc_curves(reference[known], list(layouts.values()))
    peak = min(curves.max(axis=0).argmax() + 1, int(_LARGEST_SHARE * known.sum()))
    spaced = np.geomspace(_FIRST_SIZE, max(peak, _FIRST_SIZE), _SPACED_SIZES)
    k = np.unique([*_SMALL_SIZES, *spaced.round().astype(int)])
    k = k[k <= curves.shape[1]]
    lcmc = np.full((len(grid), len(k)), np.nan)
    lcmc[list(layouts)] = curves[:, k - 1]
    wins = np.bincount(np.nanargmax(lcmc, axis=0), minlength=len(grid))
    best = np.lexsort((np.nan_to_num(lcmc.mean(axis=1), nan=-1), wins))[-1]
    return Tuning(k, lcmc, wins, int(best))


def _attempt(landmarks: Landmarks, settings: Settings) -> Floats | None:
    """Return a layout, unless it diverges or flattens in a way that its start had not."""
    start = default_start(landmarks, settings)
    views = Lens.of(landmarks.views, denoise=settings.denoise)(landmarks.views)
    try:
        layout = descend(objective_of(views, landmarks.mass, settings), start, settings).layout
    except DivergenceError:
        return None
    before, after = (np.linalg.svd(x - x.mean(axis=0), compute_uv=False) for x in (start, layout))
    return None if after[-1] / after[0] < _FLAT < before[-1] / before[0] else layout
