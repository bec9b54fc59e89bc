"""A scene as Bokeh models. What they do when used is in `explore.js`.

No text of the user's goes into code or a template: it travels as data, or is escaped here.
"""

from dataclasses import replace
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure

from ...core.base.arrays import Floats
from .._colors import AMOUNT, MISSING, scale
from .._panels import ONE_ROW, Panel
from .colorings import Coloring, shades
from .scene import Scene

_DISTANCE = "distance in the data from a clicked cell"
_UNSELECTED = "#e2e5ea"
_LISTED = 200  # a longer legend would only slow the page
_STEPS = 4096  # places across a map: finer than a zoomed screen, and they compress to half
_REACH = 0.53  # of a map's span, from its centre to the frame
_LONGEST_LABEL, _KEY = 42, 5  # letters in a legend's entry, and the room for its dot
_MOST_COLUMNS = 6  # of maps
_WIDEST_IN_A_ROW, _WIDEST_IN_A_GRID = 560, 380  # pixels of a map, so that all fit one screen


def asset(name: str) -> str:
    """Return a script or a style sheet that ships beside this file."""
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def linked_maps(scene: Scene, *, live: bool = False) -> models.Column:
    """Return the controls, the maps and their legends, all tied to one table of cells.

    If `live`, they tell the page around their frame of each selection.
    """
    first = scene.colorings[0]
    cells = models.ColumnDataSource(_columns(scene), name="cells")
    anchor = models.ColumnDataSource({name: [] for name in cells.data if name[0] in "xy"})
    mapper = models.LinearColorMapper(
        palette=first.palette, low=first.low, high=first.high, nan_color=MISSING
    )
    front = models.IndexFilter(first.on_top.tolist())
    drawn = {"cells": cells, "anchor": anchor, "mapper": mapper, "front": front}
    drawn["chosen"] = models.IndexFilter([], name="chosen")
    plots = [_plot(scene, place, **drawn) for place in range(len(scene.panels))]
    choices = [*scene.colorings, *([] if scene.profiles is None else [_distance_coloring()])]
    legends = [_legend(coloring, visible=coloring is first) for coloring in choices]
    controls = _controls(choices)
    titles = [_text(first.heading(panel), "title") for panel in scene.panels]
    scales = [
        {"palette": c.palette, "low": c.low, "high": c.high, "on_top": c.on_top}
        | {"headings": [c.heading(panel) for panel in scene.panels]}
        | {"is_diagnostic": c.is_diagnostic}
        for c in choices
    ]
    shown = {"plots": plots, "titles": titles, "legends": legends, "scales": scales}
    _connect(drawn | controls | shown | {"profiles": scene.profiles, "live": live})
    note = [] if scene.sample.is_whole else [_text(scene.sample.note(live=live), "note")]
    rows = [_box([*controls.values()], "controls"), _grid(titles, plots), *legends, *note]
    layout = _box(rows, "explorer", models.Column)
    layout.name = "explorer"
    sheet = models.InlineStyleSheet(css=asset("explore.css"))
    for part in layout.select({"type": models.LayoutDOM}):
        part.stylesheets = [sheet, *part.stylesheets]
    return layout


def drawn_places(panel: Panel) -> Floats:
    """Return a panel's cells in the coordinates of its plot."""
    step = 2.0 ** np.floor(np.log2(_span(panel) / _STEPS))
    return np.round((panel.layout - panel.bounds.mean(axis=0)) / step) * step


def _columns(scene: Scene) -> dict[str, Any]:
    columns: dict[str, Any] = {"name": np.array(scene.names, dtype=object)}
    for place, panel in enumerate(scene.panels):
        columns[f"x{place}"], columns[f"y{place}"] = _singles(drawn_places(panel).T)
    for place, coloring in enumerate(scene.colorings):
        columns[f"c{place}"] = _singles(coloring.values)
    return columns | {"shown": columns["c0"]}


def _singles(values: Any) -> Any:
    return np.ascontiguousarray(values, dtype=np.float32)


def _span(panel: Panel) -> float:
    return float(np.ptp(panel.bounds, axis=0).max()) or 1.0


def _plot(
    scene: Scene, place: int, cells: Any, anchor: Any, mapper: Any, front: Any, chosen: Any
) -> Any:
    """Draw all cells, then the `chosen` ones, then those in `front`. The script sizes their dots."""
    panel, x, y = scene.panels[place], f"x{place}", f"y{place}"
    reach = _REACH * _span(panel)
    lasso, zoom = models.LassoSelectTool(continuous=False), models.WheelZoomTool()
    plot = figure(
        name=f"map{place}",
        x_range=(-reach, reach),
        y_range=(-reach, reach),
        tools=[lasso, models.PanTool(), zoom],
        active_drag=lasso,
        active_scroll=None,
        toolbar_location=None,
        x_axis_location=None,
        y_axis_location=None,
        min_border=0,
        outline_line_color=None,
        output_backend="webgl",
        sizing_mode="stretch_width",
        css_classes=["map"],
    )
    plot.grid.visible = False
    fill = {"field": "shown", "transform": mapper}
    dots = plot.scatter(x, y, source=cells, size=3, fill_color=fill, line_color=None)
    dots.selection_glyph = dots.glyph
    dots.nonselection_glyph = dots.glyph.clone(fill_color=_UNSELECTED)
    # WebGL gives all dots of a layer one size, so the larger ones need layers of their own.
    for name, subset in (("outline", chosen), ("selected", chosen), ("on top", front)):
        layer = dots.clone(view=models.CDSView(filter=subset), name=name)
        layer.visible = bool(subset.indices)
        layer.glyph = layer.selection_glyph = dots.glyph.clone()
        layer.nonselection_glyph = dots.glyph.clone(fill_color=None)
        plot.renderers.append(layer)
    plot.scatter(x, y, source=anchor, size=13, fill_color=None, line_color="#d6201f", line_width=2)
    lasso.renderers = [dots]
    plot.add_tools(_hover(scene, place, plot, dots))
    return plot


def _hover(scene: Scene, place: int, plot: Any, dots: Any) -> Any:
    """Show the cell's name, its labels, and its reliability in this map, or else in the first."""
    rows, formatters = [("cell", "@name")], {}
    for column in scene.hovered[place]:
        coloring = scene.colorings[column]
        rows.append((coloring.title, f"@c{column}{{custom}}"))
        formatters[f"@c{column}"] = models.CustomJSHover(
            args={"labels": coloring.labels}, code=asset("hover.js")
        )
    is_pointed_at = models.CustomJS(
        args={"cells": dots.data_source, "plot": plot},
        code=asset("pointer.js") + asset("tooltip.js"),
        module=False,
    )
    return models.HoverTool(
        renderers=[dots], tooltips=rows, formatters=formatters, filters={"@name": is_pointed_at}
    )


def _controls(choices: list[Coloring]) -> dict[str, Any]:
    options = [(str(place), coloring.title) for place, coloring in enumerate(choices)]
    return {
        "menu": models.Select(title="Colour by", options=options, value="0", name="menu"),
        "mode": models.RadioButtonGroup(labels=["Lasso", "Move and zoom"], active=0, name="mode"),
        "reset": models.Button(label="Reset", name="reset"),
        "copy": models.Button(label="Copy names", disabled=True, name="copy"),
        "save": models.Button(label="Save selected names", disabled=True, name="save"),
        "status": _text(_HINT, "status"),
    }


_HINT = "Draw around some cells to find them in every map."


def _distance_coloring() -> Coloring:
    palette = shades(scale(AMOUNT[::-1]))
    meaning = (
        "Dark cells are the most similar to the clicked cell, which has a red ring. If they lie far "
        "from the ring in a map, that map has drawn similar cells apart."
    )
    blank = Coloring(_DISTANCE, np.empty(0), palette, np.nan, np.nan)
    return replace(blank, ends=("near", "far"), meaning=meaning)


def _legend(coloring: Coloring, *, visible: bool) -> Any:
    """Return a button per category, or else a colour bar."""
    if coloring.labels:
        labels = coloring.labels[:_LISTED]
        dots = zip(range(1, len(labels) + 1), coloring.palette, strict=False)
        css = "".join(f".bk-btn:nth-child({n}){{--dot:{color}}}" for n, color in dots)
        width = min(max(map(len, labels)), _LONGEST_LABEL) + _KEY
        return models.CheckboxButtonGroup(
            labels=labels,
            visible=visible,
            css_classes=["legend"],
            stylesheets=[f":host{{--entry:{width}ch}}{css}"],
        )
    numbers = ["" if np.isnan(end) else f"{end:.3g}" for end in (coloring.low, coloring.high)]
    low, high = (escape(f"{n} {word}") for n, word in zip(numbers, coloring.ends, strict=True))
    ramp = f'<i style="background:linear-gradient(to right,{",".join(coloring.palette)})"></i>'
    text = f"<strong>{escape(coloring.title)}</strong><span>{low}{ramp}{high}</span>"
    text += f"<p>{escape(coloring.meaning)}</p>" if coloring.meaning else ""
    return models.Div(text=text, disable_math=True, visible=visible, css_classes=["ramp"])


def _grid(titles: list[Any], plots: list[Any]) -> Any:
    """Lay the titled maps out in at most two rows, which wrap on a narrow screen."""
    panels = [_box([*pair], "panel", models.Column) for pair in zip(titles, plots, strict=True)]
    grid = _box(panels, "panels")
    ncols = len(panels) if len(panels) <= ONE_ROW else min(-(-len(panels) // 2), _MOST_COLUMNS)
    widest = _WIDEST_IN_A_ROW if ncols == len(panels) else _WIDEST_IN_A_GRID
    grid.stylesheets = [f":host{{--columns:{ncols};--widest:{widest}px}}"]
    return grid


def _text(text: str, kind: str) -> Any:
    return models.Div(
        text=text, render_as_text=True, disable_math=True, css_classes=[kind], name=kind
    )


def _box(children: list[Any], kind: str, model: Any = models.Row) -> Any:
    return model(children=children, css_classes=[kind], sizing_mode="stretch_width")


def _connect(parts: dict[str, Any]) -> None:
    """Send every event to the script, which tells them apart by their source."""
    script = models.CustomJS(
        args={"parts": parts | {"hint": _HINT, "pale": _UNSELECTED}},
        code=asset("pointer.js") + asset("explore.js"),
        module=False,
    )
    parts["cells"].selected.js_on_change("indices", script)
    parts["menu"].js_on_change("value", script)
    parts["mode"].js_on_change("active", script)
    for button in (parts["reset"], parts["copy"], parts["save"]):
        button.js_on_event("button_click", script)
    for plot in parts["plots"]:
        plot.js_on_event("tap", script)
        plot.js_on_event("selectiongeometry", script)
        plot.js_on_change("inner_width", script)
    for legend in parts["legends"]:
        if isinstance(legend, models.CheckboxButtonGroup):
            legend.js_on_change("active", script)
