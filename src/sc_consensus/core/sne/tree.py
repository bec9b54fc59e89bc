"""Repulsion through a KD-tree, whose cost does not depend on the layout's area.

This is Barnes-Hut for groups: a few dozen nearby cells share one list of sources, single cells
close by and whole nodes farther off, which the exact, vectorised kernel then sums.
"""

import numpy as np

from ..base.arrays import Floats, Ints, Scalar
from ..base.parallel import kernel, map_blocks
from .exact import push

_LEAF, _GROUP = 12, 96  # the most cells in a leaf, and that share a list; timed on stephenson
# By dimension: a node is far if its radius is this share of the distance. The forces on simulated
# clusters then stay within 2%; at 0.3, those on stephenson's map are 5% off.
_OPENING = (0.1, 0.21, 0.25)
_SMOOTH = np.float32(0.1)  # q varies little at squared distances below this
_LANES = 32  # sources that the vectorised sum takes at once


class Tree:
    """Approximates `exact_repulsion`. It keeps the cells' last order, which is quick to re-sort."""

    def __init__(self, n_cells: int, n_dimensions: int) -> None:
        self._order = np.arange(n_cells, dtype=np.int32)
        self._points = np.empty((n_dimensions, n_cells), np.float32)
        self._links = np.empty((2 * n_cells, 3), np.int32)
        self._moments = np.empty((2 * n_cells, n_dimensions + 1), np.float32)
        self._groups: Ints = np.empty(0, np.int32)

    def build(self, y: Floats) -> None:
        """Sort the cells into nodes."""
        self._groups = _build(y, self._order, self._points, self._links, self._moments)

    def repulsion(self, y: Floats) -> tuple[Floats, Floats]:
        """Return what `exact_repulsion` does, for the layout last built."""
        forces, sums = np.empty_like(y), np.empty(len(y), np.float32)
        tree = (self._order, self._points, self._links, self._moments)
        map_blocks(
            lambda start, stop: _walk(self._groups[start:stop], y, *tree, forces, sums),
            len(self._groups),
            int(np.clip(len(self._groups) // 8 + 1, 16, 128)),
        )
        return forces, sums


@kernel
def _build(y: Floats, order: Ints, points: Floats, links: Ints, moments: Floats) -> Ints:
    """Split nodes at the mean of their widest axis, and return the groups.

    A node's `links` are its first cell, its end, and its first child (0 for a leaf). Its `moments`
    are its centre and its mean squared radius.
    """
    p, n = points.shape
    for c in range(p):
        for k in range(n):
            points[c, k] = y[order[k], c]
    groups = np.empty(n, np.int32)
    groups[0] = 0
    n_groups = 1 if n <= _GROUP else 0
    links[0, 0], links[0, 1] = 0, n
    node, n_nodes = 0, 1
    while node < n_nodes:
        start, stop = links[node, 0], links[node, 1]
        size = stop - start
        axis, widest, radius = 0, np.float32(0), np.float32(0)
        for c in range(p):
            x = points[c, start:stop]
            origin, first, second = x[0], np.float32(0), np.float32(0)
            for k in range(size):
                first += x[k] - origin
                second += (x[k] - origin) ** 2
            first /= np.float32(size)
            variance = second / np.float32(size) - first * first
            moments[node, c] = origin + first
            radius += variance
            if variance > widest:
                axis, widest = c, variance
        moments[node, p], links[node, 2] = radius, 0
        if size > _LEAF:
            middle = _partition(points, order, start, stop, axis, moments[node, axis])
            if middle in (start, stop):  # duplicates
                middle = start + size // 2
            links[node, 2] = n_nodes
            for child_start, child_stop in ((start, np.int32(middle)), (np.int32(middle), stop)):
                links[n_nodes, 0], links[n_nodes, 1] = child_start, child_stop
                if child_stop - child_start <= _GROUP < size:
                    groups[n_groups] = n_nodes
                    n_groups += 1
                n_nodes += 1
        node += 1
    return groups[:n_groups]


@kernel
def _partition(
    points: Floats, order: Ints, start: int, stop: int, axis: int, cut: Scalar
) -> Scalar:
    """Move the cells below `cut` to the front, and return where the others start."""
    x = points[axis]
    low, high = np.int64(start), np.int64(stop) - 1
    while True:
        while low <= high and x[np.uint64(low)] < cut:
            low += 1
        while low <= high and x[np.uint64(high)] >= cut:
            high -= 1
        if low >= high:
            return low
        order[low], order[high] = order[high], order[low]
        for c in range(len(points)):
            points[c, low], points[c, high] = points[c, high], points[c, low]


@kernel
def _walk(
    groups: Ints,
    y: Floats,
    order: Ints,
    points: Floats,
    links: Ints,
    moments: Floats,
    forces: Floats,
    sums: Floats,
) -> None:
    """List each group's sources, and `push` its cells with them."""
    p, n = points.shape
    opening = np.float32(_OPENING[p - 1] ** 2)
    sources = np.ones((p + 2, 1024), np.float32)
    queue, box = np.empty(2 * n, np.uint32), np.empty((2, p), np.float32)
    for group in groups:
        start, stop = links[group, 0], links[group, 1]
        for c in range(p):
            low = high = points[c, start]
            for k in range(start, stop):
                low, high = min(low, points[c, k]), max(high, points[c, k])
            box[0, c], box[1, c] = (low + high) / 2, (high - low) / 2
        queue[0], head, tail, count = 0, 0, 1, 0
        while head < tail:
            node = queue[head]
            head += 1
            if count + _LEAF + _LANES > sources.shape[1]:
                sources = _doubled(sources)
            gap = squared = np.float32(0)
            for c in range(p):
                offset = abs(moments[node, c] - box[0, c])
                gap += max(offset - box[1, c], np.float32(0)) ** 2
                squared += offset**2
            if moments[node, p] < opening * (gap + _SMOOTH):
                for c in range(p):
                    sources[c, count] = moments[node, c]
                sources[p, count] = links[node, 1] - links[node, 0]
                # This softness gives q the mean that it has over a round cloud of the node's radius.
                bend = np.float32(4 / p) * squared / (squared + np.float32(1)) - np.float32(1)
                sources[p + 1, count] = np.float32(1) - bend * moments[node, p]
                count += 1
            elif links[node, 2]:
                queue[tail], queue[tail + 1] = links[node, 2], links[node, 2] + 1
                tail += 2
            else:
                for k in range(links[node, 0], links[node, 1]):
                    for c in range(p):
                        sources[c, count] = points[c, k]
                    sources[p, count] = sources[p + 1, count] = 1
                    count += 1
        while count % _LANES:  # whole vectors only
            sources[p, count], sources[p + 1, count] = 0, 1
            count += 1
        push(order[start:stop], y, sources, count, forces, sums)


@kernel
def _doubled(sources: Floats) -> Floats:
    wider = np.ones((len(sources), 2 * sources.shape[1]), np.float32)
    for c in range(len(sources)):
        for j in range(sources.shape[1]):
            wider[c, j] = sources[c, j]
    return wider
