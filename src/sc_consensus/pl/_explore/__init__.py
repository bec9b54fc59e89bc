"""Linked maps that run in a browser."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from ... import _checks, _io
from ..._extras import require
from ..._feedback import warn_all
from ..._public import public
from .._panels import aligned_panels, inputs_of
from .maps import (
    ShownMap,
    first_panel,
    named_views,
    on_views,
    other_panels,
    reference_for_all,
    stored_contributions,
)
from .page import framed, standalone
from .scene import Scene, ShownCells, color_names

if TYPE_CHECKING:
    from bokeh.models import Column

    from .live import LiveMaps


@public
def explore(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    color: str | Sequence[str] | None = None,
    basis: _io.Key | None = None,
    use_rep: _io.Keys = None,
    live: bool = False,
    max_cells: int = 50_000,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    rng: _checks.Seed = 0,
) -> Column | LiveMaps:
    """Show several maps of the same cells side by side, so that a selection in one shows in all.

    Draw around some cells, or click a cell type in the legend, to find them in every map. You can
    also zoom, colour the cells by a gene or by their reliability, and copy the names of the selected
    cells. See :doc:`/report` for all controls.

    The maps run in the notebook's browser tab, without a server. They need Bokeh, which
    `pip install 'sc-consensus[report]'` installs.

    Parameters
    ----------
    {data}
    keys
        The embeddings to show beside `basis`, as keys of `obsm` such as `["umap", "tsne"]`. One with
        more than two columns, such as a PCA, is shown by its first two principal components. By
        default, the object's other maps are shown, and the embeddings that `basis` was computed from.
    color
        Columns of `obs` and genes to offer in the colour menu; the first is shown at the start. The
        menu also has the diagnostics of each map, such as its reliability. By default, a column whose
        name suggests cell types or clusters is used, such as `cell_type` or `leiden`.
    basis
        The map in the first panel. The others are rotated or mirrored to match it. By default, this
        is the consensus map, as in :func:`compare`, or the first map if there is no consensus.
    {use_rep}
    live
        Whether to return a widget that passes your selection back to Python. It works only while the
        notebook's kernel runs. With False, the maps are saved in the notebook and need no kernel.
    max_cells
        The largest number of cells to draw. Above it, a random sample is shown that favours the rare
        groups of `color`, and cells that :func:`.tl.reliability` has marked as unreliable. More cells
        make the maps slower and the notebook larger. 10,000 to 100,000 is usual.
    layer, use_raw, gene_symbols
        Where to find the genes of `color`, as in scanpy: in a layer, in `.raw`, or under the names in
        a column of `var`.
    rng
        The random seed, or a NumPy generator. It decides which cells are sampled.

    Returns
    -------
    A Bokeh layout, which is displayed if it is the last line of a notebook cell or is passed to
    `display`. With `live=True`, a widget that is displayed in the same way. The widget's `selected`
    holds the names of the selected cells, including cells inside a lasso that the sample left out.
    `data` is not changed.

    Examples
    --------
    Show a UMAP beside the PCA that it was computed from. In a notebook, leave out `maps =` to see them.

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> maps = sct.pl.explore(adata, ["umap", "pca"], color=["bulk_labels", "CST3"])

    .. image:: /_static/explore.png
       :alt: A UMAP and a PCA of blood cells side by side, with the B cells selected in both.
       :width: 100%

    To use a selection in Python, display live maps, draw around some cells, and read `selected` in
    a later notebook cell:

    >>> maps = sct.pl.explore(adata, color="bulk_labels", live=True)
    >>> picked = adata[maps.selected]
    """
    require("report", "`pl.explore`", "bokeh", *["anywidget"] * live)
    from .widgets import drawn_places, linked_maps

    where = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    whole = _io.describe(data)
    views = named_views(whole, keys)
    common = reference_for_all(whole, views, named_views(whole, use_rep))
    lead = first_panel(whole, views) if basis is None else _io.resolve(whole, basis)
    others = _io.without(views or other_panels(whole, inputs_of(whole, lead)), [lead])
    shown = ShownCells.of(whole, color_names(whole, color), max_cells, rng, where)
    about, is_named = shown.about, use_rep is not None
    panels = aligned_panels(about, lead, others)
    maps = [ShownMap.of(about, source, common, is_named=is_named) for source in (lead, *others)]
    with _checks.threads(None):
        maps = [own.scored(about, rng) if own.was_scored or own is maps[0] else own for own in maps]
    contributions, notes = stored_contributions(about)
    warn_all([*on_views(common, maps), *notes, *shown.notes])
    layout = linked_maps(Scene.of(shown, maps, panels, common, contributions), live=live)
    if live:
        from .live import LiveMaps, Selection

        selection = Selection(whole, shown, [lead, *others], [*map(drawn_places, panels)])
        return LiveMaps(standalone(layout), selection)
    layout._repr_html_ = partial(framed, layout)
    return layout
