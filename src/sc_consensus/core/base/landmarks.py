"""A small weighted sample of cells that stands for all of them, rare types included."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import TINY, Floats, Ints
from .mosaic import joint_components
from .views import Cells, Views

LANDMARKS = 2000  # a prototype's CoMDS of stuart from this many was 0.07% above the exact loss
# The rest is not tuned. Any values leave the sums unbiased, and change only their noise.
_LANDMARKS_PER_STRATUM = 8  # so that a stratum's core and rim both get some
_RINGS, _RINGS_PER_MEAN = 16, 4  # about a pilot cell, out to four times the mean squared gap
_TOUR_COLUMNS = 4  # components, by which like strata come to lie side by side
# Of the draws. Most go by number of cells, which bounds a landmark's mass; the rest seek rare ones.
_SHARES = {"cells": 0.65, "strata": 0.15, "remoteness": 0.2}


@dataclass(frozen=True)
class Landmarks:
    """Chosen `cells`, their views, and the `mass` of cells that each stands for."""

    cells: Ints
    views: Views
    mass: Floats


def choose_landmarks(cells: Cells, count: int, rng: np.random.Generator) -> Landmarks:
    """Draw `count` landmarks, or take every cell if there are no more.

    A random pilot sample cuts the cells into strata. A cell's chance rises if its stratum or its
    view is small, or if it is far from every pilot cell, and its mass is one over that chance. Sums
    over the landmarks are therefore unbiased, and a rare population cannot be passed over.
    """
    n = cells.n_cells
    if count >= n:
        return Landmarks(np.arange(n), cells.take(np.arange(n)), np.ones(n))
    pilot = cells.take(rng.choice(n, max(2, count // _LANDMARKS_PER_STRATUM), replace=False))
    pilot = pilot.take(_tour(joint_components(pilot, np.ones(len(pilot)), _TOUR_COLUMNS)))
    stratum, gap = cells.map(partial(_nearest, pilot), "Choosing landmarks")
    claims = {
        "cells": sum(has / np.float32(has.sum()) for has in cells.present.T),
        "strata": 1 / np.bincount(stratum)[stratum],
        "remoteness": np.square(gap, dtype=np.float64) + TINY,
    }
    claim = np.zeros(n)
    for name, share in _SHARES.items():
        claim += claims[name] * (share / np.sum(claims[name], dtype=np.float64))
    chance = _capped(claim, count)
    # Evenly spaced draws along this order fill every stratum, from its core to its rim.
    ring = np.minimum(gap / (gap.mean() + TINY) * _RINGS_PER_MEAN, _RINGS - 1)
    rings = stratum * _RINGS + ring.astype(np.int32)
    order = np.argsort(rings.astype(np.min_scalar_type(rings.max())), kind="stable")  # linear time
    draws = np.searchsorted(np.cumsum(chance[order]), rng.random() + np.arange(count))
    chosen = np.unique(order[np.minimum(draws, n - 1)])
    mass = 1 / chance[chosen]
    return Landmarks(
        chosen, cells.take(chosen), (mass * n / mass.sum()).astype(np.float32).astype(float)
    )


def _nearest(pilot: Views, views: Views) -> tuple[Ints, Floats]:
    """Return each cell's nearest pilot cell, and the mean squared distance in their shared views."""
    x, y = views.joined(), pilot.joined()
    has, theirs = views.present.astype(np.float32), pilot.present.astype(np.float32)
    own_norms, their_norms = (np.add.reduceat(a * a, views.bounds[:-1], axis=1) for a in (x, y))
    squared = np.hstack([x, own_norms, has]) @ np.hstack([-2 * y, theirs, their_norms]).T
    if not (views.present.all() and pilot.present.all()):
        shared = has @ theirs.T / len(views)
        squared = np.where(shared > 0, squared / np.where(shared > 0, shared, 1), 2 * len(views))
    nearest = squared.argmin(axis=1)
    return nearest.astype(np.int32), np.maximum(squared[np.arange(len(x)), nearest], 0)


def _tour(x: Floats) -> Ints:
    """Order points so that neighbours tend to be adjacent, by halving along the widest axis."""
    if len(x) < 3:
        return np.arange(len(x))
    halves = np.array_split(np.argsort(x[:, x.var(axis=0).argmax()], kind="stable"), 2)
    return np.concatenate([half[_tour(x[half])] for half in halves])


def _capped(claim: Floats, count: int) -> Floats:
    """Scale claims to chances that sum to `count`, none above 1."""
    chance = claim * count / claim.sum()
    while (chance > 1).any():
        certain = chance >= 1
        chance = np.where(certain, 1, chance * (count - certain.sum()) / chance[~certain].sum())
    return chance
