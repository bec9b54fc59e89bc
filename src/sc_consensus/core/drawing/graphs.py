"""Drawing a neighbour graph."""

import inspect
import warnings

import numpy as np
from scipy import sparse

from ..._feedback import bar_options
from ..base.arrays import Floats
from ..sne.optimiser import Problem, optimise

_UMAP_CURVE = {"a": 0.583, "b": 1.334}  # scanpy's default, min_dist=0.5
_UMAP_START = 10.0


def tsne_layout(
    connectivities: sparse.csr_matrix, start: Floats, rng: np.random.Generator
) -> Floats:
    """Run our t-SNE with a graph's connectivities as its affinities."""
    n = len(start)
    affinities = connectivities * np.float32(n / connectivities.sum())
    affinities.data = np.maximum(affinities.data, np.float32(1e-12))
    problem = Problem.single(affinities, connectivities.nnz / n)
    return optimise(problem, start, rng).embedding


def umap_layout(
    connectivities: sparse.csr_matrix, start: Floats, rng: np.random.Generator
) -> Floats:
    """Run umap-learn's serial optimiser. Its wrappers call parallel kernels, which a fork kills."""
    with warnings.catch_warnings(action="ignore", category=ImportWarning):
        from umap.layouts import optimize_layout_euclidean as optimise_umap

    n_epochs, edges = 500 if len(start) <= 10_000 else 200, connectivities.tocoo()
    sampled = edges.data * n_epochs >= edges.data.max()
    y = start / start.std(axis=0).max() + rng.normal(scale=0.01, size=start.shape)
    y = np.ascontiguousarray(_UMAP_START * y / np.ptp(y, axis=0), dtype=np.float32)
    has_newer_optimisers = "optimizer" in inspect.signature(optimise_umap).parameters
    return optimise_umap(
        y,
        y,
        edges.row[sampled],
        edges.col[sampled],
        n_epochs,
        len(y),
        edges.data.max() / edges.data[sampled].astype(np.float64),
        rng_state=rng.integers(-(2**31) + 1, 2**31 - 1, size=3),
        move_other=True,
        tqdm_kwds=bar_options("Laying out with UMAP"),
        **_UMAP_CURVE | ({"optimizer": "compatibility"} if has_newer_optimisers else {}),
    )


LAYOUTS = {"tsne": tsne_layout, "umap": umap_layout}
