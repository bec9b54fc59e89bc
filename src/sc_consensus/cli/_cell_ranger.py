"""Cell Ranger's count matrices, which the command reads and never writes."""

from pathlib import Path

import h5py
import pandas as pd
from anndata import AnnData

from ._hdf5 import open_file

_MATRIX = "matrix.mtx"
_FOLDER = ("matrix.mtx.gz", "features.tsv.gz", "barcodes.tsv.gz")
_OLD_FOLDER = ("matrix.mtx", "genes.tsv", "barcodes.tsv")  # before Cell Ranger 3
_ARRAYS = {"barcodes", "data", "indices", "indptr", "shape"}


def is_matrix(path: Path) -> bool:
    """Return whether `path` is a count matrix of Cell Ranger's, as an HDF5 file or a folder."""
    return bool(_prefixes(path) if path.is_dir() else _groups(path))


def check_readable(path: Path) -> None:
    """Check that `path` holds one matrix, in files that scanpy knows."""
    found = _prefixes(path) if path.is_dir() else _groups(path)
    if len(found) > 1 and path.is_dir():
        raise ValueError(f"{path} holds {len(found)} matrices. Give each a folder of its own.")
    if len(found) > 1:
        raise ValueError(
            f"{path} holds a matrix for each of the genomes {', '.join(found)}. Read one with "
            "`sc.read_10x_h5(..., genome=...)`, and write it as an .h5ad file."
        )
    if path.is_dir():
        names = _OLD_FOLDER if (path / f"{found[0]}genes.tsv").is_file() else _FOLDER
        if lacking := [
            found[0] + name for name in names if not (path / (found[0] + name)).is_file()
        ]:
            raise FileNotFoundError(
                f"{path} lacks {', '.join(lacking)}. A matrix folder needs {', '.join(_FOLDER)}, "
                f"compressed with gzip, or else {', '.join(_OLD_FOLDER)}."
            )


def read_matrix(path: Path) -> AnnData:
    """Read the features of every type, named by their symbols, which are made unique."""
    import scanpy as sc

    adata = _read_folder(path) if path.is_dir() else sc.read_10x_h5(path, gex_only=False)
    if "feature_types" not in adata.var:  # before Cell Ranger 3 there were only genes
        adata.var["feature_types"] = "Gene Expression"
    adata.var_names_make_unique()
    return adata


def _read_folder(path: Path) -> AnnData:
    import scanpy as sc

    prefix = _prefixes(path)[0]
    try:
        adata = sc.read_10x_mtx(path, var_names="gene_ids", gex_only=False, prefix=prefix)
    except KeyError as error:
        raise ValueError("its list of features has too few tab-separated columns") from error
    adata.var.insert(0, "gene_ids", adata.var_names.astype(str))
    # scanpy 1.11 takes symbols such as the fly's `nan` for missing values.
    symbols = adata.var.pop("gene_symbols")
    symbols = symbols.where(symbols.notna() & (symbols != ""), adata.var["gene_ids"])
    adata.var_names = pd.Index(symbols.astype(str)).rename(None)
    adata.obs_names = adata.obs_names.astype(str)
    adata.X = adata.X.tocsr()
    return adata


def _prefixes(folder: Path) -> list[str]:
    """Return what stands before the name of each matrix, as a sample's name does in GEO's files."""
    names = [file.name.removesuffix(".gz") for file in folder.iterdir()]
    return sorted({name.removesuffix(_MATRIX) for name in names if name.endswith(_MATRIX)})


def _groups(path: Path) -> list[str]:
    """Return the groups that hold a matrix: `matrix`, or before Cell Ranger 3 one for each genome."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return []
    try:
        with open_file(path) as file:
            groups = {name: node for name, node in file.items() if isinstance(node, h5py.Group)}
            return [name for name, group in groups.items() if set(group) >= _ARRAYS]
    except (BlockingIOError, PermissionError):
        raise
    except OSError:  # it is damaged, which reading it will say
        return []
