"""Clipping outliers: the cells that lie far outside the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Floats
from .views import Views

# A few cells are 2%; among fewer than 250 they are five, or at most 10%. Not tuned.
_FEW, _FEWEST_CELLS, _MOST = 0.02, 5, 0.1
_REACH = 2  # times the radius that holds all but a few cells, which ordinary views stay within
# A tail starts at one and a half times the radius that holds three quarters of the cells. That leaves
# genomes alone. From 90%, stephenson's B cells, monocytes and platelets still crowd all others.
_TAIL, _TAIL_REACH = 0.25, 1.5
_LEEWAY = 0.25  # of the fence's radius: enough to keep the order of the cells beyond it


@dataclass(frozen=True)
class Fence:
    """A sphere about a view's median. Cells inside it stay; the others end just outside."""

    centre: Floats
    radius: float

    @classmethod
    def around(cls, x: Floats, mass: Floats | None = None, *, tail: bool = False) -> Self:
        """Leave outside only a few far cells, or a whole `tail`. Each cell counts by its `mass`."""
        reach, beyond = (_TAIL_REACH, _TAIL) if tail else (_REACH, _FEW)
        known = ~np.isnan(x[:, 0])
        x, mass = x[known], (np.ones(len(x)) if mass is None else mass)[known]
        if not len(x):
            return cls(np.zeros(x.shape[1]), np.inf)
        centre = np.median(x, axis=0)
        radii = np.linalg.norm(x - centre, axis=1)
        order, beyond = np.argsort(radii), max(beyond, min(_FEWEST_CELLS / mass.sum(), _MOST))
        rim = radii[order[np.searchsorted(np.cumsum(mass[order]), (1 - beyond) * mass.sum())]]
        return cls(centre, reach * float(rim) or np.inf)

    def __call__(self, x: Floats) -> Floats:
        """Return `x` with its far rows moved inwards along their radii, and any NaN rows as they are."""
        radii = np.linalg.norm(x - self.centre, axis=1, keepdims=True)
        if not len(far := np.flatnonzero(radii > self.radius)):
            return x
        excess, room = radii[far] - self.radius, _LEEWAY * self.radius
        clipped = x.copy()
        shrink = (self.radius + room * excess / (room + excess)) / radii[far]
        clipped[far] = self.centre + (x[far] - self.centre) * shrink
        return clipped


def without_tail(x: Floats) -> Floats:
    """Clip the cells that would stretch a picture of `x` until the others crowd into a corner."""
    return Fence.around(x, tail=True)(x)


def without_tails(views: Views) -> Views:
    """Do so in each view, and give it its full scale again."""
    return Views.standardised([without_tail(x) for x in views.arrays])
