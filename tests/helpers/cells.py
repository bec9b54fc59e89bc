"""Simulated cells, and the objects that hold them."""

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

EIGHT = ["X_pca2", "X_tsne", "X_artsne", "X_umap", "X_pacmap", "X_trimap", "X_phate", "X_fa2"]


FIVE = ["X_a", "X_b", "X_c", "X_d", "X_e"]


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
