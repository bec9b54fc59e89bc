"""From any matrix that an object may hold to checked float64 numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._feedback import warn
from ...core.base.arrays import Floats, Ints
from ...core.base.views import Moments
from ...core.counts.recovery import are_whole_counts

FEWEST_CELLS = 3  # two have only one distance, which any map keeps
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 500, 2000  # few, since each call checks every entry; not tuned
_FEW_ROWS = 20  # that tell counts from other values, in a matrix of any width
_NUMBERS_PER_READ = 2**24  # 134 MB in float64


@dataclass(frozen=True)
class Survey:
    """What one pass over a view finds: its moments, and the counts of rows that are unusable."""

    moments: Moments
    non_finite: int
    directionless: int

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Combine the surveys of disjoint blocks of rows."""
        return cls(
            Moments.pooled([part.moments for part in parts]),
            sum(part.non_finite for part in parts),
            sum(part.directionless for part in parts),
        )

    def check(self, name: str) -> None:
        """Raise if any row was unusable."""
        if self.non_finite:
            raise ValueError(
                f"{name!r} has {self.non_finite:,} rows with inf, or with NaN in only some "
                "columns, so these cells' distances cannot be computed. Correct the values, or "
                f"set the whole row to NaN to mark the cell as missing from {name!r}."
            )
        if self.directionless:
            raise ValueError(
                f"{name!r} has {self.directionless:,} rows for which the metric is undefined: "
                "cosine distance needs a row that is not all zeros, and correlation one that is "
                "not constant. Remove these cells, or use `metric='euclidean'`."
            )


def is_dask(matrix: Any) -> bool:
    """Return whether `matrix` is a Dask array, without importing Dask."""
    return hasattr(matrix, "__dask_graph__") and hasattr(matrix, "map_blocks")


def in_memory(matrix: Any) -> bool:
    """Return whether any rows of `matrix` can be had at once, as those on disk or in Dask cannot."""
    return isinstance(matrix, np.ndarray | pd.DataFrame) or sparse.issparse(matrix)


def is_sparse(matrix: Any) -> bool:
    """Return whether `matrix` is sparse: in memory, on disk, or in Dask's blocks."""
    block = getattr(matrix, "_meta", matrix) if is_dask(matrix) else matrix
    return sparse.issparse(block) or getattr(block, "format", None) in ("csr", "csc")


def computed(matrix: Any, name: str) -> Any:
    """Bring a whole matrix into memory, as sparse as it was."""
    if is_dask(matrix):
        warn(
            f"Loading the Dask array {name!r} into memory, because this step needs all of it at "
            "once."
        )
        return matrix.compute()
    if hasattr(matrix, "to_memory"):
        return matrix.to_memory()
    return matrix if sparse.issparse(matrix) else np.asarray(matrix)


def needs_coordinates(name: str) -> ValueError:
    """Build the error for a graph that was given where coordinates are needed."""
    return ValueError(
        f"{name!r} is read as a neighbour graph, but coordinates are needed here. Name an "
        "embedding such as `X_pca` instead. A graph, or a metric such as Jaccard, can be used in "
        "`tl.multisne`, `tl.neighbors`, `tl.multiisomap` and `tl.dreams` (with a `reference` from "
        "`.obsm`), and as the `use_rep` of `tl.rashomon_set`, `tl.stable_neighbors` and the "
        "neighbour-based methods of `pp.candidates`."
    )


def spaced(rows: Ints, *, at_start: bool = False) -> Ints:
    """Return a few hundred of the `rows`: evenly spaced, or the first."""
    return rows[:_SAMPLE_ROWS] if at_start else rows[:: len(rows) // _SAMPLE_ROWS + 1]


def sample_of(matrix: Any, rows: Ints | None = None) -> Floats:
    """Return some `rows` of a matrix, by default a sample of those that are not missing.

    A matrix that is not in memory gives only its first rows, which count as missing if its chunks
    are too large to read.
    """
    columns = np.arange(min(int(np.prod(matrix.shape[1:])), _SAMPLE_COLUMNS))
    if not in_memory(matrix):
        x = _head(matrix, columns)
        return x[~np.isnan(x).all(axis=1)] if rows is None else x[rows]
    if rows is None:
        rows = spaced(np.flatnonzero(~np.isnan(as_numbers(matrix, columns[:1], "obsm")[:, 0])))
    by_position = matrix.tocsr() if sparse.issparse(matrix) else getattr(matrix, "iloc", matrix)
    return as_numbers(by_position[rows], columns, "obsm")


def holds_counts(matrix: Any) -> bool:
    """Return whether a sample of a matrix has only whole numbers from 0 up, and not only zeros."""
    x = sample_of(matrix if in_memory(matrix) else matrix[:_FEW_ROWS])
    return bool(x.any()) and are_whole_counts(x)


def is_constant(matrix: Any) -> bool:
    """Return whether all rows that are not missing are the same, as in a placeholder."""
    if ((sample := sample_of(matrix)) != sample[:1]).any():  # which nearly always settles it
        return False
    first = sample[:1]
    for block in number_blocks(matrix, np.arange(matrix.shape[1]), "X"):
        rows = np.vstack([first, block[~np.isnan(block).all(axis=1)]])
        if (rows != (first := rows[:1])).any():
            return False
    return True


def rows_of(matrix: Any, rows: Ints) -> Any:
    """Return rows of a table or a matrix of any kind. Those on disk must be read in order."""
    ascending, back = np.unique(rows, return_inverse=True)
    if hasattr(matrix, "iloc"):
        table = matrix.iloc[ascending]
        return (table if isinstance(table, pd.DataFrame) else table.to_memory()).iloc[back]
    some = (matrix.tocsr() if sparse.issparse(matrix) else matrix)[ascending]
    return (some.compute() if is_dask(some) else some)[back]


def _head(matrix: Any, columns: Ints) -> Floats:
    chunk = matrix.chunksize[0] if is_dask(matrix) else _SAMPLE_ROWS
    if chunk * np.prod(matrix.shape[1:], dtype=float) > _NUMBERS_PER_READ:
        return np.full((min(_SAMPLE_ROWS, matrix.shape[0]), len(columns)), np.nan)
    head = getattr(matrix, "iloc", matrix)[:_SAMPLE_ROWS]
    return as_numbers(head.compute() if is_dask(head) else head, columns, "obsm")


def as_numbers(matrix: Any, columns: Ints, name: str) -> Floats:
    """Return some columns of a matrix as a new float64 array."""
    if hasattr(matrix, "iloc") and hasattr(matrix, "to_memory"):  # a table on disk
        matrix = matrix.to_memory()
    if not in_memory(matrix):
        return _from_disk(matrix, columns, name)
    if isinstance(matrix, pd.DataFrame):
        table = matrix.iloc[:, columns]
        if text := [str(c) for c, dtype in table.dtypes.items() if dtype.kind not in "fiub"]:
            raise ValueError(
                f"{name!r} has columns that are not numbers: {', '.join(text)}. "
                f"Drop them, or choose the others with `sct.View({name!r}, dims=...)`."
            )
        return np.array(table.to_numpy(np.float64, na_value=np.nan), order="C")
    if sparse.issparse(matrix):
        matrix, columns = matrix.tocsr()[:, columns].toarray(), np.arange(len(columns))
    array = np.asarray(matrix)
    array = (array[:, None] if array.ndim == 1 else array).take(columns, axis=1)
    if array.dtype.kind == "O" and all(isinstance(value, int | float) for value in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "fiub":
        raise ValueError(
            f"{name!r} holds {array.dtype} values, but an input embedding must hold real numbers. "
            "Convert it, or name another entry of `.obsm`."
        )
    return array.astype(np.float64, order="C", copy=False)


def _from_disk(matrix: Any, columns: Ints, name: str) -> Floats:
    """Read a few rows or stored columns at a time, so that only the wanted columns pile up."""
    if getattr(matrix, "format", None) == "csc":
        return np.hstack([as_numbers(matrix[:, c : c + 1], np.arange(1), name) for c in columns])
    return np.vstack([*number_blocks(matrix, columns, name)])


def number_blocks(matrix: Any, columns: Ints, name: str) -> Iterator[Floats]:
    """Yield some columns of a matrix in float64, for a limited number of rows at a time."""
    step = max(1, _NUMBERS_PER_READ // int(np.prod(matrix.shape[1:])))
    by_position = matrix.tocsr() if sparse.issparse(matrix) else getattr(matrix, "iloc", matrix)
    for start in range(0, matrix.shape[0], step):
        block = by_position[start : start + step]
        if not hasattr(block, "iloc"):
            block = block.compute() if is_dask(block) else computed(block, name)
        yield as_numbers(block, columns, name)


def surveyed(x: Floats, metric: str) -> tuple[Floats, Survey]:
    """Bring rows into the form where `metric` is Euclidean, and measure them."""
    non_finite = directionless = 0
    if not np.isfinite(x).all():
        broken = ~np.isfinite(x).all(axis=1, keepdims=True) & ~np.isnan(x).all(
            axis=1, keepdims=True
        )
        non_finite = int(broken.sum())
        x = np.where(broken, np.nan, x)
    if metric != "euclidean":
        x = x - x.mean(axis=1, keepdims=True) if metric == "correlation" else x
        lengths = np.linalg.norm(x, axis=1, keepdims=True)
        directionless = int((lengths == 0).sum())
        x = x / np.where(lengths == 0, np.nan, lengths)
    return x, Survey(Moments.of(x), non_finite, directionless)
