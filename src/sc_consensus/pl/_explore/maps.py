"""Which views a page shows, what it compares each with, and each one's diagnostics."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ... import _checks, _io
from ..._feedback import Notes
from ..._io.base.slots import recorded_slots
from ..._io.choose.default_map import RESULT, preferred
from ..._io.choose.following import noted
from ...core.base.arrays import Floats
from ...core.base.views import Views
from ...tl._reliability import ALPHA, N_NEIGHBORS, reliability_of
from .._colors import bad_end

_RELIABILITY = ("reliability", "reliable", "torn", "intruded")


class CellContributions(NamedTuple):
    """How much each of the `views` contributes to the joint graph, as `values` of cells × views."""

    values: Floats
    views: list[str]


@dataclass(frozen=True)
class ShownMap:
    """A view on a page, and the `reference` that it is compared with, which may be empty.

    Attributes
    ----------
    record
        How it was made, if one of our tools made it.
    diagnostics
        A value for each shown cell, by what it measures. None of them is out of date.
    alpha
        How lenient the threshold of its reliability is.
    was_scored
        Whether the object holds a reliability for it, even one that is out of date.
    """

    source: _io.Source
    reference: _io.Reference
    record: _io.Record | None
    diagnostics: dict[str, Floats]
    notes: Notes = field(default_factory=list)
    alpha: float = ALPHA
    was_scored: bool = False

    @classmethod
    def of(
        cls, about: _io.Description, source: _io.Source, common: _io.Reference, *, is_named: bool
    ) -> Self:
        """Describe a stored view. A `common` reference that the user has named holds for every map."""
        _io.check_version(source.record_key, source.record)
        changes = _io.outdated_maps(about, [source])
        stale = recorded_slots(source.record, "obs") if changes else []
        diagnostics = _stored_diagnostics(about, source, stale)
        reference, alpha = _stored_reliability(about, source)
        was_scored = "reliability" in diagnostics
        if not reference or (is_named and reference.description != common.description):
            diagnostics = {what: x for what, x in diagnostics.items() if what not in _RELIABILITY}
            is_own = source.role == "map" and not is_named
            own = _io.own_reference(about, source) if is_own else None
            reference, alpha = own or common.apart_from(source), ALPHA
        return cls(source, reference, source.record, diagnostics, changes, alpha, was_scored)

    def scored(self, about: _io.Description, rng: _checks.Seed) -> Self:
        """Return it with its reliability, if it has none and has a reference."""
        if "reliability" in self.diagnostics or not self.reference:
            return self
        found, notes = reliability_against(about, self.source, self.reference, rng)
        return replace(self, diagnostics=self.diagnostics | found, notes=self.notes + notes)


def named_views(about: _io.Description, keys: _io.Keys) -> list[_io.Source]:
    """Return the views that the user named, which are none for None."""
    return [] if keys is None else _io.resolve_all(about, keys)


def reference_for_all(
    about: _io.Description, keys: list[_io.Source], use_rep: list[_io.Source]
) -> _io.Reference:
    """Take `use_rep`, or the representations among `keys`, or the main ones, or else the maps."""
    named = _io.Reference(use_rep or [source for source in keys if source.role != "map"])
    return (
        named
        or _io.common_reference(about)
        or _io.Reference(_io.defaults.users_maps(about), are_data=False)
    )


def first_panel(about: _io.Description, keys: list[_io.Source]) -> _io.Source:
    """Return the map that leads if the user names none: one of ours, or else the first there is."""
    ours = preferred(_io.defaults.our_maps(about), RESULT)
    return (ours or keys or _io.defaults.maps_or_embeddings(about))[0]


def other_panels(about: _io.Description, inputs: list[_io.Source]) -> list[_io.Source]:
    """Return what is shown if the user names no views: every map, and the first one's `inputs`."""
    maps = _io.defaults.every_map(about)
    return maps + _io.without(inputs, maps)


def on_views(common: _io.Reference, maps: list[ShownMap]) -> Notes:
    """Return what the reader of a page should know of its views and their references."""
    references = [source for own in maps for source in own.reference.sources]
    sources = [*common.sources, *references, *(own.source for own in maps)]
    return [*_io.caveats(sources), *(note for own in maps for note in own.notes)]


def with_reference(
    about: _io.Description, source: _io.Source, reference: _io.Reference
) -> tuple[Floats, _io.Inputs[Views], Notes]:
    """Return a map and its reference's views for the cells that have both, and notes on those views."""
    inputs = _io.load_sources(about, reference.sources)
    notes = _io.on_combining(inputs)
    return *_io.restricted_to_map(inputs, _io.read_matrix(about, source), source.key), notes


def reliability_against(
    about: _io.Description, source: _io.Source, reference: _io.Reference, rng: _checks.Seed
) -> tuple[dict[str, Floats], Notes]:
    """Return the columns of `tl.reliability` for a map, as numbers for every cell that is read."""
    layout, inputs, notes = with_reference(about, source, reference)
    result = reliability_of(source.key, layout, inputs, rng, min(N_NEIGHBORS, len(layout)))
    columns: dict[str, Floats] = {
        what: inputs.spread(x).astype(np.float64) for what, x in result.obs.items()
    }
    return columns, notes + result.notes


def stored_contributions(about: _io.Description) -> tuple[CellContributions | None, Notes]:
    """Return those of the stored joint graph, unless it is out of date."""
    changes, entry = _io.out_of_date(about, "consensus"), "consensus_contribution"
    if changes or entry not in about.root.entries:
        return None, changes
    return CellContributions(*_io.stored_matrix(about, "consensus", entry, "neighbors")), []


def _stored_diagnostics(
    about: _io.Description, source: _io.Source, stale: list[str]
) -> dict[str, Floats]:
    run = None if source.modality else source.record_key
    stems, found = {_io.short_name(source.name), source.name, run}, {}
    for name in map(str, about.root.columns):
        stem, _, what = name.rpartition("_")
        if stem in stems and name not in stale and (what == "reliable" or bad_end(about, name)):
            column = _io.obs_column(about, name).astype("Float64")
            found[what] = column.to_numpy(np.float64, na_value=np.nan)
    return found


def _stored_reliability(about: _io.Description, source: _io.Source) -> tuple[_io.Reference, float]:
    """Return the reference and `alpha` of a stored reliability, if that is about the map as it is now."""
    key = f"{_io.short_name(source.name)}_reliability"
    record = about.root.records.get(key)
    if (
        record is None
        or not _io.is_unchanged(about, key)
        or record["params"]["basis"] != source.key
        or not set(recorded_slots(record, "obs")) <= set(about.root.columns)
    ):
        return _io.Reference([]), ALPHA
    first, *others = _io.resolve_all(about, _io.stored_views(record))
    sources = [noted(first, str(record.get("caveat", ""))), *others]
    return _io.Reference(sources), float(record["params"]["alpha"])
