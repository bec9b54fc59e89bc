"""One value per cell, by name: a column of `obs`, or a gene."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ... import _checks
from ...core.base.arrays import Ints
from .containers import Data, holders, is_mudata, rows_by_name
from .matrices import is_dask


def obs_column(data: Data, name: str) -> pd.Series:
    """Return a column of `obs`, of the object or of its modalities, by position in the object."""
    found = [(holder, key) for holder, key in _places(data, name) if key in holder.obs.columns]
    if not found:
        raise _checks.unknown("column of `obs` called", name, _obs_names(data))
    if found[0][0] is data or found[0][1] != name:
        found = found[:1]
    return reduce(_completed, (_aligned(data, h, _series(h.obs[key]), name) for h, key in found))


def obs_groups(data: Data, name: str) -> pd.Series:
    """Return a column of `obs` that is to divide the cells into groups."""
    column = obs_column(data, name)
    if column.isna().all():
        raise ValueError(
            f"The column {name!r} has no value for any cell, so it cannot divide the cells into "
            "groups. Fill it, or name another column of `obs`."
        )
    return column


def batch_codes(column: pd.Series, name: str, *, sort: bool = False) -> Ints:
    """Return each cell's batch as a number. The column must give every cell one."""
    codes, batches = pd.factorize(column, sort=sort)
    if missing := np.count_nonzero(codes < 0):
        raise ValueError(
            f"{missing:,} cells have no {name!r}, so their batch is unknown. Fill in that column "
            "of `obs`, or remove these cells."
        )
    if len(batches) > len(codes) / 2:
        raise ValueError(
            f"{name!r} has {len(batches):,} different values among {len(codes):,} cells, too many "
            "to be batches. Name a column of `obs` that gives each cell's sample or donor."
        )
    return codes


def cell_values(
    data: Data, name: str, *, layer: str | None, use_raw: bool | None, gene_symbols: str | None
) -> pd.Series:
    """Return a column of `obs`, or else a gene's values, from `.raw` by default as in scanpy."""
    places = _places(data, name)
    if any(key in holder.obs.columns for holder, key in places):
        return obs_column(data, name)
    found, genes = [], []
    for holder, key in places:
        if is_mudata(holder):
            continue
        raw = holder.raw is not None and (layer is None if use_raw is None else use_raw)
        index = _gene_names(holder, gene_symbols, raw=raw)
        genes += list(index)
        if key in index:
            matrix = holder.raw.X if raw else holder.X if layer is None else holder.layers[layer]
            found.append((holder, matrix, int(np.flatnonzero(index == key)[0])))
    if not found:
        raise _checks.unknown("column of `obs` or gene", name, _obs_names(data) + genes)
    parts = [_aligned(data, holder, _gene(matrix, at), name) for holder, matrix, at in found]
    if np.sum([part.notna() for part in parts], axis=0).max() > 1:
        raise ValueError(
            f"Several modalities have a feature called {name!r}. Say which is meant, as in "
            f"'<modality>:{name}'."
        )
    return reduce(_completed, parts)


def _gene_names(holder: Data, symbols: str | None, *, raw: bool) -> pd.Index:
    """Name the genes of `.X` or `.raw`. Symbols added after `.raw` was set name its genes too."""
    var = holder.raw.var if raw else holder.var
    if symbols in var.columns:
        return pd.Index(var[symbols])
    if symbols not in holder.var.columns:
        return var.index
    known = dict(zip(holder.var_names, holder.var[symbols], strict=True))
    return pd.Index([known.get(gene, gene) for gene in var.index])


def _gene(matrix: Any, column: int) -> pd.Series:
    values = matrix[:, column : column + 1]
    values = values.compute() if is_dask(values) else values
    values = values.toarray() if sparse.issparse(values) else np.asarray(values)
    return pd.Series(values.ravel().astype(np.float32))


def _completed(first: pd.Series, second: pd.Series) -> pd.Series:
    """Fill a column's gaps from another modality's, unless the two disagree on any cell."""
    both = first.notna() & second.notna()
    if first.notna().all() or (first[both].astype(object) != second[both].astype(object)).any():
        return first
    values = first.astype(object).where(first.notna(), second.astype(object))
    if not isinstance(first.dtype, pd.CategoricalDtype):
        return values.where(values.notna(), np.nan).infer_objects()
    categories = first.cat.categories.union(second.astype("category").cat.categories, sort=False)
    ordered = first.cat.ordered and len(categories) == len(first.cat.categories)
    return values.astype(pd.CategoricalDtype(categories, ordered))


def palette_of(data: Data, name: str) -> dict[Any, str] | None:
    """Return the colours that scanpy has stored for a column's categories, if any."""
    for holder, key in _places(data, name):
        if key in holder.obs.columns and f"{key}_colors" in holder.uns:
            categories = _series(holder.obs[key]).astype("category").cat.categories
            colors = list(holder.uns[f"{key}_colors"])
            if len(colors) >= len(categories):
                return dict(zip(categories, colors, strict=False))
    return None


def _places(data: Data, name: str) -> list[tuple[Data, str]]:
    """List where `name` may be. A named modality comes first: the MuData's copy may be stale."""
    if not isinstance(name, str):
        raise TypeError(f"Expected the name of a column, not {type(name).__name__}.")
    mods = holders(data)
    named = [(mod, name[len(m) + 1 :]) for m, mod in mods.items() if name.startswith(f"{m}:")]
    return [*named, (data, name), *((mod, name) for mod in mods.values())]


def _obs_names(data: Data) -> list[str]:
    inner = [f"{m}:{key}" for m, mod in holders(data).items() for key in mod.obs.columns]
    return list(dict.fromkeys([*data.obs.columns, *inner]))


def _series(column: Any) -> pd.Series:
    if not isinstance(column, pd.Series):  # a column of a lazily opened store
        column = pd.Series(column.compute().data)
    return column.reset_index(drop=True)


def _aligned(data: Data, holder: Data, values: pd.Series, name: str) -> pd.Series:
    rows = None if holder is data else rows_by_name(holder.obs_names, data.obs_names, repr(name))
    return values if rows is None else values.reindex(rows).reset_index(drop=True)
