"""A consensus beside its inputs."""

from itertools import product
from typing import Any

from .. import _checks, _io
from .._feedback import warn_all
from .._io.choose.default_map import RESULT, preferred
from .._public import public
from ._canvas import Canvas, Drawn, Save, Target
from ._legends import Legend
from ._panels import ONE_ROW, Panel, aligned_panels, balanced_columns, inputs_of
from ._scatter import Scatter, dot_size
from ._subsets import subsets_by

_PANEL, _TITLE = 2.8, 0.3  # inches
_SHORT_LEGEND = 16  # entries that fit beside one row of panels


@public
def compare(
    data: _io.Data,
    basis: str | None = None,
    *,
    keys: _io.Keys = None,
    color: str | None = None,
    ncols: int | None = None,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Plot a consensus map beside the embeddings that it was made from.

    The consensus comes first, in a black frame, and all panels share one legend. Each other embedding
    is rotated or mirrored to match the consensus, which does not change its distances. A
    high-dimensional representation, such as a PCA, is shown by its first two principal components,
    and a few extreme outliers may lie outside its frame.

    Follow one cell type across the panels. A gap or a contact that appears in only one embedding may
    be an artefact of that method, which :func:`audit` can check. Cell types that overlap in the first
    two principal components may still be separate in the others.

    Parameters
    ----------
    {data}
    basis
        The map to put first, as a key of `obsm`. By default, it is the map of
        :func:`.tl.consensus_map`, or else that of :func:`.tl.locomds`, or else the first map that
        this package stored in the object.
    keys
        The embeddings to show beside it, as keys of `obsm`, such as `["umap", "rna:X_pca"]`. By
        default, they are those that the map was made from.
    color
        One column of `obs`, or one gene, by which all panels are coloured.
    ncols
        The number of panels in each row. By default, up to four panels usually share one row, and
        more are arranged in a grid.
    {figure}
    **kwargs
        Further options, as in :func:`embedding`, such as `palette`, `groups` and `size`.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    A consensus of the PCA, the UMAP and the t-SNE of blood cells, beside all three:

    .. plot::
        :context: close-figs

        >>> import scanpy as sc
        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sc.tl.tsne(adata)
        >>> sct.tl.locomds(adata, ["X_pca", "X_umap", "X_tsne"])
        >>> sct.pl.compare(adata, color="bulk_labels", ncols=2)
    """
    if color is not None and not isinstance(color, str):
        if len(color) != 1:
            raise ValueError(
                f"`color` has {len(color)} names, but all panels of this plot share one legend. "
                "Give one name, and call `sct.pl.compare` again for each of the others."
            )
        color = color[0]
    about = _io.describe(data)
    lead = _consensus(about) if basis is None else _io.resolve(about, basis)
    if keys is None:
        others = inputs_of(about, lead)
    else:
        others = [] if isinstance(keys, list) and not keys else _io.resolve_all(about, keys)
    panels, scatter = aligned_panels(about, lead, others), Scatter.of(about, [color], kwargs)
    changes = [*_io.outdated_maps(about, [lead, *others]), *_io.outdated_columns(about, [color])]
    warn_all([*changes, *_io.caveats(others)])
    subsets = subsets_by(about, kwargs.pop("split_by", None))
    contents = [*product(subsets, panels)]
    if ncols is None and len(subsets) > 1:
        ncols = len(panels)
    elif ncols is None:
        is_tall = len(scatter.categories(color)) > _SHORT_LEGEND and len(panels) == ONE_ROW
        ncols = 2 if is_tall else balanced_columns(len(panels))
    ncols = min(_checks.integer("ncols", ncols), len(contents))
    nrows = -(-len(contents) // ncols)
    legend = Legend.of(scatter, color, _PANEL, kwargs, (ncols, nrows))
    side = max(_PANEL, legend.shape.height / nrows - _TITLE)
    size = (side, side + _TITLE)
    canvas = Canvas(len(contents), ax, ncols=ncols, size=size, margin=legend.shape.width)
    canvas.square()
    kwargs |= {"colorbar_loc": None} | legend.options
    kwargs.setdefault("size", dot_size(about.n_cells, side))
    for axes, (subset, panel) in zip(canvas.axes, contents, strict=True):
        title = subset.title(panel.heading)
        scatter.draw(axes, panel.layout, color, title, among=subset.cells, **kwargs)
        _frame(axes, panel)
    canvas.axes[0].title.set_fontweight("bold")
    canvas.axes[0].spines[:].set(color="black", linewidth=1.5)
    if color and not scatter.categories(color):
        points = canvas.axes[0].collections[-1]
        canvas.figure.colorbar(points, ax=canvas.axes, label=color, shrink=0.6)
    elif canvas.is_own:
        legend.draw(canvas.figure, loc="outside right center")
    else:
        legend.draw(canvas.axes[-1], loc="center left", bbox_to_anchor=(1, 0.5))
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="compare")


def _consensus(about: _io.Description) -> _io.Source:
    """Return the likeliest of our maps. If there is none, the error says how to make one."""
    ours = preferred(_io.defaults.our_maps(about), RESULT)
    return ours[0] if ours else _io.stored_map(about, "locomds", "locomds")


def _frame(ax: Any, panel: Panel) -> None:
    """Give a panel a pale frame without axis labels, and leave a representation's outliers out."""
    ax.set(xlabel="", ylabel="")
    ax.spines[:].set_color("0.85")
    if panel.width > 2:
        ax.dataLim.set_points(panel.bounds)
        ax.autoscale_view()
