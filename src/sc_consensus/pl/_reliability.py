"""Which cells of a map to trust, on the map and by group."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._public import public
from ..core.base.arrays import Bools, Floats
from ._beside import draw_beside
from ._canvas import PANEL, Drawn, Save, Target, plain_axes, text_width
from ._colors import BAD, UNSCORED
from ._maps import Colors, as_list, draw_embedding
from ._scatter import read_layout, shown_columns
from ._subsets import subsets_by

_BAR = 0.19  # inches for each group
_LETTERS = 50  # in a line of text under the map
_MOST_BARS = 60  # about as many as fit on a page
_INK, _SMALLEST, _LARGEST = 4000, 0.5, 14  # square points: of all crosses, and of one
_TORN, _INTRUDED = "lost neighbours (drawn far away)", "false neighbours (dissimilar)"
_CAUSES = {_TORN: BAD[2], _INTRUDED: BAD[4], "unreliable": BAD[3]}


@public
def reliability(
    data: _io.Data,
    basis: _io.Key,
    *,
    key: str | None = None,
    color: Colors = None,
    groupby: str | None = None,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Show which cells of a map are drawn among their true neighbours, and which are not.

    Run :func:`.tl.reliability` first. It compares the map with a reference, which is usually the PCA
    that the map was computed from, and which the plot names. Cells are coloured by their score, from
    grey (1, the cell has the same surroundings in both) to dark red (0). Crosses mark the unreliable
    cells, whose score is below the threshold. Cells that are missing from the reference have no
    score, and are light blue.

    A few scattered crosses are normal in any map. Do not interpret a region in which they are
    concentrated. If over a tenth of all cells or most of one cell type are unreliable, try another
    map, and use :func:`audit` to see which gaps and contacts are false.

    Parameters
    ----------
    {data}
    basis
        The map that was scored, as a key of `obsm`, such as `"umap"`.
    {key}
    color
        Columns of `obs` or genes to show in further panels. For a UMAP, `"umap_torn"` is the share of
        a cell's true neighbours that are drawn far away (lost neighbours), and `"umap_intruded"` is
        the share of its neighbours in the map that are dissimilar to it in the data (false neighbours).
    groupby
        A column of `obs`, such as cell types. This adds a bar for each group with its percentage of
        unreliable cells, split by which of those two errors is the larger. Of more than 60 groups,
        the worst 60 are shown.
    {figure}
    **kwargs
        Further options for the maps, as in :func:`embedding`.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    In this UMAP of blood cells, few cells are unreliable, and the bars show which types they are:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.reliability(adata, "umap")
        >>> sct.pl.reliability(adata, "umap", groupby="bulk_labels")
    """
    about = _io.describe(data)
    source = _io.resolve(about, basis)
    name, layout = source.key, read_layout(about, source)
    prefix = key or _io.short_name(name)
    score, passed = f"{prefix}_reliability", f"{prefix}_reliable"
    if not {score, passed} <= set(about.root.columns):
        raise _checks.UnknownKeyError(
            f"There are no reliability scores to plot: `obs` lacks {score!r} or {passed!r}. "
            f"Run `sct.tl.reliability(data, {name!r})` first, or pass the `key_added` of that run as `key`."
        )
    _io.check_version(score, record := about.root.records.get(score))
    scored = _io.obs_column(about, score).notna().to_numpy()
    unreliable = scored & _io.obs_column(about, passed).eq(False).to_numpy(bool, na_value=False)
    colors = [score, *as_list(color)]
    kwargs.setdefault("title", "Reliability of each cell")
    if not scored.all():
        kwargs.setdefault("na_color", UNSCORED)
    if groupby is None:
        canvas = draw_embedding(about, source, color=colors, ax=ax, **kwargs)
    else:
        groups = _io.obs_groups(about, groupby)
        shares = _causes(about, prefix, unreliable)[scored].groupby(groups, observed=True).mean()
        worst = shares.loc[shares.sum(axis=1).sort_values(kind="stable").index[-_MOST_BARS:]]
        size = (0.8 * PANEL + text_width([*worst.index], "small"), _BAR * len(worst) + 1.2)
        canvas = draw_beside(about, source, colors, size, ax, **kwargs)
        cut = f": the worst {len(worst)} of {len(shares):,}" if len(worst) < len(shares) else ""
        _draw_shares(canvas.axes[-1], worst, f"By {groupby}{cut}")
    reference = (record or {}).get("judge")
    for panel, subset in zip(canvas.axes, subsets_by(about, kwargs.get("split_by")), strict=False):
        cells = slice(None) if subset.cells is None else subset.cells
        crosses = layout[cells][unreliable[cells]][:, shown_columns(kwargs)]
        _mark(panel, crosses, int(scored[cells].sum()), int((~scored[cells]).sum()), reference)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name=score)


def _causes(about: _io.Description, prefix: str, unreliable: Bools) -> pd.DataFrame:
    """Say which error is the larger in each unreliable cell, if both are still in `obs`."""
    columns = [f"{prefix}_torn", f"{prefix}_intruded"]
    if not set(columns) <= set(about.root.columns):
        return pd.DataFrame({"unreliable": unreliable})
    torn, intruded = (_io.obs_column(about, column).to_numpy(float) for column in columns)
    is_torn = torn >= intruded
    return pd.DataFrame({_TORN: unreliable & is_torn, _INTRUDED: unreliable & ~is_torn})


def _draw_shares(ax: Any, shares: pd.DataFrame, title: str) -> None:
    rows, starts = np.arange(len(shares)), shares.cumsum(axis=1) - shares
    for cause in shares:
        widths, left = 100 * shares[cause], 100 * starts[cause]
        ax.barh(rows, widths, left=left, color=_CAUSES[cause], label=cause)
    ax.set_yticks(rows, [str(group) for group in shares.index], fontsize="small")
    ax.set(xlim=(0, 100), ylim=(-0.6, len(rows) - 0.4), xlabel="unreliable cells (%)", title=title)
    ax.legend(loc="best", frameon=False, fontsize="small")
    plain_axes(ax)


def _mark(
    ax: Any, unreliable: Floats, n_scored: int, n_unscored: int, reference: str | None
) -> None:
    """Cross the unreliable cells, and count them in a legend that names the reference."""
    size = float(np.clip(_INK / max(len(unreliable), 1), _SMALLEST, _LARGEST))
    style = {"c": BAD[4], "marker": "x", "linewidths": min(0.7, size / 5), "rasterized": size < 1}
    label = f"unreliable ({len(unreliable):,} of {n_scored:,} cells)"
    marks = {label: ax.scatter(*unreliable.T, s=size, **style)}
    if n_unscored:
        marks[f"unscored ({n_unscored:,} cells)"] = ax.scatter([], [], c=UNSCORED)
    legend = ax.legend(
        marks.values(),
        marks,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.06),
        frameon=False,
        fontsize="small",
        title=reference and textwrap.fill(f"compared with {reference}", _LETTERS),
        title_fontsize="small",
    )
    for handle in legend.legend_handles:
        handle.set(sizes=[_LARGEST], linewidth=0.7)
