"""Faults planted in a map. Each function returns the new map and the cells that it affects."""

import numpy as np
from scipy.spatial import KDTree


def _aside(y, cells, rng, margin):
    """Slide some cells in a random direction until they are clear of all the others."""
    y, angle = y.copy(), rng.uniform(0, 2 * np.pi)
    along = np.array([np.cos(angle), np.sin(angle)])
    shift = (y @ along).max() - np.quantile(y[cells] @ along, 0.01)
    y[cells] += (shift + margin * np.ptp(y, axis=0).max()) * along
    return y


def split(y, members, rng, margin=0.1):
    """Move a random half of a type to an island of its own."""
    return _aside(y, members & (rng.random(len(y)) < 0.5), rng, margin), members


def tear(y, members, true_neighbors, rng, margin=0.1):
    """Cut cells across their long axis. The seam's cells lose a quarter of their neighbours."""
    centred = y - np.median(y[members], axis=0)
    axis = np.linalg.svd(centred[members], full_matrices=False)[2][0]
    moved = members & (centred @ axis > 0)
    seam = members & ((moved[true_neighbors] != moved[:, None]).mean(axis=1) >= 0.25)
    return _aside(y, moved, rng, margin), seam


def overlay(y, members, hosts, rng):
    """Lay one type over another."""
    y = y.copy()
    y[members] = _among(y[hosts], members.sum(), rng)
    return y, members


def misplace(y, members, hosts, rng, count=60):
    """Move some cells of one type into another."""
    moved = np.isin(np.arange(len(y)), rng.choice(np.flatnonzero(members), count, replace=False))
    return overlay(y, moved, hosts, rng)


def _among(places, count, rng):
    spacing = np.median(KDTree(places).query(places, 4)[0][:, -1])
    return places[rng.integers(len(places), size=count)] + spacing * rng.normal(size=(count, 2))
