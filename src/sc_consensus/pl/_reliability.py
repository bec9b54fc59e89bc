"""Which cells of a map to trust, on the map and by group."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._public import public
from ..core.base.arrays import Bools, Floats
from ._beside import draw_beside
from ._canvas import PANEL, Drawn, Save, Target, plain_axes, text_width
from ._colors import BAD, UNSCORED
from ._maps import Colors, draw_embedding
from ._scatter import read_layout

_BAR = 0.19  # inches
_MOST_BARS = 60  # about a page
_INK, _SMALLEST, _LARGEST = 4000, 0.5, 14  # square points: of all crosses, and of one
_CAUSES = {"mostly torn": BAD[2], "mostly intruded": BAD[4], "unreliable": BAD[3]}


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
    """Colour a map by :func:`sc_consensus.tl.reliability`, and mark the cells that fail its test.

    Parameters
    ----------
    {data}
    basis
        The map that was scored.
    {key}
    color
        Further panels, as in :func:`embedding`, such as `"umap_torn"` and `"umap_intruded"`.
    groupby
        A column of `obs`. A last panel shows each group's share of unreliable cells, and why.
    {figure}
    **kwargs
        As in :func:`embedding`.
    """
    name, layout = read_layout(data, basis)
    prefix = key or _io.short_name(name)
    score, flag = f"{prefix}_reliability", f"{prefix}_reliable"
    if not {score, flag} <= set(data.obs.columns):
        raise _checks.UnknownKeyError(
            f"There is no `obs[{score!r}]`. Run `sct.tl.reliability(data, {name!r})` first."
        )
    _io.check_version(data, score)
    scored = _io.obs_column(data, score).notna().to_numpy()
    doubted = scored & _io.obs_column(data, flag).eq(False).to_numpy(bool, na_value=False)
    colors = [score, *([color] if isinstance(color, str) else color or [])]
    kwargs.setdefault("title", "reliability")
    if not scored.all():
        kwargs.setdefault("na_color", UNSCORED)
    if groupby is None:
        canvas = draw_embedding(data, basis, color=colors, ax=ax, **kwargs)
    else:
        groups = _io.obs_groups(data, groupby)
        shares = _causes(data, prefix, doubted)[scored].groupby(groups, observed=True).mean()
        worst = shares.loc[shares.sum(axis=1).sort_values(kind="stable").index[-_MOST_BARS:]]
        size = (0.8 * PANEL + text_width([*worst.index], "small"), _BAR * len(worst) + 1.2)
        canvas = draw_beside(data, basis, colors, size, ax, **kwargs)
        cut = f": the worst {len(worst)} of {len(shares):,}" if len(worst) < len(shares) else ""
        _draw_shares(canvas.axes[-1], worst, groupby + cut)
    judge = data.uns.get(score, {}).get("judge")
    _mark(canvas.axes[0], layout[doubted], int((~scored).sum()), judge)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name=score)


def _causes(data: _io.Data, prefix: str, doubted: Bools) -> pd.DataFrame:
    """Say why each cell is doubted, where the stored result tells."""
    columns = [f"{prefix}_torn", f"{prefix}_intruded"]
    if not set(columns) <= set(data.obs.columns):
        return pd.DataFrame({"unreliable": doubted})
    torn, intruded = (_io.obs_column(data, column).to_numpy(float) for column in columns)
    is_torn = torn >= intruded
    return pd.DataFrame({"mostly torn": doubted & is_torn, "mostly intruded": doubted & ~is_torn})


def _draw_shares(ax: Any, shares: pd.DataFrame, title: str) -> None:
    rows, starts = np.arange(len(shares)), shares.cumsum(axis=1) - shares
    for cause in shares:
        widths, left = 100 * shares[cause], 100 * starts[cause]
        ax.barh(rows, widths, left=left, color=_CAUSES[cause], label=cause)
    ax.set_yticks(rows, [str(group) for group in shares.index], fontsize="small")
    ax.set(xlim=(0, 100), ylim=(-0.6, len(rows) - 0.4), xlabel="unreliable cells (%)", title=title)
    ax.legend(loc="best", frameon=False, fontsize="small")
    plain_axes(ax)


def _mark(ax: Any, doubted: Floats, n_unscored: int, judge: str | None) -> None:
    size = float(np.clip(_INK / max(len(doubted), 1), _SMALLEST, _LARGEST))
    style = {"c": BAD[4], "marker": "x", "linewidths": min(0.7, size / 5), "rasterized": size < 1}
    marks = {f"unreliable ({len(doubted):,} cells)": ax.scatter(*doubted[:, :2].T, s=size, **style)}
    if n_unscored:
        marks[f"unscored ({n_unscored:,} cells)"] = ax.scatter([], [], c=UNSCORED)
    legend = ax.legend(
        marks.values(),
        marks,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.06),
        frameon=False,
        title=judge and f"judged by {judge}",
        title_fontsize="small",
    )
    for handle in legend.legend_handles:
        handle.set(sizes=[_LARGEST], linewidth=0.7)
