"""Objects as they are stored: in the repository, in a file, or in dask arrays."""

import warnings
from pathlib import Path

import anndata as ad
import dask.array as da
import mudata as md
import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

FIXTURES = Path(__file__).parents[1] / "data"


def frozen(value):
    """Return an object's whole content, in a form that == compares."""
    if isinstance(value, AnnData | MuData):
        parts = {name: getattr(value, name) for name in ("obs", "obsm", "obsp", "uns")}
        return frozen(parts | {"mod": dict(getattr(value, "mod", {})), "is_view": value.is_view})
    if hasattr(value, "items"):
        index = [("", list(value.index))] if hasattr(value, "index") else []
        if isinstance(value, pd.Series):
            # mudata 0.4 reads numbers back in pandas' nullable types.
            numeric = value.dtype.kind in "fiub"
            return (
                frozen(value.to_numpy(np.float32, na_value=np.nan))
                if numeric
                else [str(item) for item in value]
            )
        return index + sorted((str(key), frozen(item)) for key, item in value.items())
    if sparse.issparse(value):
        return frozen(value.toarray())
    array = np.asarray(value)
    return array.tolist() if array.dtype.kind in "OUT" else (array.shape, array.tobytes())


def reopened(data, path):
    with warnings.catch_warnings(action="ignore"):
        if path.suffix == ".zarr":
            data.write_zarr(path)
            return (md if isinstance(data, md.MuData) else ad).read_zarr(path)
        data.write(path)
        return md.read_h5mu(path) if path.suffix == ".h5mu" else ad.read_h5ad(path)


def lazy(data, chunk):
    data = data.copy()
    for holder in getattr(data, "mod", {"": data}).values():
        for key, x in holder.obsm.items():
            holder.obsm[key] = da.from_array(x, chunks=(chunk, 1))
    return data


def _backed(adata, path):
    adata.write_h5ad(path)
    return ad.read_h5ad(path, backed="r")


def _lazy(adata, path):
    adata.write_zarr(path := path.with_suffix(".zarr"))
    return ad.experimental.read_lazy(path)


FORMS = {
    "lazy": _lazy,
    "dense": lambda a, _: ad.AnnData(a.X.toarray().astype(np.uint16)),
    "csc": lambda a, _: ad.AnnData(a.X.tocsc()),
    "backed": _backed,
    "backed csc": lambda a, path: _backed(ad.AnnData(a.X.tocsc()), path),
    "backed dense": lambda a, path: _backed(ad.AnnData(a.X.toarray()), path),
    "dask": lambda a, _: ad.AnnData(da.from_array(a.X.toarray(), chunks=(170, 90))),
    "sparse dask": lambda a, _: ad.AnnData(da.from_array(a.X, chunks=(170, -1), asarray=False)),
}
