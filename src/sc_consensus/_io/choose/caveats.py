"""What can make a result from some views mislead, as far as their description tells."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._feedback import Notes
from ...core.base.arrays import Floats, Ints
from ...core.counts.recovery import are_whole_counts
from ..base import words
from ..base.matrices import in_memory, sample_of, spaced
from ..describe.part import Part
from .sources import Source

_TRACKS = 0.5  # a rank correlation; chance stays below 0.2 in the sample


def caveats(sources: Sequence[Source]) -> Notes:
    """Return what holds however the views are used."""
    found = [note for source in sources for note in source.notes]
    of_entries = {source.key: source for source in sources if not source.has_dims}
    found += [*map(_on_depth, of_entries.values()), _on_separate_runs(sources)]
    return [*dict.fromkeys(filter(None, found))]


def _on_separate_runs(sources: Sequence[Source]) -> str:
    """Note our views if they may have been joined from runs that each had axes of their own."""
    origins = {source.name: source.part.origin_of(source.entry) for source in sources}
    unconfirmed = [
        name for name, origin in origins.items() if origin and not origin.is_from_one_run
    ]
    if not unconfirmed:
        return ""
    return (
        f"It cannot be confirmed that all cells got {', '.join(unconfirmed)} from one run of "
        "`sct.pp.representations`: its record in `uns` is missing or does not match the "
        "cells, as happens after `anndata.concat`. Separate runs have different axes, so "
        "their cells would look like different batches. Run `sct.pp.representations` again on "
        "this object."
    )


def _on_depth(source: Source) -> str:
    """Note an LSI whose first column tracks depth, or that has no depth to check."""
    if source.in_obsp or not words.says(source.entry, ["lsi"]) or source.is_named_map:
        return ""
    rows = spaced(np.arange(source.matrix.shape[0]), at_start=not in_memory(source.matrix))
    first = pd.Series(sample_of(source.matrix, rows)[:, 0])
    found = [_rank_correlation(first, pd.Series(depth)) for depth in _depths(source.part, rows)]
    strongest = max((abs(value) for value in found if not np.isnan(value)), default=None)
    if strongest is None:
        finding = (
            "may track sequencing depth, as it often does in an LSI, and `obs` has no "
            "`total_counts` to check. If it does, cells will be arranged partly by depth."
        )
    elif strongest >= _TRACKS:
        finding = (
            f"tracks sequencing depth (rank correlation {strongest:.2f}), so cells will be "
            "arranged partly by depth."
        )
    else:
        return ""
    return (
        f"The first column of {source.key!r} {finding} Leave it out by passing "
        f"`sct.View({source.key!r}, dims=slice(1, None))` in place of the name. To keep it without "
        "this warning, use `dims=slice(None)`."
    )


def _rank_correlation(a: pd.Series, b: pd.Series) -> float:
    both = np.isfinite(a) & np.isfinite(b)
    if min(a[both].nunique(), b[both].nunique()) < 2:
        return np.nan
    return float(a[both].rank().corr(b[both].rank()))


def _depths(part: Part, rows: Ints) -> Iterator[Floats]:
    """Yield the depths of peaks that `obs` may record, and the sums of any counts in memory."""
    for depth in part.depths:
        if not depth.is_of_rna:
            yield part.column(depth.column).iloc[rows].to_numpy(float, na_value=np.nan)
    for matrix in (part.layer("counts"), None if part.is_backed else part.x):
        if matrix is not None and in_memory(matrix) and matrix.shape[1]:
            counts = matrix[rows]
            values = counts.data if hasattr(counts, "nnz") else np.asarray(counts, float)
            if are_whole_counts(values):  # the sum of TF-IDF values is not a depth
                yield np.asarray(counts.sum(axis=1), float).ravel()
