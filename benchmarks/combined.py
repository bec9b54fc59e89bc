"""`locomds` beside the maps that go into it, scored on held-out molecules and on labels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr

import peers
import sc_consensus as sct
from common import EIGHT, SEEDS, available, by_half, marked, medians
from held_out import SETS
from scores import purity

TRIO = ["X_pca", "X_umap", "X_tsne"]
_CHOSEN_ON = ("pbmc10k_cite", "packer_counts", "snare_counts")
_UMAP, _TSNE = "UMAP", "t-SNE"
_OF_THREE, _OF_TWO = "`locomds` of the PCA, UMAP and t-SNE", "`locomds` of the PCA and UMAP"
_GAINS = {
    "purity": "Purity",
    "explained": "Held-out variance explained",
    "held_out_cpd": "Held-out distance correlation",
}
_COLUMNS = _GAINS | {
    "broken": "Cells split off from their type",
    "fill": "Share of the plot filled",
}
_SIZES = {"1,800 cells of each data set": 1800, "All cells of each data set": None}
_PAIRED = {"multiome": "X_atac", "pbmc_multiome": "X_atac", "cbmc_cite": "X_adt"}
_PAIRED_SIZES = {"2,000 cells": 2000, "all cells": None}
_PLAIN = {"purity": "Purity", "cpd": "Distance correlation"}


def tables() -> Iterator[str]:
    """Yield sections on a PCA with its maps, on maps alone, and on two modalities."""
    sets = dict(available(SETS))
    for title, size in _SIZES.items() if sets else ():
        scores = {
            name: medians([_scores(_some(adata, size, seed), seed) for seed in SEEDS])
            for name, adata in sets.items()
        }
        means = pd.concat(scores).groupby(level=1, sort=False).mean()
        yield marked(f"{title}: means of the five", means, _COLUMNS, rows_are="Map")
        for ours, inputs in ((_OF_THREE, [_UMAP, _TSNE]), (_OF_TWO, [_UMAP])):
            gains = {name: t.loc[ours] - t.loc[inputs].max() for name, t in scores.items()}
            table = by_half(pd.DataFrame(gains).T, _CHOSEN_ON)
            better = "the better map in each column" if len(inputs) > 1 else "the UMAP"
            yield marked(
                f"{title}: {ours}, minus {better}", table, _GAINS, "+", rows_are="Data set"
            )
    for _, adata in available(["duo8eq"]):
        table = medians([_of_maps(adata, seed) for seed in SEEDS])
        yield marked("The eight published maps of duo8eq", table, _PLAIN, rows_are="Map")
    sets = dict(available(_PAIRED))
    for title, size in _PAIRED_SIZES.items() if sets else ():
        gains = {
            name: medians([_of_modalities(_some(adata, size, seed), name, seed) for seed in SEEDS])
            for name, adata in sets.items()
        }
        table = pd.DataFrame({n: t.loc["locomds"] - t.loc["multisne"] for n, t in gains.items()}).T
        table.loc["Mean"] = table.mean()
        title = f"Two modalities, {title}: `locomds` minus `multisne`"
        yield marked(title, table, _PLAIN, "+", rows_are="Data set")


def with_maps(whole: AnnData, seed: int) -> AnnData:
    """Return 60% of the molecules, with scanpy's PCA and UMAP and our plain t-SNE."""
    adata = sct.pp.split_counts(whole, rng=seed)
    adata.obsm["X_pca"] = peers.pca_of_logs(adata)
    adata.obsm["X_umap"] = peers.umap(adata.obsm["X_pca"], seed)
    sct.tl.dreams(adata, "X_pca", strength=0, key_added="X_tsne", rng=seed)
    return adata


def _some(adata: AnnData, size: int | None, seed: int) -> AnnData:
    return adata[np.sort(np.random.default_rng(seed).permutation(adata.n_obs)[:size])].copy()


def _scores(whole: AnnData, seed: int) -> pd.DataFrame:
    adata = with_maps(whole, seed)
    maps = {
        _UMAP: adata.obsm["X_umap"],
        _TSNE: adata.obsm["X_tsne"],
        _OF_THREE: _drawn("locomds", adata, TRIO, seed),
        "The same, if a tenth of the cells lack the t-SNE": _with_gaps(adata, seed),
        "The same, if a quarter are added by `project`": _with_query(adata, seed),
        _OF_TWO: _drawn("locomds", adata, TRIO[:2], seed),
        "`consensus_map` of all three": _drawn("consensus_map", adata, TRIO, seed),
    }
    adata.obsm.update(maps)
    return sct.tl.evaluate(adata, [*maps], use_rep="X_pca", held_out="held_out", groupby="label")[
        [*_COLUMNS]
    ]


def _drawn(tool: str, adata: AnnData, keys: list[str], seed: int) -> np.ndarray:
    views = AnnData(obs=adata.obs[[]], obsm={key: adata.obsm[key] for key in keys})
    getattr(sct.tl, tool)(views, keys, rng=seed)
    return views.obsm[f"X_{tool}"]


def _with_gaps(adata: AnnData, seed: int) -> np.ndarray:
    views = AnnData(obs=adata.obs[[]], obsm={key: adata.obsm[key].copy() for key in TRIO})
    views.obsm["X_tsne"][np.random.default_rng(seed).random(adata.n_obs) < 0.1] = np.nan
    return _drawn("locomds", views, TRIO, seed)


def _with_query(adata: AnnData, seed: int) -> np.ndarray:
    views = AnnData(obs=adata.obs[[]], obsm={key: adata.obsm[key] for key in TRIO})
    is_new = np.random.default_rng(seed).random(adata.n_obs) < 0.25
    reference, query, y = views[~is_new].copy(), views[is_new].copy(), np.empty((adata.n_obs, 2))
    sct.tl.locomds(reference, TRIO, rng=seed)
    sct.tl.project(query, reference, keys={key: key for key in TRIO})
    y[~is_new], y[is_new] = reference.obsm["X_locomds"], query.obsm["X_locomds"]
    return y


def _plain_scores(maps: dict[str, np.ndarray], adata: AnnData, x: np.ndarray) -> pd.DataFrame:
    rows = np.random.default_rng(0).permutation(adata.n_obs)[:1500]
    true = pdist(x[rows])
    scores = {
        name: (purity(y, adata.obs["label"]), spearmanr(pdist(y[rows]), true)[0])
        for name, y in maps.items()
    }
    return pd.DataFrame(scores, [*_PLAIN]).T


def _of_maps(adata: AnnData, seed: int) -> pd.DataFrame:
    maps = {"`locomds`": _drawn("locomds", adata, EIGHT, seed)}
    maps |= {"The purest input (PaCMAP)": adata.obsm["X_pacmap"], "The UMAP": adata.obsm["X_umap"]}
    return _plain_scores(maps, adata, adata.obsm["X_pca"])


def _of_modalities(adata: AnnData, name: str, seed: int) -> pd.DataFrame:
    keys = ["X_rna", _PAIRED[name]]
    both = np.hstack([adata.obsm[key] / adata.obsm[key].var(axis=0).sum() ** 0.5 for key in keys])
    maps = {tool: _drawn(tool, adata, keys, seed) for tool in ("locomds", "multisne")}
    return _plain_scores(maps, adata, both)
