"""Every assay's features, as counts or as the nearest thing to them, for any cells of the object."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...core.base.arrays import Ints
from ..base.assays import Assay
from ..base.counts import Counts, NoCountsError, some_rows
from ..choose.assays import layers_for
from ..describe.description import Description
from ..describe.measurements import Measurement, measurements_in
from ..describe.places import opened

_LARGEST_LOG = 30.0
_WIDEST_PANEL, _FULLEST = 500, 0.9  # more features, with so few zeros, have been imputed


@dataclass(frozen=True)
class Features:
    """The `counts` of an `assay`, which lies in a `modality` or in the object, and is called `name`.

    `rows` has the row of each of the object's cells: -1 if absent, and None if they are the same.
    """

    name: str
    modality: str | None
    assay: Assay
    counts: Counts
    rows: Ints | None

    @property
    def are_counts(self) -> bool:
        """Whether the values are true counts, whose totals are the cells' depths."""
        return not isinstance(self.counts, _Values)

    def among(self, cells: Ints) -> Self:
        """Return the same features for only some of the cells."""
        return replace(self, rows=cells if self.rows is None else self.rows[cells])

    def take(self, cells: Ints) -> sparse.csr_matrix:
        """Return some of the object's cells in any order, with an empty row for one that is absent."""
        rows = cells if self.rows is None else self.rows[cells]
        wanted, places = np.unique(rows[rows >= 0], return_inverse=True)
        parts = [self.counts.take(wanted)] if len(wanted) else []
        parts.append(sparse.csr_matrix((1, len(self.counts.var)), dtype=np.float32))
        order = np.full(len(rows), len(wanted))
        order[rows >= 0] = places
        return sparse.vstack(parts, format="csr")[order]

    def names(self, symbols: str | None) -> list[str]:
        """Return the features' names, from a column of `var` wherever that has one."""
        var = self.counts.var
        names = var[symbols] if symbols in var.columns else var.index
        return [str(own if pd.notna(own) else at) for own, at in zip(names, var.index, strict=True)]


def find_features(about: Description, layer: str | None) -> list[Features]:
    """Return every assay that has counts or normalised values.

    Hashtags, guides and placeholder matrices are skipped.
    """
    parts = [part for part in about.anndatas if not part.is_auxiliary]
    measurements = [own for part in parts for own in measurements_in(part)]
    found = []
    for own, own_layer in zip(measurements, layers_for(measurements, layer), strict=True):
        if (counts := _counts_or_values(own, own_layer)) and not _is_placeholder(counts):
            part = own.part
            is_alone = [other.part for other in measurements].count(part) == 1
            name = part.modality if part.modality and is_alone else part.prefix + own.assay.name
            found.append(Features(name, part.modality, own.assay, counts, about.rows_in(part)))
    return found


class _Values(Counts):
    """Normalised values from which no counts can be recovered. Logarithms are undone."""

    @property
    def description(self) -> str:
        return f"{self.form} values in {self.place}"

    def checked(self, block: Any) -> sparse.csr_matrix:
        x = self.values(block).astype(np.float32)
        return x.expm1() if self.form == "log-normalised" else x


def _counts_or_values(own: Measurement, layer: str | None) -> Counts | None:
    try:
        return own.counts(layer)
    except NoCountsError:
        places = [".X", ".raw"] if layer is None else [f"layers[{layer!r}]"]
        found = next(filter(None, (_values_at(own, place) for place in places)), None)
        if found is None and layer is not None:
            raise
        return found


def _is_placeholder(counts: Counts) -> bool:
    """Whether all cells have the same values, as in a matrix of zeros beside some embeddings."""
    first = (sample := counts.sample())[0]

    def repeats_first(x: sparse.csr_matrix) -> bool:
        return (
            bool((np.diff(x.indptr) == first.nnz).all()) and not (x != first[[0] * x.shape[0]]).nnz
        )

    # The sample nearly always settles it. It can miss the only cells that have an assay.
    return repeats_first(sample) and all(map(repeats_first, counts.blocks()))


def _values_at(own: Measurement, place: str) -> Counts | None:
    if (found := opened(own.part, place, own.assay)) is None:
        return None
    try:
        sample = found.values(some_rows(found.matrix))
    except NoCountsError:
        return None
    is_imputed = len(found.var) > _WIDEST_PANEL and sample.nnz > _FULLEST * np.prod(sample.shape)
    if is_imputed or not sample.nnz:
        return None
    form = "log-normalised" if sample.max() <= _LARGEST_LOG else "normalised"
    return _Values(place, found.matrix, found.var, found.kinds, found.columns, form)
