"""Cells as points, drawn by scanpy from a small AnnData that holds only what is plotted."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from .. import _io
from ..core.base.arrays import Bools, Floats
from ._canvas import INK, PANEL
from ._colors import (
    MISSING,
    SCANPY_COLORS,
    bad_end,
    bad_range,
    bad_scale,
    default_palette,
    meaning_of,
)
from ._labels import tidy_names

_RASTER_CELLS = 5000  # more dots make a PDF or an SVG slow to open
_INK, _LARGEST_DOT = 4600, 6  # square points per square inch of map: of all dots, and of one
_SMALLEST_DOT = 0.5  # square points; smaller dots are not visible
COLORBAR = 0.8  # inches
NAME_FONT = "small"
_OTHERS = "#e4e4e4"  # the cells of other conditions
_GEOMETRY = ("size", "marker", "components", "dimensions", "projection", "frameon")
_SCALES = ("norm", "vcenter", "mask_obs")  # options with which scanpy has its own range of colours


class Scatter:
    """Colour columns, ready to be drawn on any layout of the same cells."""

    def __init__(self, n_cells: int, columns: Mapping[str, pd.Series]) -> None:
        obs = pd.DataFrame(
            {name: _plottable(x).array for name, x in columns.items()},
            index=np.arange(n_cells).astype(str),
        )
        self._holder = AnnData(obs=obs)
        self.bad_ends: dict[str | None, int] = {}

    @classmethod
    def of(
        cls,
        about: _io.Description,
        colors: list[str | None],
        options: dict[str, Any],
        groups: Sequence[str] = (),
    ) -> "Scatter":
        """Read the named columns and genes, taking from `options` those that say where to look.

        `groups` are columns of `obs` whose numbers, if they hold any, name categories.
        """
        where = {name: options.pop(name, None) for name in ("layer", "use_raw", "gene_symbols")}
        columns = {
            name: _io.cell_values(about, name, **where) for name in colors if name is not None
        }
        columns |= {name: _io.obs_groups(about, name).astype("category") for name in groups}
        columns |= {name: _with_unscored(about, name, x) for name, x in columns.items()}
        if isinstance(options.get("mask_obs"), str):
            options["mask_obs"] = _io.obs_column(about, options["mask_obs"]).to_numpy(bool)
        scatter = cls(about.n_cells, columns)
        for name in columns:
            scatter.bad_ends[name] = 0 if scatter.categories(name) else bad_end(about, name)
            if (palette := _io.palette_of(about, name)) and (labels := scatter.categories(name)):
                known = {str(label): colour for label, colour in palette.items()}
                if known.keys() >= set(labels):
                    scatter._holder.uns[f"{name}_colors"] = [known[label] for label in labels]
        return scatter

    def categories(self, color: str | None) -> list[str]:
        """Return a colour's categories, none if it is continuous."""
        column = self._holder.obs.get(color)
        return (
            list(column.cat.categories) if column is not None and column.dtype == "category" else []
        )

    def values(self, color: str) -> pd.Series:
        """Return a colour's column, as floats or as categories."""
        return self._holder.obs[color]

    def palette(self, color: str, shown: Any = None) -> dict[str, Any]:
        """Return the colour of each category, or of those `shown`: as drawn, stored or by default."""
        labels = self.categories(color)
        colors = self._holder.uns.get(f"{color}_colors")
        pairs = zip(
            labels, default_palette(len(labels)) if colors is None else colors, strict=False
        )
        return {label: c for label, c in pairs if shown is None or label in np.ravel(shown)}

    def draw(
        self,
        ax: Any,
        layout: Floats,
        color: str | None,
        title: str,
        *,
        among: Bools | None = None,
        numbered: bool = False,
        **options: Any,
    ) -> None:
        """Draw one panel, at equal aspect. If `numbered`, names on the data become numbers.

        With `among`, only those cells are coloured, over the others in grey.
        """
        import scanpy as sc

        if among is not None:
            alike = {name: options[name] for name in _GEOMETRY if name in options}
            others = np.where(among[:, None], np.nan, layout)
            self.draw(ax, others, None, title, na_color=_OTHERS, **alike)
            layout = np.where(among[:, None], layout, np.nan)
            options = options if color else {"na_color": INK} | options
        self._holder.obsm["X_map"] = layout
        options = self._defaults(color, options) | options
        if color and len(self.categories(color)) > SCANPY_COLORS and "palette" not in options:
            # scanpy would draw so many categories all in grey.
            self._holder.uns[f"{color}_colors"] = [*self.palette(color).values()]
        n_collections, n_texts = len(ax.collections), len(ax.texts)
        sc.pl.embedding(
            self._holder,
            "X_map",
            color=color,
            title=title,
            ax=ax,
            show=False,
            save=False,
            **options,
        )
        for points in ax.collections[n_collections:]:
            points.set_rasterized(len(layout) > _RASTER_CELLS)
            if color and self.bad_ends.get(color) and points.colorbar is not None:
                points.colorbar.set_label(meaning_of(color), fontsize="small")
        # The limits of shared axes cannot be changed for one panel, so its frame is changed instead.
        is_shared = len(ax.get_shared_x_axes().get_siblings(ax)) > 1
        ax.set_aspect("equal", adjustable="box" if is_shared else "datalim")
        if ax.name == "3d":
            return
        points = ax.collections[n_collections:][-1]
        if self.bad_ends.get(color, 0) < 0 and options.get("sort_order", True):
            _lowest_on_top(points)
        if color and (names := ax.texts[n_texts:]):
            badges = self.palette(color, options.get("groups")) if numbered else None
            drawn = layout[:, shown_columns(options)]
            side = min(ax.bbox.size) / ax.figure.dpi
            groups = dict(
                iter(pd.DataFrame(drawn).groupby(self.values(color).array, observed=True))
            )
            tidy_names(ax, names, drawn, groups, side, badges)

    def _defaults(self, color: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
        defaults: dict[str, Any] = {"size": dot_size(self._holder.n_obs, PANEL)}
        if given.get("legend_loc") == "on data":
            defaults |= {
                "legend_fontsize": NAME_FONT,
                "legend_fontoutline": 2,
                "na_in_legend": False,
            }
        if color and "NA" in self.categories(color):
            defaults["na_in_legend"] = False  # scanpy would add a second "NA", for missing values
        if (
            color
            and not self.categories(color)
            and not any(given.get(x) is not None for x in _SCALES)
        ):
            # Matplotlib would take the range from only those cells that have a position.
            known = self.values(color)[np.isfinite(self.values(color))]
            defaults |= {"vmin": known.min(), "vmax": known.max()} if len(known) else {}
        if color and (end := self.bad_ends.get(color)):
            if not given.keys() & {"cmap", "color_map"}:
                defaults |= {"cmap": bad_scale(high_is_bad=end > 0), "na_color": MISSING}
            if "norm" not in given:
                low, high = bad_range(color, self.values(color).to_numpy())
                defaults |= {"vmin": low, "vmax": high}
        return defaults


def dot_size(n_cells: int, side: float) -> float:
    """Return the size at which the cells cover about the same share of any map of `side` inches."""
    return float(np.clip(_INK * side**2 / n_cells, _SMALLEST_DOT, _LARGEST_DOT * side**2))


def shown_columns(options: Mapping[str, Any]) -> list[int]:
    """Return the two columns that scanpy draws."""
    if (components := options.get("components")) is not None:
        return [int(number) - 1 for number in re.findall(r"\d+", str(components))[:2]] or [0, 1]
    return [*np.ravel(options.get("dimensions") or (0, 1))[:2]]


def _lowest_on_top(points: Any) -> None:
    values = points.get_array()
    order = np.argsort(np.ma.filled(-values, -np.inf), kind="stable")
    points.set(offsets=points.get_offsets()[order], array=values[order])
    if len(points.get_sizes()) > 1:
        points.set_sizes(points.get_sizes()[order])


def _with_unscored(about: _io.Description, name: str, column: pd.Series) -> pd.Series:
    """Give the True or False of `tl.reliability` a third value, for cells that it could not score."""
    score = f"{name.removesuffix('_reliable')}_reliability"
    if not name.endswith("_reliable") or score not in about.root.columns:
        return column
    is_unscored = _io.obs_column(about, score).isna()
    return column.astype(str).mask(is_unscored, "unscored") if is_unscored.any() else column


def _plottable(column: pd.Series) -> pd.Series:
    """Return a column as floats, or as categories that are text."""
    if column.dtype.kind in "fiu":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan))
    if column.dtype != "category":
        column = column.astype(pd.CategoricalDtype(natsorted(column.dropna().unique())))
    return column.cat.rename_categories([str(label) for label in column.cat.categories])


def read_layout(about: _io.Description, source: _io.Source) -> Floats:
    """Return a map's coordinates, if they can be drawn."""
    _io.check_version(source.record_key, source.record)
    if len(source.columns) == 1:
        raise ValueError(
            f"{source.key!r} has only one column, and a plot needs two. Compute it again with "
            "`n_components=2`, or plot another embedding."
        )
    return _io.read_matrix(about, source)
