"""Charts with a mark per embedding or per setting."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks, _io, tl
from .._public import public
from ._canvas import (
    ACCENT,
    INK,
    Canvas,
    Drawn,
    Save,
    Target,
    display_names,
    font_inches,
    heat_map,
    plain_axes,
    text_width,
)
from ._colors import bad_scale
from ._labels import label_places

_AXIS_LABELS = {"knn": "local: neighbours kept (KNN)", "cpd": "global: distance correlation (CPD)"}
_DOT = 0.014  # the room that a point needs, as a share of the axes
_FEW_CURVES = 12  # each of which can have a line in the legend
_DASHES = ("-", "--", ":", "-.")
_PALEST = 0.85  # on viridis, whose yellow end is lost on white


@public
def tuning(
    data: _io.Data,
    key: str = "locomds",
    *,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
) -> Drawn:
    """Show how well each tuned setting of LoCoMDS keeps neighbourhoods of each size.

    Parameters
    ----------
    {data}
    {key}
    {figure}
    """
    from matplotlib import colormaps

    found = _io.shown_result(data, key, "locomds").get("tuning")
    if found is None:
        raise ValueError(
            f"{key!r} was not tuned. Run `sct.tl.locomds(data, percentile=[0.1, 0.3, 0.5])`."
        )
    canvas = Canvas(1, ax, size=(7, 3.8))
    panel, best, levels = canvas.axes[0], int(found["best"]), np.unique(found["percentile"])
    few = len(found["tau"]) <= _FEW_CURVES
    for index, (percentile, tau, curve) in enumerate(
        zip(found["percentile"], found["tau"], found["lcmc"], strict=True)
    ):
        label = f"percentile {percentile:g}" + (f", tau {tau:.3g}" if few or index == best else "")
        style: dict[str, Any] = {
            "color": ACCENT,
            "linewidth": 2.5,
            "marker": "o",
            "zorder": 3,
            "label": f"{label} (chosen)",
        }
        if index != best:
            colour = colormaps["viridis"](
                _PALEST * np.searchsorted(levels, percentile) / max(len(levels) - 1, 1)
            )
            dashes = _DASHES[
                np.count_nonzero(found["percentile"][:index] == percentile) % len(_DASHES)
            ]
            label += " (discarded)" if few and np.isnan(curve).all() else ""
            listed = label in panel.get_legend_handles_labels()[1]
            style = {
                "color": colour,
                "linestyle": dashes if few else "-",
                "linewidth": 1.2,
                "label": None if listed else label,
            }
        panel.plot(found["k"], curve, **style)
    panel.set(xscale="log", xlabel="neighbourhood size k", ylabel="adjusted LCMC")
    panel.set_xticks(found["k"], [str(k) for k in found["k"]])
    panel.minorticks_off()
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    plain_axes(panel)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="tuning")


@public
def tradeoff(
    data: pd.DataFrame | _io.Data,
    *,
    x: str = "cpd",
    y: str = "knn",
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Plot local against global faithfulness, one point per embedding. Top right is best.

    Red points are those that no other embedding beats on both counts.

    Parameters
    ----------
    data
        The table of :func:`sc_consensus.tl.evaluate`, or an object to evaluate.
    x, y
        The table's columns to plot.
    {figure}
    **kwargs
        Arguments of :func:`sc_consensus.tl.evaluate`, if `data` is an object.
    """
    table = data if isinstance(data, pd.DataFrame) else tl.evaluate(data, **kwargs)
    for column in (x, y):
        if column not in table:
            raise _checks.unknown("column", column, table.columns)
    table = table.dropna(subset=[x, y])
    points = table[[x, y]].to_numpy(np.float64)
    beaten = (points[None] > points[:, None]).all(axis=2).any(axis=1)
    canvas = Canvas(1, ax, size=(6, 5))
    panel = canvas.axes[0]
    panel.scatter(*points.T, c=np.where(beaten, INK, ACCENT), s=36, zorder=3)
    panel.margins(0.18, 0.12)
    panel.set(xlabel=_AXIS_LABELS.get(x, x), ylabel=_AXIS_LABELS.get(y, y))
    plain_axes(panel)
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    names = display_names(list(table.index))
    inches = np.array([(text_width([name], "small"), 1.4 * font_inches("small")) for name in names])
    shares = (points - (left, bottom)) / (right - left, top - bottom)
    places = label_places(shares, inches * canvas.figure.dpi / panel.bbox.size, (shares, _DOT))
    for name, point, place in zip(names, points, places, strict=True):
        line = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.6, "shrinkA": 0}
        panel.annotate(
            name,
            point,
            place,
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops=line,
        )
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="tradeoff")


@public
def rashomon_set(
    data: _io.Data,
    key: str = "rashomon_set",
    *,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
) -> Drawn:
    """Show the soft Jaccard distances between embeddings, the most central first.

    Those outside the Rashomon set are named in red. :func:`compare` draws the maps themselves.

    Parameters
    ----------
    {data}
    {key}
    {figure}
    """
    record = _io.shown_result(data, key, "rashomon_set")
    order = np.argsort(record["score"], kind="stable")
    names, outside = (
        display_names(record["views"][order]),
        record["score"][order] > record["params"]["epsilon"],
    )
    side = 2 + text_width(names) + 0.2 * len(names)
    canvas = Canvas(1, ax, size=(side + 1, side))
    panel = canvas.axes[0]
    heat_map(
        panel,
        record["distances"][np.ix_(order, order)],
        names,
        names,
        "soft Jaccard distance",
        cmap=bad_scale(),
        vmin=0,
    )
    for labels in (panel.get_xticklabels(), panel.get_yticklabels()):
        for index in np.flatnonzero(outside):
            labels[index].set_color(ACCENT)
    panel.set_title(f"{np.count_nonzero(~outside)} of {len(names)} in the Rashomon set")
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="rashomon_set")
