"""A 1 kB checksum that recognises a matrix's rows in any order, in a subset, or after saving."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...core.base.arrays import Floats, Ints
from .matrices import as_numbers, computed, is_dask, is_sparse

Hashes: TypeAlias = NDArray[np.uint64]
Match: TypeAlias = Literal["same", "subset", "changed"]

# These and `_mixed` are part of the stored format.
_SAMPLED, _MARKS = 1000, 8192
_NAN = 0x7FC00000
_ROWS = 8192  # hashed at a time


@dataclass(frozen=True)
class Fingerprint:
    """The `count` and the `total` of the rows' hashes, and a Bloom filter of the thousand least.

    The total shows any change among the same cells. In a subset, a row whose hash is small enough
    to have left one of the `marks`, and did not, is new.
    """

    count: int
    total: int
    marks: NDArray[np.uint8]

    @classmethod
    def of(cls, hashes: Hashes) -> Self:
        """Summarise the hashes, but for the zeros that stand for missing cells."""
        hashes = hashes[hashes > 0]
        marks = np.zeros(_MARKS, bool)
        marks[_places(hashes, len(hashes))] = True
        return cls(len(hashes), int(hashes.sum() >> np.uint64(1)), np.packbits(marks))

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild it from its stored fields."""
        return cls(int(fields["count"]), int(fields["total"]), fields["marks"])

    def match(self, hashes: Hashes) -> Match:
        """Say how the current rows relate to those that were summarised."""
        now = self.of(hashes)
        if now.count >= self.count:
            return "same" if (now.count, now.total) == (self.count, self.total) else "changed"
        marks = np.unpackbits(np.asarray(self.marks, np.uint8))
        return "subset" if marks[_places(hashes[hashes > 0], self.count)].all() else "changed"


def _places(hashes: Hashes, count: int) -> Ints:
    is_sampled = hashes / 2.0**64 <= _SAMPLED / max(count, 1)
    return (hashes[is_sampled] % np.uint64(_MARKS)).astype(np.intp)


def row_hashes(matrix: Any, columns: Ints) -> Hashes:
    """Hash the float32 values of each row, or give 0 if all are NaN.

    Without `columns` the matrix is a graph, whose columns move with the cells, and so count alike.
    """
    if is_dask(matrix):
        import dask

        blocks = (matrix[:, None] if matrix.ndim == 1 else matrix).rechunk({1: -1}).to_delayed()
        tasks = [dask.delayed(row_hashes)(block, columns) for block in blocks[:, 0]]
        return np.concatenate(dask.compute(*tasks))
    factors = _mixed(np.arange(1, len(columns) + 1, dtype=np.uint64)) | np.uint64(1)
    if not len(columns) or is_sparse(matrix):
        x = sparse.csr_matrix(computed(matrix, ""))
        x = x[:, columns] if len(columns) else x
        bits = sparse.csr_matrix((_bits(x.data), x.indices, x.indptr), x.shape)
        return _finished(bits, factors if len(columns) else np.ones(x.shape[1], np.uint64))
    starts = range(0, matrix.shape[0], _ROWS)
    is_array = isinstance(matrix, np.ndarray) and len(matrix)
    blocks = (matrix[at : at + _ROWS] for at in starts) if is_array else [matrix]
    return np.concatenate([_finished(_bits(as_numbers(x, columns, "")), factors) for x in blocks])


def together(hashes: Sequence[Hashes]) -> Hashes:
    """Hash each cell's rows in several matrices, which shows if one of them was shuffled."""
    joint = np.zeros_like(hashes[0])
    for own in hashes:
        joint = _mixed(joint + own)
    return joint


def _bits(x: Floats) -> Hashes:
    with np.errstate(over="ignore"):
        x = x.astype(np.float32) + np.float32(0)  # -0.0 becomes 0.0
    return np.where(np.isnan(x), _NAN, x.view(np.uint32)).astype(np.uint64)


def _finished(bits: Any, factors: Hashes) -> Hashes:
    sums, of_missing = bits @ factors, (factors * np.uint64(_NAN)).sum()
    return _mixed(sums - of_missing)


def _mixed(x: Hashes) -> Hashes:
    """Scramble the bits as SplitMix64 does, which keeps 0."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
