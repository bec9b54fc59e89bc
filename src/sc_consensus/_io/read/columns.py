"""One value per cell, by name: a column of `obs`, or a gene."""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ... import _checks
from ...core.base.arrays import Floats, Ints
from ..base import words
from ..base.containers import rows_by_name
from ..base.matrices import is_dask
from ..describe.description import Description
from ..describe.part import Part

_MOST_LABELS = 200  # a column with more categories names cells, not groups


def obs_column(about: Description, name: str) -> pd.Series:
    """Return a column of `obs`, of the object or of its modalities, by position in the object."""
    found = [(part, key) for part, key in _places(about, name) if key in part.columns]
    if not found:
        raise _checks.unknown("column of `obs` called", name, _obs_names(about))
    if found[0][0] is about.root or found[0][1] != name:
        found = found[:1]
    return reduce(_completed, (_aligned(about, part, part.column(key)) for part, key in found))


def obs_groups(about: Description, name: str) -> pd.Series:
    """Return a column of `obs` that is to divide the cells into groups."""
    column = obs_column(about, name)
    if column.isna().all():
        raise ValueError(
            f"The column {name!r} has no value for any cell, so it cannot divide the cells into "
            "groups. Fill it, or name another column of `obs`."
        )
    return column


def column_of_part(about: Description, part: Part, name: str) -> pd.Series:
    """Return a part's column, or else the object's, by position among the part's own cells."""
    if name in part.columns:
        return part.column(name)
    column = obs_column(about, name)
    rows = rows_by_name(about.cell_names, part.cell_names, repr(name))
    return column if rows is None else column.reindex(rows)


def columns_of_part(about: Description, part: Part) -> Iterator[tuple[str, pd.Series]]:
    """Yield the columns that a part and the object have, except clusterings and a MuData's copies."""
    parts = (about.root, part)
    for name in dict.fromkeys(name for own in parts for name in own.columns):
        is_copy = ":" in str(name) and name not in part.columns
        is_clustering = any(name in own.uns for own in parts)
        if isinstance(name, str) and not is_copy and not is_clustering:
            yield name, column_of_part(about, part, name)


def stated_depths(about: Description, modality: str | None) -> Floats | None:
    """Return each cell's depth as the `obs` of a modality has it, and 0 where it does not."""
    part = about.modalities.get(modality or "", about.root)
    if (name := next((depth.column for depth in part.depths if depth.is_total), None)) is None:
        return None
    return _aligned(about, part, part.column(name)).to_numpy(np.float64, na_value=0)


def likely_labels(about: Description, names: Iterable[str]) -> str | None:
    """Return that one of the `names` whose column most likely holds cell types or clusters, if any."""
    ranks = {name: words.label_rank(str(name)) for name in names if name in about.root.columns}
    named = {name: rank for name, rank in ranks.items() if rank is not None}
    for name in sorted(named, key=named.__getitem__):
        column = obs_column(about, name)
        if column.dtype.kind not in "fb" and 1 < column.nunique() <= _MOST_LABELS:
            return name
    return None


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


def condition_codes(column: pd.Series, name: str) -> Ints:
    """Return each cell's condition as a number. The column must give every cell one."""
    codes = pd.factorize(column)[0]
    if missing := np.count_nonzero(codes < 0):
        raise ValueError(
            f"{missing:,} cells have no {name!r}, so their condition is unknown. Fill in that column "
            "of `obs`, or remove these cells."
        )
    return codes


def cell_values(
    about: Description,
    name: str,
    *,
    layer: str | None,
    use_raw: bool | None,
    gene_symbols: str | None,
) -> pd.Series:
    """Return a column of `obs`, or else a gene's values, from `.raw` by default as in scanpy."""
    found = values_if_any(about, name, layer=layer, use_raw=use_raw, gene_symbols=gene_symbols)
    if found is None:
        genes = [
            gene
            for part in about.anndatas
            for gene in _gene_names(part, gene_symbols, raw=_reads_raw(part, layer, use_raw))
        ]
        raise _checks.unknown("column of `obs` or gene", name, _obs_names(about) + genes)
    return found


def values_if_any(
    about: Description,
    name: str,
    *,
    layer: str | None,
    use_raw: bool | None,
    gene_symbols: str | None,
) -> pd.Series | None:
    """Do as `cell_values`, but return None if there is no such column or gene."""
    places = _places(about, name)
    if any(key in part.columns for part, key in places):
        return obs_column(about, name)
    if use_raw and layer is not None:
        raise ValueError(
            f"`use_raw=True` reads genes from `.raw`, and `layer={layer!r}` from that layer. Give "
            "only one of them."
        )
    found = []
    for part, key in places:
        raw = _reads_raw(part, layer, use_raw)
        if not part.is_mudata and key in (genes := _gene_names(part, gene_symbols, raw=raw)):
            matrix = part.raw.matrix if raw and part.raw else _layer_or_x(part, layer)
            found.append(_aligned(about, part, _gene(matrix, int(np.argmax(genes == key)))))
    if found and np.sum([values.notna() for values in found], axis=0).max() > 1:
        raise ValueError(
            f"Several modalities have a feature called {name!r}. Say which is meant, as in "
            f"'<modality>:{name}'."
        )
    return reduce(_completed, found) if found else None


def palette_of(about: Description, name: str) -> dict[Any, str] | None:
    """Return the colours that scanpy has stored for a column's categories, if any."""
    for part, key in _places(about, name):
        if key in part.columns and f"{key}_colors" in part.uns:
            categories = part.column(key).astype("category").cat.categories
            colors = list(part.uns[f"{key}_colors"])
            if len(colors) >= len(categories):
                return dict(zip(categories, colors, strict=False))
    return None


def _reads_raw(part: Part, layer: str | None, use_raw: bool | None) -> bool:
    return (layer is None if use_raw is None else use_raw) and part.raw is not None


def _layer_or_x(part: Part, layer: str | None) -> Any:
    if layer is not None and layer not in part.layers:
        raise _checks.unknown(f"layer of {part.where} called", layer, part.layers)
    return part.x if layer is None else part.layer(layer)


def _gene_names(part: Part, symbols: str | None, *, raw: bool) -> pd.Index:
    """Name the genes of `.X` or `.raw`. Symbols added after `.raw` was set name its genes too."""
    var = part.raw.var if raw and part.raw else part.var
    if symbols in var.columns:
        return pd.Index(var[symbols])
    if symbols not in part.var.columns:
        return var.index
    known = dict(zip(part.var.index, part.var[symbols], strict=True))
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


def _places(about: Description, name: str) -> list[tuple[Part, str]]:
    """List where `name` may be. A named modality comes first: the MuData's copy may be stale."""
    if not isinstance(name, str):
        raise TypeError(f"Expected the name of a column, not {type(name).__name__}.")
    named = [part for part in about.modalities.values() if name.startswith(part.prefix)]
    return [(p, name.removeprefix(p.prefix)) for p in named] + [(p, name) for p in about.parts]


def _obs_names(about: Description) -> list[str]:
    return [*dict.fromkeys(f"{part.prefix}{key}" for part in about.parts for key in part.columns)]


def _aligned(about: Description, part: Part, values: pd.Series) -> pd.Series:
    rows = about.rows_in(part)
    return values if rows is None else values.reindex(rows).reset_index(drop=True)
