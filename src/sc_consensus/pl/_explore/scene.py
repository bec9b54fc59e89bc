"""All that the linked maps show, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks, _io
from ..._io.read.light import light_copy, original_rows
from ...core.base.arrays import TINY, Ints, principal_components
from .._canvas import INK
from .._panels import Panel
from .._scatter import Scatter
from . import colorings
from .colorings import Coloring
from .sample import Sample
from .views import References, quietly

_PROFILE_COLUMNS = 50  # as in a usual PCA, which then travels whole, at a byte a number
_HOVERED_LABELS = 3  # a longer tooltip would hide the map


@dataclass(frozen=True)
class ShownCells:
    """The cells to show, as a `light` copy that may be written to, and the user's colours for them.

    `codes` has the group of every cell, shown or not, for those places in `chosen` that have groups.
    """

    sample: Sample
    light: _io.Data
    names: list[str]
    chosen: list[Coloring]
    codes: dict[int, Ints]

    @classmethod
    def of(
        cls,
        data: _io.Data,
        keys: list[_io.Key],
        colors: Sequence[str],
        max_cells: int,
        rng: _checks.Seed,
        where: dict[str, Any],
        groups: Sequence[str] = (),
    ) -> "ShownCells":
        """Read the colours, choose the cells and copy them.

        `groups` are columns to put first, as categories even if they hold numbers. `where` says
        where to look for genes.
        """
        most, generator = _checks.integer("max_cells", max_cells, 100), _checks.generator(rng)
        colors = [*dict.fromkeys([*groups, *colors])]
        scatter = Scatter.of(data, [*colors], where, groups)
        codes = {
            place: scatter.values(color).cat.codes.to_numpy()
            for place, color in enumerate(colors)
            if scatter.categories(color)
        }
        sample = Sample.draw(most, [*codes.values()], colorings.unreliable(data), generator)
        light = light_copy(data, sample.rows, keys)
        rows = original_rows(light)
        names = [str(name) for name in data.obs_names[rows]]
        return cls(
            sample, light, names, [colorings.chosen(scatter, c, rows) for c in colors], codes
        )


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
    sample: Sample

    @classmethod
    def of(cls, shown: ShownCells, panels: list[Panel], references: References) -> "Scene":
        """Gather the user's colours, then every diagnostic that the shown cells have for the panels."""
        found, scores = [*shown.chosen], []
        for panel in panels:
            own = colorings.diagnostics(shown.light, panel)
            scores.append([len(found)] if "reliability" in own else [])
            found += [own[what] for what in sorted(own, key=lambda what: what != "reliability")]
        found += colorings.contributions(shown.light)
        if not found:
            found = [Coloring.of_groups("nothing", np.zeros(len(shown.names), int), {"cells": INK})]
        labels = [place for place, c in enumerate(shown.chosen) if c.labels][:_HOVERED_LABELS]
        hovered = [labels + (score or scores[0]) for score in scores]
        profiles = _profiles(shown.light, references.keys) if references.are_data else None
        return cls(shown.names, panels, found, hovered, profiles, shown.sample)


def color_names(data: _io.Data, color: str | Sequence[str] | None) -> list[str]:
    """Return the colours that the user named, each once, or else the likeliest labels."""
    _io.check_container(data)
    if color is None:
        return colorings.likely_labels(data, data.obs.columns)
    return [*dict.fromkeys([color] if isinstance(color, str) else color)]


def _profiles(data: _io.Data, use_rep: _io.Keys) -> dict[str, Any]:
    """Return each cell's place in the data as bytes: `levels`, in `steps` of each column."""
    with quietly():
        x = _io.read_reference(data, use_rep)[1]
    known = ~np.isnan(x[:, 0])
    x = principal_components(x[known], min(x.shape[1], _PROFILE_COLUMNS))
    steps = np.maximum(np.ptp(x, axis=0) / np.iinfo(np.uint8).max, TINY)
    levels = np.zeros((len(known), x.shape[1]), np.uint8)
    levels[known] = np.round((x - x.min(axis=0)) / steps)
    return {"levels": levels.ravel(), "steps": steps, "known": known.astype(np.uint8)}
