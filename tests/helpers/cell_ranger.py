"""Counts in the files that Cell Ranger writes."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy import io, sparse


def features(names, kinds):
    ids = [f"ID{j}" for j in range(len(names))]
    return pd.DataFrame({"id": ids, "name": names, "feature_type": kinds})


def write_h5(path, x, cells, table, genomes=()):
    """Write an .h5 file; with `genomes`, as before Cell Ranger 3."""
    x = sparse.csr_matrix(x, dtype=np.int32)
    with h5py.File(path, "w") as file:
        for name in genomes or ["matrix"]:
            group = file.create_group(name)
            group.update(data=x.data, indices=x.indices, indptr=x.indptr, shape=x.shape[::-1])
            texts = {f"features/{column}": table[column] for column in table}
            if genomes:
                texts = {"genes": table["id"], "gene_names": table["name"]}
            for key, values in (texts | {"barcodes": cells}).items():
                group[key] = np.array(list(values), "S")
    return Path(path)


def write_folder(path, x, cells, table, *, prefix="", is_old=False):
    """Write a matrix folder; if it `is_old`, as before Cell Ranger 3."""
    (path := Path(path)).mkdir(exist_ok=True)
    end, opener = ("", open) if is_old else (".gz", gzip.open)
    with opener(path / f"{prefix}matrix.mtx{end}", "wb") as file:
        io.mmwrite(file, sparse.coo_matrix(x.T, dtype=np.int32))
    tables = {"genes": table.iloc[:, :2]} if is_old else {"features": table}
    for name, rows in (tables | {"barcodes": pd.Series(cells)}).items():
        rows.to_csv(path / f"{prefix}{name}.tsv{end}", sep="\t", header=False, index=False)
    return path
