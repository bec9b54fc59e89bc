"""The ways in which a page can colour its cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import _io
from ...core.base.arrays import Bools, Floats, Ints
from .._canvas import display_names
from .._colors import AMOUNT, BAD, UNSCORED, bad_end_of, bad_range, bad_scale, scale
from .._panels import Panel
from .._scatter import Scatter

_SHADES = 64  # of a colour scale, which then looks smooth
_ON_TOP = 0.1  # the share of cells that is drawn over the rest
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

    @property
    def is_diagnostic(self) -> bool:
        """Whether it marks faults, on a scale on which grey is good."""
        return self.owner is not None or "good" in self.ends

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


def chosen(scatter: Scatter, name: str, rows: Ints) -> Coloring:
    """Colour by a column or a gene that the user named."""
    column = scatter.values(name)
    if scatter.categories(name):
        return Coloring.of_groups(name, column.cat.codes.to_numpy()[rows], scatter.palette(name))
    values = np.full(len(rows), np.nan) if column.dtype == "category" else column.to_numpy()[rows]
    return Coloring.of_numbers(name, values, scatter.bad_ends[name])


def diagnostics(stored: Mapping[str, Floats], title: str) -> dict[str, Coloring]:
    """Colour by each of the diagnostics of the map `title`, by what it measures."""
    found = {}
    for what, values in stored.items():
        if what == "reliable":  # a cell that failed the test differs from one that the map lacks
            is_scored = ~np.isnan(values + stored.get("reliability", 0))
            palette = {"reliable": BAD[0], "unreliable": BAD[3]}
            palette = palette if is_scored.all() else {"unscored": UNSCORED} | palette
            codes = np.where(is_scored, (values == 0) + len(palette) - 2, 0)
            flags = Coloring.of_groups(f"{title}: unreliable cells", codes, palette)
            found[what] = replace(flags, salient=1)
        else:
            numbers = Coloring.of_numbers(what, values.astype(np.float64), bad_end_of(what))
            name = f"{title}: {_TITLES.get(what, what)}"
            found[what] = replace(numbers, title=name, meaning=_MEANINGS.get(what, ""))
    return {what: replace(coloring, owner=title) for what, coloring in found.items()}


def unreliable(about: _io.Description) -> Bools:
    """Return which cells any stored run of `tl.reliability` found unreliable."""
    found = np.zeros(about.n_cells, bool)
    for name in about.root.columns:
        score = f"{str(name).removesuffix('_reliable')}_reliability"
        if str(name).endswith("_reliable") and score in about.root.columns:
            failed = _io.obs_column(about, name).eq(False).to_numpy(bool, na_value=False)
            found |= failed & _io.obs_column(about, score).notna().to_numpy()
    return found


def contributions(values: Floats, names: list[str]) -> Sequence[Coloring]:
    """Colour by each view's contribution to the joint graph."""
    return [
        Coloring(f"contribution of {name}", column, shades(scale(AMOUNT)), 0, 1)
        for name, column in zip(display_names(names), values.T, strict=True)
    ]
