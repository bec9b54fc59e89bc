"""From counts to views and to a map: the time beside scanpy and scranpy, and memory from a store."""

import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import sc_consensus as sct
from clocks import Row, Score, costs, faster, memory, race, timed
from common import public, with_batch_effect
from scores import PURITY, drawn

_CHUNK = 50_000
_IN_THE_VIEW = Score("Purity in the PCA of logs", PURITY.of)


def like_pbmc(n: int, seed: int = 0) -> ad.AnnData:
    """Draw counts from the mean profile of a few cells near a random one of pbmc10k_cite."""
    real, rng = public("pbmc10k_cite"), np.random.default_rng(seed)
    sct.tl.neighbors(real, sct.pp.representations(real)[0], n_neighbors=6)
    nearest = real.obsp["consensus_distances"].indices.reshape(real.n_obs, -1)
    cells = rng.integers(real.n_obs, size=n)
    rates = sum(real.X[column] for column in nearest[cells].T) / nearest.shape[1]
    rates.data = rng.poisson(rates.data).astype(np.float32)
    rates.eliminate_zeros()
    obs = real.obs.iloc[cells].set_axis(np.arange(n).astype(str))
    return ad.AnnData(sparse.csr_matrix(rates, dtype=np.float32), obs, real.var)


def from_counts() -> Iterator[Row]:
    adata = like_pbmc(50_000)
    views, theirs = race(partial(_views, adata), partial(_scanpy, adata))
    case = "`pp.representations`, 50,000 cells like pbmc10k_cite × 3,000 genes"
    yield costs(case, views, "scanpy's one PCA", theirs, _IN_THE_VIEW)
    _map(adata[:5000].copy())
    ours, theirs = race(partial(_map, adata), partial(_scranpy, adata), warm_up=False)
    case = "`pp.representations` and `consensus_map`, 50,000 cells like pbmc10k_cite × 3,000 genes"
    yield faster(case, ours, "scranpy's PCA and UMAP", theirs, PURITY)


def with_batches() -> Iterator[Row]:
    adata = like_pbmc(50_000)
    adata.obs["batch"] = pd.Categorical(np.arange(adata.n_obs) % 4)
    adata = with_batch_effect(adata, "batch", 0)
    corrected, plain = race(partial(_views, adata, batch="batch"), partial(_views, adata))
    case = "`pp.representations` with `batch`, 50,000 cells like pbmc10k_cite in four batches"
    yield costs(case, corrected, "without `batch`", plain, _IN_THE_VIEW)


def counts_million() -> Iterator[Row]:
    import zarr

    chunk = like_pbmc(_CHUNK)
    with tempfile.TemporaryDirectory() as folder:
        ad.AnnData(shape=(1_000_000, chunk.n_vars)).write_zarr(path := Path(folder) / "atlas.zarr")
        store = zarr.open_group(path, use_consolidated=False)
        chunk.X.indptr = chunk.X.indptr.astype(np.int64)
        ad.io.write_elem(store, "X", chunk.X)
        for _ in range(1_000_000 // _CHUNK - 1):
            ad.io.sparse_dataset(store["X"]).append(chunk.X)
        zarr.consolidate_metadata(path)
        seconds = timed(partial(sct.pp.representations, ad.experimental.read_lazy(path))).seconds
    case = "`pp.representations` from zarr, 1,000,000 cells × 3,000 genes"
    yield Row(case, f"{seconds:.0f} s")
    yield memory(case)


def _views(adata: ad.AnnData, batch: str | None = None) -> ad.AnnData:
    return drawn(adata, adata.obsm[sct.pp.representations(adata, batch=batch)[0]])


def _map(adata: ad.AnnData) -> ad.AnnData:
    sct.tl.consensus_map(adata, sct.pp.representations(adata))
    return drawn(adata, adata.obsm["X_consensus_map"])


def _scanpy(counts: ad.AnnData) -> ad.AnnData:
    adata = ad.AnnData(counts.X.copy())
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata)
    return drawn(counts, adata.obsm["X_pca"])


def _scranpy(adata: ad.AnnData) -> ad.AnnData:
    import scranpy

    threads, counts = {"num_threads": os.cpu_count()}, adata.X.T
    factors = scranpy.center_size_factors(np.asarray(counts.sum(axis=0), np.float64).ravel())
    pca = scranpy.run_pca(scranpy.normalize_counts(counts, factors), number=50, **threads)
    return drawn(adata, scranpy.run_umap(pca["components"], **threads))


CASES = [from_counts, with_batches, counts_million]
