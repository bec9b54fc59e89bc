"""The joint neighbour graph."""

from typing import Literal

import numpy as np

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.graph import Graph
from ..core.base.mosaic import joint_components
from ..core.base.views import Views
from ..core.joint.graph import Joint, joint_graph
from ._modalities import joined
from ._shared import learned_or_given

_REP_COLUMNS = 10  # few, since scanpy's UMAP uses them only to place the pieces of a graph
_LISTED = 4  # times as many of a graph's neighbours are ranked, since other views reorder them


@or_earlier_views
@public
def neighbors(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_neighbors: int = 15,
    weights: _checks.Weights | Literal["auto", "equal"] = "auto",
    denoise: bool = True,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Build one neighbour graph from all views, and say which of them defines each population.

    It takes the place of muon's weighted nearest neighbours, and also takes cells that lack a
    modality. See :doc:`/recipes` for passing the graph to scanpy's Leiden, UMAP and PAGA.
    `mu.tl.umap` expects another form; use scanpy's on a MuData too.

    Parameters
    ----------
    {data}
    {keys}
    {graphs}
    {n_neighbors}
    weights
        `"auto"` weighs each view by how much signal it holds, and drops it in cells where it failed.
        A rare type that only a weak view sets apart is kept apart. Or `"equal"`, or one
        weight per view for all cells.
    {denoise}
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsp["consensus_distances"]`, `obsp["consensus_connectivities"]`, `uns["consensus"]`
        The graph. `uns` also holds the mean `weights` per view in `views`.
    `obsm["consensus_contribution"]`
        Cells × views: how much of what sets a cell's population apart comes from each view alone.
        A row sums to 1, and is 0 for a view that the cell lacks. :func:`.pl.view_weights` shows it.
    `obsm["consensus_weights"]`
        Likewise, the weights by which each cell chose its neighbours. Good views count alike.
    `obsm["consensus_rep"]`
        The views' joint principal components, where scanpy's UMAP looks for a representation.

    Examples
    --------
    >>> sct.tl.neighbors(mdata)
    >>> sct.pl.view_weights(mdata, groupby="cell_type")
    """
    listed = _LISTED * _checks.integer("n_neighbors", n_neighbors, least=2)
    inputs = _io.read_views(data, keys, neighbors=listed)
    output = _io.Output(inputs, "neighbors", key_added, copy=copy, name="consensus")
    views, families, generator = inputs.views, inputs.families, _checks.generator(rng)
    given = learned_or_given(weights, inputs)
    n_neighbors = _checks.neighbor_count(n_neighbors, views.n_cells)
    denoise = _checks.flag("denoise", denoise)
    with _checks.threads(n_jobs):
        found, shares = joint_neighbors(inputs, n_neighbors - 1, given, generator, denoise=denoise)
        shares = families.spread(shares, given)
        graph = Graph.of(found.neighbors)
        rep = joint_components(views, shares, min(_REP_COLUMNS, views.bounds[-1]))
    params = {
        "n_neighbors": n_neighbors,
        "weights": weights if isinstance(weights, str) else given,
        "denoise": denoise,
        "rng": rng,
    }
    obsm = {"weights": found.weights, "contribution": found.contribution}
    obsm = {what: families.spread(values, given) for what, values in obsm.items()}
    stats = {"weights": obsm["weights"].mean(axis=0, dtype=float)}
    return output.write(_io.Result(params, stats, obsm=obsm, graph=graph, rep=rep))


def joint_neighbors(
    inputs: _io.Inputs[Views],
    k: int,
    weights: Floats | None,
    rng: np.random.Generator,
    *,
    denoise: bool,
) -> tuple[Joint, Floats]:
    """Return each cell's `k` neighbours in all views, and the weight of each family of views."""
    views = inputs.views
    complete, shares = joined(inputs, views, weights, rng, denoise=denoise)
    present = views.present @ np.eye(len(complete), dtype=bool)[inputs.families.of_view]
    return joint_graph(complete, present, shares, k, rng if weights is None else None), shares
