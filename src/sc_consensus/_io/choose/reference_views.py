"""The views that a map is compared with by default: those that it was made from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.base.arrays import TINY, Floats
from ...core.base.neighbors import nearest_neighbors
from ...core.base.sampling import sample_rows
from ..base.containers import Data, holder_of
from ..base.matrices import in_memory, sample_of, surveyed
from ..base.slots import is_ours, recorded_maps
from . import roles
from .choice import as_recorded, name_of, stored_views, view_of
from .defaults import embedding_keys, main_keys
from .keys import OWN_METRICS, Key, Source, View, resolve_one
from .user_graphs import UserGraph, has_narrow_x, stored_edges, user_graphs

_OF_GRAPHS = ("umap", "draw_graph", "graph_", "diffmap")  # the maps that scanpy draws from a graph
_COMPARED, _NEIGHBOURS = 10_000, 10


@dataclass(frozen=True)
class ReferenceViews:
    """The views that stand for the data, and a `caveat` if the map had reason to differ from them."""

    keys: list[Key]
    caveat: str = ""


def main_reference_views(
    data: Data, *, required: bool = True, graphs: bool = False
) -> ReferenceViews:
    """Return the reference for several maps: the main representation, as the user's graph read it."""
    keys = [_uncut(data, key) for key in main_keys(data, required=required)]
    caveats = [
        _caveat(holder, graph, source.entry)
        for source in (resolve_one(data, key, advise=False) for key in keys)
        for holder in [holder_of(data, source.modality)]
        for graph in user_graphs(holder)[:1]
    ]
    return ReferenceViews(
        as_recorded(data, keys, graphs=graphs, columns=True), max(caveats, default="")
    )


def own_reference_views(data: Data, name: str) -> ReferenceViews:
    """Return the representations that the map `name` was made from, or else the main ones."""
    source = resolve_one(data, name, advise=False)
    holder, prefix = holder_of(data, source.modality), name.removesuffix(source.entry)
    record = recorded_maps(holder).get(source.entry) or _record_behind(holder, source)
    if record and is_ours(holder.uns[record]):
        if keys := _representations(data, holder.uns[record], prefix):
            return ReferenceViews(keys)
        record = None
    graph = UserGraph.of(holder, record) if record else None
    if graph and graph.entry and not (graph.is_bbknn and roles.chosen_entry(holder)):
        view = view_of(data, prefix + graph.entry, graph, graphs=False, columns=True)
        reference = ReferenceViews([view], _caveat(holder, graph, graph.entry))
    elif entries := _entries_behind(holder, is_modality=bool(prefix)):
        plain = [_uncut(data, prefix + entry) for entry in entries]
        reference = ReferenceViews(as_recorded(data, plain, columns=True))
    else:
        reference = main_reference_views(data, required=False)
    if graph and graph.layer and reference.keys:
        reference = replace(
            reference, caveat=_caveat(holder, graph, name_of(data, reference.keys[0]))
        )
    keys = [key for key in reference.keys if name_of(data, key) != name]
    if not roles.plain_name(source.entry).startswith(_OF_GRAPHS):
        keys = [_in_its_columns(data, key, source) for key in keys]
    return replace(reference, keys=keys)


def default_reference_views(data: Data, name: str) -> ReferenceViews:
    """Return a map's own reference, or else other representations, or else the other embeddings."""
    if (reference := own_reference_views(data, name)).keys:
        return reference
    keys = [key for key in main_keys(data, required=False) if key != name]
    return ReferenceViews([*(keys or (key for key in embedding_keys(data) if key != name))])


def _entries_behind(holder: Data, *, is_modality: bool) -> list[str]:
    """Guess what a map without a record was made from: the user's own representation, before ours."""
    if roles.our_entries(holder) and len(own := roles.own_entries(holder)) == 1 and own != ["X"]:
        return own
    return roles.sole_entries(holder) if is_modality else []


def _uncut(data: Data, key: str) -> str:
    """Return `.X` in place of a PCA that has cut a few features down to two or three columns."""
    source = resolve_one(data, key, advise=False)
    holder = holder_of(data, source.modality)
    is_cut = source.role == "map" and has_narrow_x(holder) and holder.n_vars > len(source.columns)
    is_chosen = source.entry in [graph.entry for graph in user_graphs(holder)]
    return key.removesuffix(source.entry) + "X" if is_cut and not is_chosen else key


def _caveat(holder: Data, graph: UserGraph, entry: str) -> str:
    if graph.is_bbknn and not roles.is_corrected(holder, entry):
        return (
            "BBKNN corrected the batches in the neighbour graph only. The map is compared with "
            f"{entry}, which is uncorrected, so wherever a map of that graph mixes batches, this "
            "is counted as an error of the map. If you have a batch-corrected representation, "
            "name it as `use_rep`."
        )
    if graph.layer:
        return (
            f"`uns[{graph.name!r}]` was computed from `layers[{graph.layer!r}]`, but its maps are "
            f"compared with {entry}, which may differ. To compare them with the layer, put it in "
            "`obsm` and name it as `use_rep`."
        )
    return ""


def _record_behind(holder: Data, source: Source) -> str | None:
    """Return the entry of `uns` that says what a map was drawn from: its own, or its graph's."""
    for name in (source.entry, source.entry.removeprefix("X_")):
        record = holder.uns.get(name)
        params = record.get("params") if isinstance(record, Mapping) else None
        is_tsne = isinstance(params, Mapping) and "perplexity" in params and not is_ours(record)
        if is_tsne and _describes_cells(holder, UserGraph.of(holder, name)):
            return name
    names = [graph.name for graph in user_graphs(holder) if _describes_cells(holder, graph)]
    names += [name for name, r in holder.uns.items() if is_ours(r) and r["tool"] == "neighbors"]
    names = [name for name in names if not _has_read(holder, name, source.entry)]
    if len(names) > 1 and in_memory(source.matrix):
        return min(names, key=lambda name: _graph_strain(holder, name, source))
    return next((name for name in names if not is_ours(holder.uns[name])), None)


def _describes_cells(holder: Data, graph: UserGraph) -> bool:
    """Return whether a graph may lie behind a map: it is not itself made from a map or positions."""
    return not graph.entry or roles.can_be_main(holder, graph.entry)


def _has_read(holder: Data, name: str, entry: str) -> bool:
    record = holder.uns[name]
    return entry in (record["views"] if is_ours(record) else [UserGraph.of(holder, name).entry])


def _graph_strain(holder: Data, name: str, layout: Source) -> float:
    if (edges := stored_edges(holder, name, "connectivities")) is None:
        return np.inf
    first, second = (sample_of(layout.matrix, cells) for cells in (edges.row, edges.col))
    return _strain(first, second, edges.data)


def _in_its_columns(data: Data, key: Key, layout: Source) -> Key:
    """Choose between the graph's columns and all, for a map that need not have used the graph."""
    source = resolve_one(data, key, advise=False)
    graphs = [
        graph
        for graph in user_graphs(holder_of(data, source.modality))
        if graph.entry == source.entry
    ]
    is_aligned = source.modality == layout.modality or source.rows is layout.rows is None
    if not (graphs and is_aligned and in_memory(source.matrix) and in_memory(layout.matrix)):
        return key
    options = [*dict.fromkeys([None, *(graph.n_columns for graph in graphs)])]
    options = [count for count in options if (count or 0) < source.matrix.shape[1]]
    if len(options) == 1:
        return key
    cells = sample_rows(source.matrix.shape[0], _COMPARED, np.random.default_rng(0))
    x, y = sample_of(source.matrix, cells), sample_of(layout.matrix, cells)
    known = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    if known.sum() <= _NEIGHBOURS:
        return key

    def strain(dims: int | None) -> float:
        own = np.nan_to_num(surveyed(x[known, :dims], source.metric)[0])
        near = nearest_neighbors(own - own.mean(axis=0), _NEIGHBOURS).indices
        return _strain(y[known, None], y[known][near], np.ones(near.shape))

    return View(source.key, dims=min(options, key=strain), metric=source.metric)


def _strain(first: Floats, second: Floats, weights: Floats) -> float:
    """Return the mean log length of edges in a map, which is least for those that it was fitted to."""
    lengths = np.log(np.linalg.norm(first - second, axis=-1) + TINY)
    known = np.isfinite(lengths) & (weights > 0)
    return float(np.average(lengths[known], weights=weights[known])) if known.any() else np.inf


def _representations(data: Data, record: Mapping[str, Any], prefix: str) -> list[Key]:
    """Return those views of a run that describe the cells, if they are all still there."""
    main, keys = main_keys(data, required=False), []
    weights = np.asarray(record.get("weights", np.ones(len(record["views"]))))
    for view, weight in zip(stored_views(record), weights, strict=True):
        if not weight or roles.names_a_map(view.key) or view.dims is None:
            continue
        if view.metric not in OWN_METRICS:
            return []
        try:
            source = resolve_one(data, view := replace(view, key=prefix + view.key))
        except ValueError:
            return []
        if source.role == "representation" or (source.modality and source.key in main):
            keys.append(view)
    return [*keys]
