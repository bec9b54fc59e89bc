"""Count matrices in the layouts of Cell Ranger, which the command reads and never writes."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._annotations import as_var, cell_table, feature_table, with_gem_groups
from ._failures import is_fault_of_system
from ._hdf5 import open_file
from ._lists import LayoutError
from ._matrix_folder import matrices_in, read_folder

_ARRAYS = {"barcodes", "data", "indices", "indptr", "shape"}
_OLD_COLUMNS = {"genes": "id", "gene_names": "name"}  # before Cell Ranger 3
_DEEPEST = 4  # levels of folders, as from `outs` to a sample's matrix after `cellranger multi`


def is_matrix(path: Path) -> bool:
    """Return whether `path` is a count matrix, as an HDF5 file or a folder."""
    return bool(matrices_in(path) if path.is_dir() else _groups(path))


def matrix_below(folder: Path) -> Path | None:
    """Return a matrix among the results that `folder` holds, a filtered one if there is any."""
    found = {
        path if path.suffix == ".h5" else path.parent
        for depth in range(_DEEPEST + 1)
        for name in ("[!.]*.mtx", "[!.]*.mtx.gz", "[!.]*matri*.h5")
        for path in folder.glob("[!.]*/" * depth + name)
    }
    filtered = {x for x in found if re.search("(?<!un)filtered", str(x.relative_to(folder)))}
    return min(filtered or found, default=None)


def read_matrix(path: Path) -> AnnData:
    """Read the features of every type, named by their symbols, which are made unique."""
    if path.is_dir():
        x, cells, features = read_folder(path)
        obs, features = cell_table(cells), feature_table(features)
    else:
        x, obs, features = _read_h5(path)
    return AnnData(x, obs=with_gem_groups(obs), var=as_var(features))


def _read_h5(path: Path) -> tuple[sparse.csr_matrix, pd.DataFrame, pd.DataFrame]:
    if len(names := _groups(path)) > 1 and "matrix" not in names:
        raise LayoutError(
            f"{path} holds a matrix for each of the genomes {', '.join(names)}. Read one with "
            "`sc.read_10x_h5(..., genome=...)`, and write it as an .h5ad file."
        )
    with open_file(path) as file:
        group = file["matrix" if "matrix" in names else names[0]]
        n_features, n_cells = map(int, group["shape"])
        data = group["data"]
        counts = data.astype(data.dtype if data.dtype.kind == "f" else np.float32)[()]
        x = sparse.csr_matrix(
            (counts, group["indices"][()], group["indptr"][()]), shape=(n_cells, n_features)
        )
        obs = pd.DataFrame(index=pd.Index(list(_column(group["barcodes"]))))
        if "filtered_barcodes" in group:
            obs["filtered_barcodes"] = group["filtered_barcodes"][()].astype(bool)
        old = {new: group[name] for name, new in _OLD_COLUMNS.items() if name in group}
        columns = {
            name: _column(node)
            for name, node in dict(group.get("features", old)).items()
            if name != "_all_tag_keys" and getattr(node, "shape", None) in ((), (n_features,))
        }
    if not columns.keys() & {"id", "name"}:
        raise LayoutError(f"{path} has no names or IDs for its {n_features:,} features.")
    return x, obs, pd.DataFrame(columns, index=range(n_features))


def _column(dataset: h5py.Dataset) -> Any:
    """Return text or flags. Cell Ranger declares its text as ASCII, but stores UTF-8."""
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr("utf-8", "backslashreplace")[()]
    return dataset[()].astype(bool if dataset.dtype.kind == "b" else str)


def _groups(path: Path) -> list[str]:
    """Return the groups that hold a matrix: `matrix`, or before Cell Ranger 3 one for each genome."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return []
    try:
        with open_file(path) as file:
            groups = {name: node for name, node in file.items() if isinstance(node, h5py.Group)}
            return [name for name, group in groups.items() if set(group) >= _ARRAYS]
    except OSError as error:
        if is_fault_of_system(error):
            raise
        return []  # it is damaged, which reading it will say
