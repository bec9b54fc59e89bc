"""The pull of the views' mixed affinities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..base import simd
from ..base.arrays import Bools, Floats, Ints, Scalar
from ..base.lanes import LANES
from ..base.parallel import kernel, map_blocks

_ONE = np.float32(1)
_EDGES_PER_BLOCK = 300_000  # a fifth of a millisecond, which hides Python's overhead
_MOST_BLOCKS = 256  # each needs a scratch row over all cells while the views are mixed

Edges = tuple[Ints, Ints, Floats]  # where the rows end, their columns, and their weights


@dataclass(frozen=True)
class Attraction:
    """One affinity matrix, whose rows sum to 1 on average, as blocks of `size` rows.

    Each row is filled up to whole vectors with edges that weigh nothing.
    """

    blocks: list[Edges]
    size: int

    @classmethod
    def of(
        cls,
        matrices: Sequence[sparse.csr_matrix],
        weights: Floats,
        present: Bools,
        floor: float = 0,
    ) -> Self:
        """Mix the views. A cell that lacks some gets as much pull in all from those that it has.

        An edge lighter than `floor` is kept with chance weight / floor, and then weighs `floor`.
        That leaves every force unbiased, and caps the edges at 1 / floor per cell.
        """
        n = len(present)
        boost = (1 / (present @ weights)).astype(np.float32)
        per_row = sum(matrix.nnz for matrix in matrices) / n
        size = int(np.clip(_EDGES_PER_BLOCK / min(per_row, 1 / (floor + 1e-9)), 16, 8192))
        size = max(size, n // _MOST_BLOCKS)
        lots = np.random.default_rng(0).random(n, np.float32)

        def mix(start: int, stop: int) -> Edges:
            rows = _mixed([matrix[start:stop] for matrix in matrices], weights)
            edges = rows.indptr, rows.indices, rows.data
            ends, columns, kept = _thinned(start, edges, boost, lots, np.float32(floor))
            return ends, columns[: ends[-1]].copy(), kept[: ends[-1]].copy()

        return cls(map_blocks(mix, n, size), size)

    def pull(self, block: int, y: Floats, out: Floats, core: float = 1, tail: float = 0) -> None:
        """Set a block's rows of `out` to Σ_j P_ij w_ij (y_i − y_j).

        With q = 1 / (1 + d² / core²), w is (1 − tail) q + tail √q. The defaults are t-SNE's.
        """
        pull = _pull_in_plane if y.shape[1] == 2 else _pull
        shape = np.float32(core**-2), np.float32(tail)
        pull(block * self.size, self.blocks[block], shape, y, out)


def _mixed(parts: list[sparse.csr_matrix], weights: Floats) -> sparse.csr_matrix:
    """Return the weighted sum, as one product: adding many matrices in turn takes far longer."""
    if len(parts) == 1:
        return parts[0].astype(np.float32, copy=False) * np.float32(weights[0])
    mixer = sparse.kron([weights], sparse.identity(parts[0].shape[0]), "csr").astype(np.float32)
    return (mixer @ sparse.vstack(parts, "csr")).astype(np.float32, copy=False)


@kernel
def _thinned(start: int, edges: Edges, boost: Floats, lots: Floats, floor: Scalar) -> Edges:
    """Return the edges that are kept of the rows from `start` on, with room to spare at the end."""
    indptr, indices, data = edges
    room = len(data) + LANES * len(indptr)
    columns, weights = np.empty(room, np.uint32), np.empty(room, np.float32)
    ends, at = np.zeros(len(indptr), np.int64), 0
    for row in range(len(indptr) - 1):
        i = start + row
        for edge in range(indptr[row], indptr[row + 1]):
            j = np.uint32(indices[edge])
            weight, lot = data[edge] * max(boost[i], boost[j]), lots[i] + lots[j]
            columns[at], weights[at] = j, max(weight, floor)
            at += weight > floor * (lot - np.floor(lot))  # ij and ji draw alike
        while at % LANES:
            columns[at], weights[at] = i, 0
            at += 1
        ends[row + 1] = at
    return ends, columns, weights


@kernel
def _pull_in_plane(start: int, edges: Edges, shape: tuple, y: Floats, out: Floats) -> None:
    (ends, columns, weights), (sharpness, tail) = edges, shape
    for row in range(len(ends) - 1):
        i = start + row
        f0 = f1 = simd.repeated(0)
        for edge in range(ends[row], ends[row + 1], simd.WIDTH):
            x0, x1 = simd.load_points(y, columns, edge)
            d0, d1 = y[i, 0] - x0, y[i, 1] - x1
            root = _ONE / simd.sqrt(_ONE + sharpness * (d0 * d0 + d1 * d1))
            force = simd.load(weights, edge) * root * ((_ONE - tail) * root + tail)
            f0 += force * d0
            f1 += force * d1
        out[i, 0], out[i, 1] = simd.total(f0), simd.total(f1)


@kernel
def _pull(start: int, edges: Edges, shape: tuple, y: Floats, out: Floats) -> None:
    (ends, columns, weights), (sharpness, tail) = edges, shape
    for row in range(len(ends) - 1):
        i = start + row
        for c in range(y.shape[1]):
            out[i, c] = 0
        for edge in range(ends[row], ends[row + 1]):
            j, spread = columns[edge], _ONE
            for c in range(y.shape[1]):
                spread += sharpness * (y[i, c] - y[j, c]) ** 2
            force = weights[edge] * (_ONE - tail + tail * np.sqrt(spread)) / spread
            for c in range(y.shape[1]):
                out[i, c] += force * (y[i, c] - y[j, c])
