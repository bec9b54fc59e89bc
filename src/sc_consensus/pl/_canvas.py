"""The figure that a plot draws on, and how it is handed back."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .. import _checks
from .._feedback import log

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Target: TypeAlias = "Axes | Sequence[Axes] | None"
Drawn: TypeAlias = "Figure | Axes | list[Axes] | None"
Save: TypeAlias = bool | str | os.PathLike[str] | None

PANEL = 3.6  # inches, so that three maps and their legends fit a screen
INK, ACCENT = "#4c72b0", "#c44e52"
SAVED_DPI = 150  # the lowest resolution of a saved figure; scanpy, too, warns below it
_POINTS_PER_INCH = 72
_MEASURED_LINES = 10  # measuring text is slow, so only the lines with most letters are measured
_BAR_ROWS = 14  # a heat map's colour bar is at most as tall as this many rows


class Canvas:
    """A grid of panels: the user's `ax`, or a new figure with a `margin` on the right.

    `beside` gives the size of one more panel, which stands to the right of the whole grid.
    """

    def __init__(
        self,
        n_panels: int = 1,
        ax: Target = None,
        *,
        ncols: int = 4,
        size: tuple[float, float] = (PANEL, PANEL),
        margin: float = 0.0,
        projection: str | None = None,
        beside: tuple[float, float] | None = None,
    ) -> None:
        import matplotlib.pyplot as plt

        self.is_own = ax is None
        if ax is not None:
            n_panels += beside is not None
            self.axes: list[Any] = list(np.ravel(np.array(ax, dtype=object)))
            if len(self.axes) < n_panels:
                raise ValueError(
                    f"This plot has {n_panels} panels, but `ax` holds only {len(self.axes)}. Pass "
                    f"{n_panels} axes, or leave out `ax` to get a new figure."
                )
            self.axes = self.axes[:n_panels]
            self.figure: Any = self.axes[0].figure
            return
        ncols = min(_checks.integer("ncols", ncols), n_panels)
        nrows = -(-n_panels // ncols)
        width, height = ncols * size[0] + margin, nrows * size[1]
        extra = beside or (0, 0)
        self.figure = plt.figure(
            figsize=(width + extra[0], max(height, extra[1])), layout="constrained"
        )
        if beside:
            left, right = self.figure.add_gridspec(1, 2, width_ratios=[width, beside[0]])
            places = [*left.subgridspec(nrows, ncols)][:n_panels]
            places.append(right.subgridspec(1, 1)[0])
        else:
            places = [*self.figure.add_gridspec(nrows, ncols)][:n_panels]
        self.axes = [self.figure.add_subplot(place, projection=projection) for place in places]

    def square(self, panels: Sequence[Any] | None = None) -> None:
        """Keep the frames of maps square, whatever stands beside them. A user's axes stay as given."""
        for panel in (self.axes if panels is None else panels) if self.is_own else ():
            if panel.name != "3d":
                panel.set_box_aspect(1)

    def finish(
        self, *, show: bool | None, return_fig: bool, save: Save = None, name: str = "plot"
    ) -> Drawn:
        """Keep all text literal, then save under `name`, show or return the plot as scanpy would."""
        import matplotlib.pyplot as plt
        import scanpy as sc
        from matplotlib.text import Text

        for owner in [self.figure] if self.is_own else self.axes:
            for text in owner.findobj(Text):
                text.set(parse_math=False, usetex=False)
        if path := _figure_path(sc.settings.autosave if save is None else save, name):
            _write(self.figure, path)
        if show or (show is None and self.is_own and not return_fig and sc.settings.autoshow):
            plt.show()
            return self.figure if return_fig else None
        if return_fig:
            return self.figure
        if path and self.is_own:
            plt.close(self.figure)
        return self.axes[0] if len(self.axes) == 1 else self.axes


def _figure_path(save: Save, name: str) -> Path | None:
    """Return a path as it is. For True or a file name's ending, follow scanpy's settings."""
    import scanpy as sc
    from matplotlib.backend_bases import FigureCanvasBase

    if not isinstance(save, bool | str | os.PathLike):
        raise TypeError(
            f"`save` must be True, a suffix such as '_cd4.png', or a path such as "
            f"'figures/map.pdf', but it is {save!r}."
        )
    if save is False:
        return None
    ending = "" if save is True else os.fspath(save)
    stem, dot, extension = ending.rpartition(".")
    if not dot or extension.lower() not in FigureCanvasBase.get_supported_filetypes():
        stem, extension = ending, sc.settings.file_format_figs
    if isinstance(save, os.PathLike) or Path(ending).name != ending:
        return Path(f"{stem}.{extension}").expanduser()
    name = re.sub(r"[^\w.-]+", "_", name)
    return Path(sc.settings.figdir, f"{name}{stem}{sc.settings.plot_suffix}.{extension}")


def _write(figure: Any, path: Path) -> None:
    from matplotlib import rcParams

    figure = figure.figure  # the whole, if this is a subfigure
    dpi = rcParams["savefig.dpi"]
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(
        path, dpi=max(figure.dpi, SAVED_DPI) if dpi == "figure" else dpi, bbox_inches="tight"
    )
    log(f"saved the figure as {path}")


def font_inches(font: Any) -> float:
    """Return a font size, given as matplotlib takes it, in inches."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=font).get_size_in_points() / _POINTS_PER_INCH


def text_width(labels: Sequence[Any], font: Any = None) -> float:
    """Return how many inches the widest label takes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    lines = [line for label in labels for line in str(label).splitlines()]
    measure, style = text_to_path.get_text_width_height_descent, FontProperties(size=font)
    longest = sorted(lines, key=len)[-_MEASURED_LINES:]
    return (
        max((measure(line, style, ismath=False)[0] for line in longest), default=0.0)
        / _POINTS_PER_INCH
    )


def bars_size(names: Sequence[str]) -> tuple[float, float]:
    """Return the inches of a chart with a bar for each of the `names`."""
    return 4 + text_width(names), 1 + 0.28 * len(names)


def display_name(key: str) -> str:
    """Return a view's key as a title: `rna:pca` for `rna:X_pca`."""
    return ":".join(part.removeprefix("X_").removeprefix("cand_") for part in key.split(":"))


def display_names(keys: Sequence[str]) -> list[str]:
    """Return the keys as titles, in full where two would read alike."""
    short = [display_name(str(key)) for key in keys]
    return [
        name if short.count(name) == 1 else str(key).removeprefix("X_")
        for name, key in zip(short, keys, strict=True)
    ]


def plain_axes(ax: Axes) -> None:
    """Drop the frame's top and right, and the grid."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)


def heat_map(
    ax: Any,
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    label: str,
    **style: Any,
) -> None:
    """Draw a labelled matrix with a colour bar."""
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **style)
    ax.set_xticks(range(len(columns)), columns, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(rows)), rows)
    ax.tick_params(length=0, labelsize="small")
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=min(1, _BAR_ROWS / len(rows)))
