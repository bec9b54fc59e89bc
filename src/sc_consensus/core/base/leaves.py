"""Cutting cells into small, compact groups, by k-means within k-means."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .parallel import kernel, map_blocks, map_rows

# Chosen on 100,000 and a million cells drawn from stephenson. Smaller leaves find more neighbours
# among as many candidates, and larger ones make faster matrix products.
LEAF_SIZE = 192
_BRANCHES = 256  # per split; with 64, the search among a million cells loses 4% of its recall
LARGEST_LEAF = LEAF_SIZE * 3 // 2  # anything larger splits into two or more
_CACHED_CELLS = 30_000  # whose map fits a processor's cache, so that their order does not matter
_ASSIGNED_AT_ONCE = 1024  # cells, whose distances to the centres stay in the cache
_SAMPLED_PER_CENTRE, _ROUNDS = 32, 4  # of k-means, which need not converge to give compact groups


class Leaves(NamedTuple):
    """Leaf l holds the cells `order[bounds[l]:bounds[l + 1]]`. Alike leaves tend to be adjacent."""

    order: Ints
    bounds: Ints

    @classmethod
    def of(cls, x: Floats) -> "Leaves":
        """Split the rows of `x`, in time that grows hardly faster than their number."""
        leaves = _split(x, np.arange(len(x), dtype=np.int32))
        return cls(np.concatenate(leaves), np.cumsum([0, *map(len, leaves)]))

    def cells(self, leaf: int) -> Ints:
        """Return the cells of one leaf."""
        return self.order[self.bounds[leaf] : self.bounds[leaf + 1]]


def local_order(x: Floats) -> Ints:
    """Return an order of the rows in which neighbours lie close in memory, if there are many."""
    return Leaves.of(x).order if len(x) > _CACHED_CELLS else np.arange(len(x))


def _split(x: Floats, cells: Ints) -> list[Ints]:
    if len(cells) <= LARGEST_LEAF:
        return [cells]
    own = x if len(cells) == len(x) else x[cells]
    centres = group_centres(own, min(_BRANCHES, round(len(cells) / LEAF_SIZE)))
    parts = [cells[rows] for rows in grouped(nearest_centre(own, centres))]
    if len(parts) == 1:  # duplicates
        return np.array_split(cells, -(-len(cells) // LARGEST_LEAF))
    found = map_blocks(lambda part, _: _split(x, parts[part]), len(parts), 1)
    return [leaf for leaves in found for leaf in leaves]


def grouped(labels: Ints) -> list[Ints]:
    """Return the rows of each label that occurs."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def group_centres(x: Floats, count: int) -> Floats:
    """Run a few steps of k-means on a fixed sample."""
    sample = x[np.random.default_rng(0).permutation(len(x))[: _SAMPLED_PER_CENTRE * count]]
    centres = sample[:count].copy()
    for _ in range(_ROUNDS):
        _recentre(centres, sample, nearest_centre(sample, centres))
    return centres


@kernel
def _recentre(centres: Floats, x: Floats, group: Ints) -> None:
    """Move each centre to its group's mean. The old centre counts once, so no group is empty."""
    sums, sizes = np.zeros_like(centres), np.ones(len(centres))
    for i in range(len(x)):
        sizes[group[i]] += 1
        for c in range(x.shape[1]):
            sums[group[i], c] += x[i, c]
    for g in range(len(centres)):
        for c in range(x.shape[1]):
            centres[g, c] = (centres[g, c] + sums[g, c]) / sizes[g]


def nearest_centre(x: Floats, centres: Floats) -> Ints:
    """Return the nearest of the `centres` to each row of `x`."""
    kind = np.result_type(x, centres, np.float32)
    x, centres = (np.ascontiguousarray(rows, kind) for rows in (x, centres))
    if len(x) <= _ASSIGNED_AT_ONCE:
        return _nearest_centre(x, centres)
    return map_rows(lambda at: _nearest_centre(x[at], centres), len(x), _ASSIGNED_AT_ONCE)


@kernel
def _nearest_centre(x: Floats, centres: Floats) -> Ints:
    """Compare by a matrix product about the first centre, since a far origin would cost accuracy."""
    (n, width), count = x.shape, len(centres)
    local, rows = np.zeros((count, width + 1), x.dtype), np.ones((n, width + 1), x.dtype)
    for g in range(count):
        for c in range(width):
            local[g, c] = centres[0, c] - centres[g, c]
            local[g, width] += local[g, c] ** 2 / 2
    for i in range(n):
        for c in range(width):
            rows[i, c] = x[i, c] - centres[0, c]
    gaps, found = np.dot(local, rows.T), np.zeros(n, np.int64)
    least = gaps[0]
    for g in range(1, count):
        row = gaps[g]
        for i in range(n):
            found[i] = g if row[i] < least[i] else found[i]
            least[i] = min(row[i], least[i])
    return found
