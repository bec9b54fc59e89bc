"""The measured features of each modality, as counts or as the nearest thing to them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ... import _checks
from ...core.base.arrays import Floats, Ints
from ..base.columns import obs_column
from ..base.containers import Data, holders, is_mudata, rows_by_name
from .counts import Counts, find_counts, some_rows

_DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA", "nCount_ATAC")
_LARGEST_LOG = 30.0
_WIDEST_PANEL, _FULLEST = 500, 0.9  # more features, with so few zeros, have been imputed


@dataclass(frozen=True)
class Features:
    """The `counts` of one assay, which is called `name` and lies in a `modality` or in the object.

    `rows` has the row of each of the object's cells: -1 if absent, and None if they are the same.
    """

    name: str
    modality: str | None
    counts: Counts
    rows: Ints | None

    @property
    def are_counts(self) -> bool:
        """Whether the values are true counts, whose totals are the cells' depths."""
        return not isinstance(self.counts, _Values)

    def among(self, cells: Ints) -> Self:
        """Return the same features for another object, which has only some of the cells."""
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

    def names(self, symbols: str | None) -> pd.Index:
        """Return the features' names, from a column of `var` if it is there."""
        var = self.counts.var
        return pd.Index(var[symbols] if symbols in var.columns else var.index).astype(str)


def find_features(data: Data, layer: str | None) -> list[Features]:
    """Return every assay that has counts or logs. One that has neither is left out."""
    owners: dict[str | None, AnnData] = {
        name: held for name, held in holders(data).items() if not is_mudata(held)
    }
    owners = owners if is_mudata(data) else {None: data}
    layers = [name for held in owners.values() for name in held.layers if name]
    if layer is not None and layer not in layers:
        raise _checks.unknown("layer", layer, dict.fromkeys(layers))
    found = []
    for name, held in owners.items():
        if counts := _counts_or_logs(held, layer if layer in held.layers else None):
            rows = (
                None if name is None else rows_by_name(held.obs_names, data.obs_names, repr(name))
            )
            found.append(Features(name or "rna", name, counts, rows))
    return found


def stated_depths(data: Data, modality: str | None) -> Floats | None:
    """Return each cell's depth as `obs` has it, and 0 where it does not."""
    held, prefix = (data, "") if modality is None else (holders(data)[modality], f"{modality}:")
    for name in filter(held.obs.columns.__contains__, _DEPTH_COLUMNS):
        column = obs_column(data, prefix + name)
        if column.dtype.kind in "fiu":
            return column.to_numpy(np.float64, na_value=0)
    return None


class _Values(Counts):
    """Normalised values from which no counts can be recovered. Logarithms are undone."""

    @property
    def description(self) -> str:
        return f"as the {self.form} values in {self.place}"

    def checked(self, block: object) -> sparse.csr_matrix:
        x = sparse.csr_matrix(block, dtype=np.float32, copy=True)
        if not (np.isfinite(x.data).all() and (x.data >= 0).all()):
            raise ValueError(
                f"{self.place} has negative or missing values. Name counts as `layer`."
            )
        x.eliminate_zeros()
        return x.expm1() if self.form == "log" else x


def _counts_or_logs(adata: AnnData, layer: str | None) -> Counts | None:
    try:
        return find_counts(adata, layer)
    except ValueError:
        pass
    places = [(".X", adata.X, adata.var)]
    places += [] if adata.raw is None else [(".raw", adata.raw.X, adata.raw.var)]
    places = [(f"layers[{layer!r}]", adata.layers[layer], adata.var)] if layer else places
    for place, matrix, var in places:
        if matrix is None or 0 in matrix.shape:
            continue
        sample = sparse.csr_matrix(some_rows(matrix), dtype=np.float32)
        is_imputed = len(var) > _WIDEST_PANEL and sample.nnz > _FULLEST * np.prod(sample.shape)
        if sample.nnz and (sample.data >= 0).all() and not is_imputed:
            return _Values(
                place, matrix, var, "log" if sample.max() <= _LARGEST_LOG else "normalised"
            )
    return None
