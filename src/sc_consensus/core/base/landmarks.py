"""A small weighted sample of cells that stands for all of them, rare types included."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import TINY, Floats, Ints
from .leaves import nearest_centre
from .views import Cells, Views

LANDMARKS = 2000  # a prototype's CoMDS of stuart from this many was 0.07% above the exact loss
# The other two are not tuned. Any values leave the sums unbiased, and change only their noise.
_LANDMARKS_PER_STRATUM = 8  # so that a stratum's core and rim both get some
_REMOTE = 0.2  # of the draws seek rare cells. The rest go by number, which bounds the masses.


@dataclass(frozen=True)
class Landmarks:
    """Chosen `cells`, their views, and the `mass` of cells that each stands for."""

    cells: Ints
    views: Views
    mass: Floats


def choose_landmarks(cells: Cells, count: int, rng: np.random.Generator) -> Landmarks:
    """Draw `count` landmarks, or take every cell if there are no more.

    A random pilot sample cuts the cells into strata. A cell's chance rises if its view is small or
    it is far from every pilot cell, and its mass is one over that chance, so sums stay unbiased.
    """
    n = cells.n_cells
    if count >= n:
        return Landmarks(np.arange(n), cells.take(np.arange(n)), np.ones(n))
    pilot = cells.take(rng.choice(n, max(2, count // _LANDMARKS_PER_STRATUM), replace=False))
    stratum, gap = cells.map(partial(_nearest, pilot.joined()), "Choosing landmarks")
    by_number = sum(has / has.sum() for has in cells.present.T) / len(pilot)
    remoteness = np.square(gap, dtype=np.float64) + TINY
    chance = _capped((1 - _REMOTE) * by_number + _REMOTE * remoteness / remoteness.sum(), count)
    order = np.argsort(stratum, kind="stable")  # evenly spaced draws along it fill every stratum
    draws = np.searchsorted(np.cumsum(chance[order]), rng.random() + np.arange(count))
    chosen = np.unique(order[np.minimum(draws, n - 1)])
    mass = 1 / chance[chosen]
    mass = (mass * n / mass.sum()).astype(np.float32).astype(float)  # as it is stored
    return Landmarks(chosen, cells.take(chosen), mass)


def _nearest(pilot: Floats, views: Views) -> tuple[Ints, Floats]:
    """Return each cell's nearest pilot cell, and the squared distance to it."""
    nearest = nearest_centre(x := views.joined(), pilot)
    return nearest.astype(np.int32), np.square(x - pilot[nearest]).sum(axis=1)


def _capped(claim: Floats, count: int) -> Floats:
    """Scale claims to chances that sum to `count`, none above 1."""
    chance = claim * count / claim.sum()
    while (chance > 1).any():
        certain = chance >= 1
        chance = np.where(certain, 1, chance * (count - certain.sum()) / chance[~certain].sum())
    return chance
