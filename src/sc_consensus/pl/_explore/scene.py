"""All that the linked maps show, as plain arrays."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks, _io, tl
from ..._feedback import ConsensusWarning
from ..._io.light import light_copy, original_rows
from ...core.arrays import principal_components
from .._canvas import INK
from .._panels import Panel, inputs_of, leading_map
from .._scatter import Scatter
from . import colorings
from .colorings import Coloring
from .sample import Sample

_PROFILE_COLUMNS = 50  # as in a usual PCA, which then travels whole, at a byte a number
_HOVERED_LABELS = 3


@dataclass(frozen=True)
class Cast:
    """The cells to show, as a `light` copy that may be written to, and the user's colours for them."""

    sample: Sample
    light: _io.Data
    names: list[str]
    chosen: list[Coloring]

    @classmethod
    def of(
        cls,
        data: _io.Data,
        keys: list[_io.Key],
        colors: Sequence[str],
        max_cells: int,
        rng: _checks.Seed,
        **where: Any,
    ) -> "Cast":
        """Read the colours, choose the cells and copy them. `where` says where to look for genes."""
        most, generator = _checks.integer("max_cells", max_cells, 100), _checks.generator(rng)
        scatter = Scatter.of(data, [*colors], where)
        groupings = [
            scatter.values(c).cat.codes.to_numpy() for c in colors if scatter.categories(c)
        ]
        sample = Sample.draw(most, groupings, colorings.flagged(data), generator)
        light = light_copy(data, sample.rows, keys)
        rows = original_rows(light)
        names = [str(name) for name in data.obs_names[rows]]
        return cls(sample, light, names, [colorings.chosen(scatter, c, rows) for c in colors])


@dataclass(frozen=True)
class Scene:
    """Maps of the same cells, and ways to colour them.

    `hovered` lists, for each panel, the colourings that a cell's tooltip shows.
    """

    names: list[str]
    panels: list[Panel]
    colorings: list[Coloring]
    hovered: list[list[int]]
    profiles: dict[str, Any] | None
    note: str

    @classmethod
    def of(cls, cast: Cast, panels: list[Panel], use_rep: _io.Keys) -> "Scene":
        """Gather the user's colours, then every diagnostic that the cast has for the panels."""
        found, scores = [*cast.chosen], []
        for panel in panels:
            own = colorings.diagnostics(cast.light, panel)
            scores.append([len(found)] if "reliability" in own else [])
            found += [own[what] for what in sorted(own, key=lambda what: what != "reliability")]
        found += colorings.contributions(cast.light)
        if not found:
            found = [Coloring.of_groups("nothing", np.zeros(len(cast.names), int), {"cells": INK})]
        labels = [place for place, c in enumerate(cast.chosen) if c.labels][:_HOVERED_LABELS]
        hovered = [labels + (score or scores[0]) for score in scores]
        profiles = _profiles(cast.light, use_rep) if has_reference(cast.light, use_rep) else None
        return cls(cast.names, panels, found, hovered, profiles, cast.sample.note)


def color_names(data: _io.Data, color: str | Sequence[str] | None) -> list[str]:
    """Return the colours that the user named, each once, or else the likeliest labels."""
    _io.check_container(data)
    if color is None:
        return colorings.likely_labels(data)
    return [*dict.fromkeys([color] if isinstance(color, str) else color)]


def listed(keys: _io.Keys) -> list[_io.Key] | None:
    """Return keys as a list, which can be read more than once, or None for the default."""
    if keys is None:
        return None
    return [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)


def has_reference(data: _io.Data, use_rep: _io.Keys) -> bool:
    """Return whether there is data to hold the maps against. If named, it has to be there."""
    if use_rep is None:
        try:
            _io.main_keys(data)
        except ValueError:
            return False
    return True


def maps_of(data: _io.Data) -> list[str]:
    """Return the object's maps, ours included."""
    keys = _io.embedding_keys(data, with_results=True)
    return [key for key in keys if 2 <= _io.read_matrix(data, key)[1].shape[1] <= 3]


def shown_keys(
    data: _io.Data, basis: _io.Key | None, keys: list[_io.Key] | None
) -> tuple[_io.Key, list[_io.Key]]:
    """Return the map that leads, and the rest: `keys`, or else the other maps and its inputs."""
    if basis is None:
        try:
            basis = leading_map(data)
        except _checks.UnknownKeyError:
            basis = (keys or maps_of(data) or _io.embedding_keys(data))[0]
    name = _io.read_matrix(data, basis)[0]
    if keys is None:
        maps = maps_of(data)
        inputs = [key for key in inputs_of(data, name) if _is_there(data, key)]
        keys = [*maps, *(key for key in inputs if getattr(key, "key", key) not in maps)]
    return basis, _io.without(data, keys, name) if keys else []


def _is_there(data: _io.Data, key: _io.Key) -> bool:
    try:
        _io.read_matrix(data, key)
    except _checks.UnknownKeyError:
        return False
    return True


def score_reliability(light: _io.Data, key: str, use_rep: _io.Keys, rng: _checks.Seed) -> None:
    """Give a map of a light copy its reliability, unless it has one or nothing can judge it."""
    if f"{_io.short_name(key)}_reliability" in light.obs or not has_reference(light, use_rep):
        return
    if judges := _io.without(light, _io.main_keys(light) if use_rep is None else use_rep, key):
        with quietly():
            tl.reliability(light, key, judges, rng=rng)


def quietly() -> warnings.catch_warnings:
    """Drop our warnings about calls that the user did not make, on a copy that they never see."""
    return warnings.catch_warnings(action="ignore", category=ConsensusWarning)


def _profiles(data: _io.Data, use_rep: _io.Keys) -> dict[str, Any]:
    """Return each cell's place in the data as bytes: `levels`, in `steps` of each column."""
    x = _io.read_reference(data, use_rep)[1]
    known = ~np.isnan(x[:, 0])
    x = principal_components(x[known], min(x.shape[1], _PROFILE_COLUMNS))
    steps = np.maximum(np.ptp(x, axis=0) / 255, 1e-30)
    levels = np.zeros((len(known), x.shape[1]), np.uint8)
    levels[known] = np.round((x - x.min(axis=0)) / steps)
    return {"levels": levels.ravel(), "steps": steps, "known": known.astype(np.uint8)}
