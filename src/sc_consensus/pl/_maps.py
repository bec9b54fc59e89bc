"""One map, coloured in any number of ways."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .. import _checks, _io
from .._feedback import warn_all
from .._public import public
from ._canvas import PANEL, Canvas, Drawn, Save, Target, display_name
from ._legends import Legend
from ._scatter import Scatter, dot_size, read_layout, shown_columns
from ._subsets import share_axes, subsets_by

Colors = str | Sequence[str] | None

TITLE = 0.25  # inches above a panel, for its title
_MOST_IN_A_ROW = 6  # panels of one colour, by default
_Z_LABEL = 0.1  # the room for a 3-D panel's third axis label, as a share of its width


@public
def embedding(
    data: _io.Data,
    basis: _io.Key,
    *,
    color: Colors = None,
    split_by: str | None = None,
    title: str | Sequence[str] | None = None,
    ncols: int | None = None,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Plot any embedding of an AnnData or a MuData, coloured by annotations or genes.

    This works like `scanpy.pl.embedding`, with one dot for each cell. Both axes have the same scale,
    so that distances are not stretched, and the figure grows to fit a long legend.

    The per-cell diagnostics that this package writes to `obs`, such as `locomds_stress` or
    `umap_reliability`, share one colour scale. Grey is good, dark red is bad, and the worst cells are
    drawn on top. Scores between 0 and 1 are shown on that whole range. Stress, KL divergence and
    displacement have no upper limit, so their scale ends at the 99th percentile, and a few cells are
    dark red even in a good map.

    Parameters
    ----------
    {data}
    basis
        The embedding to plot, as a key of `obsm`: `"X_umap"`, `"umap"` for short, or `"rna:X_umap"`
        for that of one modality. If it has more than two columns, the first two are drawn.
    color
        What to colour the cells by: columns of `obs` or genes, with one panel for each. In a MuData,
        `"rna:CD3E"` names a gene together with its modality.
    split_by
        A column of `obs`, such as the condition. Each of its values gets a panel, with the other cells
        in grey. The panels share their axes, their colour scale and their legend.
    title
        A title for each panel. By default, it is the name of the column or gene.
    {ncols}
        By default it is 3, or with `split_by` the number of its values, if there are at most 6.
    {figure}
    **kwargs
        Options of `scanpy.pl.embedding`, such as `palette`, `cmap`, `size`, `vmax`, `groups`,
        `legend_loc`, `layer` and `use_raw`. With `legend_loc="on data"`, names that would hide the
        cells are replaced by numbers, which a legend explains.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    A UMAP of blood cells, coloured by cell type and by the B-cell marker CD79A:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.pl.embedding(adata, "umap", color=["bulk_labels", "CD79A"])

    The same marker, with a panel for each phase of the cell cycle:

    .. plot::
        :context: close-figs

        >>> sct.pl.embedding(adata, "umap", color="CD79A", split_by="phase")
    """
    about = _io.describe(data)
    source = _io.resolve(about, basis)
    canvas = draw_embedding(
        about, source, color=color, split_by=split_by, title=title, ncols=ncols, ax=ax, **kwargs
    )
    name = _io.short_name(basis if isinstance(basis, str) else basis.key)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name=name)


def as_list(names: str | Sequence[str] | None) -> list[str]:
    """Return no name, one or several as a list. Several may be an array or a pandas Index."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def draw_embedding(
    about: _io.Description,
    source: _io.Source,
    *,
    color: Colors = None,
    split_by: str | None = None,
    title: str | Sequence[str] | None = None,
    ncols: int | None = None,
    ax: Target = None,
    **kwargs: Any,
) -> Canvas:
    """Draw as :func:`embedding` does, on a canvas that is still to be finished.

    The panels of the first colour come first, one for each value of `split_by`.
    """
    name, layout, subsets = source.key, read_layout(about, source), subsets_by(about, split_by)
    colors: list[str | None] = [*as_list(color)] or [None]
    titles = as_list(title)
    titles += [entry or "" for entry in colors[len(titles) :]]
    scatter = Scatter.of(about, colors, kwargs)
    warn_all([*_io.outdated_maps(about, [source]), *_io.outdated_columns(about, colors)])
    ncols = grid_width(ncols, len(colors), len(subsets))
    # Each colour has one legend, at the end of its first row of panels.
    keyed = [min(ncols, len(subsets)) - 1 + at * len(subsets) for at in range(len(colors))]
    legends = [Legend.of(scatter, entry, PANEL, kwargs) for entry in colors]
    side = max(PANEL, *(legend.shape.height for legend in legends))
    widths = np.zeros(ncols)
    np.maximum.at(widths, np.mod(keyed, ncols), [legend.shape.width for legend in legends])
    projection = "3d" if kwargs.get("projection") == "3d" else None
    grid: dict[str, Any] = {"ncols": ncols, "size": (side, side + TITLE), "margin": widths.sum()}
    canvas = Canvas(len(colors) * len(subsets), ax, projection=projection, **grid)
    canvas.square()
    if canvas.is_own and len(subsets) > 1 and not projection:
        share_axes(canvas.axes, layout[:, shown_columns(kwargs)])
    kwargs.setdefault("size", dot_size(len(layout), side if canvas.is_own else PANEL))
    contents = product(zip(colors, titles, legends, strict=False), subsets)
    for place, ((entry, heading, legend), subset) in enumerate(contents):
        panel, options = canvas.axes[place], kwargs | legend.options
        options |= {} if place in keyed else {"colorbar_loc": None}
        scatter.draw(panel, layout, entry, subset.title(heading), among=subset.cells, **options)
        for axis in (panel.xaxis, panel.yaxis, *([panel.zaxis] if projection else [])):
            axis.set_label_text(axis.get_label_text().replace("X_map", f"{display_name(name)} "))
        if place in keyed:
            anchor = (1 + _Z_LABEL * bool(projection), 0.5)
            legend.draw(panel, loc="center left", bbox_to_anchor=anchor)
            if canvas.is_own and legend.shape.ncols:
                # Otherwise the layout counts the space beside a square panel as free for the legend.
                panel.set_anchor("E")
    return canvas


def grid_width(ncols: int | None, n_colors: int, n_subsets: int) -> int:
    """Return the number of panels in a row. By default, each colour of a split plot has one row."""
    if ncols is None:
        ncols = 3 if n_subsets == 1 else min(n_subsets, _MOST_IN_A_ROW)
    return min(_checks.integer("ncols", ncols), n_colors * n_subsets)
