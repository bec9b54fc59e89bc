"""The inner loop of the neighbour search: queries against whole leaves, in vectors."""

from typing import NamedTuple

import numpy as np

from . import simd
from .arrays import Bools, Floats, Ints, Scalar
from .lanes import LANES, aligned_zeros
from .leaves import LARGEST_LEAF, Leaves
from .parallel import kernel, map_blocks, subkernel

_ZERO, _FAR = np.float32(0), np.float32(1e37)
# Four queries and two vectors of cells make eight sums, which any processor keeps in its registers.
_TOGETHER, _PANEL = 4, 2 * LANES


class Tiles(NamedTuple):
    """The cells, leaf by leaf, in `panels` of 32 that begin at each leaf's `first`.

    A panel's column is a cell's offset x from its leaf's centre, then ‖x‖²/2. Products about so near
    an origin keep float32 accurate.
    """

    leaves: Leaves
    centres: Floats
    first: Ints
    panels: Floats

    @classmethod
    def of(cls, x: Floats) -> "Tiles":
        """Cut `x` into leaves."""
        leaves, height = Leaves.of(x), x.shape[1] + 1
        first = np.cumsum([0, *-(-np.diff(leaves.bounds) // _PANEL)])
        panels = aligned_zeros(2 * first[-1] * height).reshape(-1, height, _PANEL)
        tiles = cls(leaves, np.empty((len(first) - 1, height - 1), np.float32), first, panels)
        map_blocks(lambda start, stop: _fill(tiles, x, start, stop), len(tiles.centres), 64)
        return tiles


@kernel
def _fill(tiles: Tiles, x: Floats, start: int, stop: int) -> None:
    """Set the centres and panels of some leaves. A column without a cell is too far to be found."""
    (order, bounds), centres, first, panels = tiles
    width = x.shape[1]
    for leaf in range(start, stop):
        cells, sums = order[bounds[leaf] : bounds[leaf + 1]], np.zeros(width)
        for cell in cells:
            for c in range(width):
                sums[c] += x[cell, c]
        for c in range(width):
            centres[leaf, c] = sums[c] / len(cells)
        for at in range(_PANEL):
            panels[first[leaf + 1] - 1, width, at] = 2 * _FAR
        for at, cell in enumerate(cells):
            column, norm = panels[first[leaf] + at // _PANEL, :, at % _PANEL], _ZERO
            for c in range(width):
                column[c] = x[cell, c] - centres[leaf, c]
                norm += column[c] * column[c]
            column[width] = norm / 2


@kernel
def scan(tiles: Tiles, queries: Floats, own: Ints, tour: Ints, wanted: Bools, k: int) -> Ints:
    """Return where each query's `k` nearest lie in the leaves' order, skipping its `own` place.

    `wanted` is queries × the first leaves of the `tour`; a query that finds too few takes others too.
    It collects the cells nearer than its k-th so far, and culls them when there are 2k.
    """
    n, width = queries.shape
    keys = np.empty((n, 2 * k + LARGEST_LEAF), np.float32)  # half the squared distances
    places = np.empty(keys.shape, np.int32)
    counts, worst, asking = np.zeros(n, np.int64), np.full(n, _FAR), np.empty(n, np.int64)
    asked = np.zeros((_TOGETHER, width + 1), np.float32)
    products = np.empty((_TOGETHER, LARGEST_LEAF + _PANEL), np.float32)
    found, scratch = (keys, places, counts, worst), (asked, products)
    for turn, leaf in enumerate(tour):
        n_asking, is_listed = 0, turn < wanted.shape[1]
        for q in range(n):
            asking[n_asking] = q
            n_asking += (counts[q] < k) | (is_listed and wanted[q, turn])
        if n_asking:
            _visit(tiles, leaf, queries, own, asking[:n_asking], k, found, scratch)
        elif not is_listed:
            break
    for q in range(n):
        _cull(keys[q, : counts[q]], places[q], k)
    return places[:, :k]


@subkernel
def _visit(
    tiles: Tiles,
    leaf: int,
    queries: Floats,
    own: Ints,
    asking: Ints,
    k: int,
    found: tuple,
    scratch: tuple,
) -> None:
    """Add to what the `asking` queries have `found` the nearer cells of one leaf."""
    (keys, places, counts, worst), (asked, products) = found, scratch
    start, stop = tiles.leaves.bounds[leaf], tiles.leaves.bounds[leaf + 1]
    for done in range(0, len(asking), _TOGETHER):
        together = asking[done : done + _TOGETHER]
        for a, q in enumerate(together):
            _offset(queries[q], tiles.centres[leaf], asked[a])
        _multiply(asked, tiles.panels[tiles.first[leaf] : tiles.first[leaf + 1]], products)
        for a, q in enumerate(together):
            if start <= own[q] < stop:
                products[a, own[q] - start] = 2 * _FAR
            row, lists = products[a, : stop - start], (keys[q], places[q])
            counts[q] = _collect(row, asked[a, -1], worst[q], start, lists, counts[q])
            if counts[q] >= (k if worst[q] == _FAR else 2 * k):
                worst[q], counts[q] = _cull(keys[q, : counts[q]], places[q], k), k


@subkernel
def _offset(query: Floats, centre: Floats, out: Floats) -> None:
    """Set `out` to the way from a query to a centre, and then half its squared length."""
    norm = _ZERO
    for c in range(len(query)):
        out[c] = centre[c] - query[c]
        norm += out[c] * out[c]
    out[-1] = norm / 2


@subkernel
def _multiply(asked: Floats, panels: Floats, out: Floats) -> None:
    """Set out[a, j] = asked[a] · x_j + ‖x_j‖²/2, for four rows and every cell of the `panels`."""
    width = asked.shape[1] - 1
    for panel in range(len(panels)):
        for left in range(0, _PANEL, 2 * simd.WIDTH):
            right = left + simd.WIDTH
            l0 = l1 = l2 = l3 = simd.load(panels, (panel, width, left))
            r0 = r1 = r2 = r3 = simd.load(panels, (panel, width, right))
            for c in range(width):
                xl, xr = simd.load(panels, (panel, c, left)), simd.load(panels, (panel, c, right))
                l0, r0 = l0 + asked[0, c] * xl, r0 + asked[0, c] * xr
                l1, r1 = l1 + asked[1, c] * xl, r1 + asked[1, c] * xr
                l2, r2 = l2 + asked[2, c] * xl, r2 + asked[2, c] * xr
                l3, r3 = l3 + asked[3, c] * xl, r3 + asked[3, c] * xr
            for a, sums in enumerate(((l0, r0), (l1, r1), (l2, r2), (l3, r3))):
                simd.store(out, (a, panel * _PANEL + left), sums[0])
                simd.store(out, (a, panel * _PANEL + right), sums[1])


@subkernel
def _collect(
    row: Floats, norm: Scalar, worst: Scalar, start: int, lists: tuple, count: int
) -> Scalar:
    """Append the cells whose key, `norm` plus their entry of `row`, is below `worst`."""
    keys, places = lists
    for offset in range(0, len(row), _PANEL):
        hits = 0
        for lane in range(0, _PANEL, simd.WIDTH):
            hits |= simd.bits(simd.load(row, offset + lane) < worst - norm) << lane
        while hits:
            j, at = np.uint64(offset + simd.lowest_bit(hits)), np.uint64(count)
            keys[at], places[at] = max(row[j] + norm, _ZERO), start + np.int64(j)
            count += 1
            hits &= hits - 1
    return count


@subkernel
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
