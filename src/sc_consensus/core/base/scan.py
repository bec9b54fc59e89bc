"""The inner loop of the neighbour search: queries against whole leaves, in matrix products."""

from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats, Ints, Scalar
from .leaves import LARGEST_LEAF, Leaves
from .parallel import kernel, map_blocks

_ZERO, _FAR = np.float32(0), np.float32(1e37)


class Tiles(NamedTuple):
    """The cells, leaf by leaf. A row is a cell's offset x from its leaf's centre, then ‖x‖²/2.

    Products about so near an origin keep float32 accurate.
    """

    leaves: Leaves
    centres: Floats
    rows: Floats

    @classmethod
    def of(cls, x: Floats) -> "Tiles":
        """Cut `x` into leaves."""
        leaves, (n, width) = Leaves.of(x), x.shape
        centres = np.empty((len(leaves.bounds) - 1, width), np.float32)
        rows = np.empty((n, width + 1), np.float32)

        def fill(leaf: int, _: int) -> None:
            own, tile = x[leaves.cells(leaf)], rows[leaves.bounds[leaf] : leaves.bounds[leaf + 1]]
            centres[leaf] = own.mean(axis=0, dtype=np.float64)
            own -= centres[leaf]
            tile[:, :-1], tile[:, -1] = own, np.einsum("ic,ic->i", own, own) / 2

        map_blocks(fill, len(centres), 1)
        return cls(leaves, centres, rows)


@kernel
def scan(tiles: Tiles, queries: Floats, own: Ints, tour: Ints, wanted: Bools, k: int) -> Ints:
    """Return where each query's `k` nearest lie in the leaves' order, skipping its `own` place.

    `wanted` is queries × the first leaves of the `tour`; a query that finds too few takes others too.
    It collects the cells nearer than its k-th so far, and culls them when there are 2k.
    """
    (n, width), rows, centres, bounds = (
        queries.shape,
        tiles.rows,
        tiles.centres,
        tiles.leaves.bounds,
    )
    keys = np.empty((n, 2 * k + LARGEST_LEAF), np.float32)  # half the squared distances
    places = np.empty(keys.shape, np.int32)
    counts, worst = np.zeros(n, np.int64), np.full(n, _FAR)
    asking, norms = np.empty(n, np.int64), np.empty(n, np.float32)
    asked = np.ones((n, width + 1), np.float32)
    for turn, leaf in enumerate(tour):
        start, stop, centre = bounds[leaf], bounds[leaf + 1], centres[leaf]
        n_asking, is_listed = 0, turn < wanted.shape[1]
        for q in range(n):
            asking[n_asking] = q
            n_asking += (counts[q] < k) | (is_listed and wanted[q, turn])
        if n_asking == 0:
            if is_listed:
                continue
            break
        for a in range(n_asking):
            query, offset, norm = queries[asking[a]], asked[a], _ZERO
            for c in range(width):
                offset[c] = centre[c] - query[c]
                norm += offset[c] * offset[c]
            norms[a] = norm / 2
        products = np.dot(asked[:n_asking], rows[start:stop].T)
        for a in range(n_asking):
            q, row = asking[a], products[a]
            if start <= own[q] < stop:
                row[own[q] - start] = 2 * _FAR
            counts[q] = _collect(row, norms[a], worst[q], start, keys[q], places[q], counts[q])
            if counts[q] >= (k if worst[q] == _FAR else 2 * k):
                worst[q], counts[q] = _cull(keys[q, : counts[q]], places[q], k), k
    for q in range(n):
        _cull(keys[q, : counts[q]], places[q], k)
    return places[:, :k]


@kernel
def _collect(
    row: Floats, norm: Scalar, worst: Scalar, start: int, keys: Floats, places: Ints, count: int
) -> Scalar:
    """Append the cells whose key, `norm` plus their entry of `row`, is below `worst`."""
    bar, hits = worst - norm, np.int32(0)
    for j in range(len(row)):  # vectorised: most leaves hold nothing for a query
        hits = np.int32(hits + (row[j] < bar))
    if hits == 0:
        return count
    at = np.uint64(count)
    for j in range(len(row)):
        places[at] = j
        at += np.uint64(row[j] < bar)
    for hit in range(count, count + hits):
        keys[hit] = max(row[np.uint32(places[hit])] + norm, _ZERO)
        places[hit] += start
    return count + hits


@kernel
def _cull(keys: Floats, places: Ints, k: int) -> Scalar:
    """Move the `k` least keys and their places to the front, and return a bound on them.

    Floats that are not negative sort as their bits do, so the bound is found bit by bit.
    """
    bits, bound, below = keys.view(np.int32), np.int32(0), np.int32(0)
    for power in range(30, -1, -1):
        trial, count = np.int32(bound + (1 << power)), np.int32(0)
        for j in range(len(bits)):
            count = np.int32(count + (bits[j] < trial))
        if count <= k:
            bound, below = trial, count
        if count == k:
            break
    ties, at, greatest = k - below, np.uint64(0), _ZERO
    for j in range(len(bits)):
        is_tie = (bits[j] == bound) & (ties > 0)
        is_kept = (bits[j] < bound) | is_tie
        keys[at], places[at] = keys[j], places[j]
        at += np.uint64(is_kept)
        ties -= is_tie
    for j in range(k):
        greatest = max(greatest, keys[j])
    return greatest
