"""Drawing a neighbour graph."""

import inspect
import warnings
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._progress import bar_options, progress
from ..base.arrays import Floats, Ints
from ..sne.optimiser import JITTER, Problem, optimise
from ..sne.schedules import Step

_UMAP_CURVE = {"a": 0.583, "b": 1.334}  # scanpy's default, min_dist=0.5
# umap-learn's defaults: the width of the start, and the epochs up to and beyond a number of cells.
_UMAP_START, _UMAP_EPOCHS, _UMAP_SMALL, _UMAP_EPOCHS_OF_MANY = 10.0, 500, 10_000, 200
_UMAP_LABEL = "Laying out with UMAP"


def tsne_layout(
    connectivities: sparse.csr_matrix,
    start: Floats,
    rng: np.random.Generator,
    schedule: list[Step] | None = None,
) -> Floats:
    """Run our t-SNE with a graph's connectivities as its affinities."""
    n = len(start)
    affinities = connectivities * np.float32(n / connectivities.sum())
    affinities.data = np.maximum(affinities.data, np.float32(1e-12))
    problem = Problem.single(affinities, connectivities.nnz / n)
    return optimise(problem, start, rng, schedule=schedule).embedding


def umap_layout(
    connectivities: sparse.csr_matrix, start: Floats, rng: np.random.Generator, effort: float = 1.0
) -> Floats:
    """Run umap-learn's serial optimiser, for a share `effort` of its usual epochs."""
    epochs = _UMAP_EPOCHS if len(start) <= _UMAP_SMALL else _UMAP_EPOCHS_OF_MANY
    y = start / start.std(axis=0).max() + rng.normal(scale=JITTER, size=start.shape)
    y = np.ascontiguousarray(_UMAP_START * y / np.ptp(y, axis=0), dtype=np.float32)
    state = rng.integers(-(2**31) + 1, 2**31 - 1, size=3)
    with progress(_UMAP_LABEL, None):  # a rehearsal, since UMAP's bar cannot say that it compiles
        _run_umap(sparse.coo_matrix(1 - np.eye(2)), y[:2].copy(), 1, state.copy())
    return _run_umap(connectivities.tocoo(), y, round(effort * epochs), state)


def _run_umap(edges: sparse.coo_matrix, y: Floats, n_epochs: int, state: Ints) -> Floats:
    """Call the optimiser itself. Its wrappers call parallel kernels, which a fork kills."""
    with warnings.catch_warnings(action="ignore", category=ImportWarning):
        from umap.layouts import optimize_layout_euclidean as optimise_umap

    sampled = edges.data * n_epochs >= edges.data.max()
    has_newer_optimisers = "optimizer" in inspect.signature(optimise_umap).parameters
    with bar_options(_UMAP_LABEL) as options:
        return optimise_umap(
            y,
            y,
            edges.row[sampled],
            edges.col[sampled],
            n_epochs,
            len(y),
            edges.data.max() / edges.data[sampled].astype(np.float64),
            rng_state=state,
            move_other=True,
            tqdm_kwds=options,
            **_UMAP_CURVE | ({"optimizer": "compatibility"} if has_newer_optimisers else {}),
        )


LAYOUTS: dict[str, Callable[..., Floats]] = {"tsne": tsne_layout, "umap": umap_layout}
