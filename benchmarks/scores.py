"""The quality figures beside each time. They share no code with the package."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn.neighbors import NearestNeighbors

import sc_consensus as sct
from clocks import Score

_QUERIES, _PAIRED = 10_000, 1000
_MOST_PAIRS = 2e9  # for exact neighbours in a wide view: a few seconds


def mapped(tool: str, adata: AnnData, *keys: Any, **options: Any) -> Callable[[], AnnData]:
    """Return work that runs a tool, and gives the cells with its result as `obsm["map"]`."""
    return lambda: (
        getattr(sct.tl, tool)(adata, *keys, key_added="map", **options)
        or drawn(adata, adata.obsm.pop("map", None), adata.obsp.pop("map_distances", None))
    )


def drawn(adata: AnnData, y: Any, graph: Any = None) -> AnnData:
    """Return the same cells, with a map or a graph of them to be scored."""
    result = AnnData(obs=adata.obs, obsm=dict(adata.obsm))
    result.uns.update(map=y, graph=graph)
    return result


def sampled(n: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n)[: min(_QUERIES, int(_MOST_PAIRS / n))]


def nearest(x: np.ndarray, k: int = 10) -> np.ndarray:
    """Return the exact neighbours of the `sampled` cells."""
    return NearestNeighbors().fit(x).kneighbors(x[sampled(len(x))], k + 1, False)[:, 1:]


def overlap(a: np.ndarray, b: np.ndarray) -> float:
    return float((a[:, :, None] == b[:, None]).any(axis=2).mean())


def _purity(result: AnnData) -> float:
    labels = result.obs["label"].cat.codes.to_numpy()
    if result.uns["map"] is None:
        edges = sparse.coo_matrix(result.uns["graph"])
        return float(np.mean(labels[edges.row] == labels[edges.col]))
    return float(np.mean(labels[nearest(result.uns["map"])] == labels[sampled(len(labels)), None]))


def all_nearest(y: np.ndarray) -> np.ndarray:
    return NearestNeighbors(n_neighbors=10).fit(y).kneighbors(return_distance=False)


def purity(y: np.ndarray, labels: pd.Series) -> float:
    codes = pd.factorize(labels)[0]
    return float(np.mean(codes[all_nearest(y)] == codes[:, None]))


def mixing(y: np.ndarray, batches: pd.Series) -> float:
    """Return the share of ten neighbours from another batch, over that expected by chance."""
    codes = pd.factorize(batches)[0]
    by_chance = 1 - (np.bincount(codes)[codes] - 1) / (len(codes) - 1)
    return (1 - purity(y, batches)) / by_chance.mean()


def _cpd(result: AnnData) -> float:
    rows = sampled(result.n_obs)[:_PAIRED]
    return spearmanr(pdist(result.uns["map"][rows]), pdist(result.obsm["X_pca"][rows]))[0]


KNN = Score(
    "KNN", lambda result: overlap(nearest(result.uns["map"]), nearest(result.obsm["X_pca"]))
)
PURITY, CPD = Score("Purity", _purity), Score("CPD", _cpd)
