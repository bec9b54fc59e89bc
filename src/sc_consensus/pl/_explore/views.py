"""Which views a page shows, and which it holds them against."""

import warnings
from dataclasses import dataclass

from ... import _checks, _io, tl
from ..._feedback import ConsensusWarning
from ..._io.keys import listed, resolve_one
from .._panels import inputs_of, leading_map


@dataclass(frozen=True)
class Judges:
    """The views that stand for the data. Unless they `are_data`, they are only other maps."""

    keys: list[_io.Key]
    are_data: bool

    @classmethod
    def of(cls, data: _io.Data, keys: list[_io.Key], use_rep: list[_io.Key]) -> "Judges":
        """Take `use_rep`, or the representations among `keys`, or the main ones, or else the maps."""
        wide = [key for key in keys if resolve_one(data, key, advise=False).role != "map"]
        found = use_rep or wide or [*_io.main_keys(data, required=False)]
        return cls(found or [*_io.map_keys(data)], bool(found))

    def of_map(self, data: _io.Data, key: _io.Key) -> list[_io.Key]:
        """Return those that may judge a map, which is all but itself."""
        return _io.without(data, self.keys, name_of(data, key)) if self.keys else []


def given(data: _io.Data, keys: _io.Keys) -> list[_io.Key]:
    """Return the keys that the user gave as a list, empty for None."""
    return [] if keys is None else listed(data, keys)


def name_of(data: _io.Data, key: _io.Key) -> str:
    """Return the full name of a key's entry."""
    return resolve_one(data, key, advise=False).key


def shown_keys(data: _io.Data, basis: _io.Key | None, keys: list[_io.Key]) -> list[_io.Key]:
    """Return the map that leads, and then `keys`, or else the other maps and its inputs."""
    maps = _io.map_keys(data, with_results=True)
    if basis is None:
        try:
            basis = leading_map(data)
        except _checks.UnknownKeyError:
            basis = (keys or maps or _io.embedding_keys(data))[0]
    name = name_of(data, basis)
    if not keys:
        inputs = [key for key in inputs_of(data, name) if _is_there(data, key)]
        keys = [*maps, *(key for key in inputs if name_of(data, key) not in maps)]
    return [basis, *(key for key in keys if name_of(data, key) != name)]


def _is_there(data: _io.Data, key: _io.Key) -> bool:
    try:
        name_of(data, key)
    except _checks.UnknownKeyError:
        return False
    return True


def score_reliability(
    light: _io.Data, key: _io.Key, judges: Judges, rng: _checks.Seed, n_jobs: int | None = None
) -> None:
    """Give a map of a light copy its two-sided reliability, if it has none and can be judged."""
    stem = _io.short_name(name_of(light, key))
    is_scored = all(f"{stem}_{what}" in light.obs for what in ("reliability", "reliable", "torn"))
    if not is_scored and (others := judges.of_map(light, key)):
        with quietly():
            tl.reliability(light, key, others, rng=rng, n_jobs=n_jobs)


def quietly() -> warnings.catch_warnings:
    """Drop our warnings about calls that the user did not make, on a copy that they never see."""
    return warnings.catch_warnings(action="ignore", category=ConsensusWarning)
