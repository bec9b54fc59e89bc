"""One view, read into memory: for all cells, or for a description's sample of them."""

import numpy as np

from ... import _checks
from ..._feedback import warn
from ...core.base.arrays import Floats, Ints
from ..base.containers import take_rows
from ..base.matrices import Survey, as_numbers, is_dask, needs_coordinates, rows_of, surveyed
from ..choose.sources import Source
from ..describe.description import Description


def read_matrix(about: Description, source: Source) -> Floats:
    """Return a view's numbers in their own units, with a row of NaN for a missing cell."""
    return load(about, source)[0]


def load(about: Description, source: Source) -> tuple[Floats, Survey]:
    """Read and check a view, aligned to the cells that are read. It must not be changed in place."""
    if about.sample is None:
        return _load(about, source)
    if source.identity not in about.loaded:
        about.loaded[source.identity] = _load(about, source)
    return about.loaded[source.identity]


def _load(about: Description, source: Source) -> tuple[Floats, Survey]:
    if source.is_graph:
        raise needs_coordinates(source.name)
    rows, width = about.rows_in(source.part), len(source.columns)
    n_rows = source.matrix.shape[0] if about.sample is None else about.n_cells
    _checks.memory(
        source.bytes_to_load(n_rows),
        f"Loading {source.name!r} ({n_rows:,} × {width:,})",
        "Reduce it with `sc.pp.pca`, or choose fewer columns with `sct.View(key, dims=...)`. "
        "`tl.comds`, `tl.locomds` and `tl.eigenscores` can also read a Dask array block by block.",
    )
    x = (
        take_rows(_all(source), rows)
        if about.sample is None or rows is None
        else _some(source, rows)
    )
    x, survey = surveyed(x, source.metric)
    survey.check(source.name)
    return x, survey


def _all(source: Source) -> Floats:
    matrix, columns = source.matrix, source.columns
    if is_dask(matrix):
        megabytes = matrix.shape[0] * len(columns) * np.float32().itemsize / 1e6
        warn(
            f"Loading the Dask array {source.name!r} into memory ({megabytes:,.1f} MB), because "
            "this step needs all of it at once."
        )
        matrix = (matrix[:, columns] if matrix.ndim == 2 else matrix).compute()
        columns = np.arange(len(columns))
    return as_numbers(matrix, columns, source.name)


def _some(source: Source, rows: Ints) -> Floats:
    x, has = np.full((len(rows), len(source.columns)), np.nan), rows >= 0
    if has.any():
        x[has] = as_numbers(rows_of(source.matrix, rows[has]), source.columns, source.name)
    return x
