"""All that the linked maps show, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks, _io
from ..._feedback import Notes
from ...core.base.arrays import TINY, Ints, principal_components
from .._canvas import INK
from .._panels import Panel
from .._scatter import Scatter
from . import colorings
from .colorings import Coloring
from .maps import CellContributions, ShownMap
from .sample import Sample

_PROFILE_COLUMNS = 50  # as in a usual PCA, which then travels whole, at a byte a number
_HOVERED_LABELS = 3  # a longer tooltip would hide the map


@dataclass(frozen=True)
class ShownCells:
    """The cells to show, the description through which they are read, and the user's colours for them.

    `codes` has the group of every cell, shown or not, for those places in `chosen` that have groups.
    The `notes` say which colours are out of date.
    """

    sample: Sample
    about: _io.Description
    names: list[str]
    chosen: list[Coloring]
    codes: dict[int, Ints]
    notes: Notes

    @classmethod
    def of(
        cls,
        whole: _io.Description,
        colors: Sequence[str],
        max_cells: int,
        rng: _checks.Seed,
        where: dict[str, Any],
        groups: Sequence[str] = (),
    ) -> "ShownCells":
        """Read the colours, and choose the cells.

        `groups` are columns to put first, as categories even if they hold numbers. `where` says
        where to look for genes.
        """
        most, generator = _checks.integer("max_cells", max_cells, 100), _checks.generator(rng)
        colors = [*dict.fromkeys([*groups, *colors])]
        scatter = Scatter.of(whole, [*colors], where, groups)
        codes = {
            place: scatter.values(color).cat.codes.to_numpy()
            for place, color in enumerate(colors)
            if scatter.categories(color)
        }
        sample = Sample.draw(most, [*codes.values()], colorings.unreliable(whole), generator)
        about = whole.among(sample.rows)
        names = [str(name) for name in about.cell_names]
        chosen = [colorings.chosen(scatter, color, sample.rows) for color in colors]
        return cls(sample, about, names, chosen, codes, _io.outdated_columns(whole, colors))

    @property
    def fair(self) -> Ints:
        """The rows of the shown cells that were not added for being unreliable."""
        return np.flatnonzero(~np.isin(self.sample.rows, self.sample.extra))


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
    def of(
        cls,
        shown: ShownCells,
        maps: list[ShownMap],
        panels: list[Panel],
        reference: _io.Reference,
        contributions: CellContributions | None,
    ) -> "Scene":
        """Gather the user's colours, then every diagnostic that the shown cells have for the panels."""
        found, scores = [*shown.chosen], []
        for shown_map, panel in zip(maps, panels, strict=True):
            own = colorings.diagnostics(shown_map.diagnostics, panel.title)
            scores.append([len(found)] if "reliability" in own else [])
            found += [own[what] for what in sorted(own, key=lambda what: what != "reliability")]
        found += colorings.contributions(*contributions) if contributions else []
        if not found:
            found = [Coloring.of_groups("nothing", np.zeros(len(shown.names), int), {"cells": INK})]
        labels = [place for place, c in enumerate(shown.chosen) if c.labels][:_HOVERED_LABELS]
        hovered = [labels + (score or scores[0]) for score in scores]
        profiles = _profiles(shown.about, reference) if reference.are_data else None
        return cls(shown.names, panels, found, hovered, profiles, shown.sample)


def color_names(about: _io.Description, color: str | Sequence[str] | None) -> list[str]:
    """Return the colours that the user named, each once, or else the likeliest labels."""
    if color is None:
        return [name] if (name := _io.likely_labels(about, about.root.columns)) else []
    return [*dict.fromkeys([color] if isinstance(color, str) else color)]


def _profiles(about: _io.Description, reference: _io.Reference) -> dict[str, Any]:
    """Return each cell's place in the data as bytes: `levels`, in `steps` of each column."""
    x = _io.load_reference(about, reference).arrays[0]
    known = ~np.isnan(x[:, 0])
    x = principal_components(x[known], min(x.shape[1], _PROFILE_COLUMNS))
    steps = np.maximum(np.ptp(x, axis=0) / np.iinfo(np.uint8).max, TINY)
    levels = np.zeros((len(known), x.shape[1]), np.uint8)
    levels[known] = np.round((x - x.min(axis=0)) / steps)
    return {"levels": levels.ravel(), "steps": steps, "known": known.astype(np.uint8)}
