"""The ways in which a page can colour its cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _io
from ...core.base.arrays import Bools, Floats, Ints
from .._canvas import display_names
from .._colors import AMOUNT, BAD, UNSCORED, bad_end, bad_range, bad_scale, scale
from .._panels import Panel
from .._scatter import Scatter

_SHADES = 64  # of a colour scale, which then looks smooth
_ON_TOP = 0.1  # the share of cells that is drawn over the rest
_MOST_LABELS = 200  # a column with more categories names cells, not groups
_LABEL_WORDS = ("type", "label", "annot", "ident", "cluster", "leiden", "louvain")
_TITLES = {  # in the menu, for the diagnostics whose stored names do not explain themselves
    "torn": "lost neighbours (torn)",
    "intruded": "false neighbours (intruded)",
    "kl": "KL divergence",
}
_MEANINGS = {
    "reliability": "How well a cell's neighbours in this map agree with its neighbours in the data.",
    "torn": "The share of a cell's neighbours in the data that this map draws far away from it.",
    "intruded": "The share of a cell's neighbours in this map that are far from it in the data.",
    "kl": "How much a cell's neighbourhood in this map differs from the one that it was fitted to.",
    "stress": "How much a cell's distances in this map differ from those in the map's inputs.",
}


@dataclass(frozen=True)
class Coloring:
    """A number per cell, NaN if unknown, and the palette that spans `low` to `high`.

    With `labels`, the numbers count categories. Without, `ends` say what the scale's ends mean.
    The cells of the `salient` end (1 is high, -1 low) are drawn over the rest. A diagnostic is about
    the map whose title is `owner`.
    """

    title: str
    values: Floats
    palette: list[str]
    low: float
    high: float
    labels: list[str] = field(default_factory=list)
    ends: tuple[str, str] = ("", "")
    salient: int = 0
    meaning: str = ""
    owner: str | None = None

    @property
    def on_top(self) -> Ints:
        """The cells that others must not hide."""
        values = self.salient * self.values
        known = values[~np.isnan(values)]
        if not len(known):
            return np.empty(0, np.int32)
        is_salient = (values >= np.quantile(known, 1 - _ON_TOP)) & (values > known.min())
        return np.flatnonzero(is_salient).astype(np.int32)

    def heading(self, panel: Panel) -> str:
        """Return a panel's title, which says so if these colours are about another map."""
        if self.owner in (None, panel.title):
            return panel.heading
        what = self.title.removeprefix(f"{self.owner}: ")
        return f"{panel.heading}, coloured by the {what} of {self.owner}"

    @classmethod
    def of_groups(cls, title: str, codes: Ints, palette: dict[str, Any]) -> "Coloring":
        """Colour by category, where the code -1 is unknown."""
        values = np.where(codes < 0, np.nan, codes)
        return cls(title, values, _hex(palette.values()), -0.5, len(palette) - 0.5, list(palette))

    @classmethod
    def of_numbers(cls, name: str, values: Floats, end: int = 0) -> "Coloring":
        """Colour as scanpy does, or as a fault that is bad at the high (1) or low (-1) `end`."""
        from matplotlib import colormaps, rcParams

        values = np.where(np.isfinite(values), values, np.nan)
        known = values[~np.isnan(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high = bad_range(name, known) if end else (float(known.min()), float(known.max()))
        cmap = bad_scale(high_is_bad=end > 0) if end else colormaps[rcParams["image.cmap"]]
        ends = {0: ("", ""), 1: ("good", "bad"), -1: ("bad", "good")}[end]
        high = high if high > low else low + 1
        return cls(name, values, shades(cmap), low, high, ends=ends, salient=end or 1)


def shades(cmap: Any) -> list[str]:
    """Return a colour scale as a browser takes it."""
    return _hex(cmap(np.linspace(0, 1, _SHADES)))


def _hex(colors: Any) -> list[str]:
    from matplotlib.colors import to_hex

    return [to_hex(color) for color in colors]


def likely_labels(data: _io.Data, names: Sequence[str]) -> list[str]:
    """Return that one of the `names` whose column most likely holds cell types or clusters, if any."""
    for word in _LABEL_WORDS:
        for name in names:
            if name in data.obs.columns and word in str(name).lower():
                column = _io.obs_column(data, name)
                if column.dtype.kind not in "fb" and 1 < column.nunique() <= _MOST_LABELS:
                    return [name]
    return []


def chosen(scatter: Scatter, name: str, rows: Ints) -> Coloring:
    """Colour by a column or a gene that the user named."""
    column = scatter.values(name)
    if scatter.categories(name):
        return Coloring.of_groups(name, column.cat.codes.to_numpy()[rows], scatter.palette(name))
    values = np.full(len(rows), np.nan) if column.dtype == "category" else column.to_numpy()[rows]
    return Coloring.of_numbers(name, values, scatter.bad_ends[name])


def diagnostics(data: _io.Data, panel: Panel) -> dict[str, Coloring]:
    """Colour by each of our diagnostics that a map has, by what it measures."""
    stems = {_io.short_name(panel.key), panel.key, _io.recorded_maps(data).get(panel.key)}
    found = {}
    for name in map(str, data.obs.columns):
        stem, _, what = name.rpartition("_")
        if stem not in stems or not (what == "reliable" or bad_end(data, name)):
            continue
        values = data.obs[name].astype("Float64").to_numpy(np.float64, na_value=np.nan)
        if what == "reliable":
            is_scored = _is_scored(data, stem, values)
            palette = {"reliable": BAD[0], "unreliable": BAD[3]}
            palette = palette if is_scored.all() else {"unscored": UNSCORED} | palette
            codes = np.where(is_scored, (values == 0) + len(palette) - 2, 0)
            flags = Coloring.of_groups(f"{panel.title}: unreliable cells", codes, palette)
            found[what] = replace(flags, salient=1)
        else:
            numbers = Coloring.of_numbers(name, values, bad_end(data, name))
            title = f"{panel.title}: {_TITLES.get(what, what)}"
            found[what] = replace(numbers, title=title, meaning=_MEANINGS.get(what, ""))
    return {what: replace(coloring, owner=panel.title) for what, coloring in found.items()}


def _is_scored(data: _io.Data, stem: str, flags: Floats) -> Bools:
    """Tell a cell that failed the test from one that the map lacks."""
    return np.asarray(pd.notna(data.obs.get(f"{stem}_reliability", flags))) & ~np.isnan(flags)


def unreliable(data: _io.Data) -> Bools:
    """Return which cells any stored run of `tl.reliability` found unreliable."""
    found = np.zeros(data.n_obs, bool)
    for name in data.obs.columns:
        score = f"{str(name).removesuffix('_reliable')}_reliability"
        if str(name).endswith("_reliable") and score in data.obs.columns:
            failed = _io.obs_column(data, name).eq(False).to_numpy(bool, na_value=False)
            found |= failed & _io.obs_column(data, score).notna().to_numpy()
    return found


def contributions(data: _io.Data) -> Sequence[Coloring]:
    """Colour by each view's contribution to the joint graph, if there is one."""
    if "consensus_contribution" not in data.obsm:
        return []
    values, names = _io.stored_matrix(data, "consensus", "consensus_contribution", "neighbors")
    return [
        Coloring(f"contribution of {name}", column, shades(scale(AMOUNT)), 0, 1)
        for name, column in zip(display_names(names), values.T, strict=True)
    ]
