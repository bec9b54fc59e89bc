"""Distances from any cell to every landmark, and the nearest landmarks among them.

The landmarks are few and every cell is compared with them all, so they need no index. They are kept as
*panels*: `panels[b, c]` holds coordinate c of the b-th `LANES` landmarks, so that a pass over all
of them reads memory in order.
"""

import numpy as np

from ..base.arrays import Floats, Ints, Scalar
from ..base.lanes import LANES
from ..base.parallel import kernel, subkernel
from ..base.simd import (
    WIDTH,
    Vector,
    bits,
    count,
    load,
    lowest_bit,
    minimum,
    padded_length,
    repeated,
    sqrt,
    store,
)

TILE = 8  # cells whose distances are found together, so that each panel is read once for all
REMOTE = 1e12  # a coordinate beyond any cell's, whose squares float32 can still sum
_GROUPS = 4 * WIDTH  # at least twice the most that `select` is asked for
_BEYOND = 1e37  # greater than any squared distance


def padded(x: Floats, fill: float = 0) -> Floats:
    """Return `x` as float32, with its last axis filled up to whole vectors."""
    out = np.full((*x.shape[:-1], padded_length(x.shape[-1])), fill, np.float32)
    out[..., : x.shape[-1]] = x
    return out


def as_panels(rows: Floats, fill: float = 0) -> Floats:
    """Lay out landmarks' `rows`. The last panel is completed by rows of `fill`."""
    columns = padded(rows.T, fill)
    return np.ascontiguousarray(columns.reshape(len(columns), -1, LANES).swapaxes(0, 1))


@kernel
def squares(rows: Floats, start: int, panels: Floats, first: int, last: int, out: Floats) -> None:
    """Set out[a, j] = ‖rows[start + a] − landmark j‖², in the columns from `first` to `last`.

    `out` has a multiple of `TILE` rows. Those that `rows` cannot fill repeat its last.
    """
    tile = np.empty((last - first, TILE), np.float32)
    for top in range(0, len(out), TILE):
        for a in range(TILE):
            for c in range(len(tile)):
                tile[c, a] = rows[min(start + top + a, len(rows) - 1), first + c]
        for j in range(0, out.shape[1], WIDTH):
            upper = lower = (repeated(0), repeated(0), repeated(0), repeated(0))
            for c in range(len(tile)):
                x = load(panels, (j // LANES, first + c, j % LANES))
                upper = _add_squares(upper, x, tile, c, 0)
                lower = _add_squares(lower, x, tile, c, 4)
            for a in range(4):
                store(out, (top + a, j), upper[a])
                store(out, (top + a + 4, j), lower[a])


@subkernel
def _add_squares(sums: tuple, x: Vector, tile: Floats, c: int, a: int) -> tuple:
    """Add to four cells' `sums` their squared offsets from landmarks `x`, in coordinate `c`."""
    d0, d1, d2, d3 = x - tile[c, a], x - tile[c, a + 1], x - tile[c, a + 2], x - tile[c, a + 3]
    return sums[0] + d0 * d0, sums[1] + d1 * d1, sums[2] + d2 * d2, sums[3] + d3 * d3


@kernel
def distances(rows: Floats, start: int, panels: Floats, first: int, last: int, out: Floats) -> None:
    """Do as `squares`, but set s · s_j · ‖x − x_j‖, where s, the last column, is a cell's stretch."""
    squares(rows, start, panels, first, last - 1, out)
    for a in range(len(out)):
        stretch = rows[min(start + a, len(rows) - 1), last - 1]
        for j in range(0, out.shape[1], WIDTH):
            stretches = load(panels, (j // LANES, last - 1, j % LANES))
            store(out, (a, j), stretch * stretches * sqrt(load(out, (a, j))))


@kernel
def nearest_landmarks(x: Floats, panels: Floats, k: int) -> tuple[Ints, Floats]:
    """Return each cell's `k` nearest landmarks, the nearest first, and its distances to them."""
    tile, scratch = np.empty((TILE, len(panels) * LANES), np.float32), selection_scratch(panels)
    nearest, lengths = np.empty((len(x), k), np.int64), np.empty((len(x), k), np.float32)
    first: Scalar = np.int64(0)  # for a literal 0, numba would compile `squares` a second time
    for i in range(len(x)):
        if i % TILE == 0:
            squares(x, i, panels, first, x.shape[1], tile)
        select(tile[i % TILE], nearest[i], scratch)
        for rank in range(k):
            lengths[i, rank] = np.sqrt(tile[i % TILE, nearest[i, rank]])
    return nearest, lengths


@subkernel
def count_below(values: Floats, length: int, bound: Scalar) -> int:
    """Count the values below `bound` among the first `length`, rounded up to whole vectors."""
    below = 0
    for j in range(0, length, WIDTH):
        below += count(load(values, j) < bound)
    return below


@kernel
def selection_scratch(panels: Floats) -> tuple[Floats, Ints]:
    """Return the room that `select` works in."""
    size = len(panels) * LANES + _GROUPS
    return np.empty(size, np.float32), np.empty(size, np.int64)


@kernel
def select(values: Floats, nearest: Ints, scratch: tuple[Floats, Ints]) -> None:
    """Fill `nearest` with the places of the least `values`, in order. Of equal ones the first leads.

    The values are split into a few interleaved groups. The k-th least of the groups' minima is a
    bound that at least k values meet, and seldom many more. Only those are ranked.
    """
    (kept, places), k = scratch, len(nearest)
    minima = (repeated(_BEYOND), repeated(_BEYOND), repeated(_BEYOND), repeated(_BEYOND))
    for j in range(0, len(values), WIDTH):
        minima = (minima[1], minima[2], minima[3], minimum(minima[0], load(values, j)))
    for at in range(len(minima)):
        store(kept, at * WIDTH, minima[at])
    bound = np.float32(0)
    for j in range(_GROUPS):
        bound = max(bound, kept[j] * np.float32(count_below(kept, _GROUPS, kept[j]) < k))
    found = 0
    for j in range(0, len(values), WIDTH):
        hits = bits(load(values, j) <= bound)
        while hits:
            places[found] = j + lowest_bit(hits)
            kept[found] = values[places[found]]
            found += 1
            hits &= hits - 1
    store(kept, found, repeated(_BEYOND))
    for rank in range(k):
        nearest[rank] = -1
    for j in range(found):
        rank = count_below(kept, found, kept[j])
        while rank < k and nearest[rank] >= 0:
            rank += 1
        if rank < k:
            nearest[rank] = places[j]
