"""Names of points and of groups: on the data without overlap, or in a legend that fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.base.arrays import Floats
from ._canvas import font_inches, text_width
from ._colors import ink_on

LEGEND_FONT = "small"
_ROW, _KEY = 1.42, 3.2  # a legend's row height, and the room for its dot and gaps, in font sizes
_TALLEST = 7.0  # inches: a map grows with its legend up to what a screen or a page can show
_WIDEST_NAME, _MOST_COVERED = 0.45, 0.15  # shares of a map's width and area that names may hide
_WITH_MARGINS = 1.1  # matplotlib leaves 5% at each side
_BOLD = 1.15  # times the width of plain text
_CORE = (15, 85)  # the percentiles that bound a group on the map, without its outlying cells
_DIRECTIONS, _FARTHEST, _STEP = 12, 0.6, 0.01  # of the search for a free spot, in widths of the map


@dataclass(frozen=True)
class LegendShape:
    """A legend's number of columns, and its size in inches."""

    ncols: int = 0
    width: float = 0.0
    height: float = 0.0

    @classmethod
    def of(cls, labels: Sequence[str], rows: int, font: Any = LEGEND_FONT) -> "LegendShape":
        """Measure a legend of at most `rows` entries in a column."""
        ncols, em = -(-len(labels) // rows), font_inches(font)
        columns = np.array_split(np.array(labels, dtype=object), ncols)
        width = sum(text_width(list(column), font) + _KEY * em for column in columns)
        return cls(ncols, width + em, (len(columns[0]) * _ROW + 2) * em)

    @classmethod
    def beside(
        cls, labels: Sequence[str], room: tuple[float, float], font: Any = LEGEND_FONT
    ) -> "LegendShape":
        """Return the flattest legend that is no wider than its maps, which may outgrow `room`."""
        fewest, most = (max(int(h / font_inches(font) / _ROW) - 2, 1) for h in (room[1], _TALLEST))
        for rows in range(fewest, max(fewest, most) + 1):
            shape = cls.of(labels, rows, font)
            if shape.ncols == 1 or shape.width <= room[0] * max(shape.height / room[1], 1):
                break
        return shape


def add_legend(
    owner: Any, entries: Mapping[str, Any], *, numbered: bool = False, **style: Any
) -> None:
    """Give a figure or axes a legend of labels and their colours, as dots or as numbered badges."""
    from matplotlib.lines import Line2D

    dots = [Line2D([], [], marker="o", linestyle="", color=color) for color in entries.values()]
    if numbered:
        style["handler_map"] = {dot: _Badge(number) for number, dot in enumerate(dots, start=1)}
    defaults = {
        "frameon": False,
        "fontsize": LEGEND_FONT,
        "handletextpad": 0.2,
        "columnspacing": 0.6,
        "labelspacing": 0.3,
    }
    legend = owner.legend(dots, [" "] * len(dots), **defaults | style)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)  # afterwards, because matplotlib may drop a label that starts with _


@dataclass(frozen=True)
class _Badge:
    """Draws a legend's key as its number on its colour."""

    number: int

    def legend_artist(self, legend: Any, dot: Any, fontsize: float, box: Any) -> Any:
        from matplotlib.text import Text

        text = Text(box.width / 2, box.height / 2, ha="center", va="center_baseline")
        text.set(**_badge(self.number, dot.get_color(), 0.8 * fontsize))
        box.add_artist(text)
        return text


def _badge(number: int, color: Any, fontsize: Any) -> dict[str, Any]:
    frame = {"boxstyle": "round,pad=0.2,rounding_size=0.5", "fc": color, "ec": "white", "lw": 0.6}
    style = {"color": ink_on(color), "fontsize": fontsize, "fontweight": "bold", "bbox": frame}
    return {"text": str(number), "path_effects": [], **style}


def names_fit(labels: Sequence[str], side: float, font: Any) -> bool:
    """Return whether the labels can lie on a map of `side` inches and leave it visible."""
    widths = np.array([text_width([label], font) for label in labels]) / side
    covered = widths.sum() * _ROW * font_inches(font) / side
    are_short = max(map(len, labels)) <= len(str(len(labels))) + 1  # numbers would gain nothing
    return are_short or (widths.max() <= _WIDEST_NAME and covered <= _MOST_COVERED)


def tidy_names(
    ax: Any,
    texts: Sequence[Any],
    layout: Floats,
    groups: Mapping[str, Any],
    side: float,
    badges: Mapping[str, Any] | None,
) -> None:
    """Move apart the names that scanpy wrote on a map, or the numbers of `badges` in their place.

    `groups` holds each group's coordinates. No name is put on a group small enough to be hidden.
    """
    for text in texts:
        text.set_visible(bool(np.isfinite(text.get_position()).all()))
    texts = [text for text in texts if text.get_visible()]
    if badges is not None:
        numbers = {label: number for number, label in enumerate(badges, start=1)}
        for text in texts:
            label = text.get_text()
            text.set(**_badge(numbers[label], badges[label], text.get_fontsize()))
    corner, span = square_around(layout)
    points = (np.reshape([text.get_position() for text in texts], (-1, 2)) - corner) / span
    sizes = np.array([_extent(text) for text in texts]) / side
    cores = [
        np.nanpercentile(cells, _CORE, axis=0) for cells in groups.values() if cells.count().all()
    ]
    low, high = (np.reshape(cores, (-1, 2, 2)).swapaxes(0, 1) - corner) / span
    is_small = (high - low).prod(axis=1) < np.median(sizes.prod(axis=1))
    avoided = (low + high)[is_small] / 2, (high - low)[is_small] / 2
    for text, point, place in zip(texts, points, label_places(points, sizes, avoided), strict=True):
        text.set_position(corner + span * place)
        text.set_in_layout(False)
        if (place != point).any():
            ends = corner + span * np.array([point, place])
            ax.plot(*ends.T, color="0.25", linewidth=0.5, scalex=False, scaley=False)


def square_around(layout: Floats) -> tuple[Floats, float]:
    """Return the lower left corner and the side of the square in which a map is drawn."""
    low, high = np.nanmin(layout, axis=0), np.nanmax(layout, axis=0)
    span = _WITH_MARGINS * (high - low).max() or 1.0
    return (low + high - span) / 2, span


def _extent(text: Any) -> tuple[float, float]:
    """Return the inches that a label takes, in bold and with its halo or badge."""
    font = text.get_fontsize()
    em = font_inches(font)
    return _BOLD * text_width([text.get_text()], font) + 0.5 * em, _ROW * em


def label_places(points: Floats, sizes: Floats, avoided: tuple[Floats, Floats | float]) -> Floats:
    """Give each label in turn the free spot nearest to its point, within the unit square.

    No label covers the `avoided` boxes, given by their centres and half their sizes.
    """
    angles = np.arange(_DIRECTIONS) * np.pi / (_DIRECTIONS / 2)
    turns = np.column_stack([np.cos(angles), np.sin(angles)])
    steps = np.arange(0, _FARTHEST, _STEP)[:, None, None]
    taken, halves = avoided[0], np.broadcast_to(avoided[1], avoided[0].shape)
    for point, half in zip(points, sizes / 2, strict=True):
        spots = (point + turns * steps).reshape(-1, 2)
        is_apart = (np.abs(spots[:, None] - taken) > half + halves).any(axis=2).all(axis=1)
        is_inside = (np.abs(spots - 0.5) + half < 0.5).all(axis=1)
        taken = np.vstack([taken, spots[np.argmax(is_apart & is_inside)]])
        halves = np.vstack([halves, half])
    return taken[len(taken) - len(points) :]
