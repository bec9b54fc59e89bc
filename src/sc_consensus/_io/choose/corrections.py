"""Noticing a combination of views that would undo a batch correction."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._feedback import Notes
from ..describe.description import Description
from ..describe.part import Part
from ..describe.user_graphs import UserGraph
from .lineage import clearly_closer, counted_inputs, drawn_from
from .main import basis_behind, corrected_entry, our_entries
from .sources import Source, source_of

_BBKNN = "a BBKNN graph"  # which has no corrected representation to give instead


class _Root(NamedTuple):
    """What a view is, or goes back to: the `key` of an entry of some `part`, or else `_BBKNN`."""

    part: Part
    key: str
    is_corrected: bool


def lost_corrections(about: Description, sources: Sequence[Source]) -> Notes:
    """Return a note for each part of which both corrected and uncorrected views are combined."""
    if len(sources) < 2:
        return []
    roots, notes = {source.name: _roots(about, source, ()) for source in sources}, []
    for part in about.parts:
        own = {name: [r for r in found if r.part is part] for name, found in roots.items()}
        states = {name: {root.is_corrected for root in found} for name, found in own.items()}
        corrected = {name: own[name] for name, state in states.items() if state == {True}}
        plain = {name: own[name] for name, state in states.items() if state == {False}}
        if corrected and plain:
            notes.append(_note(corrected, plain))
    return notes


def _note(corrected: dict[str, list[_Root]], plain: dict[str, list[_Root]]) -> str:
    def listed(views: dict[str, list[_Root]]) -> str:
        behind = {name: ", ".join(root.key for root in roots) for name, roots in views.items()}
        return ", ".join(n if n == own else f"{n} (made from {own})" for n, own in behind.items())

    every = (root for roots in corrected.values() for root in roots)
    unused = dict.fromkeys(r.key for r in every if r.key not in corrected and r.key != _BBKNN)
    instead = f", and give {', '.join(map(repr, unused))} instead" if unused else ""
    return (
        f"The batches were corrected in {listed(corrected)}, but not in {listed(plain)}, so batch "
        f"effects will return in the result. Leave the uncorrected embeddings out of `keys`{instead}."
    )


def _roots(about: Description, source: Source, seen: tuple[str, ...]) -> list[_Root]:
    """Return the roots of a view that are known to be corrected or uncorrected.

    A rerun can leave two of our maps each made from the other, so those already `seen` end the search.
    """
    part = source.part
    if source.key in seen:
        return []
    if source.in_obsp:
        graphs = (graph for graph in part.graphs if source.entry in graph.keys.values())
        return [root for graph in graphs for root in _of_graph(part, graph)]
    if not source.record and (said := part.is_corrected(source.entry)) is not None:
        return [_Root(part, source.key, said)]
    if not source.record and source.role != "map":
        return []
    origin = drawn_from(source)
    if origin is None or isinstance(origin, UserGraph):
        return _of_users_map(source, origin)
    inputs = [own for _, own in counted_inputs(about, part, origin) if own]
    return [*dict.fromkeys(r for own in inputs for r in _roots(about, own, (*seen, source.key)))]


def _of_graph(part: Part, graph: UserGraph) -> list[_Root]:
    if graph.is_bbknn:
        return [_Root(part, _BBKNN, True)]
    said = part.is_corrected(graph.entry)
    return [] if said is None else [_Root(part, part.prefix + graph.entry, said)]


def _of_users_map(layout: Source, graph: UserGraph | None) -> list[_Root]:
    """Believe the graph, unless the map clearly shows the other of a PCA and its correction.

    scanpy does not record which graph a map was drawn from, and the graph may since have been redone.
    """
    part = layout.part
    recorded = [] if graph is None else _of_graph(part, graph)
    if graph is not None and (graph.is_bbknn or not recorded):
        return recorded
    known = [*([graph.entry] if graph else []), corrected_entry(part), *our_entries(part)]
    corrected = next((entry for entry in known if entry and part.is_corrected(entry)), None)
    if corrected is None or (plain := basis_behind(part, corrected)) is None:
        return recorded
    shown = clearly_closer(layout, source_of(part, plain), source_of(part, corrected))
    return recorded if shown is None else [_Root(part, shown.key, shown.entry == corrected)]
