"""Simulated data, and measures that share no code with the package."""

import json
import random
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from mudata import MuData
from scipy import sparse
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.neighbors import NearestNeighbors

EIGHT = ["X_pca2", "X_tsne", "X_artsne", "X_umap", "X_pacmap", "X_trimap", "X_phate", "X_fa2"]
FIVE = ["X_a", "X_b", "X_c", "X_d", "X_e"]
FIXTURES = Path(__file__).parent / "data"


def slow(*values):
    """Leave one case of a parametrised test to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def annotated(views, labels=None):
    n = next(iter(views.values())).shape[0]
    obs = pd.DataFrame(index=[f"c{i}" for i in range(n)])
    if labels is not None:
        obs["label"] = pd.Categorical(labels)
    return AnnData(obs=obs, obsm={f"X_{name}": x for name, x in views.items()})


def blobs(n=90, seed=0, spread=3.0, n_types=3):
    """Clusters in six dimensions as `X_pca`, and five noisy 2-D views of them."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n) % n_types
    angles = 2 * np.pi * (np.arange(n_types) / n_types) ** 1.3
    plane = spread * np.column_stack([1.5 * np.cos(angles), np.sin(angles)])[labels] + rng.normal(
        size=(n, 2)
    )
    views = {"pca": np.hstack([plane, 0.3 * rng.normal(size=(n, 4))])}
    for name in "abcde":
        views[name] = (plane * rng.uniform(0.8, 1.2, 2) + 0.3 * rng.normal(size=(n, 2))) @ rotation(
            rng, 2
        )
    return annotated({name: x.astype(np.float32) for name, x in views.items()}, labels)


def rotation(rng, width):
    return np.linalg.qr(rng.normal(size=(width, width)))[0]


def modality(x, names, prefix):
    var = pd.DataFrame(index=[f"{prefix}{j}" for j in range(x.shape[1])])
    return AnnData(x.copy(), obs=pd.DataFrame(index=names), var=var, obsm={"X_pca": x.copy()})


def paired(adata, mosaic=False, seed=0):
    """Return a MuData of `X_rna` and `X_atac`; as a mosaic, each lacks a fifth and is shuffled."""
    rng, n = np.random.default_rng(seed), adata.n_obs
    order, mods = rng.permutation(n), {}
    for place, name in enumerate(("rna", "atac")):
        lost = order[place * n // 5 : (place + 1) * n // 5]
        rows = rng.permutation(np.setdiff1d(order, lost)) if mosaic else np.arange(n)
        mods[name] = modality(adata.obsm[f"X_{name}"][rows], adata.obs_names[rows], name)
    mdata = MuData(mods)
    mdata.obs["label"] = adata.obs["label"].loc[mdata.obs_names]
    return mdata


def r_results(path=FIXTURES / "simulated.json"):
    return json.loads(path.read_text())


def nearest(x, k=10):
    return (
        NearestNeighbors(n_neighbors=k).fit(np.asarray(x, float)).kneighbors(return_distance=False)
    )


def purity(x, labels, k=10):
    labels = np.asarray(labels)
    return (labels[nearest(x, k)] == labels[:, None]).mean()


def edge_purity(graph, labels):
    """Per cell, the share of its stored edges that reach its own label."""
    labels, edges = np.asarray(labels), sparse.coo_matrix(graph)
    return np.bincount(edges.row, labels[edges.row] == labels[edges.col]) / np.bincount(edges.row)


def leiden(connectivities, resolutions=(0.3, 0.6, 1.0), seed=0):
    """Return igraph's clusters at each resolution."""
    edges = sparse.triu(connectivities).tocoo()
    graph = igraph.Graph(edges.shape[0], np.column_stack([edges.row, edges.col]).tolist())
    igraph.set_random_number_generator(random.Random(seed))
    weights = edges.data.tolist()
    found = [graph.community_leiden("modularity", weights, resolution=r) for r in resolutions]
    return [np.array(clusters.membership) for clusters in found]


def leiden_ari(connectivities, labels, seed=0):
    return np.mean([adjusted_rand_score(labels, c) for c in leiden(connectivities, seed=seed)])


def overlap(a, b):
    return (a[:, :, None] == b[:, None, :]).any(axis=2).mean()


def knn(y, x):
    return overlap(nearest(y), nearest(x))


def cpd(y, x, seed=0):
    rows = np.random.default_rng(seed).permutation(len(y))[:1000]
    return spearmanr(pdist(y[rows]), pdist(x[rows]))[0]


def fill(y):
    low, side = y.min(axis=0), np.ptp(y, axis=0).max()
    return np.mean(np.histogram2d(*((y - low) / side).T, bins=50, range=[(0, 1)] * 2)[0] > 0)


def torn(y, x):
    far = np.quantile(pdist(y[np.random.default_rng(0).permutation(len(y))[:2000]]), 0.2)
    return np.mean(np.linalg.norm(y[:, None] - y[nearest(x)], axis=2) > far)


def mantel(a, b):
    rows = np.random.default_rng(0).permutation(len(a))[:2000]
    return np.corrcoef(pdist(a[rows]), pdist(b[rows]))[0, 1]


def kmeans_nmi(y, labels):
    clusters = KMeans(len(set(labels)), n_init=10, random_state=0).fit_predict(y)
    return normalized_mutual_info_score(labels, clusters)


def standardised(x):
    x = np.asarray(x, float) - np.mean(x, axis=0, dtype=float)
    return x / np.sqrt(np.square(x).sum(axis=1).mean())


def finite_differences(function, x, step=1e-5):
    x, gradient = np.array(x, float), np.zeros(np.shape(x))
    for at in np.ndindex(x.shape):
        move = np.zeros_like(x)
        move[at] = step
        gradient[at] = (function(x + move) - function(x - move)) / (2 * step)
    return gradient


def relative_error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def frozen(value):
    """Return an object's whole content, in a form that == compares."""
    if isinstance(value, AnnData | MuData):
        parts = {name: getattr(value, name) for name in ("obs", "obsm", "obsp", "uns")}
        return frozen(parts | {"mod": dict(getattr(value, "mod", {})), "is_view": value.is_view})
    if hasattr(value, "items"):
        index = [("", list(value.index))] if hasattr(value, "index") else []
        if isinstance(value, pd.Series):
            # mudata 0.4 reads numbers back in pandas' nullable types.
            numeric = value.dtype.kind in "fiub"
            return (
                frozen(value.to_numpy(np.float32, na_value=np.nan))
                if numeric
                else [str(item) for item in value]
            )
        return index + sorted((str(key), frozen(item)) for key, item in value.items())
    if sparse.issparse(value):
        return frozen(value.toarray())
    array = np.asarray(value)
    return array.tolist() if array.dtype.kind in "OUT" else (array.shape, array.tobytes())
