"""Charts with a mark per embedding or per setting."""

import textwrap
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
from ._labels import add_legend, label_places

_AXIS_LABELS = {
    "knn": "local structure: share of neighbours kept (knn)",
    "cpd": "global structure: correlation of distances (cpd)",
    "torn": "share of neighbours drawn far apart (torn; lower is better)",
    "broken": "share of a type outside its main patch (broken; lower is better)",
    "purity": "share of neighbours of the same type (purity)",
    "mixing": "mixing of batches",
}
_LOWER_IS_BETTER = ("torn", "broken")
# The measures of `tl.evaluate` that compare an embedding with the reference representation.
_AGAINST_REFERENCE = {"knn", "lcmc", "auc", "cpd", "triplet", "local_global", "torn"}
_BEATEN = "#aab2bb"
_LETTERS = 70  # in a line of text above a chart
_DOT = 0.014  # the room that a point needs, as a share of the axes
_FEW_CURVES = 12  # up to this many curves each get their own entry in the legend
_DASHES = ("-", "--", ":", "-.")
_PALEST = 0.85  # the highest value used of viridis, whose yellow end is hard to see on white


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
    """Compare the settings that LoCoMDS tried, by how well each keeps the cells' neighbours.

    Run :func:`.tl.locomds` with several values of `percentile` or `tau` first. Each curve is one
    setting. It shows the share of a cell's k nearest neighbours in the reference representation
    (usually the PCA) that are also among its k nearest in the map, minus the share expected by chance.
    This is known as the adjusted local continuity meta-criterion (LCMC). Higher is better. The left
    of the plot measures fine detail, and the right measures broader structure.

    The thick red curve is the setting that was chosen, because it is best at the most values of k. If
    the curves nearly coincide, the choice matters little. If the chosen value is the smallest or the
    largest that you tried, try values beyond it. A setting whose map diverged or collapsed is
    discarded, and has no curve.

    Parameters
    ----------
    {data}
    {key}
    {figure}

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    Three values of `percentile`, for a consensus of the PCA and the UMAP of blood cells:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.locomds(adata, ["X_pca", "X_umap"], percentile=[0.02, 0.1, 0.5])
        >>> sct.pl.tuning(adata)
    """
    from matplotlib import colormaps

    found = _io.shown_result(_io.describe(data), key, "locomds").get("tuning")
    if found is None:
        raise ValueError(
            f"{key!r} was not tuned, so there are no settings to compare. Run it with several values, "
            "as in `sct.tl.locomds(data, percentile=[0.1, 0.3, 0.5])`."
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
    panel.set(
        xscale="log",
        xlabel="number of nearest neighbours (k)",
        ylabel="share of neighbours kept, above chance\n(adjusted LCMC; higher is better)",
    )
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
    """Compare embeddings by how well they keep local and global structure.

    Each point is one embedding, scored by :func:`.tl.evaluate` against a reference representation,
    which is usually the PCA and is named above the plot. By default, the vertical axis is the share of
    each cell's nearest neighbours that the embedding keeps, and the horizontal axis is the rank
    correlation between its distances and those in the reference. The top right is best.

    One embedding is rarely best at both: t-SNE tends to keep neighbours, and PCA to keep distances.
    A point is blue if no other embedding is better on both axes, and grey otherwise. Choose among the
    blue ones, higher up for showing cell types, and further right for showing how they are related.

    Parameters
    ----------
    data
        The table that :func:`.tl.evaluate` returned, or an AnnData or MuData, whose maps are then
        evaluated.
    x, y
        The columns of that table to plot, such as `"purity"` or `"mixing"`. Higher is better in all
        of them but `"torn"` and `"broken"`.
    {figure}
    **kwargs
        Arguments for :func:`.tl.evaluate`, such as `keys`, `use_rep` and `groupby`. They have no
        effect if `data` is a table.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    Several maps of blood cells, and their consensus:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> keys = sct.pp.candidates(adata, ["pca", "tsne", "isomap"])
        >>> sct.tl.consensus_map(adata)
        >>> sct.pl.tradeoff(adata)
    """
    table = data if isinstance(data, pd.DataFrame) else tl.evaluate(data, **kwargs)
    for column in (x, y):
        if column not in table:
            raise _checks.unknown("column", column, table.columns)
    table = table.dropna(subset=[x, y])
    if table.empty:
        raise ValueError(
            f"No embedding has a value for both {x!r} and {y!r}, so there is nothing to plot. "
            "Choose other columns of the table as `x` and `y`."
        )
    points = table[[x, y]].to_numpy(np.float64)
    merits = points * [-1 if column in _LOWER_IS_BETTER else 1 for column in (x, y)]
    beaten = (merits[None] > merits[:, None]).all(axis=2).any(axis=1)
    canvas = Canvas(1, ax, size=(6, 5.4))
    panel = canvas.axes[0]
    panel.scatter(*points.T, c=np.where(beaten, _BEATEN, INK), s=36, zorder=3)
    panel.margins(0.18, 0.12)
    panel.set(xlabel=_AXIS_LABELS.get(x, x), ylabel=_AXIS_LABELS.get(y, y))
    if (reference := table.attrs.get("judge")) and {x, y} & _AGAINST_REFERENCE:
        title = textwrap.fill(f"Each embedding is compared with {reference}", _LETTERS)
        panel.set_title(title, fontsize="medium")
    kinds = {"no other is better on both axes": INK, "another is better on both": _BEATEN}
    add_legend(panel, kinds, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2)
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
    """Show how much embeddings differ from each other, and which of them are about equally good.

    Run :func:`.tl.rashomon_set` first. The *Rashomon set* holds the embeddings that are about equally
    good, and so are reasonable inputs for a consensus. Each square of the heat map compares two
    embeddings by how far apart they draw the cells that are neighbours in the data (the soft Jaccard
    distance). Grey means that they agree, and dark red that they differ most.

    The embeddings are ordered from the best score to the worst, which by default is from the most
    typical to the least. Those outside the set are named in red, as is any that has collapsed to a few
    points or a line. Look at them with :func:`compare`, and consider leaving them out of a consensus.

    Parameters
    ----------
    {data}
    {key}
    {figure}

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    Five maps of blood cells, and a useless one in which the cells are shuffled:

    .. plot::
        :context: close-figs

        >>> import numpy as np
        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> keys = sct.pp.candidates(adata, ["pca", "tsne", "isomap"])
        >>> adata.obsm["X_shuffled"] = np.random.default_rng(0).permutation(adata.obsm["X_umap"])
        >>> sct.tl.rashomon_set(adata, [*keys, "X_umap", "X_shuffled"])
        >>> sct.pl.rashomon_set(adata)
    """
    record = _io.shown_result(_io.describe(data), key, "rashomon_set")
    order = np.argsort(record["score"], kind="stable")
    names = display_names(record["views"][order])
    # A collapsed map can score well, but is never a member. Older records do not list them.
    outside = (record["score"] > record["params"]["epsilon"]) | record.get("collapsed", False)
    outside = outside[order]
    side = 2.6 + text_width(names) + 0.2 * len(names)
    canvas = Canvas(1, ax, size=(side + 1, side))
    panel = canvas.axes[0]
    heat_map(
        panel,
        record["distances"][np.ix_(order, order)],
        names,
        names,
        "difference (soft Jaccard distance)",
        cmap=bad_scale(),
        vmin=0,
    )
    for labels in (panel.get_xticklabels(), panel.get_yticklabels()):
        for index in np.flatnonzero(outside):
            labels[index].set_color(ACCENT)
    title = f"{np.count_nonzero(~outside)} of {len(names)} embeddings are in the Rashomon set"
    note = "\n(the others are named in red)" if outside.any() else ""
    panel.set_title(title + note, fontsize="medium")
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="rashomon_set")
