"""A map with its false gaps and false contacts marked, and the findings listed beside it."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _checks, _io
from .._public import public
from ..core.base.arrays import Bools, Floats
from ..tl._audit import run_audit
from ._beside import draw_beside
from ._canvas import Drawn, Save, Target, font_inches, text_width
from ._colors import BAD
from ._labels import label_places, square_around
from ._maps import Colors, as_list
from ._scatter import read_layout, shown_columns

_FONT, _LETTERS = "small", 62  # the font of the findings, and the most letters in a line
_MOST_NAMED = 60  # the most groups that get a legend
_REAL = "#5f6b76"  # the colour of findings that the data supports
_BADGE = 0.055  # the size of a finding's number, as a share of the map's width
_LETTER, _LINE = 0.58, 1.35  # a letter's width and a line's height, in font sizes
_MARGIN = 0.6  # inches added to the width and the height of the list
_BETWEEN = 0.6  # lines from one entry to the next
_BADGE_X, _TEXT_X = 0.05, 0.1  # shares of the table's width
_RINGED = 0.6  # the share of the touching cells that a ring encloses
_RING_MARGIN = 0.02  # added to a ring's radius, as a share of the map's width
_KEY = (
    "Dashed line: false gap. Ring: false contact. Grey number: supported by the data. Mixing is 0 "
    "for separate groups, and about 1 for one population."
)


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
    """Mark the gaps and contacts in a map that the data does not support.

    This runs :func:`.tl.audit`, which compares the map with a reference, usually the PCA that the map
    was computed from. Two groups of cells are in *contact* if they touch or overlap, and otherwise
    there is a *gap* between them. The findings are listed beside the map, the worst first.

    - A dashed line joins the two sides of a **false gap**. These cells are mixed or continuous in the
      data, so do not read the gap as a difference between them.
    - A ring marks a **false contact**. These cells are separate in the data, so do not read the
      contact as similarity or as a transition.
    - A finding with a grey number is supported by the data, and is not marked on the map.

    Thicker lines mark more severe errors. Under each finding is the *mixing* of the two groups, which
    is 0 if no cell of one has neighbours in the other, and about 1 if they are one population.

    A gap that the data supports can still be a batch effect. To test whether clusters are distinct
    populations, use :func:`audit_clusters`.

    Parameters
    ----------
    {data}
    basis
        The map to check, as a key of `obsm`, such as `"umap"` or `"locomds"`.
    {reference_views}
    groupby
        A column of `obs` with clusters or cell types. By default, the groups are the separate islands
        of cells in the map. These have gaps but no contacts, so false contacts are then not found.
    color
        What to colour the map by, as in :func:`embedding`. By default, it is coloured by group.
    n_findings
        How many findings to list. Only those that are listed are marked on the map, so raise this if
        the title counts more false ones. Up to about 12 are easy to read.
    weights
        One weight for each representation in the reference, if there are several. One with a larger
        weight counts more. By default, noisier modalities get less weight.
    {rng}
    {n_jobs}
    {figure}
    **kwargs
        Further options for the maps, as in :func:`embedding`.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    To show both kinds of error, we spoil a UMAP of blood cells. Every second monocyte is moved to an
    island of its own, and the CD34+ progenitors are moved onto the NK cells:

    .. plot::
        :context: close-figs

        >>> import numpy as np
        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> umap, types = adata.obsm["X_umap"], adata.obs["bulk_labels"].to_numpy()
        >>> umap[np.flatnonzero(types == "CD14+ Monocyte")[::2], 0] += 10
        >>> umap[types == "CD34+"] += umap[types == "CD56+ NK"].mean(0) - umap[types == "CD34+"].mean(0)
        >>> sct.pl.audit(adata, "umap", groupby="bulk_labels", n_findings=4)
    """
    about = _io.describe(data)
    layout = read_layout(about, source := _io.resolve(about, basis))
    n_findings = _checks.integer("n_findings", n_findings)
    keys = _checks.either(use_rep=use_rep, keys=keys)
    found = run_audit(about, source, keys, groupby, weights, rng, n_jobs)
    entries = [_entry(row) for row in found.table.head(n_findings).itertuples()]
    note = _note(found.table)
    if not (colors := as_list(color)):
        colors = [groupby or "island"]
        if len(found.groups.categories) > _MOST_NAMED:
            kwargs.setdefault("legend_loc", "none")  # the findings name those that matter
        about, source = with_groups(about, source.key, layout, colors[0], found.groups, kwargs)
    canvas = draw_beside(about, source, colors, _table_size(entries, note), ax, **kwargs)
    _draw_table(canvas.axes[-1], found.table, entries, note)
    listed, drawn = found.table.head(n_findings), layout[:, shown_columns(kwargs)]
    wrong = listed[_is_false(listed)]
    sides = [[drawn[cells] for cells in found.seams[row]] for row in wrong.index]
    for panel in canvas.axes[:-1]:
        _draw_marks(panel, wrong, sides, drawn)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="audit")


def with_groups(
    about: _io.Description,
    name: str,
    layout: Floats,
    column: str,
    groups: pd.Categorical,
    options: Mapping[str, Any],
) -> tuple[_io.Description, _io.Source]:
    """Describe a new object with only a map, its groups in the user's colours, and any `split_by`."""
    key = f"X_{_io.short_name(name)}"
    obs = pd.DataFrame({column: groups}, index=np.arange(len(groups)).astype(str))
    if (split_by := options.get("split_by")) not in (None, column):
        obs[split_by] = _io.obs_groups(about, str(split_by)).array
    scratch = AnnData(obs=obs, obsm={key: layout})
    palette = _io.palette_of(about, column) or {}
    if all(group in palette for group in groups.categories):
        scratch.uns[f"{column}_colors"] = [palette[group] for group in groups.categories]
    described = _io.describe(scratch)
    return described, _io.resolve(described, key)


def _entry(row: Any) -> list[str]:
    """Return a finding's lines: its sentence, and then one line with the numbers behind it."""
    evidence = f"mixing {row.data_mixing:.2f} in the data, {row.map_mixing:.2f} in the map"
    if not np.isnan(row.maps_agree):
        evidence += f"; {row.maps_agree:.0%} of other maps show it"
    return [*textwrap.wrap(row.sentence, _LETTERS), evidence]


def _note(table: pd.DataFrame) -> list[str]:
    """Return the lines under the findings, which name the reference and explain the marks."""
    text = f"The map is compared with {table.attrs['judge']}. {_KEY if len(table) else ''}"
    return textwrap.wrap(text, _LETTERS + 10)  # its font is smaller


def _table_size(entries: list[list[str]], note: list[str]) -> tuple[float, float]:
    """Return the inches that the findings need. Names in capitals make a line wider than usual."""
    em, n_lines = font_inches(_FONT), sum(len(entry) + _BETWEEN for entry in [*entries, note])
    widths = [text_width(entry[:-1], _FONT) for entry in entries]
    width = max([_LETTER * em * _LETTERS, *widths]) / (1 - _TEXT_X)
    return width + _MARGIN, _LINE * em * n_lines + _MARGIN


def _is_false(table: pd.DataFrame) -> Bools:
    return table["verdict"].str.startswith("false").to_numpy(bool)


def _title(table: pd.DataFrame) -> str:
    if table.empty:
        return "There is no gap or contact to check"
    n_false = int(_is_false(table).sum())
    if len(table) == 1:
        return f"The only gap or contact is {'false' if n_false else 'supported by the data'}"
    verb = "are" if n_false > 1 else "is"
    return f"{n_false or 'None'} of the {len(table):,} gaps and contacts {verb} false"


def _draw_table(ax: Any, table: pd.DataFrame, entries: list[list[str]], note: list[str]) -> None:
    ax.set_title(_title(table), loc="left")
    tops = np.cumsum([0, *(len(entry) + _BETWEEN for entry in entries)])
    colors = [BAD[3] if is_false else _REAL for is_false in _is_false(table)[: len(entries)]]
    ax.scatter(np.full(len(entries), _BADGE_X), tops[:-1] + 0.5, s=170, c=colors, clip_on=False)
    style = {"va": "top", "in_layout": False}
    for place, (top, (*sentence, evidence)) in enumerate(zip(tops, entries, strict=False)):
        _number(ax, _BADGE_X, top + 0.5, place + 1)
        ax.text(_TEXT_X, top, "\n".join(sentence), fontsize=_FONT, **style)
        ax.text(_TEXT_X, top + len(sentence), evidence, fontsize="x-small", color=_REAL, **style)
    ax.text(_TEXT_X, tops[-1], "\n".join(note), fontsize="x-small", fontstyle="italic", **style)
    height = ax.get_position().height * ax.figure.figure.get_figheight()
    room = height / (_LINE * font_inches(_FONT))
    ax.set(xlim=(0, 1), ylim=(max(tops[-1] + len(note), room), -0.4))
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
    """Join the middles of the two sides by a dashed line, and return the line's midpoint."""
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
