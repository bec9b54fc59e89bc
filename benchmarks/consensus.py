"""The consensus map of one representation, beside its UMAP and its t-SNE."""

from collections.abc import Iterator

import pandas as pd
from anndata import AnnData

import peers
import sc_consensus as sct
from common import SEEDS, available, by_half, main_key, marked, medians

CHOSEN_ON = ("stephenson", "paul15", "worm_l2_neurons", "multibench_latent")
SETS = (*CHOSEN_ON, "duo8eq", "asap_batches", "packer_neurons", "pallium_scvi")
OURS, TSNE, UMAP = "`consensus_map`", "t-SNE (`dreams` with `strength=0`)", "UMAP"
_BRISC = {"PaCMAP (brisc)": "pacmap", "LocalMAP (brisc)": "localmap"}
_VARIANTS = {
    OURS: {},
    "`consensus_map` with the UMAP as a second input": {"keys": ["X_main", UMAP]},
    "`consensus_map` with `denoise=False`": {"denoise": False},
    "`consensus_map` with `strength=2`": {"strength": 2},
}
_COLUMNS = {
    "broken": "Cells split off from their type (lower is better)",
    "purity": "Purity",
    "cpd": "Distance correlation (CPD)",
    "fill": "Share of the plot filled",
    "knn": "Neighbours kept (KNN)",
}
_GAINS = {
    "broken": "Cells split off from their type, minus UMAP's (lower is better)",
    "purity": "Purity, minus t-SNE's",
    "cpd": "Distance correlation, minus UMAP's",
    "fill": "Share of the plot filled, divided by UMAP's",
}
_ALL = "Mean of all sets"


def tables() -> Iterator[str]:
    """Yield the means over the sets, and what the default map gains on each."""
    scores = {name: set_scores(adata) for name, adata in available(SETS)}
    if not scores:
        return
    yield marked(
        "Mean scores over the eight data sets",
        pd.concat(scores).groupby(level=1, sort=False).mean(),
        _COLUMNS,
        rows_are="Map",
    )
    ours, umap, tsne = (
        by_half(pd.DataFrame({name: table.loc[row] for name, table in scores.items()}).T, CHOSEN_ON)
        for row in (OURS, UMAP, TSNE)
    )
    gains = (ours - umap).assign(purity=(ours - tsne)["purity"], fill=(ours / umap)["fill"])
    gains = gains.rename(index={"All": _ALL})
    yield marked(
        "The default consensus map compared with UMAP and t-SNE",
        gains,
        _GAINS,
        rows_are="Data set",
    )


def set_scores(adata: AnnData) -> pd.DataFrame:
    adata.obsm = {"X_main": adata.obsm[main_key(adata)]}
    return medians([_scores(adata, seed) for seed in SEEDS])[list(_COLUMNS)]


def _scores(adata: AnnData, seed: int) -> pd.DataFrame:
    adata.obsm[UMAP] = peers.umap(adata.obsm["X_main"], seed)
    for name, method in _BRISC.items():
        adata.obsm[name] = peers.brisc(adata.obsm["X_main"], method, seed)
    sct.tl.dreams(adata, "X_main", strength=0, key_added=TSNE, rng=seed)
    for name, options in _VARIANTS.items():
        sct.tl.consensus_map(adata, **{"keys": "X_main", **options}, key_added=name, rng=seed)
    return sct.tl.evaluate(
        adata, [*_VARIANTS, UMAP, TSNE, *_BRISC], use_rep="X_main", groupby="label"
    )
