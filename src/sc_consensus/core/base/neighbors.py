"""The one nearest-neighbour search.

Narrow data goes to a KD-tree. Wide data is cut into compact leaves by k-means and compared leaf by
leaf: all of them for few cells, and each cell's nearest leaves for many.
Unlike pynndescent, that gives one result at any thread count and is safe in threads and forks.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._progress import progress
from .arrays import Bools, Floats, Ints
from .leaves import LEAF_SIZE, grouped, nearest_centre
from .parallel import BLOCK, kernel, map_blocks, map_rows
from .scan import Tiles, scan

Effort = Literal["nearby", "quick", "rough", "usual", "thorough", "exact"]

# Leaves that a cell is compared with, whatever the number of cells, so that the time is linear.
# The rough and the usual were chosen on cells drawn from stephenson; docs/tables/speed.md has their recall.
# t-SNE's maps of those cells are as good with the rough search as with the exact one. The nearby one
# serves to tell how far away the neighbours are, and not which they are. The quick one is for averages
# over neighbours, which hardly change if a few are missed.
_PROBES = {"nearby": 4, "quick": 8, "rough": 24, "usual": 64, "thorough": 256}
ALWAYS_EXACT = 20_000  # cells, up to which the usual search would save less than half the time
_CANDIDATES_PER_NEIGHBOUR = 40  # at least; the rough search has 50 for each of t-SNE's 90
_LISTED_PER_PROBE = 12  # leaves around its home, among which a cell chooses; costs 1% of recall
_TREE_WIDTH = 4  # columns, up to which a KD-tree is the faster
_LARGEST = 1e15  # coordinate, whose squares float32 can still sum


class Neighbors(NamedTuple):
    """Each cell's nearest neighbours, nearest first: int32 rows and float32 distances."""

    indices: Ints
    distances: Floats


class Index:
    """Rows to search among, prepared on first use and then kept for further queries."""

    def __init__(self, x: Floats) -> None:
        self.x = x if x.shape[1] <= _TREE_WIDTH else np.ascontiguousarray(x, dtype=np.float32)

    @cached_property
    def tree(self) -> KDTree:
        """The structure for narrow rows."""
        return KDTree(self.x, balanced_tree=False)

    @cached_property
    def tiles(self) -> Tiles:
        """The structure for wide rows."""
        return Tiles.of(self.x)


def nearest_neighbors(
    x: Floats | Index,
    k: int,
    *,
    query: Floats | None = None,
    rows: Ints | None = None,
    effort: Effort = "usual",
) -> Neighbors:
    """Find the `k` rows of `x` nearest to each row of `query`, or to its own `rows`, or to all.

    A row of `x` is left out of its own list by index, so its duplicates stay in. No random state is
    taken, and a query's result does not depend on the other queries.
    """
    index = x if isinstance(x, Index) else Index(x)
    x = index.x
    available = len(x) - (query is None)
    if not 1 <= k <= available:
        raise ValueError(f"Cannot find {k} neighbours among {available} cells.")
    if query is not None:
        own = np.full(len(query), -1, np.int32)
    else:
        own = np.asarray(np.arange(len(x)) if rows is None else rows, np.int32)
        query = x if rows is None else x[rows]
    if x.shape[1] <= _TREE_WIDTH:
        return _search_tree(index, k, query, own)
    if effort == "exact" or (effort not in ("quick", "rough") and len(x) <= ALWAYS_EXACT):
        return _search_leaves(index, k, query, own, probes=len(x))
    probes = max(_PROBES[effort], _CANDIDATES_PER_NEIGHBOUR * k // LEAF_SIZE)
    return _search_leaves(index, k, query, own, probes)


def _search_tree(index: Index, k: int, query: Floats, own: Ints) -> Neighbors:
    x, tree = index.x, index.tree
    order = tree.indices if query is x else np.arange(len(query))  # tree order stays in cache
    found = _unfilled(len(query), k)

    def search(start: int, stop: int) -> None:
        rows = order[start:stop]
        distances, indices = tree.query(query[rows], k + 1)
        other = indices != own[rows, None]
        other[other.all(axis=1), -1] = False
        found.indices[rows] = indices[other].reshape(-1, k)
        found.distances[rows] = distances[other].reshape(-1, k)

    map_blocks(search, len(query), max(16, 100_000 // (k + 30)))
    return found


def _search_leaves(index: Index, k: int, query: Floats, own: Ints, probes: int) -> Neighbors:
    if not -_LARGEST < query.min(initial=0) <= query.max(initial=0) < _LARGEST:
        raise ValueError(f"Cannot find neighbours of rows with NaN, or beyond ±{_LARGEST:g}.")
    x, tiles, same = index.x, index.tiles, query is index.x
    points = np.ascontiguousarray(query, dtype=np.float32)
    leaves, centres = tiles.leaves, tiles.centres
    places = np.empty(len(x) + 1, np.int32)  # the last is for a query, whose `own` is -1
    places[leaves.order], places[-1] = np.arange(len(x)), -1
    if same:
        groups = [(home, leaves.cells(home)) for home in range(len(centres))]
    else:
        own_leaves = np.searchsorted(leaves.bounds, places[own], side="right") - 1
        homes = own_leaves if (own >= 0).all() else nearest_centre(points, centres)
        groups = _by_home(homes, may_share=_LISTED_PER_PROBE * probes >= len(centres))
    found = _unfilled(len(points), k)

    def search(group: int, _: int) -> None:
        home, rows = groups[group]
        asking = points[rows]
        tour = _tour(asking, centres, home, probes)
        best = leaves.order[scan(tiles, asking, places[own[rows]], *tour, k)]
        distances = _distances_to(asking, x, best)
        # Sorting one number, made of the distance's bits and the cell, is faster than `argsort`.
        pairs = np.sort(distances.view(np.int32).astype(np.int64) << 32 | best, axis=1)
        found.indices[rows] = pairs.astype(np.int32)
        found.distances[rows] = (pairs >> 32).astype(np.int32).view(np.float32)
        advance(len(rows))

    with progress("Finding neighbours", len(points)) as advance:
        map_blocks(search, len(groups), 1)
    return found


def _by_home(home: Ints, *, may_share: bool) -> list[tuple[int, Ints]]:
    """Return small groups of queries, each with its `home`: their own leaf, or the nearest.

    If every leaf is listed from every home, the home only orders the tour. Queries of adjacent leaves
    then `may_share` one, since a tour for only a few queries costs far more per query.
    """
    if may_share:
        order = np.argsort(home, kind="stable")
        parts = (order[start : start + LEAF_SIZE] for start in range(0, len(order), LEAF_SIZE))
        return [(home[part[len(part) // 2]], part) for part in parts]
    return [
        (home[part[0]], part)
        for rows in grouped(home)
        for part in np.split(rows, range(2 * LEAF_SIZE, len(rows), 2 * LEAF_SIZE))
        if len(part)
    ]


def _tour(queries: Floats, centres: Floats, home: int, probes: int) -> tuple[Ints, Bools]:
    """Return all leaves from `home` outwards, and which of the first are each query's nearest."""
    local = centres - centres[home]
    norms = np.einsum("lc,lc->l", local, local)
    tour = np.argsort(norms)
    if probes >= len(centres):
        return tour, np.ones((len(queries), len(centres)), bool)
    listed = tour[: _LISTED_PER_PROBE * probes]
    gaps = norms[listed] - 2 * (queries - centres[home]) @ local[listed].T
    return tour, gaps <= np.partition(gaps, probes - 1, axis=1)[:, probes - 1, None]


def _unfilled(n: int, k: int) -> Neighbors:
    return Neighbors(np.empty((n, k), np.int32), np.empty((n, k), np.float32))


def best_of(candidates: Ints, distances: Floats, k: int) -> Neighbors:
    """Keep the `k` nearest of each row's candidates."""
    kept = np.argpartition(distances, k - 1, axis=1)[:, :k]
    kept = np.take_along_axis(kept, np.take_along_axis(distances, kept, 1).argsort(axis=1), 1)
    return Neighbors(
        np.take_along_axis(candidates, kept, 1), np.take_along_axis(distances, kept, 1)
    )


def reranked(candidates: list[Ints], lengths: Callable[[slice, Ints], Floats], k: int) -> Neighbors:
    """Keep the `k` nearest in each cell's lists, by the `lengths` from a block of cells to others."""

    def rank(at: slice) -> Neighbors:
        others = np.sort(np.hstack([part[at] for part in candidates]), axis=1)
        found = lengths(at, others)
        found[:, 1:][others[:, 1:] == others[:, :-1]] = np.inf
        return best_of(others, found, k)

    return Neighbors(*map_rows(rank, len(candidates[0]), BLOCK))


def mean_over(x: Floats, nearest: Ints) -> Floats:
    """Return the mean of the rows of `x` that each row of `nearest` lists."""
    rows = np.ascontiguousarray(x.reshape(len(x), -1), np.result_type(x.dtype, np.float32))
    nearest = np.ascontiguousarray(nearest, np.int32)
    found = map_rows(lambda at: _mean_over(rows, nearest[at]), len(nearest), 4 * BLOCK)
    return found.reshape(len(nearest), *x.shape[1:])


@kernel
def _mean_over(x: Floats, nearest: Ints) -> Floats:
    """Return out[i] = Σ_a x[nearest[i, a]] / k."""
    out = np.zeros((len(nearest), x.shape[1]), x.dtype)
    for i in range(len(nearest)):
        total = out[i]
        for j in nearest[i]:
            row = x[j]
            for c in range(len(row)):
                total[c] += row[c]
        for c in range(len(total)):
            total[c] /= nearest.shape[1]
    return out


def distances_to(query: Floats, x: Floats, indices: Ints) -> Floats:
    """Return the distance from each row of `query` to the rows of `x` that `indices` lists for it.

    Rows that `indices` pairs up must be finite, or their result ignored.
    """
    return map_rows(lambda at: _distances_to(query[at], x, indices[at]), len(query), 2048)


@kernel
def _distances_to(query: Floats, x: Floats, indices: Ints) -> Floats:
    """Return out[i, a] = ‖query[i] − x[indices[i, a]]‖."""
    out = np.empty(indices.shape, np.float32)
    for i in range(indices.shape[0]):
        for a in range(indices.shape[1]):
            j = indices[i, a]
            total = np.float32(0)
            for c in range(x.shape[1]):
                total += (query[i, c] - x[j, c]) ** 2
            out[i, a] = np.sqrt(total)
    return out
