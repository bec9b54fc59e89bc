"""Counts, read a block of cells at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._progress import progress
from ...core.base.arrays import Bools, Floats, Ints
from ...core.base.parallel import map_blocks
from ...core.counts.matrix import totals_of, with_values
from ...core.counts.model import CountModel
from ...core.counts.recovery import WHOLE, are_cut_sites, recovered
from .matrices import is_dask, is_sparse, spaced

_NUMBERS = 2**24  # in a block of a dense matrix
_SPARSE_ROWS, _THREAD_ROWS = 8192, 1024  # in a block of a sparse one, and for one thread
NOT_COUNTS = "holds neither counts nor normalised values from which counts can be recovered"


class NoCountsError(ValueError):
    """No counts were found. `faults` says, by place, what is there instead."""

    def __init__(self, faults: dict[str, str], advice: str = "") -> None:
        found = "; ".join(f"{place} {fault}" for place, fault in faults.items())
        super().__init__(
            f"No counts were found: {found or 'the object has no matrix of features'}. "
            + (
                advice
                or "Put the raw counts in `layers['counts']`, or pass the name of their layer as `layer`."
            )
        )
        self.faults = faults

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueError, self.args


@dataclass(frozen=True)
class Counts:
    """Some `columns`, or all, of a `matrix` in some `place`, with those features' `var` and `kinds`.

    They hold counts, which may be fractional, or else values of a normalised `form`. The counts of
    the features that are marked as `cut_sites` are read as fragments. The place `is_guessed` if it
    is none of the usual ones.
    """

    place: str
    matrix: Any
    var: pd.DataFrame
    kinds: np.ndarray
    columns: Ints | None = None
    form: str = ""
    is_fractional: bool = False
    is_guessed: bool = False
    cut_sites: Bools | None = None

    @property
    def description(self) -> str:
        """What the counts are, and where they come from."""
        what = "fractional counts" if self.is_fractional else "counts"
        where = f"recovered from the {self.form} {self.place}" if self.form else f"in {self.place}"
        halved = "" if self.cut_sites is None else ", halved to turn cut sites into fragments"
        return f"{what} {where}{halved}"

    @property
    def is_surprising(self) -> bool:
        """Whether the user may not expect these to be taken for the counts."""
        return bool(self.form) or self.is_fractional or self.is_guessed

    def blocks(self) -> Iterator[sparse.csr_matrix]:
        """Yield the counts of consecutive cells, each block checked."""
        for block in _blocks(self.matrix):
            yield self.checked(block)

    def take(self, rows: Ints) -> sparse.csr_matrix:
        """Return ascending `rows`. Unless a file is in CSC format, only their stretch is read."""
        if isinstance(self.matrix, np.ndarray) or sparse.issparse(self.matrix):
            x = self.matrix.tocsr() if sparse.issparse(self.matrix) else self.matrix
            step = min(_step(x), _THREAD_ROWS)
            parts = map_blocks(lambda a, b: self.checked(x[rows[a:b]]), len(rows), step)
        else:
            blocks = _blocks(self.matrix, int(rows[0]), int(rows[-1]) + 1)
            parts = [self.checked(block[own]) for block, own in among(blocks, rows - rows[0])]
        return sparse.vstack(parts, format="csr")

    def sample(self) -> sparse.csr_matrix:
        """Return the counts of a few hundred cells."""
        return self.checked(some_rows(self.matrix))

    def views(
        self, model: CountModel, columns: Ints | None = None, *, totals: Floats | None = None
    ) -> list[Floats]:
        """Return every cell in each of a model's views, given the `columns` that it reads.

        In the same pass, each feature's counts are added to its entry of `totals`, if that is given.
        """
        n_cells, done = self.matrix.shape[0], 0
        found: list[Floats] = []

        def transform(start: int, stop: int) -> tuple[list[Floats], Floats | None]:
            counts = self.checked(block[start:stop])
            sums = None if totals is None else totals_of(counts)
            return model(counts if columns is None else counts[:, columns]), sums

        with progress("Normalising", n_cells) as advance:
            for block in _blocks(self.matrix):
                for part, sums in map_blocks(transform, block.shape[0], _THREAD_ROWS):
                    if totals is not None and sums is not None:
                        totals += sums
                    found = found or [np.empty((n_cells, x.shape[1]), np.float32) for x in part]
                    for out, x in zip(found, part, strict=True):
                        out[done : done + len(x)] = x
                    done += len(part[0])
                advance(block.shape[0])
        return found

    def of_features(self, is_kept: Bools) -> Self:
        """Return the counts of only some of these features."""
        columns = np.flatnonzero(is_kept) if self.columns is None else self.columns[is_kept]
        cut_sites = None if self.cut_sites is None else self.cut_sites[is_kept]
        var, kinds = self.var[is_kept], self.kinds[is_kept]
        return replace(self, columns=columns, var=var, kinds=kinds, cut_sites=cut_sites)

    def as_fragments(self, is_peak: Bools) -> Self:
        """Halve the counts of peaks if they count both ends of a fragment, which are not independent."""
        if is_peak.any() and are_cut_sites(self.sample()[:, is_peak]):
            return replace(self, cut_sites=is_peak)
        return self

    def checked(self, block: Any) -> sparse.csr_matrix:
        """Return some of the matrix's rows as counts. They must not be changed in place."""
        x = self.values(block)
        if self.form and x.nnz and (x := recovered(x, self.form)) is None:
            raise NoCountsError({self.place: NOT_COUNTS})
        counts = self._rounded(x.data)
        if self.cut_sites is not None:
            counts = np.where(self.cut_sites[x.indices], np.ceil(counts / 2), counts)
        x = with_values(x, counts)
        return x if counts.all() else _without_zeros(x)

    def values(self, block: Any) -> sparse.csr_matrix:
        """Return some of the matrix's rows, if no value is negative. A row of NaN is an empty cell."""
        x = sparse.csr_matrix(block) if sparse.issparse(block) else self._of_dense(block)
        if sparse.issparse(block) and self.columns is not None:
            x = x[:, self.columns]
        x = x if x.dtype in (np.float32, np.float64) else x.astype(np.float32)
        if not x.has_canonical_format:
            (x := x.copy()).sum_duplicates()
        least, most = x.data.min(initial=1), x.data.max(initial=1)
        if not np.isfinite([least, most]).all():
            raise NoCountsError({self.place: "has NaN or inf"})
        if least < 0:
            raise NoCountsError({self.place: "has negative values, as after scaling"})
        return x if least > 0 else _without_zeros(x)

    def _of_dense(self, block: Any) -> sparse.csr_matrix:
        x = np.asarray(block)
        x = x if self.columns is None else x[:, self.columns]
        x = x if x.dtype in (np.float32, np.float64) else x.astype(np.float32)
        if np.isnan(x[:, :1]).any():
            x = np.where(np.isnan(x).all(axis=1, keepdims=True), 0, x)
        return sparse.csr_matrix(x)

    def _rounded(self, values: Floats) -> Floats:
        """Round what is a whole number but for its last digits, and keep a fractional count."""
        whole = np.rint(values)
        if np.array_equal(values, whole):
            return whole.astype(np.float32, copy=False)
        is_whole = np.abs(values - whole) <= WHOLE
        if not self.is_fractional and is_whole.mean() < 0.5:
            raise NoCountsError(
                {self.place: "has counts in some cells, and other values in others"}
            )
        return np.where(is_whole, whole, values).astype(np.float32)


def among(blocks: Iterator[Any], rows: Ints) -> Iterator[tuple[Any, Ints]]:
    """Yield consecutive blocks, each with those of the ascending `rows` that it holds."""
    start = 0
    for block in blocks:
        stop = start + block.shape[0]
        yield block, rows[slice(*np.searchsorted(rows, [start, stop]))] - start
        start = stop


def some_rows(matrix: Any) -> Any:
    """Return a few hundred rows: spread over the matrix, or over its first block if that is quicker."""
    if isinstance(matrix, np.ndarray) or (sparse.issparse(matrix) and matrix.format != "coo"):
        return matrix[spaced(np.arange(matrix.shape[0]))]
    return (head := next(_blocks(matrix)))[spaced(np.arange(head.shape[0]))]


def _without_zeros(x: sparse.csr_matrix) -> sparse.csr_matrix:
    (x := x.copy()).eliminate_zeros()
    return x


def _step(matrix: Any) -> int:
    return _SPARSE_ROWS if is_sparse(matrix) else max(1, _NUMBERS // matrix.shape[1])


def _blocks(matrix: Any, start: int = 0, stop: int | None = None) -> Iterator[Any]:
    stop = matrix.shape[0] if stop is None else stop
    if is_dask(matrix):
        for chunk in matrix[start:stop].rechunk({1: -1}).to_delayed()[:, 0]:
            yield from _blocks(chunk.compute())
        return
    if is_sparse(matrix) and matrix.format != "csr":  # whose rows cannot be read apart
        matrix = (matrix if sparse.issparse(matrix) else matrix.to_memory()).tocsr()
    for first in range(start, stop, step := _step(matrix)):
        yield matrix[first : min(first + step, stop)]
