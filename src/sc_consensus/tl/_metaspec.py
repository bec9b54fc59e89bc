"""Meta-Spec and its eigenscores."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._public import public
from ..core.base.distances import PAIRS_PER_SECOND
from ..core.base.graph import Graph
from ..core.base.landmarks import LANDMARKS, choose_landmarks
from ..core.base.mosaic import joint_components
from ..core.drawing.graphs import LAYOUTS
from ..core.spectral import eigenscores as scoring
from ..core.spectral.metaspec import MetaDistance
from ._modalities import default_weights
from ._shared import LandmarkCount, landmark_count, tsne_dimensions

_ALL_SCORED = 10_000  # cells, up to which exact scores take under a second
_MOST_PAIRS = 1e12  # about five minutes


@or_earlier_views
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
    """Score, for every cell, how well each view agrees with the rest (Ma, Sun & Zou 2023).

    Scores reward agreement, so near-copies of one method vouch for each other. Give a diverse set of
    at least three. Views that are Dask arrays are read block by block.

    Parameters
    ----------
    {data}
    {keys}
    n_landmarks
        How many cells each cell's distances are measured to. `"auto"` takes all of up to 10,000
        cells, and 2,000 beyond. None takes all.
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["eigenscores"]`
        Cells × views. A row has unit length; higher is better.
    `obs["eigenscores_best"]`
        Each cell's best view.
    `uns["eigenscores"]`
        Per view in `views`, its `mean` score; and the `ranking` of their names, best first.
    """
    inputs = _io.read_cells(data, keys, fewest_views=2)
    output = _io.Output(inputs, "eigenscores", key_added, copy=copy)
    count, generator = _column_count(n_landmarks, inputs.views.present), _checks.generator(rng)
    with _checks.threads(n_jobs):
        scores = scoring.eigenscores(
            inputs.views, choose_landmarks(inputs.views, count, generator)
        ).scores
    best = pd.Categorical.from_codes(np.nanargmax(scores, axis=1), inputs.names)
    params = {"n_landmarks": count, "rng": rng}
    return output.write(
        _io.Result(params, _ranking(scores, inputs.names), obs={"best": best}, obsm={"": scores})
    )


@or_earlier_views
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
    """Average the views' distances by their eigenscores, and draw the result (Meta-Spec).

    Parameters
    ----------
    {data}
    {keys}
    method
        The layout: UMAP or t-SNE of the graph, or kernel PCA of the distances. None stores only the
        scores and the graph.
    {n_neighbors}
    weights
        Whether each cell weighs the views by its :func:`eigenscores`, as in the paper, or equally.
        `"auto"` is the former, and also weighs modalities by their signal.
    {n_components}
    n_landmarks
        As in :func:`eigenscores`. Neighbours are exact where the scores are.
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["X_metaspec"]`
        The map.
    `obsm["metaspec_eigenscores"]`
        Cells × views, as from :func:`eigenscores`.
    `obsp["metaspec_distances"]`, `obsp["metaspec_connectivities"]`
        The graph. See :doc:`/recipes` for passing it to Leiden, UMAP and PAGA.
    `uns["metaspec"]`
        Per view in `views`, its `mean` score; and the `ranking` of their names, best first.
    """
    _checks.choice("method", method, ("umap", "kpca", "tsne", None))
    _checks.choice("weights", weights, ("auto", "eigenscore", "equal"))
    inputs = _io.read_views(data, keys)
    output = _io.Output(inputs, "metaspec", key_added, copy=copy)
    views, generator = inputs.views, _checks.generator(rng)
    n_components = tsne_dimensions(n_components, views.n_cells if method == "tsne" else 0)
    count = _column_count(n_landmarks, views.present)
    n_neighbors = _checks.neighbor_count(n_neighbors, views.n_cells)

    with _checks.threads(n_jobs):
        found = scoring.eigenscores(views, choose_landmarks(views, count, generator))
        shares = default_weights(inputs, None if weights == "auto" else "equal", generator)
        distance = MetaDistance(views, found, shares * len(views), equal=weights == "equal")
        graph = Graph.of(distance.neighbors(n_neighbors - 1, exact=count == views.n_cells))
        start, embedding = joint_components(views, shares * len(views), n_components), None
        if method == "kpca":
            embedding = distance.kernel_pca(
                choose_landmarks(views, LANDMARKS, generator), n_components
            )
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
    return output.write(_io.Result(params, stats, embedding, obsm=obsm, graph=graph, rep=start))


def _column_count(n_landmarks: LandmarkCount, present: np.ndarray) -> int:
    n, n_views = present.shape
    count = landmark_count(n_landmarks, n, n if n <= _ALL_SCORED else LANDMARKS)
    if count > LANDMARKS and n * count * n_views > _MOST_PAIRS:
        minutes = n * count * n_views / PAIRS_PER_SECOND / 60
        raise ValueError(
            f"Exact scores of {n:,} cells against {count:,} would take about "
            f"{minutes:,.0f} minutes on two cores. Use `n_landmarks='auto'`."
        )
    return count


def _ranking(scores: np.ndarray, names: list[str]) -> dict[str, Any]:
    mean = np.nanmean(scores, axis=0, dtype=np.float64)
    return {"mean": mean, "ranking": [names[view] for view in np.argsort(-mean, kind="stable")]}
