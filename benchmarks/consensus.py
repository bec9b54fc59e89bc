"""The consensus map of one representation, beside its UMAP and its t-SNE."""

from collections.abc import Iterator

import pandas as pd
from anndata import AnnData

import peers
import sc_consensus as sct
from common import SEEDS, available, by_half, main_key, marked, medians

CHOSEN_ON = ("stephenson", "paul15", "worm_l2_neurons", "multibench_latent")
SETS = (*CHOSEN_ON, "duo8eq", "asap_batches", "packer_neurons", "pallium_scvi")
OURS, TSNE, UMAP = "`consensus_map`", "Our t-SNE", "UMAP"
_VARIANTS = {
    OURS: {},
    "With the UMAP's votes": {"keys": ["X_main", UMAP]},
    "`denoise=False`": {"denoise": False},
    "`strength=2`": {"strength": 2},
}
_COLUMNS = {"broken": "Broken", "purity": "Purity", "cpd": "CPD", "fill": "Fill", "knn": "KNN"}
_GAINS = {
    "broken": "Broken, over UMAP's",
    "purity": "Purity, over our t-SNE's",
    "cpd": "CPD, over UMAP's",
    "fill": "Fill, as a share of UMAP's",
}
_AIMS = {"Aim": [0.015, 0, 0.09, 0.9], "Goal": [0, 0.01, 0.13, 1]}


def tables() -> Iterator[str]:
    """Yield the means over the sets, and what the default map gains on each."""
    scores = {name: set_scores(adata) for name, adata in available(SETS)}
    if not scores:
        return
    yield marked(
        "Means of the sets", pd.concat(scores).groupby(level=1, sort=False).mean(), _COLUMNS
    )
    ours, umap, tsne = (
        by_half(pd.DataFrame({name: table.loc[row] for name, table in scores.items()}).T, CHOSEN_ON)
        for row in (OURS, UMAP, TSNE)
    )
    gains = (ours - umap).assign(purity=(ours - tsne)["purity"], fill=(ours / umap)["fill"])
    yield marked("The default map's gains", gains, _GAINS, aims=("All", _AIMS))


def set_scores(adata: AnnData) -> pd.DataFrame:
    adata.obsm = {"X_main": adata.obsm[main_key(adata)]}
    return medians([_scores(adata, seed) for seed in SEEDS])[list(_COLUMNS)]


def _scores(adata: AnnData, seed: int) -> pd.DataFrame:
    adata.obsm[UMAP] = peers.umap(adata.obsm["X_main"], seed)
    sct.tl.dreams(adata, "X_main", strength=0, key_added=TSNE, rng=seed)
    for name, options in _VARIANTS.items():
        sct.tl.consensus_map(adata, **{"keys": "X_main", **options}, key_added=name, rng=seed)
    return sct.tl.evaluate(adata, [*_VARIANTS, UMAP, TSNE], use_rep="X_main", groupby="label")
