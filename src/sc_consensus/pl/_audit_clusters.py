"""Clusters on a map, joined by lines that show their verdicts, and what to do beside it."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import warn_all
from .._io.choose.default_map import FAMILIAR, preferred
from .._public import public
from ..core.base.arrays import Floats
from ..tl._audit_clusters import run_cluster_audit
from ..tl._cluster_words import MEANINGS
from ._audit import with_groups
from ._beside import draw_beside
from ._canvas import Drawn, Save, Target, font_inches, text_width
from ._colors import AMOUNT, BAD
from ._maps import Colors, as_list
from ._scatter import read_layout

_FONT, _LETTERS = "small", 58  # per line of the text
_LINE = 1.35  # a line's height, in font sizes
_BETWEEN = 0.5  # lines from one entry to the next
_KEY_X, _TEXT_X, _TEXT_WIDTH = (0.03, 0.1), 0.13, 0.8  # shares of the text panel's width
_LINES: dict[str, dict[str, Any]] = {
    "unsupported": {"color": BAD[3], "linewidth": 3.2},
    "untested": {"color": "#8a4b00", "linewidth": 2.0, "linestyle": (0, (1, 1))},
    "continuous": {"color": AMOUNT[4], "linewidth": 1.8},
    "distinct": {"color": "#3e4c59", "linewidth": 1.0, "linestyle": (0, (4, 3))},
}
_MIDDLE = {"marker": "o", "markersize": 4, "color": "white", "mec": "black", "linestyle": ""}
_CONFOUNDED = {"marker": "D", "markersize": 4.5, "color": "#ffd23f", "mec": "black", "mew": 0.6}


class _Entry(NamedTuple):
    """Some `lines` of text, with the line of a `verdict` and the mark of a confounder before them."""

    lines: list[str]
    verdict: str | None
    is_confounded: bool = False


@public
def audit_clusters(
    data: _io.Data,
    basis: _io.Key | None = None,
    *,
    groupby: str = "clusters",
    use_rep: _io.Keys = None,
    layer: str | None = None,
    batch: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    color: Colors = None,
    gene_symbols: str | None = None,
    n_findings: int = 4,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Draw clusters on a map, joined by lines that show whether they really differ.

    It runs :func:`sc_consensus.tl.audit_clusters`, and joins each pair of neighbouring clusters. A
    thick red line means that their difference does not replicate, so they should be merged. A solid
    dark line means that they differ, but that their border is arbitrary. A dashed line means that a
    gap lies between them, and a dotted line that they could not be tested. A diamond marks two clusters
    that also differ in sequencing depth, batch, mitochondrial counts or a covariate. The map is only
    used to show the verdicts, and does not affect them.

    Parameters
    ----------
    {data}
    basis
        The map to draw on, such as `"umap"`. By default, it is your UMAP, or else the consensus map,
        or else any other map.
    groupby
        The column of `obs` that holds the clusters. By default, they are those of
        :func:`sc_consensus.tl.clusters`.
    use_rep
        The representation that you clustered, such as `"X_pca"`, in which gaps are looked for. The
        default is that of :func:`sc_consensus.tl.audit_clusters`.
    {cluster_counts}
    covariates
        Further columns of `obs` that might explain a split, such as a doublet score.
    color
        Genes or columns of `obs` to colour the cells by, with one panel for each. By default, the
        cells are coloured by cluster.
    gene_symbols
        The column of `var` in which to look up the genes in `color`.
    n_findings
        How many pairs to describe beside the map, the least supported first; usually 0 to 8. A larger
        number makes the figure taller.
    {rng}
    {n_jobs}
    {figure}
    **kwargs
        Further options for the map, as in :func:`embedding`.

    Examples
    --------
    Cluster 700 blood cells finely, and see which of the borders are arbitrary.

    .. plot::
        :context: close-figs

        >>> import scanpy as sc
        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sc.tl.leiden(adata, resolution=1.5, flavor="igraph", n_iterations=2)
        >>> sct.pl.audit_clusters(adata, "umap", groupby="leiden")
    """
    about = _io.describe(data)
    source = _default_map(about) if basis is None else _io.resolve(about, basis)
    layout = read_layout(about, source)
    n_findings = _checks.integer("n_findings", n_findings, least=0)
    found = run_cluster_audit(about, groupby, use_rep, layer, batch, covariates, None, rng, n_jobs)
    pairs = found.table[found.table["n_other"] > 0]
    entries = [*_key(pairs), _Entry([], None), *_findings(found.table, n_findings)]
    colors = as_list(color)
    if colors:
        kwargs["gene_symbols"] = gene_symbols
    else:
        kwargs.setdefault("legend_loc", "on data")
        warn_all(_io.outdated_maps(about, [source]))
        about, source = with_groups(about, source.key, layout, groupby, found.groups, kwargs)
    em, n_lines = font_inches(_FONT), sum(len(entry.lines) + _BETWEEN for entry in entries)
    lines = [line for entry in entries for line in entry.lines]
    widest = max(text_width([line], _FONT) for line in [*lines, "x" * _LETTERS])
    size = (widest / _TEXT_WIDTH, _LINE * em * n_lines + 0.6)
    canvas = draw_beside(about, source, colors or [groupby], size, ax, **kwargs)
    middles = _middles(layout, found.groups)
    for panel in canvas.axes[:-1]:
        _draw_pairs(panel, pairs, middles)
        if colors:
            _name_clusters(panel, middles)
    _draw_text(canvas.axes[-1], _title(pairs), entries)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="audit_clusters")


def _default_map(about: _io.Description) -> _io.Source:
    maps = preferred(_io.defaults.every_map(about), FAMILIAR)
    if not maps:
        raise ValueError(
            "There is no map to draw the clusters on. Run `sct.tl.consensus_map` or `sc.tl.umap` first."
        )
    return maps[0]


def _middles(layout: Floats, groups: pd.Categorical) -> pd.DataFrame:
    """Return each cluster's median in the map, which is where scanpy writes its name."""
    return pd.DataFrame(layout[:, :2]).groupby(groups, observed=False).median().rename(index=str)


def _title(pairs: pd.DataFrame) -> str:
    if pairs.empty:
        return "There is only one cluster"
    return f"{len(pairs):,} pair{'s' * (len(pairs) > 1)} of neighbouring clusters"


def _key(pairs: pd.DataFrame) -> list[_Entry]:
    """List the verdicts that occur, each with its count and its meaning."""
    counts = pairs["verdict"].value_counts()
    entries = [
        _Entry([f"{verdict.capitalize()} ({counts[verdict]:,}): {MEANINGS[verdict]}"], verdict)
        for verdict in _LINES
        if verdict in counts
    ]
    if confounded := np.count_nonzero(pairs["confounder"] != ""):
        names = [*dict.fromkeys(", ".join(filter(None, pairs["confounder"])).split(", "))]
        text = f"They also differ in {' or '.join(names)} ({confounded:,})"
        entries.append(_Entry(textwrap.wrap(text, _LETTERS), None, True))
    return entries


def _findings(table: pd.DataFrame, count: int) -> list[_Entry]:
    """List the first pairs that call for some action."""
    rows = table[(table["verdict"] != "distinct") | (table["confounder"] != "")]
    entries = [
        _Entry(textwrap.wrap(row.sentence, _LETTERS), row.verdict, bool(row.confounder))
        for row in rows.head(count).itertuples()
    ]
    if 0 < count < len(rows):
        entries.append(_Entry([f"sct.tl.audit_clusters describes all {len(table):,} pairs."], None))
    return entries


def _draw_line(ax: Any, ends: Floats, verdict: str | None, *, is_confounded: bool) -> None:
    from matplotlib.patheffects import withStroke

    fixed = {"scalex": False, "scaley": False, "clip_on": False}
    if verdict:
        style = _LINES[verdict]
        halo = withStroke(linewidth=style["linewidth"] + 1.4, foreground="white")
        ax.plot(*ends.T, **style, **fixed, path_effects=[halo], zorder=2)
    if is_confounded:
        ax.plot(*ends.mean(axis=0), **_CONFOUNDED, **fixed, zorder=2.5)


def _draw_pairs(ax: Any, pairs: pd.DataFrame, middles: pd.DataFrame) -> None:
    for row in pairs[::-1].itertuples():  # the least supported on top
        ends = middles.loc[[row.group, row.other]].to_numpy()
        _draw_line(ax, ends, row.verdict, is_confounded=bool(row.confounder))
    ax.plot(*middles.to_numpy().T, **_MIDDLE, scalex=False, scaley=False, zorder=2.5)


def _name_clusters(ax: Any, middles: pd.DataFrame) -> None:
    from matplotlib.patheffects import withStroke

    style = {"ha": "center", "va": "center", "fontsize": _FONT, "fontweight": "bold"}
    halo = withStroke(linewidth=2, foreground="white")
    for name, x, y in middles.dropna().itertuples():
        ax.text(x, y, name, **style, path_effects=[halo], in_layout=False)


def _draw_text(ax: Any, title: str, entries: list[_Entry]) -> None:
    ax.set_title(title, loc="left")
    tops = np.cumsum([0, *(len(entry.lines) + _BETWEEN for entry in entries)])
    for top, entry in zip(tops, entries, strict=False):
        ends = np.column_stack([_KEY_X, [top + 0.35] * 2])
        _draw_line(ax, ends, entry.verdict, is_confounded=entry.is_confounded)
        ax.text(_TEXT_X, top, "\n".join(entry.lines), fontsize=_FONT, va="top", in_layout=False)
    height = ax.get_position().height * ax.figure.figure.get_figheight()
    ax.set(xlim=(0, 1), ylim=(max(tops[-1], height / (_LINE * font_inches(_FONT))), -0.4))
    ax.set_axis_off()
