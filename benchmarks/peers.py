"""Other packages' maps at their defaults. For the tables of quality, they are drawn once and kept."""

from pathlib import Path

import numpy as np
import scanpy as sc
from anndata import AnnData
from joblib import Memory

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
