"""The one nearest-neighbour search.

Narrow data goes to a KD-tree. Wide data is cut into compact leaves by k-means and compared leaf by
leaf in matrix products: all leaves up to `EXACT_LIMIT` cells, and each cell's nearest leaves beyond.
Unlike pynndescent, that gives one result at any thread count and is safe in threads and forks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._feedback import progress
from .arrays import Floats, Ints
from .parallel import kernel, map_blocks

EXACT_LIMIT = 20_000
_TREE_WIDTH = 4
_LEAF_SIZE = 256
_MIN_PROBES = 48
_FAR = np.float32(1e37)


@dataclass(frozen=True)
class Neighbors:
    """Each cell's nearest neighbours, nearest first: int32 rows and float32 distances."""

    indices: Ints
    distances: Floats


def nearest_neighbors(
    x: Floats, k: int, *, query: Floats | None = None, rows: Ints | None = None, exact: bool = False
) -> Neighbors:
    """Find the `k` rows of `x` nearest to each row of `query`, or to its own `rows`, or to all.

    A row of `x` is left out of its own list by index, so its duplicates stay in. No random state is
    taken, and a query's result does not depend on the other queries.
    """
    available = len(x) - (query is None)
    if not 1 <= k <= available:
        raise ValueError(f"Cannot find {k} neighbours among {available} cells.")
    if query is not None:
        own = np.full(len(query), -1, np.int32)
    else:
        own = np.asarray(np.arange(len(x)) if rows is None else rows, np.int32)
        query = x if rows is None else x[rows]
    if x.shape[1] <= _TREE_WIDTH:
        return _search_tree(x, k, query, own)
    return _search_leaves(x, k, query, own, exact=exact or len(x) <= EXACT_LIMIT)


def _search_tree(x: Floats, k: int, query: Floats, own: Ints) -> Neighbors:
    tree = KDTree(x, balanced_tree=False)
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


def _search_leaves(x: Floats, k: int, query: Floats, own: Ints, *, exact: bool) -> Neighbors:
    same = query is x
    x = np.ascontiguousarray(x, dtype=np.float32)
    centres = group_centres(x, max(1, len(x) // _LEAF_SIZE))
    leaf = _nearest_centre(x, centres)
    members = np.argsort(leaf, kind="stable").astype(np.int32)
    bounds = np.searchsorted(leaf[members], np.arange(len(centres) + 1))
    sorted_x = x[members]
    points = x if same else np.ascontiguousarray(query, dtype=np.float32)
    home = leaf if same else _nearest_centre(points, centres)
    order = np.argsort(home, kind="stable").astype(np.int32)
    cuts = np.flatnonzero(np.diff(home[order])) + 1
    groups = [
        rows[start : start + _LEAF_SIZE]
        for rows in np.split(order, cuts)
        for start in range(0, len(rows), _LEAF_SIZE)
    ]
    probes = len(centres) if exact else max(_MIN_PROBES, int(2.5 * np.sqrt(len(centres))))
    found = _unfilled(len(points), k)

    def search(group: int, _: int) -> None:
        rows = groups[group]
        origin = centres[home[rows[0]]]  # products about a near origin keep float32 accurate
        local, local_centres = points[rows] - origin, centres - origin
        norms = np.square(local_centres).sum(axis=1)
        gaps = norms - 2 * local @ local_centres.T
        last = min(probes, len(centres)) - 1
        wanted = gaps <= np.partition(gaps, last, axis=1)[:, last, None]
        leaves = np.argsort(norms, kind="stable")
        best = _scan(local, own[rows], origin, sorted_x, members, bounds, leaves, wanted, k)
        distances = _distances_to(points[rows], x, best)
        ranks = np.argsort(distances, axis=1)
        found.indices[rows] = np.take_along_axis(best, ranks, axis=1)
        found.distances[rows] = np.take_along_axis(distances, ranks, axis=1)
        advance(len(rows))

    with progress("Finding neighbours", len(points)) as advance:
        map_blocks(search, len(groups), 1)
    return found


def _unfilled(n: int, k: int) -> Neighbors:
    return Neighbors(np.empty((n, k), np.int32), np.empty((n, k), np.float32))


def group_centres(x: Floats, count: int) -> Floats:
    """Run a few steps of k-means on a fixed sample."""
    sample = x[np.random.default_rng(0).permutation(len(x))[: 32 * count]]
    centres = sample[:count].copy()
    for _ in range(4):
        leaf = _nearest_centre(sample, centres)
        np.add.at(centres, leaf, sample)  # the old centre counts once, so no leaf is empty
        centres /= 1 + np.bincount(leaf, minlength=count)[:, None]
    return centres


def _nearest_centre(x: Floats, centres: Floats) -> Ints:
    origin = centres.mean(axis=0)
    local = centres - origin
    half_norms = np.square(local).sum(axis=1) / 2
    home = np.empty(len(x), np.intp)

    def assign(start: int, stop: int) -> None:
        home[start:stop] = (half_norms - (x[start:stop] - origin) @ local.T).argmin(axis=1)

    map_blocks(assign, len(x), 512)
    return home


@kernel
def _scan(
    queries: Floats,
    own: Ints,
    origin: Floats,
    sorted_x: Floats,
    members: Ints,
    bounds: Ints,
    leaves: Ints,
    wanted: np.ndarray,
    k: int,
) -> Ints:
    """Return, per query q, the `k` cells x of its wanted leaves with least ‖x‖²/2 − q·x."""
    n, width = queries.shape
    keys = np.empty((n, k), np.float32)  # one max-heap per query
    best = np.empty((n, k), np.int32)
    keys[:] = _FAR
    asking = np.empty(n, np.int64)
    asked = np.empty((n, width), np.float32)
    tile = np.empty((_LEAF_SIZE, width), np.float32)
    half_norms = np.empty(_LEAF_SIZE, np.float32)
    hits = np.empty(_LEAF_SIZE + 1, np.int64)
    for leaf in leaves:
        count = 0
        for q in range(n):
            if wanted[q, leaf] or keys[q, 0] == _FAR:
                asking[count] = q
                for c in range(width):
                    asked[count, c] = queries[q, c]
                count += 1
        if count == 0:
            continue
        for start in range(bounds[leaf], bounds[leaf + 1], _LEAF_SIZE):
            size = min(_LEAF_SIZE, bounds[leaf + 1] - start)
            for j in range(size):
                cell = sorted_x[start + j]
                norm = np.float32(0)
                for c in range(width):
                    tile[j, c] = cell[c] - origin[c]
                    norm += tile[j, c] * tile[j, c]
                half_norms[j] = norm / 2
            products = np.dot(asked[:count], tile[:size].T)
            for a in range(count):
                q = asking[a]
                worst = keys[q, 0]
                n_hits = 0
                for j in range(size):  # vectorised: most tiles hold nothing for a query
                    n_hits += half_norms[j] - products[a, j] < worst
                if n_hits == 0:
                    continue
                n_hits = 0
                for j in range(size):
                    hits[n_hits] = j
                    n_hits += half_norms[j] - products[a, j] < worst
                for h in range(n_hits):
                    j = hits[h]
                    key = half_norms[j] - products[a, j]
                    if key >= keys[q, 0] or members[start + j] == own[q]:
                        continue
                    at = 0
                    while 2 * at + 1 < k:
                        child = 2 * at + 1
                        child += keys[q, min(child + 1, k - 1)] > keys[q, child]
                        if keys[q, child] <= key:
                            break
                        keys[q, at], best[q, at] = keys[q, child], best[q, child]
                        at = child
                    keys[q, at], best[q, at] = key, members[start + j]
    return best


def best_of(candidates: Ints, distances: Floats, k: int) -> Neighbors:
    """Keep the `k` nearest of each row's candidates."""
    kept = np.argpartition(distances, k - 1, axis=1)[:, :k]
    kept = np.take_along_axis(kept, np.take_along_axis(distances, kept, 1).argsort(axis=1), 1)
    return Neighbors(
        np.take_along_axis(candidates, kept, 1), np.take_along_axis(distances, kept, 1)
    )


def by_blocks(search: Callable[[int, int], Neighbors], n: int, size: int) -> Neighbors:
    """Join the neighbours that `search` finds for consecutive blocks of rows."""
    parts = map_blocks(search, n, size)
    return Neighbors(np.vstack([p.indices for p in parts]), np.vstack([p.distances for p in parts]))


def distances_to(query: Floats, x: Floats, indices: Ints) -> Floats:
    """Return the distance from each row of `query` to the rows of `x` that `indices` lists for it.

    Rows that `indices` pairs up must be finite, or their result ignored.
    """
    out = np.empty(indices.shape, np.float32)

    def measure(start: int, stop: int) -> None:
        out[start:stop] = _distances_to(query[start:stop], x, indices[start:stop])

    map_blocks(measure, len(query), 2048)
    return out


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
