"""Placing a cell against the landmarks around it, and only a few that stand for the distant ones.

The term for near cells involves a few per cent of the landmarks, and the pull of the others changes
slowly across the map. So the map is cut into regions, and each has its own short list of anchors.
"""

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Bools, Floats, Ints
from ..base.leaves import grouped
from ..base.parallel import BLOCK, map_blocks
from ..base.views import Views
from .objective import Anchors
from .pairs import EVERYTHING, Anchored, targets_of
from .panels import TILE
from .placement import place_cells
from .terms import Terms

# Landmarks that one may stand for, and that a region has, at most. Neither is tuned.
_PATCH, _REGION = 16, 64
_MARGIN = 1.1  # of the reach and the radius, since a cell is not exactly at its nearest landmark


class Regions:
    """The anchors of each region of a fitted map."""

    def __init__(
        self,
        landmarks: Views,
        mass: Floats,
        terms: Terms,
        layout: Floats,
        scalings: Floats,
        weights: Floats,
    ) -> None:
        self._all, self._width = Anchors(landmarks, mass, terms), layout.shape[1]
        fixed = self._all.at(layout, scalings, weights)
        regions = _halved(np.arange(len(layout)), layout, _REGION)
        patches = [own for region in regions for own in _halved(region, layout, _PATCH)]
        patch_of, self._region_of = _numbered(patches), _numbered(regions)
        middles = np.array([own[_middle(layout[own])] for own in patches])

        def anchors_of(region: int, _: int) -> Anchored:
            is_felt = _felt(fixed, self._all.rows, landmarks.present, regions[region])
            standing = np.where(is_felt, np.arange(len(layout)), middles[patch_of])
            cells = np.unique(standing)
            own = Anchors(landmarks.take(cells), np.bincount(standing, mass)[cells], terms)
            return own.at(layout[cells], scalings, weights)

        self._anchors = map_blocks(anchors_of, len(regions), 1)

    def place(self, views: Views, nearest: Ints) -> Floats:
        """Return the best place of each cell, given its `nearest` landmark."""
        regions, rows = self._region_of[nearest], self._all.rescaled(views)
        blocks = [
            own[start : start + BLOCK]
            for own in grouped(regions)
            for start in range(0, len(own), BLOCK)
        ]
        places = np.empty((views.n_cells, self._width), np.float32)

        def run(block: int, _: int) -> None:
            cells = blocks[block]
            found, anchors = np.empty_like(places[cells]), self._anchors[regions[cells[0]]]
            place_cells(anchors, rows[cells], views.present[cells], found, "newton")
            places[cells] = found

        map_blocks(run, len(blocks), 1)
        return places


def _felt(anchors: Anchored, rows: Floats, present: Bools, cells: Ints) -> Bools:
    """Return whether each landmark attracts or repels any of `cells`, in a term for near cells."""
    n = len(rows)
    is_felt = np.isin(np.arange(n), cells)
    targets = np.empty((-(-len(cells) // TILE) * TILE, anchors.mass.shape[1]), np.float32)
    for term, (radius, reach, _, _) in enumerate(anchors.terms):
        if radius < np.float32(EVERYTHING) and len(own := cells[present[cells, term]]):
            targets_of(anchors, term, rows[own], 0, targets)
            images = anchors.images[term, :, :n].T
            gaps = KDTree(images[own]).query(images, distance_upper_bound=_MARGIN * reach)[0]
            is_near = targets[:, :n].min(axis=0) < _MARGIN * radius
            is_felt |= (is_near | np.isfinite(gaps)) & present[:, term]
    return is_felt


def _halved(cells: Ints, layout: Floats, most: int) -> list[Ints]:
    """Cut cells in two across their widest axis, again and again, until no part has over `most`."""
    if len(cells) <= most:
        return [cells]
    y = layout[cells]
    halves = np.array_split(cells[np.argsort(y[:, np.ptp(y, axis=0).argmax()], kind="stable")], 2)
    return [part for half in halves for part in _halved(half, layout, most)]


def _numbered(parts: list[Ints]) -> Ints:
    """Return the part of each cell."""
    return np.repeat(np.arange(len(parts)), [*map(len, parts)])[np.argsort(np.concatenate(parts))]


def _middle(y: Floats) -> int:
    return int(np.square(y - y.mean(axis=0)).sum(axis=1).argmin())
