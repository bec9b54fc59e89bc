"""What most objects hold: a wide PCA, a UMAP and a t-SNE. And measures of how a picture looks."""

import numpy as np
from scipy.spatial import KDTree

import sc_consensus as sct
from helpers.cells import annotated

TRIO = ["X_pca", "X_umap", "X_tsne"]
_made = {}


def trio(public, name):
    if name not in _made:
        _made[name] = _simulated() if name == "simulated" else _real(public(name))
    return _made[name].copy()


def _real(adata):
    if "X_umap" not in adata.obsm:
        adata = adata[:: -(-adata.n_obs // 5000)].copy()
        sct.tl.dreams(adata, "pca", strength=0, key_added="X_tsne")
        sct.tl.metaspec(adata, "pca", n_neighbors=15, key_added="X_umap")  # one view's plain UMAP
    return annotated({key[2:]: adata.obsm[key] for key in TRIO}, adata.obs["label"].to_numpy())


def _simulated():
    """Six types of unequal noise in thirty columns, and two maps that arrange them differently."""
    rng, labels = np.random.default_rng(0), np.arange(2400) % 6
    centres, within = (
        rng.normal(size=(6, 30)) * np.geomspace(4, 0.3, 30),
        rng.normal(size=(2400, 2)),
    )
    pca = centres[labels] + rng.normal(size=(2400, 30)) * np.linspace(1.2, 0.6, 6)[labels, None]
    pca[:, :2] += 2 * within
    views = {"pca": pca}
    for name, spread in (("umap", 8), ("tsne", 6)):
        angles = 2 * np.pi * (labels + 0.1 * rng.normal(size=6)[labels]) / 6
        views[name] = spread * np.column_stack([np.cos(angles), np.sin(angles)]) + 0.8 * within
        views[name] += 0.2 * rng.normal(size=(2400, 2))
    return annotated({name: x.astype(np.float32) for name, x in views.items()}, labels)


def in_empty_space(places, others):
    """Whether a cell's tenth neighbour among `others` is farther than that of 99% of them."""
    tree = KDTree(others)
    return tree.query(places, 10)[0][:, -1] > np.quantile(tree.query(others, 11)[0][:, -1], 0.99)


def fill(y):
    """The share of a 50 x 50 grid, over the map's bounding square, that holds a cell."""
    squares = np.minimum((y - y.min(axis=0)) / np.ptp(y, axis=0).max() * 50, 49).astype(int)
    return len(np.unique(squares, axis=0)) / 2500
