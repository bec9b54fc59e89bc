"""The argument `mask_var`: the features of each assay that may be used."""

from contextlib import suppress
from typing import Any

import numpy as np

from .. import _checks
from .._io.base.assays import RNA
from .._io.base.counts import Counts
from .._io.describe.measurements import Measurement
from ..core.base.arrays import Bools


def masks_for(assays: list[tuple[Measurement, Counts]], mask: Any) -> list[Bools | None]:
    """Return each assay's mask, or None where `mask` does not concern it.

    Among several assays, a mask may be meant for only some. It does not apply to one that it does not
    fit, or of which it keeps nothing, as a column of highly variable genes keeps no antibody.
    """
    if mask is None or len(assays) == 1:
        return [None if mask is None else read_mask(*own, mask) for own in assays]
    found: dict[Measurement, Bools] = {}
    for own, counts in sorted(assays, key=lambda pair: pair[0].assay is not RNA):
        is_taken = not isinstance(mask, str) and any(other.part is not own.part for other in found)
        with suppress(ValueError):
            if not is_taken and (
                (allowed := read_mask(own, counts, mask)).any() or own.assay is RNA
            ):
                found[own] = allowed
    for own, counts in assays if not found else ():
        if own.assay is RNA:
            read_mask(own, counts, mask)  # raises, with the reason
    return [found.get(own) for own, _ in assays]


def read_mask(own: Measurement, counts: Counts, mask: Any) -> Bools:
    """Return a mask of the counts' features, which in `.raw` may be more than the object's."""
    var = own.part.var
    if isinstance(mask, str):
        tables = [table for table in (var, counts.var) if mask in table.columns]
        if not tables:
            raise _checks.unknown("column of `var`", mask, var.columns)
        mask = tables[0][mask]
    mask = np.array(np.asarray(mask).tolist())
    lengths = (counts.matrix.shape[1], len(counts.var), len(var))
    if mask.dtype != bool or mask.ndim != 1 or len(mask) not in lengths:
        raise ValueError(
            f"`mask_var` must be True or False for each of the {len(var):,} features. Give the "
            "name of a boolean column of `var`, or a boolean array such as `adata.var_names.isin(genes)`."
        )
    if len(mask) == counts.matrix.shape[1]:
        return mask if counts.columns is None else mask[counts.columns]
    return mask if len(mask) == len(counts.var) else counts.var.index.isin(var.index[mask])
