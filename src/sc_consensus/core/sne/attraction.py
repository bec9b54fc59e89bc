"""The pull of the views' mixed affinities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Bools, Floats, Ints, Scalar
from ..base.parallel import kernel, map_blocks

_ZERO, _ONE = np.float32(0), np.float32(1)
_EDGES_PER_BLOCK = 200_000  # a fifth of a millisecond, which hides Python's overhead
_MOST_BLOCKS = 256  # each needs a scratch row over all cells while the views are mixed
_LEAST_WEIGHT_BITS = 11  # of an edge; they give the lightest of thinned edges to about 5%


@dataclass(frozen=True)
class Attraction:
    """One affinity matrix, whose rows sum to 1 on average, as blocks of `size` rows.

    A block holds where its rows end, its edges, and a unit of weight. An edge is one integer, with
    its column in the low `bits` and its weight above them: on many cells, reading edges takes longer
    than pulling along them.
    """

    blocks: list[tuple[Ints, Ints, float]]
    size: int
    bits: int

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
        size = int(np.clip(_EDGES_PER_BLOCK / min(per_row, 1 / (floor + 1e-9)), 16, 4096))
        size, bits = max(size, n // _MOST_BLOCKS), n.bit_length()
        lots = np.random.default_rng(0).random(n, np.float32)

        def mix(start: int, stop: int) -> tuple[Ints, Ints, float]:
            mixer = sparse.kron([weights], sparse.identity(stop - start), "csr").astype(np.float32)
            rows = mixer @ sparse.vstack([m[start:stop] for m in matrices], "csr")
            i, j = np.repeat(np.arange(start, stop), np.diff(rows.indptr)), rows.indices
            values, lot = rows.data * np.maximum(boost[i], boost[j]), lots[i] + lots[j]
            kept = np.flatnonzero(values > floor * (lot - np.floor(lot)))  # ij and ji draw alike
            edges = _packed(j[kept].astype(np.uint32), np.maximum(values[kept], floor), bits)
            return np.searchsorted(kept, rows.indptr), *edges

        return cls(map_blocks(mix, n, size), size, bits)

    def pull(self, block: int, y: Floats, out: Floats, core: float = 1, tail: float = 0) -> None:
        """Set a block's rows of `out` to Σ_j P_ij w_ij (y_i − y_j).

        With q = 1 / (1 + d² / core²), w is (1 − tail) q + tail √q. The defaults are t-SNE's.
        """
        shape = np.float32(core**-2), np.float32(tail)
        _pull(block * self.size, self.blocks[block], self.bits, shape, y, out)


def _packed(columns: Ints, weights: Floats, bits: int) -> tuple[Ints, float]:
    """Return the edges, and the unit in which they count their weights."""
    width = 32 if bits + _LEAST_WEIGHT_BITS <= 32 else 64
    most = 2 ** min(width - bits, np.finfo(np.float32).nmant) - 2  # the rounding may add one
    unit = float(weights.max(initial=TINY)) / most
    edges = np.rint(weights * (1 / unit)).astype(f"uint{width}")
    return edges << bits | columns, unit


@kernel
def _weight(spread: Scalar, tail: Scalar) -> Scalar:
    return (_ONE - tail + tail * np.sqrt(spread)) / spread if tail else _ONE / spread


@kernel
def _pull(start: int, block: tuple, bits: int, shape: tuple, y: Floats, out: Floats) -> None:
    (indptr, edges, unit), (sharpness, tail) = block, shape
    p, flat, shift, mask = y.shape[1], y.ravel(), np.uint64(bits), np.uint64((1 << bits) - 1)
    for row in range(len(indptr) - 1):
        i, own = start + row, edges[indptr[row] : indptr[row + 1]]
        if p == 2:
            x0, x1, f0, f1 = y[i, 0], y[i, 1], _ZERO, _ZERO
            for e in range(len(own)):
                at, weight = np.uint64(2) * (own[e] & mask), np.float32(np.int32(own[e] >> shift))
                d0, d1 = x0 - flat[at], x1 - flat[at + np.uint64(1)]
                force = weight * _weight(_ONE + sharpness * (d0 * d0 + d1 * d1), tail)
                f0 += force * d0
                f1 += force * d1
            out[i, 0], out[i, 1] = unit * f0, unit * f1
            continue
        for c in range(p):
            out[i, c] = 0
        for e in range(len(own)):
            j, spread = own[e] & mask, _ONE
            for c in range(p):
                spread += sharpness * (y[i, c] - y[j, c]) ** 2
            force = np.float32(unit * (own[e] >> shift)) * _weight(spread, tail)
            for c in range(p):
                out[i, c] += force * (y[i, c] - y[j, c])
