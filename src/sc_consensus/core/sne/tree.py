"""Repulsion through a KD-tree, whose cost does not depend on the layout's area.

This is Barnes-Hut for groups: a few dozen nearby cells share one list of sources, single cells
close by and whole nodes farther off, which the exact, vectorised kernel then sums.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints, Scalar
from ..base.parallel import kernel, map_blocks

_LEAF, _GROUP = 12, 96  # the most cells in a leaf, and that share a list; timed on stephenson
# By dimension: a node is far if its radius is this share of the distance. Forces stay within 2%.
OPENINGS = {1: 0.1, 2: 0.21, 3: 0.25}
_ZERO, _ONE = np.float32(0), np.float32(1)
_SMOOTH = np.float32(0.1)  # q varies little at squared distances below this
_LANES = 32  # sources that the vectorised sum takes at once


class Tree(NamedTuple):
    """The cells as `points` in their last `order`, which is quick to re-sort, and the nodes.

    A node's `links` are its first cell, its end, and its first child (0 for a leaf). Its `moments`
    are its centre and its mean squared radius. With an `opening` of 0, every pair is summed.
    """

    order: Ints
    points: Floats
    links: Ints
    moments: Floats
    opening: float

    @classmethod
    def empty(cls, n: int, p: int, opening: float) -> "Tree":
        """Make room for `n` cells in `p` dimensions."""
        nodes = np.empty((2 * n, 3), np.int32), np.empty((2 * n, p + 1), np.float32)
        return cls(
            np.arange(n, dtype=np.int32), np.empty((p, n), np.float32), *nodes, float(opening)
        )

    def repulsion(self, y: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """Return Σ_j q_ij² (y_i − y_j) and Σ_{j≠i} q_ij per cell, with q = 1 / (1 + ‖y_i − y_j‖²)."""
        out = np.empty_like(y), np.empty(len(y), np.float32)
        size = int(np.clip(len(groups) // 8 + 1, 8, 128))
        map_blocks(lambda start, stop: _walk(self, groups[start:stop], y, *out), len(groups), size)
        return out


@kernel
def build(tree: Tree, y: Floats) -> Ints:
    """Split nodes at the mean of their widest axis, and return those that share a list."""
    order, points, links, moments, _ = tree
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
            middle = _partition(tree, start, stop, axis, moments[node, axis])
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
def _partition(tree: Tree, start: int, stop: int, axis: int, cut: Scalar) -> Scalar:
    """Move the cells below `cut` to the front, and return where the others start."""
    order, points, x = tree.order, tree.points, tree.points[axis]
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
def _walk(tree: Tree, groups: Ints, y: Floats, forces: Floats, sums: Floats) -> None:
    """List each group's sources, and push its cells with them."""
    order, points, links, moments, _ = tree
    (p, n), opening = points.shape, np.float32(tree.opening**2)
    sources = np.empty((p + 2, n + _LANES), np.float32)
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
            for c in range(p + 2):
                sources[c, count] = c == p + 1
            count += 1
        _push(order[start:stop], y, sources, count, forces, sums)


@kernel
def _push(
    cells: Ints, y: Floats, sources: Floats, count: int, forces: Floats, sums: Floats
) -> None:
    """Set some cells' force and sum from the first `count` sources, which include themselves.

    A source is a column of coordinates, a charge and a softness s, with q = 1 / (s + distance²).
    """
    p = len(sources) - 2
    charges, softness = sources[p], sources[p + 1]
    if p == 2:
        xs, ys = sources[0], sources[1]
        for i in cells:
            x0, x1, f0, f1, total = y[i, 0], y[i, 1], _ZERO, _ZERO, _ZERO
            for j in range(count):
                d0, d1 = x0 - xs[j], x1 - ys[j]
                q = _ONE / (softness[j] + d0 * d0 + d1 * d1)
                charged = charges[j] * q
                total += charged
                f0 += charged * q * d0
                f1 += charged * q * d1
            forces[i, 0], forces[i, 1], sums[i] = f0, f1, total - _ONE
        return
    scratch = np.empty(count, np.float32)
    for i in cells:
        for j in range(count):
            scratch[j] = softness[j]
        for c in range(p):
            x0, xs = y[i, c], sources[c]
            for j in range(count):
                scratch[j] += (x0 - xs[j]) ** 2
        total = _ZERO
        for j in range(count):
            q = _ONE / scratch[j]
            total += charges[j] * q
            scratch[j] = charges[j] * q * q
        sums[i] = total - _ONE
        for c in range(p):
            x0, xs, f0 = y[i, c], sources[c], _ZERO
            for j in range(count):
                f0 += scratch[j] * (x0 - xs[j])
            forces[i, c] = f0
