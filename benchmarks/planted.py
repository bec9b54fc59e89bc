"""Simulated counts whose clusters are known: none, a gradient, or separate types."""

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

GENES, _PEAKS = 2000, 10_000
SIX_TYPES = (900, 500, 300, 170, 100, 30)
_DEPTH, _DEPTH_SPREAD = 2000, 0.5  # molecules in the median cell, and the spread of their logarithm
_CHANGED = 0.1  # the share of genes in which a type, or a direction of a gradient, differs


def counts_of(
    log_folds: np.ndarray, rng: np.random.Generator, dispersion: float = 0.1, spread: float = 1.5
) -> AnnData:
    """Draw cells of varying depth, given each one's log fold changes from a common profile.

    `spread` is that of the features' log means in the profile.
    """
    n_cells, n_genes = log_folds.shape
    rates = np.exp(rng.normal(0, spread, n_genes) + log_folds)
    depths = _DEPTH * rng.lognormal(0, _DEPTH_SPREAD, (n_cells, 1))
    rates *= depths / rates.sum(axis=1, keepdims=True)
    if dispersion:
        rates *= rng.gamma(1 / dispersion, dispersion, rates.shape)
    adata = AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
    adata.var_names = [f"gene{number}" for number in range(n_genes)]
    return adata


def programs(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` rows of log fold changes, each in its own random genes."""
    return rng.normal(size=(count, GENES)) * (rng.random((count, GENES)) < _CHANGED)


def noise(seed: int, dispersion: float, n_genes: int, n_cells: int = 2000) -> AnnData:
    return counts_of(np.zeros((n_cells, n_genes)), np.random.default_rng(seed), dispersion)


def gradient(seed: int, *, curved: bool, n_cells: int = 2000) -> AnnData:
    """Spread cells evenly along a line, or along three quarters of a circle."""
    rng = np.random.default_rng(seed)
    time = rng.random(n_cells)
    angle = 1.5 * np.pi * time
    places = np.c_[np.cos(angle), np.sin(angle)] if curved else 3 * (time[:, None] - 0.5)
    adata = counts_of(places @ programs(places.shape[1], rng), rng)
    adata.obs["time"] = time
    return adata


def types(seed: int, sizes: tuple[int, ...] = SIX_TYPES) -> AnnData:
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    adata = counts_of(0.7 * programs(len(sizes), rng)[labels], rng)
    adata.obs["label"] = pd.Categorical(labels.astype(str))
    return adata


def seen_by_one(seed: int, n_cells: int = 1500) -> MuData:
    """Draw three types. Only the genes set `rna` apart from `base`, and only the peaks `atac`."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(["base", "rna", "atac"], n_cells, p=[0.6, 0.2, 0.2])
    rna = counts_of(np.outer(labels == "rna", 0.7 * programs(1, rng)), rng)
    opened = np.outer(labels == "atac", programs(_PEAKS // GENES, rng))
    atac = counts_of(opened, rng, spread=0.7)
    atac.var_names = [f"chr1:{1000 * place}-{1000 * place + 500}" for place in range(_PEAKS)]
    mdata = MuData({"rna": rna, "atac": atac})
    mdata.obs["label"] = pd.Categorical(labels)
    return mdata
