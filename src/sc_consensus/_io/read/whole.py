"""One view, read whole into memory."""

import numpy as np

from ... import _checks
from ..._feedback import warn
from ...core.base.arrays import Floats
from ..base.containers import take_rows
from ..base.matrices import Survey, as_numbers, is_dask, needs_coordinates, surveyed
from ..choose.keys import Source

_BYTES_PER_NUMBER = 20.0  # while loading: two copies in float64, and the result in float32


def load(source: Source) -> tuple[Floats, Survey]:
    """Read a whole view, aligned to the object's cells, with NaN rows for the missing ones."""
    if source.is_graph:
        raise needs_coordinates(source.name)
    n_rows, width = source.matrix.shape[0], len(source.columns)
    _checks.memory(
        _BYTES_PER_NUMBER * n_rows * width,
        f"Loading {source.name!r} ({n_rows:,} × {width:,})",
        "Reduce it with `sc.pp.pca`, or choose fewer columns with `sct.View(key, dims=...)`. "
        "`tl.comds`, `tl.locomds` and `tl.eigenscores` can also read a Dask array block by block.",
    )
    matrix, columns = source.matrix, source.columns
    if is_dask(matrix):
        megabytes = n_rows * width * np.float32().itemsize / 1e6
        warn(
            f"Loading the Dask array {source.name!r} into memory ({megabytes:,.1f} MB), because "
            "this step needs all of it at once."
        )
        matrix = (matrix[:, columns] if matrix.ndim == 2 else matrix).compute()
        columns = np.arange(width)
    x = take_rows(as_numbers(matrix, columns, source.name), source.rows)
    x, survey = surveyed(x, source.metric)
    survey.check(source.name)
    return x, survey
