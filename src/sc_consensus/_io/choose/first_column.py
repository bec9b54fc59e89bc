"""The two methods whose first column may say nothing of the cells: diffusion maps and LSI."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._feedback import warn
from ...core.base.arrays import Floats, Ints
from ...core.base.views import MAP_WIDTH
from ..base.columns import obs_column
from ..base.containers import Data, is_mudata
from ..base.matrices import are_whole_counts, in_memory, sample_of, spaced
from . import roles

# What scanpy, muon, Signac, ArchR, SnapATAC2 and Cell Ranger call a cell's depth.
_DEPTH = re.compile(
    r"(log1?[p0]?_)?(atac_)?(n_?(counts?|features?|frags|fragments?|peaks|genes)|total_(fragment_)?"
    r"counts|(peak_region_)?fragments|passed_filters|depth)(_atac|_peaks|_by_counts|_per_cell)?",
    re.IGNORECASE,
)
_TRACKS = 0.5  # a rank correlation; chance stays below 0.2 in the sample


def is_trivial(entry: str, matrix: Any) -> bool:
    """Return whether column 0 is a diffusion map's steady state, which has one sign."""
    if roles.plain_name(entry) == "diffmap":
        return True
    if not roles.says(entry, ["diffmap"]) or matrix.shape[1] <= MAP_WIDTH:
        return False
    return len(np.unique(np.sign(sample_of(matrix)[:, 0]))) == 1


def warn_of_depth(holder: Data, entry: str, name: str) -> None:
    """Warn if an LSI's first column tracks depth, or if there is no depth to check."""
    if not roles.says(entry, ["lsi"]) or roles.names_a_map(entry):
        return
    matrix = holder.obsm[entry]
    rows = spaced(np.arange(holder.n_obs), at_start=not in_memory(matrix))
    first = pd.Series(sample_of(matrix, rows)[:, 0])
    found = [_rank_correlation(first, pd.Series(depth)) for depth in _depths(holder, rows)]
    strongest = max((abs(value) for value in found if not np.isnan(value)), default=None)
    if strongest is not None and strongest < _TRACKS:
        return
    finding = (
        (
            "may track sequencing depth, as it often does in an LSI, and `obs` has no `total_counts` "
            "to check. If it does, cells will be arranged partly by depth. Leave"
        )
        if strongest is None
        else (
            f"tracks sequencing depth (rank correlation {strongest:.2f}), so cells will be arranged "
            "partly by depth. Leave"
        )
    )
    warn(
        f"The first column of {name!r} {finding} it out by passing `sct.View({name!r}, "
        "dims=slice(1, None))` in place of the name. To keep it without this warning, use "
        "`dims=slice(None)`."
    )


def _rank_correlation(a: pd.Series, b: pd.Series) -> float:
    both = np.isfinite(a) & np.isfinite(b)
    if min(a[both].nunique(), b[both].nunique()) < 2:
        return np.nan
    return float(a[both].rank().corr(b[both].rank()))


def _depths(holder: Data, rows: Ints) -> Iterator[Floats]:
    """Yield the depths that `obs` records, and the sums of any counts in memory."""
    for column in holder.obs.columns:
        if _DEPTH.fullmatch(str(column)) and holder.obs[column].dtype.kind in "fiu":
            yield obs_column(holder, column).iloc[rows].to_numpy(float, na_value=np.nan)
    if is_mudata(holder) or not holder.n_vars:
        return
    for matrix in (holder.layers.get("counts"), None if holder.isbacked else holder.X):
        if matrix is not None and in_memory(matrix):
            counts = matrix[rows]
            values = counts.data if hasattr(counts, "nnz") else np.asarray(counts, float)
            if are_whole_counts(values):  # the sum of TF-IDF values is not a depth
                yield np.asarray(counts.sum(axis=1), float).ravel()
