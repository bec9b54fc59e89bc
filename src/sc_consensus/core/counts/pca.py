"""The principal axes of normalised counts, from products with their sparse part."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..base.arrays import Floats, Ints
from ..base.lanes import LANES, add_scaled, aligned_zeros
from ..base.parallel import kernel, map_blocks, map_rows
from .normalisations import Normalised

_BLOCK = 4096  # cells
_SPARE = 90  # vectors of the search, beyond two for each wanted axis


def principal_axes(x: Normalised, count: int) -> Floats:
    """Return genes × `count` axes, by block Lanczos. The last ones, in the noise, are approximate."""
    n_genes, mean = x.excess.shape[1], x.mean().astype(np.float32)
    size = _SPARE + 2 * count
    if n_genes <= size + LANES:
        basis = np.eye(n_genes, dtype=np.float32)
        images = _covariance_times(x, mean, basis)
    else:
        images = np.random.default_rng(0).standard_normal((n_genes, LANES), np.float32)
        basis, images, block = images[:, :0], images[:, :0], images
        while basis.shape[1] < size:
            for _ in range(2):  # once is not enough in float32
                block = linalg.qr(block - basis @ (basis.T @ block), mode="economic")[0]
            basis = np.hstack([basis, block])
            images = np.hstack([images, block := _covariance_times(x, mean, block)])
    return basis @ linalg.eigh(basis.T.astype(np.float64) @ images)[1][:, ::-1][:, :count]


def times(x: Normalised, vectors: Floats) -> Floats:
    """Return x @ `vectors`."""
    m = x.excess

    def part(own: Floats) -> Floats:
        ends, entries = m.indptr, (m.indices, m.data, own)
        return map_rows(
            lambda at: _product(ends[at.start : at.stop + 1], *entries), m.shape[0], _BLOCK
        )

    return _in_lanes(part, vectors) + x.mix @ (x.baselines @ vectors.astype(np.float32))


def _covariance_times(x: Normalised, mean: Floats, vectors: Floats) -> Floats:
    scores, m = times(x, vectors) - mean @ vectors, x.excess

    def part(own: Floats) -> Floats:
        def genes(start: int, stop: int) -> Floats:
            ends, out = m.indptr[start : stop + 1], aligned_zeros(m.shape[1])
            _add_transposed_product(ends, m.indices, m.data, own[start:stop], out)
            return out

        return np.sum(map_blocks(genes, len(own), _BLOCK), axis=0)

    rest = x.baselines.T @ (x.mix.T @ scores) - np.outer(mean, scores.sum(axis=0))
    return (_in_lanes(part, scores) + rest) / np.float32(len(scores))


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
