"""A map with its false gaps bridged and its false contacts ringed, and the findings beside it."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._public import public
from ..core.base.arrays import Floats
from ..tl._audit import audited
from ._beside import draw_beside
from ._canvas import Drawn, Save, Target, font_inches
from ._colors import BAD
from ._labels import label_places, square_around
from ._maps import Colors
from ._scatter import read_layout

_FONT, _LETTERS = "small", 62  # per line of the table
_MOST_NAMED = 60  # groups in a legend
_REAL = "#5f6b76"
_BADGE = 0.055  # a share of the map's width
_LETTER, _LINE = 0.58, 1.35  # a letter's width and a line's height, in font sizes
_BETWEEN = 0.6  # lines from one entry to the next
_BADGE_X, _TEXT_X = 0.03, 0.08  # shares of the table's width
_RINGED, _RING_MARGIN = 0.6, 0.02  # a share of the cells that touch, and one of the map's width


@or_earlier_views
@public
def audit(
    data: _io.Data,
    basis: _io.Key,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    groupby: str | None = None,
    color: Colors = None,
    n_findings: int = 6,
    weights: _checks.Weights | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Run :func:`sc_consensus.tl.audit`, and draw its first findings on the map and beside it.

    A dashed line bridges a false gap, and a ring marks a false contact. The worse, the heavier.

    Parameters
    ----------
    {data}
    basis, keys, use_rep, groupby, weights
        As in :func:`sc_consensus.tl.audit`.
    color
        What to colour the map by, as in :func:`embedding`. By default, the groups.
    n_findings
        How many rows of the table to show.
    {rng}
    {n_jobs}
    {figure}
    **kwargs
        As in :func:`embedding`.
    """
    name, layout = read_layout(data, basis)
    n_findings = _checks.integer("n_findings", n_findings)
    keys = _checks.either(use_rep=use_rep, keys=keys)
    found = audited(data, basis, keys, groupby=groupby, weights=weights, rng=rng, n_jobs=n_jobs)
    entries = [_entry(row) for row in found.table.head(n_findings).itertuples()]
    if not color:
        color = groupby or "island"
        if len(found.groups.categories) > _MOST_NAMED:
            kwargs.setdefault("legend_loc", "none")  # the findings name those that matter
        data, basis = with_groups(data, name, layout, color, found.groups)
    em, n_lines = font_inches(_FONT), sum(len(entry) + _BETWEEN for entry in entries)
    size = (_LETTER * em * (_LETTERS + 6), _LINE * em * n_lines + 0.6)
    colors = [color] if isinstance(color, str) else color
    canvas = draw_beside(data, basis, colors, size, ax, **kwargs)
    _draw_table(canvas.axes[-1], found.table, entries)
    wrong = found.table.head(n_findings).query("verdict.str.startswith('false')", engine="python")
    sides = [[layout[cells, :2] for cells in found.seams[row]] for row in wrong.index]
    for panel in canvas.axes[:-1]:
        _draw_marks(panel, wrong, sides, layout[:, :2])
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="audit")


def with_groups(
    data: _io.Data, name: str, layout: Floats, column: str, groups: pd.Categorical
) -> tuple[AnnData, str]:
    """Return a scratch object with the map and its groups, in the user's colours, and the map's key."""
    key = f"X_{_io.short_name(name)}"
    obs = pd.DataFrame({column: groups}, index=np.arange(len(groups)).astype(str))
    scratch = AnnData(obs=obs, obsm={key: layout})
    palette = _io.palette_of(data, column) or {}
    if all(group in palette for group in groups.categories):
        scratch.uns[f"{column}_colors"] = [palette[group] for group in groups.categories]
    return scratch, key


def _entry(row: Any) -> list[str]:
    """Return a finding's lines: its verdict and evidence, then its sentence."""
    evidence = f"mixing {row.data_mixing:.2f} in the data, {row.map_mixing:.2f} in the map"
    if not np.isnan(row.maps_agree):
        evidence += f"; {row.maps_agree:.0%} of other maps agree"
    return [*textwrap.wrap(row.sentence, _LETTERS), evidence]


def _draw_table(ax: Any, table: pd.DataFrame, entries: list[list[str]]) -> None:
    n_false = int(table["verdict"].str.startswith("false").sum())
    title = (
        f"{n_false or 'None'} of {len(table):,} gaps and contacts {'are' if n_false > 1 else 'is'}"
    )
    ax.set_title(f"{title} false" if len(table) else "No gap or contact to judge", loc="left")
    tops = np.cumsum([0, *(len(entry) + _BETWEEN for entry in entries)])
    colors = [BAD[3] if place < n_false else _REAL for place in range(len(entries))]
    ax.scatter(np.full(len(entries), _BADGE_X), tops[:-1] + 0.5, s=170, c=colors, clip_on=False)
    for place, (top, (*sentence, evidence)) in enumerate(zip(tops, entries, strict=False)):
        _number(ax, _BADGE_X, top + 0.5, place + 1)
        style = {"va": "top", "in_layout": False}
        ax.text(_TEXT_X, top, "\n".join(sentence), fontsize=_FONT, **style)
        ax.text(_TEXT_X, top + len(sentence), evidence, fontsize="x-small", color=_REAL, **style)
    height = ax.get_position().height * ax.figure.figure.get_figheight()
    room = height / (_LINE * font_inches(_FONT))
    ax.set(xlim=(0, 1), ylim=(max(tops[-1], room), -0.4))
    ax.set_axis_off()


def _number(ax: Any, x: float, y: float, number: int) -> None:
    style = {"color": "white", "fontsize": "x-small", "fontweight": "bold", "zorder": 7}
    ax.text(x, y, str(number), ha="center", va="center_baseline", in_layout=False, **style)


def _draw_marks(ax: Any, wrong: pd.DataFrame, sides: list[list[Floats]], layout: Floats) -> None:
    (corner, span), anchors = square_around(layout), []
    for row, (first, second) in zip(wrong.itertuples(), sides, strict=True):
        style = {"color": BAD[4], "linewidth": 0.9 + 1.8 * row.severity, "zorder": 5}
        draw = _bridge if row.verdict == "false_gap" else _ring
        anchors.append(draw(ax, first, second, span, style))
    if not anchors:
        return
    points = (np.array(anchors) - corner) / span
    places = corner + span * label_places(
        points, np.full(points.shape, _BADGE), (points, _BADGE / 4)
    )
    for number, (anchor, place) in enumerate(zip(anchors, places, strict=True), start=1):
        ax.plot(*np.array([anchor, place]).T, color=BAD[4], lw=0.6, scalex=False, scaley=False)
        ax.plot(*place, "o", ms=12, color=BAD[3], mec="white", zorder=6, scalex=False, scaley=False)
        _number(ax, place[0], place[1], number)


def _bridge(ax: Any, first: Floats, second: Floats, _: float, style: dict[str, Any]) -> Floats:
    """Join the two sides' middles, and return the bridge's own."""
    ends = np.array([_middle(first), _middle(second)])
    ax.plot(*ends.T, linestyle="--", marker="o", markersize=4, scalex=False, scaley=False, **style)
    return ends.mean(axis=0)


def _ring(ax: Any, first: Floats, second: Floats, span: float, style: dict[str, Any]) -> Floats:
    """Ring the place where most of the cells touch, and return the ring's top."""
    from matplotlib.patches import Circle

    touching = np.vstack([first, second])
    centre = _middle(touching)
    radius = np.quantile(np.linalg.norm(touching - centre, axis=1), _RINGED) + _RING_MARGIN * span
    ax.add_artist(Circle((centre[0], centre[1]), radius, fill=False, in_layout=False, **style))
    return centre + np.array([0, radius])


def _middle(points: Floats) -> Floats:
    return points[np.square(points - np.median(points, axis=0)).sum(axis=1).argmin()]
