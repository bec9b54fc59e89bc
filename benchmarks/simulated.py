"""Simulated cells, in any number."""

from functools import cache
from typing import Any

import numpy as np
from anndata import AnnData

from common import annotated, public

_GAUSSIANS = 30


def simulated_embeddings(n: int, n_views: int, seed: int = 0) -> AnnData:
    """Return 2-D views that agree on twelve clusters, but move each somewhere else."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    centres, labels = 6 * fixed.normal(size=(12, 2)), rng.integers(12, size=n)
    within = rng.normal(size=(n, 2))
    views = {
        f"v{view}": (
            (centres + 1.5 * fixed.normal(size=(12, 2)))[labels]
            + within
            + 0.3 * rng.normal(size=(n, 2))
        ).astype(np.float32)
        for view in range(n_views)
    }
    return annotated(views, labels)


def simulated_cells(n: int, widths: dict[str, int]) -> AnnData:
    """Return representations of twenty clusters, whose columns lose variance as principal components do."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(1)
    labels = rng.integers(20, size=n)
    views = {
        name: (2 * fixed.normal(size=(20, width))[labels] + rng.normal(size=(n, width)))
        / np.arange(1, width + 1) ** 0.5
        for name, width in widths.items()
    }
    return annotated({name: x.astype(np.float32) for name, x in views.items()}, labels)


def like_stephenson(n: int, seed: int = 0, *, with_tsne: bool = False) -> AnnData:
    """Draw shuffled cells from 30 full-covariance Gaussians fitted to stephenson's PCA.

    `X_umap` stands in for a UMAP: each cell lies at the mean place, in a t-SNE of stephenson, of a
    few real cells near it. `with_tsne` adds `X_tsne`, made likewise from a second t-SNE.
    """
    mixture, regressor = _fitted()
    rng = np.random.default_rng(seed)
    labels = rng.choice(_GAUSSIANS, n, p=mixture.weights_)
    x = rng.standard_normal((n, mixture.means_.shape[1]), np.float32)
    for label, (mean, covariance) in enumerate(
        zip(mixture.means_, mixture.covariances_, strict=True)
    ):
        x[labels == label] = mean + x[labels == label] @ np.linalg.cholesky(covariance).T
    y = np.vstack([regressor.predict(part) for part in np.array_split(x, n // 50_000 + 1)])
    maps = {"umap": y[:, :2], "tsne": y[:, 2:]} if with_tsne else {"umap": y[:, :2]}
    return annotated({"pca": x} | {name: m.astype(np.float32) for name, m in maps.items()}, labels)


@cache
def _fitted() -> tuple[Any, Any]:
    from sklearn.mixture import GaussianMixture
    from sklearn.neighbors import KNeighborsRegressor

    import sc_consensus as sct

    adata = public("stephenson")
    keys = sct.pp.candidates(adata, "tsne")
    x, y = adata.obsm["X_pca"], np.hstack([adata.obsm[key] for key in reversed(keys)])
    mixture = GaussianMixture(_GAUSSIANS, max_iter=20, random_state=0).fit(x.astype(np.float64))
    return mixture, KNeighborsRegressor(5, weights="distance").fit(x[::10], y[::10])
