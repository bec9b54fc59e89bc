"""Finding an object's counts, and reading them a block of cells at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ... import _checks
from ...core.base.arrays import Ints
from ...core.counts.recovery import INVERSES, recovered
from ..base.containers import Data, check_container, copied_table, holders, is_mudata
from ..base.matrices import is_dask, is_sparse, spaced

_NUMBERS = 2**24  # in a block of a dense matrix
_SPARSE_ROWS = 8192
_WHOLE = 1e-3  # the most by which a count may be off a whole number, as after `expm1`


@dataclass(frozen=True)
class Counts:
    """A `matrix` in some `place` of an object. It holds counts, or else values of a `form`."""

    place: str
    matrix: Any
    var: pd.DataFrame
    form: str = ""

    @property
    def description(self) -> str:
        """Where the counts come from."""
        return f"recovered from the {self.form} {self.place}" if self.form else f"in {self.place}"

    def blocks(self) -> Iterator[sparse.csr_matrix]:
        """Yield the counts of consecutive cells, each block checked."""
        for block in _blocks(self.matrix):
            yield self.checked(block)

    def checked(self, block: Any) -> sparse.csr_matrix:
        """Return some of the rows as counts, in a matrix of their own."""
        x = sparse.csr_matrix(block if sparse.issparse(block) else _native(block), copy=True)
        x = x if x.dtype in (np.float32, np.float64) else x.astype(np.float32)
        x.sum_duplicates()
        x.eliminate_zeros()
        if not np.isfinite(x.data).all():
            raise _no_counts({self.place: "has NaN or inf"})
        if (x.data < 0).any():
            raise _no_counts({self.place: "has negative values, as after scaling"})
        if self.form and x.nnz:
            x = recovered(x, self.form)
        if x is None or np.abs(x.data - (whole := np.rint(x.data))).max(initial=0) > _WHOLE:
            raise _no_counts({self.place: "is neither whole numbers nor a normalisation of them"})
        return sparse.csr_matrix((whole.astype(np.float32), x.indices, x.indptr), x.shape)

    def take(self, rows: Ints) -> sparse.csr_matrix:
        """Return ascending `rows`."""
        if isinstance(self.matrix, np.ndarray) or sparse.issparse(self.matrix):
            x = self.matrix.tocsr() if sparse.issparse(self.matrix) else self.matrix
            step = _step(x)
            parts = [self.checked(x[rows[at : at + step]]) for at in range(0, len(rows), step)]
        else:
            parts = [self.checked(block[own]) for block, own in among(_blocks(self.matrix), rows)]
        return sparse.vstack(parts, format="csr")


def among(blocks: Iterator[Any], rows: Ints) -> Iterator[tuple[Any, Ints]]:
    """Yield consecutive blocks, each with those of the ascending `rows` that it holds."""
    start = 0
    for block in blocks:
        stop = start + block.shape[0]
        yield block, rows[slice(*np.searchsorted(rows, [start, stop]))] - start
        start = stop


def rna_of(data: Data) -> tuple[str, AnnData]:
    """Return the prefix of the keys of the object that holds the genes, and that object."""
    check_container(data)
    if not is_mudata(data):
        return "", data
    found = [name for name in holders(data) if name.lower().split(":")[-1] in ("rna", "gex")]
    if len(found) != 1:
        raise ValueError(
            f"Pass the modality that holds the counts, as `mdata[name]`: {', '.join(data.mod)}."
        )
    return f"{found[0]}:", holders(data)[found[0]]


def find_counts(adata: AnnData, layer: str | None) -> Counts:
    """Return the first matrix of counts; or else the first from which they can be recovered."""
    if layer is not None and layer not in adata.layers:
        raise _checks.unknown("layer", layer, filter(None, adata.layers))
    name = layer or "counts"
    var = copied_table(adata.var)
    places = [(f"layers[{name!r}]", adata.layers.get(name), var)]
    if layer is None:
        places.append((".X", adata.X, var))
        places += [] if adata.raw is None else [(".raw", adata.raw.X, adata.raw.var)]
    places = [place for place in places if place[1] is not None and 0 not in place[1].shape]
    samples = [some_rows(matrix) for _, matrix, _ in places]
    faults: dict[str, str] = {}
    for form in ("", *INVERSES):
        for place, sample in zip(places, samples, strict=True):
            try:
                Counts(*place, form).checked(sample)
            except _NoCountsError as error:
                faults |= error.faults
            else:
                return Counts(*place, form)
    raise _no_counts(faults)


class _NoCountsError(ValueError):
    faults: dict[str, str]


def _no_counts(faults: dict[str, str]) -> _NoCountsError:
    found = "; ".join(f"{place} {fault}" for place, fault in faults.items())
    error = _NoCountsError(
        f"No counts were found: {found or 'the object has no matrix of genes'}. Put the raw counts in "
        "`layers['counts']`, or name them as `layer`. Round any that are fractional estimates."
    )
    error.faults = faults
    return error


def _native(block: Any) -> np.ndarray:
    block = np.asarray(block)
    return block if block.dtype in (np.float32, np.float64) else block.astype(np.float32)


def some_rows(matrix: Any) -> Any:
    """Return a few hundred rows: spread over the matrix, or over its first block if that is quicker."""
    if isinstance(matrix, np.ndarray | sparse.csr_matrix | sparse.csr_array):
        return matrix[spaced(np.arange(matrix.shape[0]))]
    return (head := next(_blocks(matrix)))[spaced(np.arange(head.shape[0]))]


def _step(matrix: Any) -> int:
    return _SPARSE_ROWS if is_sparse(matrix) else max(1, _NUMBERS // matrix.shape[1])


def _blocks(matrix: Any) -> Iterator[Any]:
    if is_dask(matrix):
        for chunk in matrix.rechunk({1: -1}).to_delayed()[:, 0]:
            yield from _blocks(chunk.compute())
        return
    if is_sparse(matrix) and matrix.format != "csr":  # whose rows cannot be read apart
        matrix = (matrix if sparse.issparse(matrix) else matrix.to_memory()).tocsr()
    for start in range(0, matrix.shape[0], step := _step(matrix)):
        yield matrix[start : start + step]
