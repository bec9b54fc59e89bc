"""Maps from part of the molecules, scored on the held-out rest, on labels and on proteins."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData

import peers
import sc_consensus as sct
from common import SEEDS, available, marked, medians, with_thinned_half
from sc_consensus.core.counts.normalisations import centred_logs
from scores import mixing

SETS = ("pbmc10k_cite", "paul15_counts", "zheng_sorted", "packer_counts", "snare_counts")
OURS = "`pp.representations`, then `consensus_map`"
_CELLS = 4000
_COLUMNS = {
    "mixing": "Depth mixing",
    "purity": "Purity",
    "explained": "Held-out variance explained",
    "held_out_cpd": "Held-out distance correlation",
    "proteins": "Protein variance explained",
}


def tables() -> Iterator[str]:
    """Yield the means over the sets, and our map's scores on each."""
    scores = {name: set_scores(adata) for name, adata in available(SETS)}
    if not scores:
        return
    means = pd.concat(scores).groupby(level=1, sort=False).mean()
    yield marked("Mean scores over the five data sets", means, _COLUMNS, rows_are="Map")
    ours = pd.DataFrame({name: table.loc[OURS] for name, table in scores.items()}).T
    yield marked("The consensus map on each data set", ours, _COLUMNS, rows_are="Data set")
    others = "UMAP|openTSNE|LocalMAP"
    best = pd.DataFrame({name: t.filter(regex=others, axis=0).max() for name, t in scores.items()})
    title = "The consensus map minus the best UMAP, openTSNE or LocalMAP in each column"
    yield marked(title, ours - best.T, _COLUMNS, "+", rows_are="Data set")


def set_scores(adata: AnnData) -> pd.DataFrame:
    """Return medians over samples of cells and molecules. The slow peers draw only the first."""
    return medians([_scores(some_cells(adata, seed), seed) for seed in SEEDS])[list(_COLUMNS)]


def some_cells(adata: AnnData, seed: int) -> AnnData:
    return adata[np.sort(np.random.default_rng(seed).permutation(adata.n_obs)[:_CELLS])].copy()


def pcas(counts: AnnData) -> dict[str, np.ndarray]:
    """Return 50 PCs of each normalisation, by scanpy."""
    scaled, pearson = (AnnData(counts.X[:, counts.X.getnnz(axis=0) > 0]) for _ in range(2))
    sc.pp.normalize_total(scaled, target_sum=1e4)
    sc.pp.log1p(scaled)
    sc.pp.scale(scaled, max_value=10)
    sc.experimental.pp.normalize_pearson_residuals(pearson)
    found = {"scaled log counts": peers.pca(scaled.X), "Pearson residuals": peers.pca(pearson.X)}
    return {"log counts": peers.pca_of_logs(counts)} | found


def _well_scaled_pca(counts: AnnData) -> np.ndarray:
    logs = centred_logs(counts.X[:, counts.X.getnnz(axis=0) > 0])
    dense = logs.excess.toarray() + logs.mix @ logs.baselines
    return peers.pca(dense / np.sqrt(dense.std(axis=0)))


def _maps(adata: AnnData, seed: int, *, slow_peers: bool) -> list[str]:
    """Add every map of some counts to `obsm`, and return their keys."""
    keys = sct.pp.representations(adata, rng=seed)
    adata.obsm.update(X_pca=peers.pca_of_logs(adata), X_root=_well_scaled_pca(adata))
    inputs = {
        OURS: keys,
        "`consensus_map` of one depth-corrected, scaled PCA": "X_root",
        "`consensus_map` of scanpy's PCA of log counts": "X_pca",
    }
    for name, views in inputs.items():
        sct.tl.consensus_map(adata, views, key_added=name, rng=seed)
    maps = {"UMAP of log counts": peers.umap(adata.obsm["X_pca"], seed)}
    if seed == SEEDS[0]:
        plain = pcas(adata)
        maps["UMAP of scaled log counts"] = peers.umap(plain["scaled log counts"])
        maps |= {f"openTSNE of {n}": peers.opentsne(plain[n]) for n in plain if slow_peers}
        maps |= {
            f"LocalMAP of {n}": peers.localmap(plain[n])
            for n in ("log counts", "scaled log counts")
            if slow_peers
        }
    maps["The 50 PCs of log counts, without a map"] = adata.obsm["X_pca"]
    adata.obsm.update(maps)
    return [*inputs, *maps]


def _scores(whole: AnnData, seed: int) -> pd.DataFrame:
    split = sct.pp.split_counts(whole, rng=seed)
    keys = _maps(split, seed, slow_peers=True)

    def scored(held_out: str) -> pd.DataFrame:
        return sct.tl.evaluate(split, keys, use_rep="X_pca", held_out=held_out, groupby="label")

    table = scored("held_out").assign(proteins=np.nan)
    if "X_adt_counts" in whole.obsm:
        split.obsm["proteins"] = whole.obsm["X_adt_counts"]
        table["proteins"] = scored("proteins")["explained"]
    thinned = with_thinned_half(whole, seed)
    keys = _maps(thinned, seed, slow_peers=False)
    table["mixing"] = pd.Series(
        {key: mixing(thinned.obsm[key], thinned.obs["half"]) for key in keys}
    )
    return table
