"""Maps from part of the molecules, judged by the rest, by labels and by proteins."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData

import peers
import sc_consensus as sct
from common import SEEDS, available, by_half, marked, medians

CHOSEN_ON = ("pbmc10k_cite", "paul15_counts")
SETS = (*CHOSEN_ON, "zheng_sorted", "packer_counts", "snare_counts")
OURS = "`pp.representations`, then `consensus_map`"
OF_LOG = "`consensus_map` of one PCA of logs"
_COLUMNS = {
    "explained": "Explained",
    "purity": "Purity",
    "proteins": "Proteins explained",
    "held_out_cpd": "Held-out CPD",
}
_AIMS = {"Aim": [0.728, 0.770, 0.822, 0.64], "Goal": [0.74, 0.785, 0.835, 0.70]}


def tables() -> Iterator[str]:
    """Yield the means over the sets, and our map's scores on each."""
    scores = {name: set_scores(adata) for name, adata in available(SETS)}
    if not scores:
        return
    means = pd.concat(scores).groupby(level=1, sort=False).mean()
    yield marked("Means of the sets", means, _COLUMNS, aims=(OURS, _AIMS))
    ours = pd.DataFrame({name: table.loc[OURS] for name, table in scores.items()}).T
    tsnes = pd.DataFrame(
        {name: t.filter(like="openTSNE", axis=0).max() for name, t in scores.items()}
    )
    yield marked(
        "Our map less the best openTSNE", by_half(ours - tsnes.T, CHOSEN_ON), _COLUMNS, "+"
    )


def set_scores(adata: AnnData) -> pd.DataFrame:
    """Return medians over splits of the molecules. The slow peers draw only the first split."""
    runs = [_scores(sct.pp.split_counts(adata, rng=seed), adata, seed) for seed in SEEDS]
    return medians(runs)[list(_COLUMNS)]


def pcas(counts: AnnData) -> dict[str, np.ndarray]:
    """Return 50 PCs of each normalisation, by scanpy."""
    log, scaled, pearson = (AnnData(counts.X[:, counts.X.getnnz(axis=0) > 0]) for _ in range(3))
    for adata, total in [(log, None), (scaled, 1e4)]:
        sc.pp.normalize_total(adata, target_sum=total)
        sc.pp.log1p(adata)
    sc.pp.scale(scaled, max_value=10)
    sc.experimental.pp.normalize_pearson_residuals(pearson)
    dense = log.X.toarray()
    found = {"log": dense, "scaled": scaled.X, "Pearson": pearson.X}
    found["root"] = dense / np.sqrt(dense.std(axis=0))
    return {name: _pca(x) for name, x in found.items()}


@peers.kept
def _pca(x: np.ndarray) -> np.ndarray:
    return sc.pp.pca(np.asarray(x, np.float32), 50, svd_solver="arpack")


def _scores(split: AnnData, whole: AnnData, seed: int) -> pd.DataFrame:
    plain, keys = pcas(split), sct.pp.representations(split, rng=seed)
    split.obsm.update({"X_pca": plain["log"], "X_root": plain["root"]})
    inputs = {OURS: keys, "`consensus_map` of the baseline PCA": "X_root", OF_LOG: "X_pca"}
    for name, views in inputs.items():
        sct.tl.consensus_map(split, views, key_added=name, rng=seed)
    maps = {}
    if seed == SEEDS[0]:
        maps |= {f"UMAP of {name}": peers.umap(plain[name]) for name in ("log", "scaled")}
        maps |= {f"openTSNE of {n}": peers.opentsne(plain[n]) for n in ("log", "scaled", "Pearson")}
        maps |= {f"LocalMAP of {name}": peers.localmap(plain[name]) for name in ("log", "scaled")}
    maps["No map, the 50 PCs of log"] = plain["log"]
    split.obsm.update(maps)

    def judged(held_out: str) -> pd.DataFrame:
        options = {"use_rep": "X_pca", "held_out": held_out, "groupby": "label"}
        return sct.tl.evaluate(split, [*inputs, *maps], **options)

    table = judged("held_out").assign(proteins=np.nan)
    if "X_adt_counts" in whole.obsm:
        split.obsm["proteins"] = whole.obsm["X_adt_counts"]
        table["proteins"] = judged("proteins")["explained"]
    return table
