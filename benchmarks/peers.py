"""Other packages' maps at their defaults. For the tables of quality, they are drawn once and kept."""

import os
from pathlib import Path

import numpy as np
import scanpy as sc
from anndata import AnnData
from joblib import Memory
from scipy import sparse

kept = Memory(Path(__file__).parents[1] / ".benchmark-cache", verbose=0).cache


@kept
def umap(x: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return scanpy's UMAP, from exact neighbours."""
    holder = AnnData(x)
    sc.pp.neighbors(holder, use_rep="X", transformer="sklearn")
    sc.tl.umap(holder, random_state=seed)
    return holder.obsm["X_umap"]


@kept
def pca(x: np.ndarray) -> np.ndarray:
    return sc.pp.pca(np.asarray(x, np.float32), min(50, x.shape[1] - 1), svd_solver="arpack")


def pca_of_logs(counts: AnnData) -> np.ndarray:
    adata = AnnData(counts.X[:, counts.X.getnnz(axis=0) > 0])
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return pca(adata.X.toarray())


@kept
def opentsne(x: np.ndarray, seed: int = 0) -> np.ndarray:
    from openTSNE import TSNE

    return np.array(TSNE(n_jobs=2, random_state=seed).fit(x))


@kept
def localmap(x: np.ndarray, seed: int = 0) -> np.ndarray:
    from pacmap import LocalMAP

    return LocalMAP(random_state=seed).fit_transform(x.copy())


@kept
def brisc(x: np.ndarray, method: str, seed: int = 0) -> np.ndarray:
    return brisc_of(AnnData(x, obsm={"X_pca": x}), method, seed)


def brisc_of(adata: AnnData, method: str = "pacmap", seed: int = 0) -> np.ndarray:
    """Return brisc's map of `obsm["X_pca"]`, or else of the counts, at its defaults."""
    import polars as pl
    from brisc import SingleCell

    obs, threads = pl.DataFrame({"cell": adata.obs_names.to_list()}), os.cpu_count()
    if "X_pca" in adata.obsm:
        empty, var = (
            sparse.csr_array((adata.n_obs, 1), dtype=np.float32),
            pl.DataFrame({"g": ["g"]}),
        )
        obsm = {"pca": np.ascontiguousarray(adata.obsm["X_pca"], np.float32)}
        cells = SingleCell(X=empty, obs=obs, var=var, obsm=obsm, num_threads=threads).skip_qc()
    else:
        var = pl.DataFrame({"gene": adata.var_names.to_list()})
        cells = SingleCell(X=sparse.csr_array(adata.X), obs=obs, var=var, num_threads=threads)
        cells = cells.skip_qc().hvg().normalize().pca()
    return getattr(cells.neighbors(seed=seed), method)(seed=seed).obsm[method]
