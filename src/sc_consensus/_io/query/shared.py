"""The counts that a query and its reference both have, of genes or else of peaks."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import sparse

from ...core.base.arrays import Ints
from ...core.counts import saturation
from ...core.projection.survey import SharedCounts
from ..base.assays import ATAC, RNA
from ..base.counts import Counts
from ..base.features import Names, matched
from ..choose.sources import Source
from ..describe.description import Description
from ..describe.measurements import Measurement
from ..read.features import Features
from .counts import FEWEST_FEATURES, Where, query_counts
from .sources import paired_assays

_FEWEST_SHARED = 50  # features; a panel with fewer says no more than its representation does


def read_shared(
    query: Description,
    atlas: Description,
    views: Sequence[Source],
    where: Where,
    cells: tuple[Ints, Ints],
) -> SharedCounts | None:
    """Return some `cells` of each, in an assay of the reference's `views`, if both have its counts."""
    pairs = paired_assays(query, views)
    for own, theirs in (pair for assay in (RNA, ATAC) for pair in pairs if pair[1].assay is assay):
        with suppress(ValueError):  # cells can be placed without counts
            layer = theirs.origin.layer if theirs.origin.layer in theirs.part.layers else None
            mine, known = query_counts(own, theirs.origin, where.layer), theirs.counts(layer)
            symbols = where.gene_symbols if theirs.assay is RNA else None
            match = matched(Names.of(mine.var, symbols), names := Names.of(known.var))
            found = np.flatnonzero(match.is_found)
            if len(found) >= max(_FEWEST_SHARED, FEWEST_FEATURES * min(len(mine.var), len(names))):
                return SharedCounts(
                    _read(query, own, mine, cells[0], match.columns[found]),
                    _read(atlas, theirs, known, cells[1], found),
                    _in_views(theirs, names.index[found]),
                    are_peaks=theirs.assay is ATAC,
                )
    return None


def _read(
    about: Description, own: Measurement, counts: Counts, cells: Ints, columns: Ints
) -> sparse.csr_matrix:
    x = Features("", own.part.modality, own.assay, counts, about.rows_in(own.part)).take(cells)
    x = saturation.desaturated(x) if saturation.is_binary(x) else x
    return x if np.array_equal(columns, np.arange(x.shape[1])) else x[:, columns]


def _in_views(theirs: Measurement, names: pd.Index) -> np.ndarray:
    """Return which features the reference's views were made of; or all, if that is not known."""
    is_used = np.zeros(len(names), bool)
    if (origin := theirs.origin).record is not None:
        is_used = names.isin(origin.features().index[origin.model().used])
    return is_used if is_used.sum() >= _FEWEST_SHARED else np.ones(len(names), bool)
