"""Views that stay in Dask arrays, and are read one block of cells at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._feedback import log
from ...core.base.arrays import Bools, Floats, Ints
from ...core.base.parallel import joined_rows, threads
from ...core.base.views import CellFunction, Moments, Views
from ..base.containers import take_rows
from ..base.matrices import Survey, as_numbers, is_dask, surveyed
from ..choose.sources import Source

# In a block, not tuned: enough work to be worth a task, and at most 100 MB of 50 columns.
_FEWEST_ROWS, _MOST_ROWS = 256, 250_000


@dataclass(frozen=True)
class BlockedViews:
    """The counterpart of `Views` for Dask arrays. Its cells are those present in some view."""

    blocks: list[tuple[Any, ...]]
    counts: Ints
    metrics: list[str]
    moments: list[Moments]
    present: Bools

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.present)

    def take(self, cells: Ints) -> Views:
        """Gather a few cells on the driver."""
        wanted, order = np.unique(cells, return_inverse=True)
        starts = np.cumsum(self.counts) - self.counts
        shares = np.split(wanted, np.searchsorted(wanted, starts[1:]))
        tasks = [
            self._task(partial(_rows, share - start), block)
            for block, start, share in zip(self.blocks, starts, shares, strict=True)
            if len(share)
        ]
        return Views.of(_joined(tasks)).take(order)

    def map(self, function: CellFunction, label: str) -> tuple[np.ndarray, ...]:
        """Apply `function` to every block on the user's scheduler, and join its results."""
        log(f"{label.lower()}: {len(self.blocks):,} blocks on the Dask scheduler")
        function(self.take(np.arange(1)))  # builds its indexes once, before it goes to the workers
        shared = dask.delayed(function, traverse=False)  # sent once, not once per block
        filled = [block for block, count in zip(self.blocks, self.counts, strict=True) if count]
        return _joined([self._task(shared, block) for block in filled])

    def _task(self, function: Any, block: tuple[Any, ...]) -> Any:
        read = partial(_standardised, self.metrics, self.moments)
        return dask.delayed(_apply, pure=False)(function, read, *block)


def cut_into_blocks(sources: Sequence[Source]) -> list[tuple[Any, ...]]:
    """Return, per block of cells, each view's rows as a delayed float64 array."""
    chunk = next(max(s.matrix.chunks[0]) for s in sources if is_dask(s.matrix))
    size = int(np.clip(chunk, _FEWEST_ROWS, _MOST_ROWS))
    columns = [_aligned(source, size).rechunk((size, -1)).to_delayed()[:, 0] for source in sources]
    return list(zip(*columns, strict=True))


def survey_blocks(
    blocks: Sequence[tuple[Any, ...]], metrics: Sequence[str]
) -> tuple[list[Survey], Bools, Ints]:
    """Return each view's survey, which cells it has, and how many cells of each block any has."""
    parts = dask.compute(*[dask.delayed(_survey, pure=False)(metrics, *block) for block in blocks])
    surveys = [Survey.pooled(view) for view in zip(*(found for found, _ in parts), strict=True)]
    counts = np.array([present.any(axis=1).sum() for _, present in parts])
    return surveys, np.concatenate([present for _, present in parts]), counts


def _aligned(source: Source, size: int) -> Any:
    if not is_dask(source.matrix):
        x = take_rows(as_numbers(source.matrix, source.columns, source.name), source.part.rows)
        return da.from_array(x, chunks=(size, -1), name=False)
    matrix = source.matrix[:, None] if source.matrix.ndim == 1 else source.matrix
    matrix = matrix.rechunk({1: -1})
    x = matrix.map_blocks(
        partial(as_numbers, columns=source.columns, name=source.name),
        chunks=(matrix.chunks[0], len(source.columns)),
        meta=np.empty((0, 0)),
    )
    if source.part.rows is None:
        return x
    absent = da.from_array((source.part.rows < 0)[:, None], chunks=size, name=False)
    return da.where(absent, np.nan, x[np.maximum(source.part.rows, 0)])


def _survey(metrics: Sequence[str], *arrays: Floats) -> tuple[list[Survey], Bools]:
    with threads(1):
        found = [surveyed(x, metric) for x, metric in zip(arrays, metrics, strict=True)]
    return [survey for _, survey in found], np.column_stack([~np.isnan(x[:, 0]) for x, _ in found])


def _standardised(metrics: Sequence[str], moments: Sequence[Moments], *arrays: Floats) -> Views:
    parts = zip(arrays, metrics, moments, strict=True)
    views = Views.of([frame.standardise(surveyed(x, metric)[0]) for x, metric, frame in parts])
    return views.take(np.flatnonzero(views.present.any(axis=1)))


def _apply(function: CellFunction, read: Callable[..., Views], *arrays: Floats) -> Any:
    with threads(1):  # Dask supplies the parallelism
        return function(read(*arrays))


def _rows(cells: Ints, views: Views) -> tuple[Floats, ...]:
    return views.take(cells).arrays


def _joined(tasks: Sequence[Any]) -> tuple[np.ndarray, ...]:
    return joined_rows(list(dask.compute(*tasks)))
