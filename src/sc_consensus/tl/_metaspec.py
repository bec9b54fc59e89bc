"""Meta-Spec and its eigenscores."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes
from .._public import public
from ..core.base.distances import PAIRS_PER_SECOND
from ..core.base.graph import Graph
from ..core.base.landmarks import LANDMARKS, choose_landmarks
from ..core.base.mosaic import joint_components
from ..core.base.views import Cells, Views
from ..core.drawing.graphs import LAYOUTS
from ..core.spectral import eigenscores as scoring
from ..core.spectral.metaspec import MetaDistance
from ._modalities import default_weights
from ._shared import LandmarkCount, landmark_count, tsne_dimensions

_ALL_SCORED = 10_000  # cells, up to which exact scores take under a second
_MOST_PAIRS = 1e12  # distances, which take about five minutes


@public
def eigenscores(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_landmarks: LandmarkCount = "auto",
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Score how well each embedding agrees with the others, for every cell.

    An eigenscore (Ma, Sun & Zou 2023) is high if a cell's distances to the other cells are similar in
    that embedding and in the rest. Use it to rank embeddings, or to see in which populations one of
    them departs from the others.

    The scores measure agreement and not correctness, so several runs of one method raise each other's
    scores. Give at least three embeddings from different methods. To compare embeddings with the data
    instead, use :func:`evaluate`.

    Parameters
    ----------
    {data}
    keys
        The embeddings to score (the views), such as `["X_pca", "X_umap", "X_tsne"]` or `"rna:X_umap"`.
        By default, the embeddings of an AnnData are used, or the main representation of each modality
        of a MuData; see :ref:`default-views`.
    n_landmarks
        The number of cells to which each cell's distances are measured. More give more exact scores,
        and take proportionally longer. `"auto"` uses all cells if there are at most 10,000, and
        otherwise 2,000. None uses all cells.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["eigenscores"]`
        The scores (cells × views), from 0 to 1. Higher is better. The squares of a row sum to 1, so
        four views that agree perfectly all score 0.5. :func:`.pl.eigenscores` plots them.
    `obs["eigenscores_best"]`
        The view with the highest score for each cell.
    `uns["eigenscores"]`
        The names of the `views`, the `mean` score of each, and their `ranking`, with the best first.

    Notes
    -----
    Views that are Dask arrays are read block by block, so they need not fit in memory.

    Examples
    --------
    Score a UMAP, the first two principal components and two t-SNEs:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> keys = ["X_umap", *sct.pp.candidates(adata, ["pca", "tsne"])]
    >>> sct.tl.eigenscores(adata, keys)
    >>> adata.obsm["eigenscores"].shape
    (700, 4)
    >>> best = adata.uns["eigenscores"]["ranking"][0]
    """
    inputs = _io.read_cells(_io.describe(data), keys, _io.Needs(fewest=2, combined=False))
    output = _io.Output(inputs, "eigenscores", key_added, copy=copy)
    count = _column_count(n_landmarks, inputs.views.present)
    with _checks.threads(n_jobs):
        result = _eigenscores_of(inputs, count, rng)
    return output.write(result)


def _eigenscores_of(inputs: _io.Inputs[Cells], count: int, rng: _checks.Seed) -> _io.Result:
    landmarks = choose_landmarks(inputs.views, count, _checks.generator(rng))
    scores = scoring.eigenscores(inputs.views, landmarks).scores
    best = pd.Categorical.from_codes(np.nanargmax(scores, axis=1), inputs.names)
    params = {"n_landmarks": count, "rng": rng}
    return _io.Result(params, _ranking(scores, inputs.names), obs={"best": best}, obsm={"": scores})


@public
def metaspec(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    method: Literal["umap", "kpca", "tsne"] | None = "umap",
    n_neighbors: int = 30,
    weights: Literal["auto", "eigenscore", "equal"] = "auto",
    n_components: int = 2,
    n_landmarks: LandmarkCount = "auto",
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Combine several embeddings, giving most weight to those that agree at each cell (Meta-Spec).

    The method, by Ma, Sun & Zou (2023), averages the distances in the embeddings, weighted by each
    cell's :func:`eigenscores`. It then builds a neighbour graph from these distances, and draws a map.
    Choose it when different embeddings are good for different populations. The default map is a UMAP,
    so the distances between its clusters mean little.

    Parameters
    ----------
    {data}
    {keys}
    method
        How to draw the map. `"umap"` and `"tsne"` draw the neighbour graph, and emphasise clusters.
        `"kpca"` is a kernel PCA of all the averaged distances, which shows the broad structure with
        less detail. None draws no map, and stores only the scores and the graph.
    {n_neighbors}
    weights
        How the views are weighted for each cell: by its eigenscores (`"eigenscore"`, as in the paper),
        or all alike (`"equal"`). `"auto"` uses the eigenscores, and also gives noisier modalities less
        weight.
    {n_components}
    n_landmarks
        The number of cells to which each cell's distances are measured for the eigenscores. More are
        more exact, and take longer. `"auto"` uses all cells if there are at most 10,000, and otherwise
        2,000. None uses all cells. Unless all cells are used, the neighbours are approximate too.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_metaspec"]`
        The map. Plot it with :func:`.pl.metaspec`.
    `obsm["metaspec_eigenscores"]`
        How well each view agrees with the others (cells × views), as from :func:`eigenscores`.
    `obsp["metaspec_distances"]`, `obsp["metaspec_connectivities"]`
        The neighbour graph. See :doc:`/recipes` for how to pass it to Leiden, UMAP and PAGA.
    `uns["metaspec"]`
        The settings that were used (`params`), the names of the `views`, the `mean` eigenscore of each,
        and their `ranking`, with the best first.

    Examples
    --------
    Combine a UMAP, the first two principal components and two t-SNEs, and draw the result by t-SNE:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> keys = ["X_umap", *sct.pp.candidates(adata, ["pca", "tsne"])]
    >>> sct.tl.metaspec(adata, keys, method="tsne")
    >>> adata.obsm["X_metaspec"].shape
    (700, 2)
    """
    _checks.choice("method", method, ("umap", "kpca", "tsne", None))
    _checks.choice("weights", weights, ("auto", "eigenscore", "equal"))
    inputs = _io.read_views(_io.describe(data), keys, _io.Needs(key_added=key_added))
    output = _io.Output(inputs, "metaspec", key_added, copy=copy)
    views = inputs.views
    n_components = tsne_dimensions(n_components, views.n_cells if method == "tsne" else 0)
    count = _column_count(n_landmarks, views.present)
    n_neighbors = _checks.neighbor_count(n_neighbors, views.n_cells)

    with _checks.threads(n_jobs):
        result = _metaspec_of(inputs, method, n_neighbors, weights, n_components, count, rng)
    return output.write(result)


def _metaspec_of(
    inputs: _io.Inputs[Views],
    method: str | None,
    n_neighbors: int,
    weights: str,
    n_components: int,
    count: int,
    rng: _checks.Seed,
) -> _io.Result:
    views, generator = inputs.views, _checks.generator(rng)
    notes: Notes = []
    found = scoring.eigenscores(views, choose_landmarks(views, count, generator))
    shares = default_weights(inputs, None if weights == "auto" else "equal", generator, notes)
    distance = MetaDistance(views, found, shares * len(views), equal=weights == "equal")
    graph = Graph.of(distance.neighbors(n_neighbors - 1, exact=count == views.n_cells))
    start, embedding = joint_components(views, shares * len(views), n_components), None
    if method == "kpca":
        embedding = distance.kernel_pca(choose_landmarks(views, LANDMARKS, generator), n_components)
    elif method is not None:
        embedding = LAYOUTS[method](graph.connectivities, start, generator)
    params = {
        "method": method or "umap",  # scanpy needs one, and the graph's weights are UMAP's
        "layout": method or "none",
        "n_neighbors": n_neighbors,
        "weights": weights,
        "n_components": n_components,
        "n_landmarks": count,
        "rng": rng,
    }
    stats, obsm = _ranking(found.scores, inputs.names), {"eigenscores": found.scores}
    return _io.Result(params, stats, embedding, obsm=obsm, graph=graph, rep=start, notes=notes)


def _column_count(n_landmarks: LandmarkCount, present: np.ndarray) -> int:
    n, n_views = present.shape
    count = landmark_count(n_landmarks, n, n if n <= _ALL_SCORED else LANDMARKS)
    if count > LANDMARKS and n * count * n_views > _MOST_PAIRS:
        minutes = n * count * n_views / PAIRS_PER_SECOND / 60
        raise ValueError(
            f"Measuring the distances from {n:,} cells to {count:,} landmark cells would take about "
            f"{minutes:,.0f} minutes on two cores. Use `n_landmarks='auto'`, which estimates the "
            "scores from a sample."
        )
    return count


def _ranking(scores: np.ndarray, names: list[str]) -> dict[str, Any]:
    mean = np.nanmean(scores, axis=0, dtype=np.float64)
    return {"mean": mean, "ranking": [names[view] for view in np.argsort(-mean, kind="stable")]}
