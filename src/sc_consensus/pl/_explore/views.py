"""Which views a page shows, and which it compares them with."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ... import _checks, _io, tl
from ..._feedback import ConsensusWarning, warn
from ..._io.base.slots import recorded_slots
from ..._io.choose.keys import resolve_one
from .._panels import inputs_of, leading_map

_RELIABILITY = ("reliability", "reliable", "torn", "intruded")


@dataclass(frozen=True)
class References:
    """The views that stand for the data. Unless they `are_data`, they are only other maps.

    `keys` are the reference for all maps together, and `own` has that of single maps, by name. The
    maps in `scored` have a stored reliability that is still right.
    """

    keys: list[_io.Key]
    are_data: bool
    own: dict[str, list[_io.Key]]
    scored: set[str]
    caveats: list[str]

    @classmethod
    def of(cls, data: _io.Data, keys: list[_io.Key], use_rep: list[_io.Key]) -> "References":
        """Take `use_rep`, or the representations among `keys`, or the main ones, or else the maps.

        This reads the user's whole object, since a light copy lacks its graphs.
        """
        representations = [
            key for key in keys if resolve_one(data, key, advise=False).role != "map"
        ]
        common = (
            _io.ReferenceViews(use_rep or representations)
            if use_rep or representations
            else _io.main_reference_views(data, required=False)
        )
        named = [_io.name_of(data, key) for key in keys if key not in representations]
        own, scored = {}, set()
        for name in dict.fromkeys([*_io.map_keys(data, with_results=True), *named]):
            reference = _stored_reference_views(data, name)
            if reference and (not use_rep or _are_same(data, reference.keys, use_rep)):
                scored.add(name)
            else:
                reference = None if use_rep else _io.own_reference_views(data, name)
            if reference and reference.keys:
                own[name] = reference
        caveats = [*dict.fromkeys(j.caveat for j in (common, *own.values()) if j.caveat)]
        for caveat in caveats:
            warn(caveat)
        by_map = {name: reference.keys for name, reference in own.items()}
        return cls(common.keys or [*_io.map_keys(data)], bool(common.keys), by_map, scored, caveats)

    @property
    def read(self) -> list[_io.Key]:
        """Every view that serves as a reference."""
        return [*self.keys, *(key for keys in self.own.values() for key in keys)]

    def of_map(self, data: _io.Data, key: _io.Key) -> list[_io.Key]:
        """Return the reference of a map, which is never the map itself."""
        keys = self.own.get(name := _io.name_of(data, key), self.keys)
        return _io.without(data, keys, name) if keys else []


def _stored_reference_views(data: _io.Data, name: str) -> _io.ReferenceViews | None:
    """Return the reference of a map's stored reliability, if that is about the map as it is now."""
    key = f"{_io.short_name(name)}_reliability"
    if not _io.is_unchanged(data, key) or data.uns[key]["params"]["basis"] != name:
        return None
    if not set(recorded_slots(data.uns[key], "obs")) <= set(data.obs.columns):
        return None
    return _io.ReferenceViews(
        [*_io.stored_views(data.uns[key])], str(data.uns[key].get("caveat", ""))
    )


def _are_same(data: _io.Data, first: list[_io.Key], second: list[_io.Key]) -> bool:
    return _io.described(data, first) == _io.described(data, second)


def modalities_of(data: _io.Data, keys: Sequence[_io.Key]) -> set[str | None]:
    """Return the modalities that hold some views, with None for the object itself."""
    return {resolve_one(data, key, advise=False).modality for key in keys}


def given(data: _io.Data, keys: _io.Keys) -> list[_io.Key]:
    """Return the keys that the user gave as a list, empty for None."""
    return [] if keys is None else _io.listed(data, keys)


def shown_keys(data: _io.Data, basis: _io.Key | None, keys: list[_io.Key]) -> list[_io.Key]:
    """Return the map that leads, and then `keys`, or else the other maps and its inputs."""
    maps = _io.map_keys(data, with_results=True)
    if basis is None:
        try:
            basis = leading_map(data)
        except _checks.UnknownKeyError:
            basis = (keys or maps or _io.embedding_keys(data))[0]
    name = _io.name_of(data, basis)
    if not keys:
        keys = [
            *maps,
            *(key for key in inputs_of(data, name) if _io.name_of(data, key) not in maps),
        ]
    return [basis, *(key for key in keys if _io.name_of(data, key) != name)]


def refresh(light: _io.Data, keys: list[_io.Key], references: References, **run: Any) -> list[str]:
    """Rid a light copy of the diagnostics that are out of date, for the maps that it shows.

    A reliability is computed again. Returns what has changed behind the other results.
    """
    changes = []
    maps, names = _io.recorded_maps(light), [_io.name_of(light, key) for key in keys]
    for record in [*(maps[name] for name in names if name in maps), "consensus"]:
        if change := _io.change_behind(light, record):
            changes.append(change)
            stale = light.uns[record]
            light.uns[record] = {**stale, "fingerprints": {}}  # so that it is said only once
            light.obs = light.obs.drop(columns=recorded_slots(stale, "obs"), errors="ignore")
            for slot in {*recorded_slots(stale, "obsm")} & {*light.obsm} - {*maps}:
                del light.obsm[slot]
    for key, name in zip(keys, names, strict=True):
        columns = [f"{_io.short_name(name)}_{what}" for what in _RELIABILITY]
        if name not in references.scored and columns[0] in light.obs:
            light.obs = light.obs.drop(columns=columns, errors="ignore")
            score_reliability(light, key, references, **run)
    for change in changes:
        warn(f"{change} Run it again.")
    return changes


def score_reliability(light: _io.Data, key: _io.Key, references: References, **run: Any) -> None:
    """Give a map of a light copy its reliability, if it has none and has a reference."""
    is_scored = f"{_io.short_name(_io.name_of(light, key))}_reliability" in light.obs
    if not is_scored and (others := references.of_map(light, key)):
        with quietly():
            tl.reliability(light, key, others, **run)


def quietly() -> warnings.catch_warnings:
    """Drop our warnings about calls that the user did not make, on a copy that they never see."""
    return warnings.catch_warnings(action="ignore", category=ConsensusWarning)
