"""A value for every cell and view: as distributions, on a map, or by group."""

from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import _io
from .._feedback import warn_all
from ..core.base.arrays import Floats
from ._canvas import INK, Canvas, Target, bars_size, heat_map, plain_axes, text_width
from ._colors import MISSING, bad_scale
from ._maps import TITLE, grid_width
from ._scatter import COLORBAR, Scatter, dot_size, read_layout
from ._subsets import Subset, subsets_by

_PANEL, ROW = 2.9, 0.2  # inches
_TAIL = 1  # percent of cells beyond each end of a map's colour scale
_RANK_STEPS = 21  # of a scale by rank, one for each 5% of the values


@dataclass(frozen=True)
class Diagnostic:
    """A cells × views matrix of errors, so lower is better. Subclasses show other kinds of value."""

    values: Floats
    names: list[str]
    label: str
    lowest_first: ClassVar[bool] = True

    def draw(
        self,
        about: _io.Description,
        basis: _io.Key | None,
        groupby: str | None,
        ncols: int,
        ax: Target,
        options: dict[str, Any],
    ) -> Canvas:
        """Draw a map per view, the groups' means, both, or without either the distributions."""
        table = pd.DataFrame(self.values.astype(np.float64), columns=self.names)
        table = table[table.mean().sort_values(ascending=self.lowest_first, kind="stable").index]
        means = None
        if groupby is not None:
            means = table.groupby(_io.obs_groups(about, groupby), observed=True).mean()
            means = means.dropna(how="all").rename(index=str)
        if basis is not None:
            layout = read_layout(about, source := _io.resolve(about, basis))
            warn_all(_io.outdated_maps(about, [source]))
            subsets = subsets_by(about, options.pop("split_by", None))
            canvas = self._maps(table, layout, subsets, means, ncols, ax, options)
        elif means is not None:
            canvas = Canvas(1, ax, size=self.groups_size(means))
        else:
            canvas = Canvas(1, ax, size=bars_size(self.names))
            self._boxes(canvas.axes[0], table)
        if means is not None:
            self.draw_groups(canvas.axes[-1], means, options)
        return canvas

    def colors(self, values: Floats, tail: float) -> dict[str, Any]:
        """Return the colour scale for `values`, of which `tail` percent may lie beyond each end."""
        low, high = np.nanpercentile(values, [tail, 100 - tail])
        return {"cmap": bad_scale(high_is_bad=self.lowest_first), "vmin": low, "vmax": high}

    def groups_size(self, means: pd.DataFrame) -> tuple[float, float]:
        """Return the inches that `draw_groups` needs."""
        return (
            2.2 + text_width(means.index, "small") + 0.35 * means.shape[1],
            1.2 + text_width(self.names) / 1.4 + ROW * len(means),
        )

    def draw_groups(self, ax: Any, means: pd.DataFrame, options: dict[str, Any]) -> None:
        """Draw the groups' means as a heat map."""
        style = self.colors(means.to_numpy(), 0)
        style["cmap"] = options.get("cmap", style["cmap"])
        heat_map(
            ax, means.to_numpy(), list(means.index), list(means), f"mean {self.label}", **style
        )

    def _boxes(self, ax: Any, table: pd.DataFrame) -> None:
        quantiles, rows = (
            table.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy(),
            np.arange(table.shape[1]),
        )
        ax.hlines(rows, quantiles[0], quantiles[4], color=INK, linewidth=1)
        ax.hlines(rows, quantiles[1], quantiles[3], color=INK, linewidth=8)
        ax.plot(quantiles[2], rows, "o", color="white", markeredgecolor="black", markersize=5)
        ax.set_yticks(rows, list(table))
        ax.set(xlabel=self.label, ylim=(len(rows) - 0.5, -0.5))
        ax.set_title("median, middle 50% and middle 90% of cells", fontsize="small", color="0.4")
        plain_axes(ax)

    def _maps(
        self,
        table: pd.DataFrame,
        layout: Floats,
        subsets: list[Subset],
        means: pd.DataFrame | None,
        ncols: int,
        ax: Target,
        options: dict[str, Any],
    ) -> Canvas:
        scatter = Scatter(len(table), dict(table.items()))
        beside = None if means is None else self.groups_size(means)
        size = (_PANEL, _PANEL + TITLE)
        contents = [*product(table, subsets)]
        ncols = ncols if len(subsets) == 1 else grid_width(None, table.shape[1], len(subsets))
        canvas = Canvas(len(contents), ax, ncols=ncols, size=size, margin=COLORBAR, beside=beside)
        panels = canvas.axes[: len(contents)]
        canvas.square(panels)
        style = self.colors(table.to_numpy(), _TAIL)
        if options.keys() & {"vmin", "vmax", "vcenter", "norm"}:
            limits = {} if "norm" in options else Diagnostic.colors(self, table.to_numpy(), _TAIL)
            style = limits | {"cmap": style["cmap"]}
        style |= {"size": dot_size(len(table), _PANEL), "sort_order": False, "na_color": MISSING}
        style |= options | {"colorbar_loc": None}
        for panel, (name, subset) in zip(panels, contents, strict=True):
            scatter.draw(panel, layout, name, subset.title(name), among=subset.cells, **style)
            panel.set(xlabel="", ylabel="")
        bar = canvas.figure.colorbar(panels[0].collections[-1], ax=panels, shrink=0.7, aspect=30)
        bar.set_label(self.label)
        if "norm" in style and "norm" not in options:
            ticks = bar.norm.inverse(np.linspace(0, 1, 6))
            bar.set_label(f"{self.label},\ncolours spaced by rank")
            bar.set_ticks(ticks, labels=[f"{tick:.4g}" for tick in ticks])
        return canvas


class Scores(Diagnostic):
    """Scores, which are bad when low, and of which most lie close to the best."""

    lowest_first = False

    def colors(self, values: Floats, tail: float) -> dict[str, Any]:
        """Space the colours by rank, so that one poor view does not take up the whole scale."""
        from matplotlib.colors import FuncNorm

        steps = np.unique(np.nanpercentile(values, np.linspace(tail, 100 - tail, _RANK_STEPS)))
        if len(steps) < 3 or not tail:
            return super().colors(values, tail)
        ranks = np.linspace(0, 1, len(steps))
        pair = (lambda x: np.interp(x, steps, ranks), lambda rank: np.interp(rank, ranks, steps))
        return {"cmap": bad_scale(high_is_bad=False), "norm": FuncNorm(pair, steps[0], steps[-1])}
