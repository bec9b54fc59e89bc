"""The joint neighbour graph."""

from typing import Literal

import numpy as np

from .. import _checks, _io
from .._feedback import Notes
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.graph import Graph
from ..core.base.mosaic import joint_components
from ..core.base.views import Views
from ..core.joint.graph import Joint, joint_graph
from ._modalities import joined
from ._shared import learned_or_given

N_NEIGHBORS = 15
_REP_COLUMNS = 10  # few, since scanpy's UMAP uses them only to place disconnected components
# A view that is a graph supplies this many times `n_neighbors`, since the other views reorder them.
_CANDIDATE_FACTOR = 4


@public
def neighbors(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_neighbors: int = N_NEIGHBORS,
    weights: _checks.Weights | Literal["auto", "equal"] = "auto",
    denoise: bool = True,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Compute one neighbour graph from several modalities or representations.

    Use this in place of `sc.pp.neighbors`, or of the weighted nearest neighbours of Seurat and muon,
    to cluster cells by all their modalities. Cells may lack a modality. The function also reports what each
    modality adds to the others.

    See :doc:`/recipes` for how to pass the graph to scanpy's Leiden, UMAP and PAGA. Use scanpy's
    functions on a MuData too, since `mu.tl.umap` expects a graph in another format.

    Parameters
    ----------
    {data}
    {keys}
    {graphs}
    {n_neighbors}
    weights
        How much each view counts. `"auto"` weights the views by how much signal each holds, and ignores
        a modality in cells where it is only noise. It still keeps a rare cell type apart if only a weak
        modality distinguishes it. `"equal"` gives all views the same weight. You can also give one
        non-negative number for each view, in the order of `keys`, which then applies to all cells.
    {denoise}
    key_added
        A name to use in place of `consensus` in the keys below, so that you can keep several graphs.
    {rng}
    {n_jobs}
    {copy}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The graph of `sc.pp.neighbors` is left as it is, and the
    following fields are set:

    `obsp["consensus_distances"]`, `obsp["consensus_connectivities"]`
        The graph, in scanpy's format.
    `obsm["consensus_contribution"]`
        How much each view adds to what the other views say of a cell's population (cells × views). Each
        row sums to 1, and is 0 for a view that the cell lacks. :func:`.pl.view_weights` plots it. If
        only ATAC separates two cell types, their cells have a high value for ATAC. The reverse does not
        hold: :func:`audit_clusters` says which modality separates two groups better.
    `obsm["consensus_weights"]`
        The weights with which each cell's neighbours were chosen (cells × views). Views of good quality
        get similar weights, so this shows where a modality failed rather than what defines a cell type.
    `obsm["consensus_rep"]`
        The leading principal components of all views together, which `sc.tl.umap` needs.
    `uns["consensus"]`
        The settings that were used (`params`), the names of the `views`, and their mean `weights`.

    Examples
    --------
    Compute a joint graph of simulated RNA and ATAC:

    >>> import sc_consensus as sct
    >>> mdata = sct.datasets.multiome(600)
    >>> sct.tl.neighbors(mdata)
    >>> mdata.obsp["consensus_connectivities"].shape
    (600, 600)

    Tabulate how much each modality contributes to each cell type:

    >>> import pandas as pd
    >>> views = mdata.uns["consensus"]["views"]
    >>> table = pd.DataFrame(mdata.obsm["consensus_contribution"], mdata.obs_names, views)
    >>> by_type = table.groupby(mdata.obs["cell_type"], observed=True).mean()
    >>> list(by_type.columns)
    ['rna:X_pca', 'atac:X_lsi']
    """
    listed = _CANDIDATE_FACTOR * _checks.integer("n_neighbors", n_neighbors, least=2)
    inputs = _io.read_views(
        _io.describe(data), keys, _io.Needs(weights, listed, key_added=key_added)
    )
    output = _io.Output(inputs, "neighbors", key_added, copy=copy, name="consensus")
    n_neighbors = _checks.neighbor_count(n_neighbors, inputs.views.n_cells)
    with _checks.threads(n_jobs):
        result = graph_of(inputs, rng, n_neighbors, weights, denoise=denoise)
    return output.write(result)


def graph_of(
    inputs: _io.Inputs[Views],
    rng: _checks.Seed,
    n_neighbors: int,
    weights: _checks.Weights | str = "auto",
    *,
    denoise: bool = True,
) -> _io.Result:
    """Return the result of :func:`neighbors`."""
    views, families, generator = inputs.views, inputs.families, _checks.generator(rng)
    given, k = learned_or_given(weights, inputs), n_neighbors - 1
    notes: Notes = []
    found, shares = joint_neighbors(inputs, k, given, generator, notes, denoise=denoise)
    rep = joint_components(
        views, families.spread(shares, given), min(_REP_COLUMNS, views.bounds[-1])
    )
    params = {
        "n_neighbors": n_neighbors,
        "weights": weights if isinstance(weights, str) else given,
        "denoise": denoise,
        "rng": rng,
    }
    obsm = {"weights": found.weights, "contribution": found.contribution}
    obsm = {what: families.spread(values, given) for what, values in obsm.items()}
    stats = {"weights": obsm["weights"].mean(axis=0, dtype=float)}
    return _io.Result(
        params, stats, obsm=obsm, graph=Graph.of(found.neighbors), rep=rep, notes=notes
    )


def joint_neighbors(
    inputs: _io.Inputs[Views],
    k: int,
    weights: Floats | None,
    rng: np.random.Generator,
    notes: Notes,
    *,
    denoise: bool,
) -> tuple[Joint, Floats]:
    """Return each cell's `k` neighbours in all views, and the weight of each family of views."""
    views = inputs.views
    complete, shares = joined(inputs, views, weights, rng, notes, denoise=denoise)
    present = views.present @ np.eye(len(complete), dtype=bool)[inputs.families.of_view]
    return joint_graph(complete, present, shares, k, rng if weights is None else None), shares
