"""What a map was drawn from: by its record, or else by whose neighbours it keeps closest."""

from collections.abc import Sequence

import numpy as np

from ...core.base.arrays import TINY, Floats
from ...core.base.neighbors import nearest_neighbors
from ...core.base.sampling import sample_rows
from ..base.matrices import in_memory, sample_of, spaced, surveyed
from ..describe.description import Description
from ..describe.part import Part
from ..describe.records import Record
from ..describe.roles import nearest_in_sample
from ..describe.user_graphs import UserGraph, edge_keys, some_edges
from .keys import View, find, stored_views
from .sources import Source

_COMPARED, _NEIGHBOURS = 10_000, 10
# A map keeps one view's neighbours clearly closer than another's by this much, in the log of their
# distance, and by so many standard errors. In pbmc_integrations and asap_batches, a UMAP of Harmony
# favours Harmony by 0.08 and 0.31, and a UMAP of the PCA favours the PCA by 0.58 and 1.21.
_CLOSER, _ERRORS, _FEWEST_CELLS = 0.03, 4, 50


def drawn_from(layout: Source) -> Record | UserGraph | None:
    """Return what says how a map was made: our record, scanpy's of a t-SNE, or that of a graph."""
    part = layout.part
    if layout.record:
        return layout.record
    if (tsne := part.tsne_record(layout.entry)) and _may_lie_behind_a_map(part, tsne):
        return tsne
    users = [
        graph
        for graph in part.graphs
        if _may_lie_behind_a_map(part, graph) and graph.entry != layout.entry
    ]
    ours = [
        record
        for record in part.records.values()
        if record["tool"] == "neighbors" and layout.entry not in record["views"]
    ]
    graphs: list[Record | UserGraph] = [*users, *ours]
    if len(graphs) > 1 and in_memory(layout.matrix):
        return min(graphs, key=lambda graph: _graph_strain(graph, layout))
    return next(iter(users), None)


def counted_inputs(
    about: Description, part: Part, record: Record
) -> list[tuple[View, Source | None]]:
    """Return the views that had any weight in a run, each with its source if that is still there."""
    weights = record.get("weights", np.ones(len(record["views"])))  # some tools weigh none
    pairs = zip(stored_views(record), weights, strict=True)
    return [(view, find(about, view, within=part)) for view, weight in pairs if weight]


def best_fitting(layout: Source, options: Sequence[Source]) -> Source | None:
    """Return the reading of one matrix whose neighbours a map keeps closest, if that can be told."""
    matrix = options[0].matrix
    if not (in_memory(matrix) and in_memory(layout.matrix)):
        return None
    cells = sample_rows(matrix.shape[0], _COMPARED, np.random.default_rng(0))
    x, y = sample_of(matrix, cells), sample_of(layout.matrix, cells)
    known = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    if known.sum() <= _NEIGHBOURS:
        return None

    def strain(option: Source) -> float:
        own = np.nan_to_num(surveyed(x[known, : option.columns[-1] + 1], option.metric)[0])
        near = nearest_neighbors(own - own.mean(axis=0), _NEIGHBOURS).indices
        return float(_log_lengths(y[known, None], y[known][near]).mean())

    return min(options, key=strain)


def clearly_closer(layout: Source, first: Source, second: Source) -> Source | None:
    """Return that of two views of a map's part whose neighbours it keeps clearly closer, if either."""
    if not all(in_memory(source.matrix) for source in (layout, first, second)):
        return None
    cells = spaced(np.arange(layout.matrix.shape[0]))
    samples = [sample_of(source.matrix, cells) for source in (layout, first, second)]
    known = np.isfinite(np.hstack(samples)).all(axis=1)
    if known.sum() < _FEWEST_CELLS:
        return None
    y, *views = (x[known] for x in samples)
    in_first, in_second = (_log_lengths(y[:, None], y[nearest_in_sample(x)]) for x in views)
    gains = (in_second - in_first).mean(axis=1)
    if abs(gains.mean()) <= max(_CLOSER, _ERRORS * gains.std() / np.sqrt(len(gains))):
        return None
    return first if gains.mean() > 0 else second


def _may_lie_behind_a_map(part: Part, graph: UserGraph) -> bool:
    """Return whether a graph is not itself made from a map or from positions."""
    return not graph.entry or part.describes_cells(graph.entry)


def _graph_strain(graph: Record | UserGraph, layout: Source) -> float:
    """Return the mean log length of a graph's edges in a map, which is least for its own graph."""
    keys = graph.keys if isinstance(graph, UserGraph) else edge_keys(graph)
    if (edges := some_edges(layout.part.obsp.get(keys["connectivities"]))) is None:
        return np.inf
    lengths = _log_lengths(*(sample_of(layout.matrix, cells) for cells in (edges.row, edges.col)))
    known = np.isfinite(lengths) & (edges.data > 0)
    return float(np.average(lengths[known], weights=edges.data[known])) if known.any() else np.inf


def _log_lengths(first: Floats, second: Floats) -> Floats:
    return np.log(np.linalg.norm(first - second, axis=-1) + TINY)
