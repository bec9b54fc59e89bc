"""The linked maps as a widget, whose selection comes back to Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import anywidget
import numpy as np
import pandas as pd
import traitlets
from matplotlib.path import Path

from ... import _io
from ...core.base.arrays import Bools, Floats
from .scene import ShownCells
from .widgets import asset

# What a lasso does to the selection before it. Bokeh chooses by the keys held, and does not say which.
_MODES: list[Callable[[Bools, Bools], Bools]] = [
    lambda _, inside: inside,
    np.logical_or,
    np.logical_and,
    np.greater,
    np.logical_xor,
]


@dataclass
class Selection:
    """Extends a choice among the shown cells to all the cells of the `whole` object.

    `layouts` are the shown cells' places in the panels of the `sources`.
    """

    whole: _io.Description
    shown: ShownCells
    sources: list[_io.Source]
    layouts: list[Floats]

    def __post_init__(self) -> None:
        self.names = self.whole.cell_names.copy()
        self.is_selected = np.zeros(len(self.names), bool)

    def after(self, event: Mapping[str, Any]) -> pd.Index:
        """Take the shown `cells` that are now selected, and any `lasso` or legend's `groups` behind it."""
        rows, found = self.shown.sample.rows, np.zeros(len(self.names), bool)
        is_chosen = np.isin(np.arange(len(rows)), event["cells"])
        if not self.shown.sample.is_whole and (lasso := event.get("lasso")):
            corners = np.column_stack([lasso["x"], lasso["y"]])
            inside = Path(corners).contains_points(self._places(lasso["panel"]))
            outcomes = (mode(self.is_selected, inside) for mode in _MODES)
            found = min(outcomes, key=lambda outcome: np.sum(outcome[rows] != is_chosen))
        elif (groups := event.get("groups")) and groups["coloring"] in self.shown.codes:
            found = np.isin(self.shown.codes[groups["coloring"]], groups["codes"])
        found[rows] = is_chosen
        self.is_selected = found
        return self.names[found]

    def _places(self, panel: int) -> Floats:
        """Return where every cell would be drawn. A panel is an affine picture of its view."""
        x = _io.read_matrix(self.whole, self.sources[panel])
        known = ~np.isnan(self.layouts[panel][:, 0])
        own, drawn = x[self.shown.sample.rows[known]], self.layouts[panel][known]
        centre = own.mean(axis=0, dtype=np.float64)
        turn = np.linalg.lstsq(own - centre, drawn - drawn.mean(axis=0), rcond=None)[0]
        return (x - centre) @ turn + drawn.mean(axis=0)


class LiveMaps(anywidget.AnyWidget):
    """Linked maps. `selected` holds the names of the selected cells, and can be observed."""

    _esm = asset("live.js")
    _page = traitlets.Unicode().tag(sync=True)
    selected = traitlets.Instance(pd.Index, read_only=True)

    def __init__(self, page: str, selection: Selection) -> None:
        super().__init__(_page=page)
        self._selection = selection
        self.set_trait("selected", selection.names[:0])
        self.on_msg(self._select)

    def _select(self, _: object, event: Mapping[str, Any], buffers: object) -> None:
        self.set_trait("selected", self._selection.after(event))

    def __repr__(self) -> str:
        return f"<Linked maps, with {len(self.selected):,} cells selected>"
