"""Where AnnData and MuData differ: telling them apart, aligning their cells, and copying."""

import warnings
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from ...core.base.arrays import Ints

Data: TypeAlias = AnnData | MuData


def is_mudata(data: Any) -> bool:
    """Return whether `data` has modalities."""
    return isinstance(data, MuData)


def check_container(data: Any) -> None:
    """Check that `data` is an object that we can read."""
    if not isinstance(data, AnnData | MuData):
        raise TypeError(
            f"Expected an AnnData or a MuData, not {type(data).__name__}. "
            "Put your matrices in the `.obsm` of an AnnData, and name them in `keys`."
        )


def modalities(data: Data) -> dict[str, AnnData]:
    """Return a MuData's modalities; an AnnData has none."""
    return dict(data.mod) if is_mudata(data) else {}


def holders(data: Data) -> dict[str, Data]:
    """Return the modalities at every depth. Those of a nested MuData are called `outer:inner`."""
    found: dict[str, Data] = {}
    for name, mod in modalities(data).items():
        found |= {name: mod} | {f"{name}:{inner}": held for inner, held in holders(mod).items()}
    return found


def rows_by_name(source: pd.Index, target: pd.Index, what: str) -> Ints | None:
    """Return the row in `source` of each `target` cell, -1 if absent, or None if they are equal.

    Names are the only safe link: `obsmap` is stale until `update()`, and masks hold no order.
    """
    if source.equals(target):
        return None
    if not (source.is_unique and target.is_unique):
        raise ValueError(
            f"{what} cannot be aligned with the object's cells by name, because `obs_names` has "
            "duplicates and differs between modalities. Call `obs_names_make_unique()` on each "
            "modality, and then `update()` on the MuData."
        )
    return source.get_indexer(target)


def take_rows(values: Any, rows: Ints | None, fill: float = np.nan) -> Any:
    """Return `values[rows]`, with `fill` (missing, for a categorical) where the row is -1."""
    if rows is None:
        return values
    if isinstance(values, pd.Categorical):
        return values.take(rows, allow_fill=True)
    taken = values[rows]
    taken[rows < 0] = False if values.dtype == bool else fill
    return taken


def writable(data: Data, *, copy: bool) -> Data:
    """Return the object to write into: a copy, or `data` itself, cut loose from any parent.

    Either step may reorder a MuData's cells.
    """
    if not copy:
        if data.is_view:
            data.uns = deepcopy(dict(data.uns))
        return data
    if is_mudata(data) and (data.isbacked or not data.obs_names.is_unique):
        return rebuilt(data)
    return data.to_memory(copy=True) if data.isbacked else data.copy()


def rebuilt(data: MuData) -> MuData:
    """Return a copy in memory, which mudata cannot make if backed, and mixes up if names repeat."""
    mods = {name: writable(mod, copy=True) for name, mod in data.mod.items()}
    loaded = MuData(mods, axis=int(data.axis))
    rows = rows_by_name(data.obs_names, loaded.obs_names, "The copy")
    order = slice(None) if rows is None else rows
    loaded.obs, loaded.var = data.obs.iloc[order].copy(), data.var.copy()
    loaded.uns = deepcopy(dict(data.uns))
    loaded.obsm.update({key: x[order].copy() for key, x in data.obsm.items()})
    loaded.obsp.update({key: x[order][:, order].copy() for key, x in data.obsp.items()})
    loaded.varm.update(deepcopy(dict(data.varm)))
    loaded.varp.update(deepcopy(dict(data.varp)))
    return loaded


def with_modalities(data: MuData, mods: dict[str, AnnData]) -> MuData:
    """Return a new MuData of other modalities of the same cells, with the columns of `data.obs`."""
    with warnings.catch_warnings(action="ignore"):  # mudata's, of names and of its own future
        found = MuData(mods, axis=int(data.axis))
    rows = rows_by_name(data.obs_names, found.obs_names, "The new object")
    obs = data.obs if rows is None else data.obs.reset_index(drop=True).reindex(rows)
    for name in obs.columns:
        if name not in found.obs.columns and str(name).partition(":")[0] not in data.mod:
            found.obs[name] = obs[name].array.copy()
    return found


def copied_table(table: Any) -> pd.DataFrame:
    """Return a copy in memory of a table, which may be on disk."""
    return table.copy() if isinstance(table, pd.DataFrame) else table.to_memory()
