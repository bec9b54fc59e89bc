"""The views that maps are compared with by default: those that they were made from."""

from dataclasses import dataclass, replace
from typing import Self

from ..._feedback import Notes
from ..base import words
from ..describe.description import Description
from ..describe.part import Part
from ..describe.records import Record
from ..describe.user_graphs import UserGraph
from . import defaults
from .following import as_in_graph, first_columns, noted, usable
from .lineage import best_fitting, counted_inputs, drawn_from
from .main import chosen_entry, our_entries, own_entries, sole_entries
from .sources import Source, source_of, without


@dataclass(frozen=True)
class Reference:
    """The views that stand for the data. Unless they `are_data`, they are only other maps."""

    sources: list[Source]
    are_data: bool = True

    def __bool__(self) -> bool:
        return bool(self.sources)

    @property
    def name(self) -> str:
        """The names of its views."""
        return " + ".join(source.name for source in self.sources)

    @property
    def description(self) -> str:
        """The same, with their columns and metrics unless these are the usual ones."""
        return " + ".join(source.description for source in self.sources)

    @property
    def modalities(self) -> set[str | None]:
        """The modalities that hold its views, with None for the object itself."""
        return {source.modality for source in self.sources}

    @property
    def notes(self) -> Notes:
        """Why a map may have reason to differ from it."""
        return [*dict.fromkeys(note for source in self.sources for note in source.notes)]

    def apart_from(self, layout: Source) -> Self:
        """Return it without a map, which is never its own reference."""
        return replace(self, sources=without(self.sources, [layout]))


def common_views(about: Description, *, required: bool = True) -> list[Source]:
    """Return the reference for several maps: the main representation, as the user's graph read it."""
    found = [_as_for_maps(source) for source in defaults.main_views(about, required=required)]
    return [
        noted(own, _caveat(own.part.graphs[0], own)) if own.part.graphs else own for own in found
    ]


def common_reference(about: Description) -> Reference:
    """Return the `common_views` in coordinates. There may be none."""
    return Reference(usable(common_views(about, required=False)))


def clustered_views(about: Description) -> list[Source]:
    """Return the same views for tests of clusters, of which nothing that is said of maps holds."""
    return usable([replace(source, notes=()) for source in common_views(about, required=False)])


def own_reference(about: Description, layout: Source) -> Reference:
    """Return the representations that a map was made from, or else the main ones, if any."""
    part, origin = layout.part, drawn_from(layout)
    graph = origin if isinstance(origin, UserGraph) else None
    if origin and not isinstance(origin, UserGraph) and (ours := _inputs(about, part, origin)):
        return Reference(ours)
    if graph and graph.entry and not (graph.is_bbknn and chosen_entry(part)):
        found = [as_in_graph(source_of(part, graph.entry), graph, columns=True)]
        found = [noted(found[0], _caveat(graph, found[0]))]
    elif entries := _entries_behind(part):
        found = [_as_for_maps(source_of(part, entry)) for entry in entries]
    else:
        found = common_views(about, required=False)
    if graph and graph.layer and found:
        found[0] = replace(found[0], notes=(_caveat(graph, found[0]),))
    found = usable(without(found, [layout]))
    if not words.plain_name(layout.entry).startswith(words.GRAPH_LAYOUTS):
        found = [_in_its_columns(source, layout) for source in found]
    return Reference(found)


def stand_ins(about: Description, layout: Source) -> list[Source]:
    """Return the other representations, or else the other embeddings, whatever a map was made from."""
    others = without(defaults.main_views(about, required=False), [layout])
    return usable(others or without(defaults.embeddings(about), [layout]))


def _inputs(about: Description, part: Part, record: Record) -> list[Source]:
    """Return those views of a run that describe the cells, if they are all still there."""
    main, found = {source.key for source in defaults.main_views(about, required=False)}, []
    for view, source in counted_inputs(about, part, record):
        if words.says(view.key, words.MAP_METHODS) or view.dims is None:
            continue
        if source is None or source.is_graph:
            return []
        if source.role == "representation" or (source.modality and source.key in main):
            found.append(source)
    return found


def _entries_behind(part: Part) -> list[str]:
    """Guess what a map without a record was made from: the user's own representation, before ours."""
    if our_entries(part) and len(own := own_entries(part)) == 1 and own != ["X"]:
        return own
    return [] if part.modality is None else sole_entries(part)


def _as_for_maps(source: Source) -> Source:
    """Read a view as the user's graph did, but take `.X` for a PCA that is only a picture of it."""
    part = source.part
    is_cut = source.role == "map" and part.has_narrow_x and len(part.var) > len(source.columns)
    if is_cut and source.entry not in [graph.entry for graph in part.graphs]:
        source = source_of(part, "X")
    return as_in_graph(source, columns=True)


def _caveat(graph: UserGraph, source: Source) -> str:
    if graph.is_bbknn and not source.part.is_corrected(source.entry):
        return (
            "BBKNN corrected the batches in the neighbour graph only. The map is compared with "
            f"{source.key}, which is uncorrected, so wherever a map of that graph mixes batches, "
            "this is counted as an error of the map. If you have a batch-corrected representation, "
            "name it as `use_rep`."
        )
    if graph.layer:
        return (
            f"`uns[{graph.name!r}]` was computed from `layers[{graph.layer!r}]`, but its maps are "
            f"compared with {source.key}, which may differ. To compare them with the layer, put it "
            "in `obsm` and name it as `use_rep`."
        )
    return ""


def _in_its_columns(source: Source, layout: Source) -> Source:
    """Choose between the graphs' columns and all, for a map that need not have used a graph."""
    counts = [graph.n_columns for graph in source.part.graphs if graph.entry == source.entry]
    counts = [*dict.fromkeys(count for count in counts if count and count < source.width)]
    if not counts or not (
        source.part is layout.part or source.part.rows is layout.part.rows is None
    ):
        return source
    whole = replace(source, columns=source_of(source.part, source.entry).columns)
    return best_fitting(layout, [whole, *(first_columns(whole, n) for n in counts)]) or source
