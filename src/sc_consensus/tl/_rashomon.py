"""The Rashomon set, and the neighbours that persist across it."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy import sparse

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._feedback import log, warn
from .._public import public
from ..core.base.arrays import Bools, Floats, principal_components
from ..core.base.graph import Graph
from ..core.base.mosaic import view_neighbors
from ..core.base.neighbors import Neighbors
from ..core.base.views import MAP_WIDTH, Views
from ..core.drawing.graphs import LAYOUTS
from ..core.measures.collapse import collapse_of
from ..core.rashomon import agreement

_FEWEST_EMBEDDINGS = 5  # the fewest that the paper found to be enough
_LOSS_MARGIN = 0.1  # of the best loss. The paper fixes no margin, and this one is not tuned.
_LOSS_PARAMS = ("perplexity", "percentile", "tau", "reach")


@or_earlier_views
@public
def rashomon_set(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    epsilon: float | None = None,
    definition: Literal["graph", "loss"] = "graph",
    n_neighbors: int = 11,
    gamma: float = 0.01,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Find the embeddings that are about equally good (the Rashomon set; Sun et al.).

    Parameters
    ----------
    {data}
    keys
        The embeddings. By default, all but `use_rep` and our own maps; by loss, our own maps.
    {use_rep}
    {graphs}
    epsilon
        The largest mean distance of a member to all the embeddings. By default, halfway from the
        most central embedding to a shuffled one. By loss, the largest excess over the best loss,
        by default a tenth of it.
    definition
        `"graph"` compares the lengths that the embeddings give to the edges of the data's neighbour
        graph, by the soft Jaccard distance. `"loss"` compares the losses that our tools recorded, so
        it needs maps of the same views under the same objective.
    {n_neighbors}
    gamma
        Added to each squared edge length, in embeddings scaled to a mean squared norm of 1. Edges
        much shorter than its root count as equally short.
    {common}

    Returns
    -------
    None, or the copy. `uns["rashomon_set"]` gets the soft Jaccard `distances` between the `views`,
    each one's `score` (its mean distance, or its excess loss), and the keys of the `members`. A map
    that has `collapsed` to a few points or a line keeps every edge short, and is never a member.

    Examples
    --------
    >>> sct.tl.rashomon_set(adata)
    >>> sct.tl.locomds(adata, adata.uns["rashomon_set"]["members"])
    """
    _checks.choice("definition", definition, ("graph", "loss"))
    _io.check_container(data)
    if keys is None and definition == "loss":
        keys = [
            basis for basis, key in _io.recorded_maps(data).items() if "loss" in data.uns[key]
        ] or None
    inputs, reference = _io.read_with_reference(
        data,
        keys,
        use_rep,
        fewest_views=2,
        neighbors=_checks.integer("n_neighbors", n_neighbors, 2),
    )
    output = _io.Output(inputs, "rashomon_set", key_added, copy=copy, also_read=reference.keys)
    views, generator = inputs.views, _checks.generator(rng)
    gamma = _checks.number("gamma", gamma, above=True)
    epsilon = None if epsilon is None else _checks.number("epsilon", epsilon)
    losses = _recorded_losses(inputs) if definition == "loss" else None
    n_neighbors = _checks.neighbor_count(n_neighbors, views.n_cells)

    with _checks.threads(n_jobs):
        edges = view_neighbors(reference.view, 0, n_neighbors - 1, distinct=True)[1].indices
        fullest = views.arrays[views.present.sum(axis=0).argmax()]
        with_null = Views.of([*views.arrays, generator.permutation(fullest)])
        distances = agreement.soft_jaccard(with_null, edges, gamma)
    null, distances = distances[-1].max() * (1 - 1 / len(views)), distances[:-1, :-1]
    sound = _not_collapsed(inputs)
    among = sound | ~sound.any()
    if losses is None:
        scores = distances.mean(axis=1)
        automatic = max(scores[among].min(), (scores[among].min() + null) / 2)
    else:
        scores, automatic = losses - losses[among].min(), _LOSS_MARGIN * abs(losses[among].min())
    epsilon = automatic if epsilon is None else epsilon
    members = [inputs.sources[view].key for view in np.flatnonzero(sound & (scores <= epsilon))]
    if not sound.any():
        warn(
            "Every embedding has collapsed, so the set is empty. Make others with `pp.candidates`."
        )
    elif not members:
        warn(
            f"No embedding is within `epsilon={epsilon:g}`; the nearest scores {scores[sound].min():.3g}."
        )
    params = {
        "use_rep": reference.name,
        "epsilon": epsilon,
        "definition": definition,
        "n_neighbors": n_neighbors,
        "gamma": gamma,
        "rng": rng,
    }
    stats = {
        "distances": distances,
        "score": scores,
        "collapsed": ~sound,
        "members": np.array(list(dict.fromkeys(members)), str),
    }
    return output.write(_io.Result(params, stats))


@or_earlier_views
@public
def stable_neighbors(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    n_neighbors: int = 11,
    n_candidates: int = 50,
    penalty: float = 1.0,
    aggregate: Literal["mean", "rank"] = "mean",
    layout: Literal["tsne", "umap"] | None = "tsne",
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Keep the neighbours in the data that stay close across many embeddings (Sun et al.).

    In the order of their names, the embeddings go by turns to a calibration and a scoring half.

    Parameters
    ----------
    {data}
    keys
        At least five embeddings. By default, all but `use_rep` and our own maps.
    {use_rep}
    {graphs}
    {n_neighbors}
    n_candidates
        How many nearest cells in `use_rep` to choose from.
    penalty
        How much an edge's variation between embeddings counts against it.
    aggregate
        Choose by an edge's mean score (the paper's algorithm 2) or mean rank (algorithm 1).
    layout
        How to draw the graph. `"tsne"` gives half of its pull to all the candidates, and `"umap"`
        draws the graph alone. None skips that, the longest step.
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsp["stable_distances"]`, `obsp["stable_connectivities"]`
        The graph, for Leiden, UMAP and PAGA as in :doc:`/recipes`. Distances are mean scores.
    `obsm["X_stable"]`
        Its layout.
    `obs["stable_score"]`
        From 0 to 1, how closely a cell's kept neighbours stay with it. An average candidate is 0.5.
    `uns["stable"]`
        The `calibration` half, and the share of edges `certified` by theorem 5.1, at 95%, to beat
        the best edge that was left out.
    """
    _checks.choice("aggregate", aggregate, ("mean", "rank"))
    _checks.choice("layout", layout, ("tsne", "umap", None))
    penalty, generator = _checks.number("penalty", penalty), _checks.generator(rng)
    _checks.integer(
        "n_candidates", n_candidates, least=_checks.integer("n_neighbors", n_neighbors, 2) - 1
    )
    inputs, reference = _io.read_with_reference(
        data, keys, use_rep, fewest_views=_FEWEST_EMBEDDINGS, neighbors=n_candidates
    )
    output = _io.Output(
        inputs, "stable_neighbors", key_added, copy=copy, name="stable", also_read=reference.keys
    )
    n = inputs.views.n_cells
    n_candidates = _checks.neighbor_count(n_candidates, n, "n_candidates", counts_self=False)
    n_neighbors = _checks.neighbor_count(n_neighbors, n)
    calibration = np.argsort(np.argsort(inputs.names)) % 2 == 0

    with _checks.threads(n_jobs):
        candidates = view_neighbors(reference.view, 0, n_candidates, distinct=True)[1]
        found = agreement.stable_neighbors(
            inputs.views,
            calibration,
            candidates.indices,
            n_neighbors - 1,
            penalty,
            by_rank=aggregate == "rank",
        )
        graph, start, embedding = (
            Graph.of(found.neighbors),
            principal_components(reference.view.arrays[0], 2),
            None,
        )
        if layout is not None:
            embedding = LAYOUTS[layout](_edges_to_draw(graph, candidates, layout), start, generator)
    params = {
        "use_rep": reference.name,
        "reference": reference.name,  # `use_rep` may have to name another entry for scanpy
        "n_neighbors": n_neighbors,
        "n_candidates": n_candidates,
        "penalty": penalty,
        "aggregate": aggregate,
        "layout": layout or "none",
        "rng": rng,
    }
    stats = {"calibration": np.array(inputs.names)[calibration], "certified": found.certified}
    return output.write(
        _io.Result(params, stats, embedding, {"score": found.cell_scores}, graph=graph, rep=start)
    )


def _edges_to_draw(graph: Graph, candidates: Neighbors, layout: str) -> sparse.csr_matrix:
    """Add the candidates for t-SNE, which shatters a graph of ten neighbours into false clumps."""
    if layout != "tsne":
        return graph.connectivities
    kept, wide = graph.connectivities, Graph.of(candidates).connectivities
    return kept + wide * np.float32(kept.sum() / wide.sum())


def _not_collapsed(inputs: _io.Inputs[Views]) -> Bools:
    sound = np.array([x.shape[1] > MAP_WIDTH or not collapse_of(x) for x in inputs.views.arrays])
    if not sound.all():
        log(f"leaving out {', '.join(np.array(inputs.names)[~sound])}, which collapsed")
    return sound


def _recorded_losses(inputs: _io.Inputs[Views]) -> Floats:
    """Return the embeddings' losses, provided that they measure the same thing."""
    data, maps, losses, kinds = inputs.data, _io.recorded_maps(inputs.data), [], {}
    for source in inputs.sources:
        record = _io.stored_result(data, maps[source.key], "multisne") if source.key in maps else {}
        if "loss" not in record:
            raise _checks.ViewsError(
                f"{source.key!r} carries no loss: only the maps of `tl.comds`, `tl.locomds`, "
                "`tl.multisne`, `tl.dreams` and `tl.steer` do. Use `definition='graph'`."
            )
        losses.append(record["loss"])
        kinds[_objective(record)] = source.key
    if len(kinds) > 1:
        raise _checks.ViewsError(
            f"The losses of {' and '.join(map(repr, kinds.values()))} cannot be compared: their views "
            "or objectives differ. Name maps of one kind in `keys`, or use `definition='graph'`."
        )
    return np.array(losses)


def _objective(record: Mapping[str, Any]) -> str:
    params = record["params"]
    settings = [params.get(name) for name in _LOSS_PARAMS] + [bool(params.get("denoise"))]
    views = sorted(map(repr, _io.stored_views(record)))
    return repr(
        [views, "pretrain_maps" in record, [None if x is None else float(x) for x in settings]]
    )
