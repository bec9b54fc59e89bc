"""Every tool at its defaults, beside the best of its inputs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from sklearn.preprocessing import scale

import sc_consensus as sct
from common import EIGHT, available, markdown

_CONSENSUS = ["locomds", "comds", "multisne", "dreams", "metaspec", "multiisomap", "multille"]
_COLUMNS = {"purity": "Purity", "knn": "Neighbours kept (KNN)", "cpd": "Distance correlation (CPD)"}


def tables() -> Iterator[str]:
    """Yield a Markdown section per data set."""
    names = ("duo8eq", "stuart", "kazer", "stephenson", "genomes", "multiome", "digits")
    for name, adata in available(names):
        yield _section(name, adata)


def _section(name: str, adata: AnnData) -> str:
    keys, reference, inputs, about = _prepare(name, adata)
    maps = {}
    for tool in _CONSENSUS:
        getattr(sct.tl, tool)(adata, keys)
        maps[f"X_{tool}"] = f"`{tool}`"
    sct.tl.neighbors(adata, keys)
    sc.tl.umap(adata, neighbors_key="consensus", key_added="X_joint")
    maps["X_joint"] = "`neighbors`, then UMAP"
    if "X_pca" in adata.obsm:
        sct.tl.stable_neighbors(adata, keys)
        sct.tl.dreams(adata, key_added="X_from_pca")
        sct.tl.steer(adata)
        maps |= {
            "X_stable": "`stable_neighbors`",
            "X_from_pca": "`dreams` of `X_pca`",
            "X_steer": "`steer` of `X_pca`",
        }

    table = sct.tl.evaluate(
        adata, [*inputs, *maps], use_rep=reference, labels="label" if "label" in adata.obs else None
    )
    table = table[[column for column in _COLUMNS if column in table]]
    best = table.loc[inputs]
    winners = [
        f"{best[c].max():.3f} ({best[c].idxmax().removeprefix('X_').removeprefix('cand_')})"
        for c in table
    ]
    rows = [["Best input map", *winners]] + [
        [label, *_marked(table.loc[key], best.max())] for key, label in maps.items()
    ]
    header = ["Map", *(_COLUMNS[column] for column in table)]
    return f"### {name}\n\n{adata.n_obs:,} cells. {about}\n\n{markdown(header, rows)}"


def _prepare(name: str, adata: AnnData) -> tuple[list[str], list[str], list[str], str]:
    """Return the tools' views, the reference, the 2-D inputs to beat, and a line on them."""
    own = list(adata.obsm)
    if name == "duo8eq":
        return (
            EIGHT,
            ["X_pca"],
            EIGHT,
            "The inputs are eight published maps, and the reference is the PCA.",
        )
    if name in ("stuart", "kazer"):
        return (
            own,
            own,
            own,
            f"The inputs are {len(own)} published maps. There is no PCA, so the reference is all of "
            "them concatenated, which favours a consensus.",
        )
    if name in ("stephenson", "genomes"):
        keys = sct.pp.candidates(adata)
        return (
            keys,
            ["X_pca"],
            keys,
            "The inputs are the default maps of `pp.candidates`, and the reference is the PCA.",
        )
    if name == "digits":
        adata.obsm.update({key: scale(adata.obsm[key].astype(np.float64)) for key in own})
    for key in own:
        sct.tl.dreams(adata, key, strength=0, key_added=f"{key} alone")
    return (
        own,
        own,
        [f"{key} alone" for key in own],
        f"The inputs are {len(own)} high-dimensional views, and the reference is all of them "
        "concatenated. The best input map is the best t-SNE of a single view.",
    )


def _marked(scores: pd.Series, best: pd.Series) -> list[str]:
    return [
        f"**{value:.3f}**" if value >= best[column] else f"{value:.3f}"
        for column, value in scores.items()
    ]
