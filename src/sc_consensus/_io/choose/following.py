"""Reading a default view as the user's neighbour graph read it, as far as a tool can."""

from dataclasses import replace

from ...core.base.nndescent import metric_names
from ..base.assays import PROTEIN
from ..base.matrices import number_blocks, surveyed
from ..describe.user_graphs import UserGraph
from .sources import OWN_METRICS, Source


def as_in_graph(source: Source, graph: UserGraph | None = None, *, columns: bool = False) -> Source:
    """Give a view the metric, and on request the `columns`, of a graph, by default its first."""
    graph = graph or next((own for own in source.part.graphs if own.entry == source.entry), None)
    if graph is None:
        return source
    source = replace(source, metric=graph.metric)
    return first_columns(source, graph.n_columns) if columns else source


def first_columns(source: Source, count: int | None) -> Source:
    """Return a view in the first `count` columns of its matrix, if it has more than that."""
    if not count or count >= len(source.columns):
        return source
    return replace(source, columns=source.columns[:count] - source.columns[0])


def usable(sources: list[Source], *, graphs: bool = False) -> list[Source]:
    """Prepare views that we chose for a tool, which may take `graphs`, and note what may surprise."""
    return [_with_note_on_counts(_with_usable_metric(own, graphs=graphs)) for own in sources]


def noted(source: Source, note: str) -> Source:
    """Return a source with one more note, unless that is empty."""
    return replace(source, notes=(*source.notes, note)) if note else source


def _with_usable_metric(source: Source, *, graphs: bool) -> Source:
    if source.metric == "euclidean":
        return source
    if source.metric not in OWN_METRICS:
        if graphs and source.metric in metric_names():
            return source
        obstacle = "cannot be followed here"
    elif _has_rows_without_direction(source):
        obstacle = "is undefined for some of its cells, such as those whose row is all zeros"
    else:
        return source
    return noted(
        replace(source, metric="euclidean"),
        f"Your neighbour graph of {source.key!r} was made with the metric {source.metric!r}, which "
        f"{obstacle}. Euclidean distance is used instead, so a cell's neighbours may differ from "
        "those in your graph. To accept this and silence the warning, name the embeddings yourself "
        "in `keys` or `use_rep`.",
    )


def _has_rows_without_direction(source: Source) -> bool:
    blocks = number_blocks(source.matrix, source.columns, source.key)
    return any(surveyed(block, source.metric)[1].directionless for block in blocks)


def _with_note_on_counts(source: Source) -> Source:
    """Note a matrix of antibody counts, in which a few antibodies outweigh the rest."""
    part = source.part
    if not (source.entry == "X" and PROTEIN.name in part.kinds and part.has_counts_in_x):
        return source
    return noted(
        source,
        f"{source.key!r} holds raw antibody counts, so its few most abundant antibodies will "
        "decide the result. Normalise them with `sct.pp.representations(data, assays='all')`.",
    )
