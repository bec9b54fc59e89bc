"""Negative controls: what our map and scanpy's UMAP make of noise, of depth and of batches."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.stats import spearmanr

import peers
import sc_consensus as sct
import study
from common import DATA, SEEDS, marked, medians, public, with_thinned_half
from held_out import SETS
from scores import all_nearest, mixing, purity

_NOISE_CELLS, _DEPTHS = 4000, (300, 3000)
_BOTH = {"ours": "Consensus map", "umap": "UMAP"}


def tables() -> Iterator[str]:
    """Yield a table for each control."""
    if not DATA.is_dir():
        return
    noises = {"Poisson counts": None, "Overdispersed counts (θ = 5)": 5}
    rows = {
        name: _median(lambda seed, t=theta: _of_noise(_noise(t, seed), seed))
        for name, theta in noises.items()
    }
    rows["ercc_droplets"] = _median(lambda seed: _of_noise(public("ercc_droplets"), seed))
    title = "Pure noise: rank correlation of a map axis with depth"
    yield marked(title, pd.DataFrame(rows).T, _BOTH, rows_are="Data")

    rows = {name: _median(lambda seed, n=name: _of_thinned(public(n), seed)) for name in SETS}
    table = pd.DataFrame(rows).T
    table.loc["Mean"] = table.mean()
    yield marked(
        "Real data in which half of the cells keep only a quarter of their counts",
        table,
        _columns("depth mixing", "purity"),
        rows_are="Data set",
    )

    rows = {
        name: _median(lambda seed, a=adata: _of_batches(a, seed))
        for name, adata in batch_sets().items()
    }
    columns = _columns("batch mixing", "purity", "purity of CD34 cells")
    yield marked(
        "Batches, after correction with Harmony", pd.DataFrame(rows).T, columns, rows_are="Data set"
    )
    yield from study.tables()


def our_map(adata: AnnData, seed: int, **options: object) -> np.ndarray:
    keys = sct.pp.representations(adata, rng=seed, **options)
    sct.tl.consensus_map(adata, keys, rng=seed)
    return adata.obsm["X_consensus_map"]


def batch_sets() -> dict[str, AnnData]:
    whole = public("pbmc_integrations")
    whole.obsm.clear()
    subsets = {"T cells": ["CD4 T", "CD8 T"], "B and NK cells": ["B", "NK"]}
    found = {
        f"{name} of pbmc_integrations": whole[whole.obs["label"].isin(types)].copy()
        for name, types in subsets.items()
    }
    return {"pbmc_integrations": whole, **found, "kang_donors": public("kang_donors")}


def _median(measure: Callable[[int], dict[str, float]]) -> pd.Series:
    return medians([pd.DataFrame([measure(seed)]) for seed in SEEDS]).iloc[0]


def _columns(*measures: str) -> dict[str, str]:
    return {
        f"{side} {what}": f"{name}: {what}" for what in measures for side, name in _BOTH.items()
    }


def _noise(theta: float | None, seed: int) -> AnnData:
    """Draw cells from pbmc10k_cite's mean profile, at a tenfold range of depth."""
    rng, totals = np.random.default_rng(seed), public("pbmc10k_cite").X.sum(axis=0).A1
    rates = np.outer(np.exp(rng.uniform(*np.log(_DEPTHS), _NOISE_CELLS)), totals / totals.sum())
    rates = rates if theta is None else rates * rng.gamma(theta, 1 / theta, rates.shape)
    return AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))


def _both_maps(adata: AnnData, seed: int) -> dict[str, np.ndarray]:
    return {"ours": our_map(adata, seed), "umap": peers.umap(peers.pca_of_logs(adata), seed)}


def _of_noise(adata: AnnData, seed: int) -> dict[str, float]:
    depths = adata.X.sum(axis=1).A1
    return {
        side: max(abs(spearmanr(axis, depths)[0]) for axis in y.T)
        for side, y in _both_maps(adata, seed).items()
    }


def _of_thinned(whole: AnnData, seed: int) -> dict[str, float]:
    adata, found = with_thinned_half(whole, seed), {}
    for side, y in _both_maps(adata, seed).items():
        found[f"{side} depth mixing"] = mixing(y, adata.obs["half"])
        found[f"{side} purity"] = purity(y, adata.obs["label"])
    return found


def _of_batches(adata: AnnData, seed: int) -> dict[str, float]:
    from harmonypy import run_harmony

    options = {"verbose": False, "random_state": seed}
    corrected = run_harmony(peers.pca_of_logs(adata), adata.obs, "batch", **options).Z_corr
    maps = {"ours": our_map(adata, seed, batch="batch"), "umap": peers.umap(corrected, seed)}
    found, is_cd34 = {}, (adata.obs["label"] == "CD34").to_numpy()
    for side, y in maps.items():
        found[f"{side} batch mixing"] = mixing(y, adata.obs["batch"])
        found[f"{side} purity"] = purity(y, adata.obs["label"])
        own = is_cd34[all_nearest(y)[is_cd34]]
        found[f"{side} purity of CD34 cells"] = own.mean() if len(own) else np.nan
    return found
