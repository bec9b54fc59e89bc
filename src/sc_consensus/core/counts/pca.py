"""The principal axes of normalised counts, from products with their sparse part."""

from collections.abc import Callable
from functools import reduce
from operator import iadd

import numpy as np
from scipy import linalg

from ..base.arrays import Floats, Ints
from ..base.lanes import LANES, add_scaled, aligned_zeros
from ..base.parallel import kernel, map_blocks, map_rows
from .matrix import Normalised

_BLOCK = 1024  # cells
_PARTS = 8  # of the cells, each with a sum of its own for every feature
_SPARE = 90  # vectors of the search, beyond two for each wanted axis


def principal_axes(x: Normalised, count: int, weights: Floats, centre: Floats) -> Floats:
    """Return features × `count` axes of the scatter about a `centre`, with a weight for each cell."""
    mean, shares = centre.astype(np.float32), (weights / weights.sum()).astype(np.float32)

    def covariance_times(vectors: Floats) -> Floats:
        scores = (times(x, vectors) - mean @ vectors) * shares[:, None]
        return transposed_times(x, scores) - np.outer(mean, scores.sum(axis=0))

    return leading_eigenvectors(covariance_times, len(mean), count)[1]


def leading_eigenvectors(
    product: Callable[[Floats], Floats], size: int, count: int
) -> tuple[Floats, Floats]:
    """Return the largest eigenvalues, and their vectors, of a symmetric matrix that `product` applies.

    The method is block Lanczos. The last vectors, in the noise, are approximate.
    """
    searched = _SPARE + 2 * count
    if size <= searched + LANES:
        basis = np.eye(size, dtype=np.float32)
        images = product(basis)
    else:
        images = np.random.default_rng(0).standard_normal((size, LANES), np.float32)
        basis, images, block = images[:, :0], images[:, :0], images
        while basis.shape[1] < searched:
            for _ in range(2):  # once is not enough in float32
                block = linalg.qr(block - basis @ (basis.T @ block), mode="economic")[0]
            basis = np.hstack([basis, block])
            images = np.hstack([images, block := product(block)])
    values, vectors = linalg.eigh(basis.T.astype(np.float64) @ images)
    return values[::-1][:count], basis @ vectors[:, ::-1][:, :count]


def times(x: Normalised, vectors: Floats) -> Floats:
    """Return x @ `vectors`."""
    m = x.excess

    def part(own: Floats) -> Floats:
        ends, entries = m.indptr, (m.indices, m.data, own)
        return map_rows(
            lambda at: _product(ends[at.start : at.stop + 1], *entries), m.shape[0], _BLOCK
        )

    return _in_lanes(part, vectors) + x.mix @ (x.baselines @ vectors.astype(np.float32))


def transposed_times(x: Normalised, rows: Floats) -> Floats:
    """Return xᵀ @ `rows`."""
    m = x.excess

    def part(own: Floats) -> Floats:
        def features(start: int, stop: int) -> Floats:
            ends, out = m.indptr[start : stop + 1], aligned_zeros(m.shape[1])
            _add_transposed_product(ends, m.indices, m.data, own[start:stop], out)
            return out

        return reduce(iadd, map_blocks(features, len(own), -(-len(own) // _PARTS)))

    return _in_lanes(part, rows) + x.baselines.T @ (x.mix.T @ rows.astype(np.float32))


def _in_lanes(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Apply a linear `function` to the columns of a matrix, `LANES` at a time."""
    parts = []
    for start in range(0, matrix.shape[1], LANES):
        columns, padded = matrix[:, start : start + LANES], aligned_zeros(len(matrix))
        padded[:, : columns.shape[1]] = columns
        parts.append(function(padded)[:, : columns.shape[1]])
    return np.hstack(parts)


@kernel
def _product(ends: Ints, columns: Ints, values: Floats, vectors: Floats) -> Floats:
    """Return S @ vectors, for the rows of a CSR matrix S that `ends` delimits."""
    out = np.zeros((len(ends) - 1, LANES), np.float32)
    for i in range(len(out)):
        for at in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
            add_scaled(out, i, values[at], vectors, columns[at])
    return out


@kernel
def _add_transposed_product(
    ends: Ints, columns: Ints, values: Floats, rows: Floats, out: Floats
) -> None:
    """Add Sᵀ @ rows to `out`, for those rows of a CSR matrix S."""
    for i in range(len(rows)):
        for at in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
            add_scaled(out, columns[at], values[at], rows, i)
