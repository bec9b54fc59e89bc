"""The Rashomon set, and the neighbours that persist across it."""

from typing import Literal

import numpy as np
from scipy import sparse

from .. import _checks, _io
from .._feedback import Notes, log, warn_all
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
    """Select, from many embeddings, those that are about equally good (the Rashomon set).

    Use this to discard unusual or failed embeddings before you combine the rest, for example after
    :func:`.pp.candidates`. By default, an embedding is kept if it draws neighbouring cells at distances
    similar to those in the other embeddings (Sun et al.). This measures agreement and not correctness;
    to score embeddings against the data, use :func:`evaluate`.

    Parameters
    ----------
    {data}
    keys
        The embeddings to choose from, as keys in `obsm`; at least two. By default, these are the
        object's embeddings, except for `use_rep` and the results of `sct.tl`; see :ref:`default-views`.
        With `definition="loss"`, the default is the results of `sct.tl` that recorded a loss.
    {use_rep}
    {graphs}
    epsilon
        The highest `score` (see below) at which an embedding is kept, so larger values keep more. With
        `definition="graph"`, scores lie between 0 and 1, and the default is halfway between the best
        score and that of an embedding whose cells are shuffled. With `definition="loss"`, the default
        is a tenth of the lowest loss. To choose a value, run once and look at the scores.
    definition
        What "equally good" means. `"graph"` takes the pairs of cells that are neighbours in `use_rep`,
        and compares their distances between embeddings (by the soft Jaccard distance). `"loss"`
        compares the losses that :func:`comds`, :func:`locomds`, :func:`multisne`, :func:`dreams` or
        :func:`steer` recorded. It needs maps of the same views with the same kind of loss, such as runs
        with different seeds.
    {n_neighbors}
    gamma
        How short a distance must be for its exact value not to matter. Distances well below the square
        root of `gamma`, as a fraction of an embedding's radius, count as equal. Larger values therefore
        ignore fine detail, and lower all the scores. 0.001 to 0.1 corresponds to 3% to 30% of the
        radius.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. `uns["rashomon_set"]` is set, and
    :func:`.pl.rashomon_set` plots it. It holds:

    `members`
        The keys of the embeddings that were kept, which you can pass to another function as `keys`.
    `views`, `distances`
        The names of all the embeddings, and the soft Jaccard distance between every two, from 0 to 1.
    `score`
        Each embedding's mean distance to all of them, or with `definition="loss"`, how much its loss
        exceeds the lowest. Lower is better.
    `collapsed`
        Whether each map has collapsed to a few points or a line. Such a map is never kept, although it
        draws all neighbours close together.

    Examples
    --------
    Select from a UMAP, the first two principal components and two t-SNEs, and combine those kept:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> keys = ["X_umap", *sct.pp.candidates(adata, ["pca", "tsne"])]
    >>> sct.tl.rashomon_set(adata, keys, use_rep="X_pca")
    >>> adata.uns["rashomon_set"]["distances"].shape
    (4, 4)
    >>> sct.tl.locomds(adata, adata.uns["rashomon_set"]["members"])
    """
    _checks.choice("definition", definition, ("graph", "loss"))
    about = _io.describe(data)
    named = _maps_with_a_loss(about) if keys is None and definition == "loss" else keys
    needs = _io.Needs(neighbors=_checks.integer("n_neighbors", n_neighbors, 2), fewest=2)
    inputs, reference, view = _io.read_with_reference(
        about, named, use_rep, needs, _io.defaults.embeddings
    )
    output = _io.Output(inputs, "rashomon_set", key_added, copy=copy, also_read=reference.sources)
    gamma = _checks.number("gamma", gamma, above=True)
    epsilon = None if epsilon is None else _checks.number("epsilon", epsilon)
    losses = _recorded_losses(inputs) if definition == "loss" else None
    n_neighbors = _checks.neighbor_count(n_neighbors, inputs.views.n_cells)
    with _checks.threads(n_jobs):
        result = _set_of(inputs, reference.name, view, losses, epsilon, n_neighbors, gamma, rng)
    return output.write(result)


def _set_of(
    inputs: _io.Inputs[Views],
    use_rep: str,
    reference: Views,
    losses: Floats | None,
    epsilon: float | None,
    n_neighbors: int,
    gamma: float,
    rng: _checks.Seed,
) -> _io.Result:
    """Select the embeddings by their `losses` if those are given, and else by their agreement."""
    views, generator = inputs.views, _checks.generator(rng)
    notes: Notes = []
    edges = view_neighbors(reference, 0, n_neighbors - 1, distinct=True)[1].indices
    fullest = views.arrays[views.present.sum(axis=0).argmax()]
    with_null = Views.of([*views.arrays, generator.permutation(fullest)])
    distances = agreement.soft_jaccard(with_null, edges, gamma)
    null, distances = distances[-1].max() * (1 - 1 / len(views)), distances[:-1, :-1]
    intact = _not_collapsed(inputs)
    among = intact | ~intact.any()
    if losses is None:
        scores = distances.mean(axis=1)
        automatic = max(scores[among].min(), (scores[among].min() + null) / 2)
    else:
        scores, automatic = losses - losses[among].min(), _LOSS_MARGIN * abs(losses[among].min())
    epsilon = automatic if epsilon is None else epsilon
    members = [inputs.sources[view].key for view in np.flatnonzero(intact & (scores <= epsilon))]
    if not intact.any():
        notes.append(
            "Every embedding has collapsed to a few points or a line, so none was kept. Make other "
            "embeddings, for example with `sct.pp.candidates`."
        )
    elif not members:
        notes.append(
            f"No embedding is within `epsilon={epsilon:g}`, so none was kept. The best one scores "
            f"{scores[intact].min():.3g}; raise `epsilon` above that, or leave it at its default."
        )
    params = {
        "use_rep": use_rep,
        "epsilon": epsilon,
        "definition": "graph" if losses is None else "loss",
        "n_neighbors": n_neighbors,
        "gamma": gamma,
        "rng": rng,
    }
    stats = {
        "distances": distances,
        "score": scores,
        "collapsed": ~intact,
        "members": np.array(list(dict.fromkeys(members)), str),
    }
    return _io.Result(params, stats, notes=notes)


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
    """Compute a neighbour graph from the neighbours that stay close in many embeddings.

    Many of a cell's nearest neighbours in a PCA are chosen by noise. This method (Sun et al.) starts
    from a longer list of candidates, and keeps those that are consistently close to the cell in five or
    more embeddings, which :func:`.pp.candidates` can make. Use the graph for clustering. A map of it is
    drawn too, in which the distances between clusters mean little.

    Parameters
    ----------
    {data}
    keys
        At least five embeddings, as keys in `obsm`. By default, these are the object's embeddings,
        except for `use_rep` and the results of `sct.tl`; see :ref:`default-views`.
    {use_rep}
    {graphs}
    {n_neighbors}
    n_candidates
        The number of each cell's nearest cells in `use_rep` from which its neighbours are chosen. With
        more candidates, the embeddings have more influence and `use_rep` less. At the minimum,
        `n_neighbors - 1`, the neighbours are simply those in `use_rep`. Use a few times
        `n_neighbors`.
    penalty
        How much a candidate is penalised if its distance to the cell varies between embeddings. Its
        score includes `penalty` times the standard deviation of that distance, so 0 adds no
        penalty, and larger values prefer consistent neighbours to close ones.
    aggregate
        Whether to choose the candidates with the lowest mean score (`"mean"`, the paper's algorithm 2)
        or the lowest mean rank (`"rank"`, algorithm 1). Ranks are less affected by a single embedding
        that draws two cells very far apart.
    layout
        How to draw the map. `"tsne"` gives half of the attraction to the kept neighbours and half to
        all candidates, since a t-SNE of so few neighbours would show false clumps. `"umap"` draws the
        graph alone. None draws no map, which skips the slowest step.
    key_added
        A name to use in place of `stable` in the keys below, so that you can keep several runs. The map
        is then stored in `obsm[key_added]`.
    {rng}
    {n_jobs}
    {copy}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsp["stable_distances"]`, `obsp["stable_connectivities"]`
        The graph, whose distances are the mean scores. See :doc:`/recipes` for how to pass it to Leiden,
        UMAP and PAGA.
    `obsm["X_stable"]`
        The map. Plot it with :func:`.pl.stable_neighbors`.
    `obs["stable_score"]`
        How close each cell's kept neighbours stay to it across the embeddings, from 0 to 1. Higher is
        better, and 0.5 means that they are only as close as an average candidate.
    `uns["stable"]`
        The settings that were used (`params`), the embeddings used for `calibration` (see below), and
        the fraction of kept neighbours that are `certified`: better than the best rejected candidate
        with 95% confidence, by the paper's theorem 5.1. The theorem assumes independent embeddings, so
        take that fraction only as a guide.

    Notes
    -----
    The embeddings are sorted by name and assigned alternately to two halves. The calibration half
    estimates how much each distance varies, and the other half scores the candidates.

    Examples
    --------
    Use a UMAP and four t-SNEs to choose among the neighbours in the PCA:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> keys = ["X_umap", *sct.pp.candidates(adata, "tsne", n_seeds=2)]
    >>> sct.tl.stable_neighbors(adata, keys, use_rep="X_pca")
    >>> adata.obsp["stable_connectivities"].shape
    (700, 700)
    """
    _checks.choice("aggregate", aggregate, ("mean", "rank"))
    _checks.choice("layout", layout, ("tsne", "umap", None))
    penalty = _checks.number("penalty", penalty)
    _checks.integer(
        "n_candidates", n_candidates, least=_checks.integer("n_neighbors", n_neighbors, 2) - 1
    )
    about, needs = (
        _io.describe(data),
        _io.Needs(neighbors=n_candidates, fewest=_FEWEST_EMBEDDINGS, key_added=key_added),
    )
    inputs, reference, view = _io.read_with_reference(
        about, keys, use_rep, needs, _io.defaults.embeddings
    )
    warn_all(_io.lost_corrections(about, [*reference.sources, *inputs.sources]))
    output = _io.Output(
        inputs, "stable_neighbors", key_added, copy=copy, name="stable", also_read=reference.sources
    )
    n = inputs.views.n_cells
    n_candidates = _checks.neighbor_count(n_candidates, n, "n_candidates", counts_self=False)
    n_neighbors = _checks.neighbor_count(n_neighbors, n)
    with _checks.threads(n_jobs):
        options = n_neighbors, n_candidates, penalty, aggregate, layout
        result = _stable_graph_of(inputs, reference.name, view, *options, rng)
    return output.write(result)


def _stable_graph_of(
    inputs: _io.Inputs[Views],
    use_rep: str,
    reference: Views,
    n_neighbors: int,
    n_candidates: int,
    penalty: float,
    aggregate: str,
    layout: str | None,
    rng: _checks.Seed,
) -> _io.Result:
    generator = _checks.generator(rng)
    calibration = np.argsort(np.argsort(inputs.names)) % 2 == 0
    candidates = view_neighbors(reference, 0, n_candidates, distinct=True)[1]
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
        principal_components(reference.arrays[0], 2),
        None,
    )
    if layout is not None:
        embedding = LAYOUTS[layout](_edges_to_draw(graph, candidates, layout), start, generator)
    params = {
        "use_rep": use_rep,
        "reference": use_rep,  # `use_rep` may have to name another entry for scanpy
        "n_neighbors": n_neighbors,
        "n_candidates": n_candidates,
        "penalty": penalty,
        "aggregate": aggregate,
        "layout": layout or "none",
        "rng": rng,
    }
    stats = {"calibration": np.array(inputs.names)[calibration], "certified": found.certified}
    obs = {"score": found.cell_scores}
    return _io.Result(params, stats, embedding, obs, graph=graph, rep=start)


def _edges_to_draw(graph: Graph, candidates: Neighbors, layout: str) -> sparse.csr_matrix:
    """Add the candidates for t-SNE, which breaks a graph of ten neighbours into false clumps."""
    if layout != "tsne":
        return graph.connectivities
    kept, offered = graph.connectivities, Graph.of(candidates).connectivities
    return kept + offered * np.float32(kept.sum() / offered.sum())


def _not_collapsed(inputs: _io.Inputs[Views]) -> Bools:
    intact = np.array([x.shape[1] > MAP_WIDTH or not collapse_of(x) for x in inputs.views.arrays])
    if not intact.all():
        names = ", ".join(np.array(inputs.names)[~intact])
        log(f"leaving out {names}, which collapsed to a few points or a line")
    return intact


def _maps_with_a_loss(about: _io.Description) -> list[_io.Source] | None:
    return [own for own in _io.defaults.our_maps(about) if "loss" in (own.record or ())] or None


def _recorded_losses(inputs: _io.Inputs[Views]) -> Floats:
    """Return the embeddings' losses, provided that they measure the same thing."""
    losses, kinds = [], {}
    for source in inputs.sources:
        _io.check_version(source.record_key, record := source.record)
        if record is None or "loss" not in record:
            raise ValueError(
                f"{source.key!r} has no recorded loss, which `definition='loss'` needs. Only "
                "`tl.comds`, `tl.locomds`, `tl.multisne`, `tl.dreams` and `tl.steer` record one. "
                "Leave it out of `keys`, or use `definition='graph'`."
            )
        losses.append(record["loss"])
        kinds[_objective(record)] = source.key
    if len(kinds) > 1:
        raise ValueError(
            f"The losses of {' and '.join(map(repr, kinds.values()))} cannot be compared, because the "
            "maps were made from different views, or by different methods or settings. In `keys`, "
            "name only maps that were made in the same way, or use `definition='graph'`."
        )
    return np.array(losses)


def _objective(record: _io.Record) -> str:
    params = record["params"]
    settings = [params.get(name) for name in _LOSS_PARAMS] + [bool(params.get("denoise"))]
    views = sorted(map(repr, _io.stored_views(record)))
    return repr(
        [views, "pretrain_maps" in record, [None if x is None else float(x) for x in settings]]
    )
