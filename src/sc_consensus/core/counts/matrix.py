"""Normalised counts as a sparse matrix plus a baseline that depends on depth alone.

The baseline is what a count of zero becomes. In that form no dense cells × features matrix is needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.parallel import kernel

DEPTHS = np.geomspace(1, 2.0**24, 97)  # between which a table is interpolated, to within 0.1%


@dataclass(frozen=True)
class Normalised:
    """The cells × features matrix `excess + mix @ baselines`."""

    excess: sparse.csr_matrix
    mix: sparse.csr_matrix
    baselines: Floats

    def mean(self) -> Floats:
        """Return each feature's mean."""
        return column_means(self.excess) + column_means(self.mix) @ self.baselines


def depths_of(counts: sparse.csr_matrix) -> Floats:
    """Return each cell's total."""
    return row_sums(counts.indptr, counts.data)


def totals_of(counts: sparse.csr_matrix) -> Floats:
    """Return each feature's total."""
    return _column_sums(counts.indices, counts.data, counts.shape[1])


def column_means(matrix: sparse.csr_matrix) -> Floats:
    """Return the mean of each column."""
    return totals_of(matrix) / matrix.shape[0]


def per_entry(matrix: sparse.csr_matrix, per_row: Floats) -> Floats:
    """Return, for each stored entry, the value of its row."""
    return np.repeat(per_row.astype(np.float32), np.diff(matrix.indptr))


def with_values(matrix: sparse.csr_matrix, values: Floats) -> sparse.csr_matrix:
    """Return a matrix with other values in the same entries. It shares the indices."""
    return sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)


def interpolation(depths: Floats) -> sparse.csr_matrix:
    """Return cells × `DEPTHS`: the two weights that interpolate a table at each cell's depth.

    They are linear in the root of depth, as a rare gene's Pearson residual is.
    """
    at = np.interp(np.sqrt(depths), np.sqrt(DEPTHS), np.arange(len(DEPTHS)))
    below = np.minimum(at.astype(np.int32), len(DEPTHS) - 2)
    weights, knots = np.c_[below + 1 - at, at - below], np.c_[below, below + 1]
    parts = weights.ravel().astype(np.float32), knots.ravel(), 2 * np.arange(len(depths) + 1)
    return sparse.csr_matrix(parts, (len(depths), len(DEPTHS)))


def at_entries(matrix: sparse.csr_matrix, mix: sparse.csr_matrix, table: Floats) -> Floats:
    """Return `mix @ table` at the stored entries of a matrix, where `mix` is an `interpolation`."""
    return _at_entries(matrix.indptr, matrix.indices, mix.indices[::2].copy(), mix.data, table)


@kernel
def _at_entries(ends: Ints, columns: Ints, below: Ints, weights: Floats, table: Floats) -> Floats:
    """Return w_2i · table[b_i, j] + w_2i+1 · table[b_i + 1, j] for each entry (i, j)."""
    out = np.empty(len(columns), np.float32)
    for i in range(len(below)):
        lower, upper = table[below[i]], table[below[i] + 1]
        for at in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
            j = np.uint64(columns[at])
            out[at] = weights[2 * i] * lower[j] + weights[2 * i + 1] * upper[j]
    return out


# SciPy would first copy the values to float64, which takes longer than the sums.
@kernel
def row_sums(ends: Ints, values: Floats) -> Floats:
    """Return the sum of the `values` in each row of a CSR matrix, in float64."""
    out = np.zeros(len(ends) - 1)
    for i in range(len(out)):
        total = 0.0
        for at in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
            total += values[at]
        out[i] = total
    return out


@kernel
def _column_sums(columns: Ints, values: Floats, width: int) -> Floats:
    """Return the sum of the `values` in each column, in float64."""
    out = np.zeros(width)
    for at in range(len(columns)):
        out[np.uint64(columns[at])] += values[at]
    return out
