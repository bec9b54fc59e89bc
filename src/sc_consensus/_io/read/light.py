"""A scratch copy of some cells, for results that must not reach the user's object."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from ...core.base.arrays import Ints
from ..base.containers import Data, copied_table, is_mudata, modalities, rows_by_name
from ..base.matrices import is_dask
from ..choose.keys import Key, resolve_one
from ..choose.user_graphs import NARROW_X


def light_copy(data: Data, rows: Ints, keys: Sequence[Key]) -> Data:
    """Return ascending `rows` in memory: their `obs` and `obsm`, and `.X` if narrow or in `keys`.

    Each cell is named by its row in `data`, which `original_rows` reads back: a MuData chooses its
    own order.
    """
    named = {resolve_one(data, key, advise=False).key for key in keys}
    with warnings.catch_warnings(action="ignore"):  # mudata's, of names and of its own future
        return _copy(data, rows, pd.Index(rows.astype(str)), named, "")


def original_rows(light: Data) -> Ints:
    """Return where the cells of a light copy lie in the object that it was made from."""
    return np.asarray(light.obs_names).astype(np.int64)


def _copy(data: Data, rows: Ints, names: pd.Index, named: set[str], prefix: str) -> Data:
    mods = {}
    for name, mod in modalities(data).items():
        places = rows_by_name(mod.obs_names, data.obs_names, repr(name))
        places = rows if places is None else places[rows]
        has = places >= 0
        mods[name] = _copy(mod, places[has], names[has], named, f"{prefix}{name}:")
    if is_mudata(data):
        light = MuData(mods, axis=int(data.axis))
        rows, names = rows[names.get_indexer(light.obs_names)], light.obs_names
    else:
        is_read = data.n_vars <= NARROW_X or f"{prefix}X" in named
        x = _take(data.X, rows) if is_read and data.n_vars and data.X is not None else None
        light = AnnData(x, obs=pd.DataFrame(index=names))
    light.obs = _take(data.obs, rows).set_axis(names)
    for key in data.obsm:
        if key not in mods and hasattr(data.obsm[key], "shape"):
            x = _take(data.obsm[key], rows)
            light.obsm[key] = x.set_axis(names) if isinstance(x, pd.DataFrame) else x
    light.uns = dict(data.uns)  # a tool replaces its entry whole, so the entries can be shared
    return light


def _take(matrix: Any, rows: Ints) -> Any:
    """Return rows of a table or a matrix of any kind. Those on disk must be read in order."""
    if hasattr(matrix, "iloc"):
        return copied_table(matrix.iloc[rows])
    ascending, back = np.unique(rows, return_inverse=True)
    part = (matrix.tocsr() if hasattr(matrix, "tocsr") else matrix)[ascending]
    return (part.compute() if is_dask(part) else part)[back]
