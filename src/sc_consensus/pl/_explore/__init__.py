"""Linked maps that run in a browser."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from ... import _checks, _io
from ..._public import public
from .._panels import aligned_panels
from .page import framed, require, standalone
from .scene import Scene, ShownCells, color_names
from .views import References, given, refresh, score_reliability, shown_keys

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
    require("bokeh.models", *["anywidget"] * _checks.flag("live", live))
    from .widgets import drawn_places, linked_maps

    where = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    colors, views, reference = color_names(data, color), given(data, keys), given(data, use_rep)
    references = References.of(data, views, reference)
    shown = ShownCells.of(
        data, [*views, *references.read, *given(data, basis)], colors, max_cells, rng, where
    )
    lead, *others = shown_keys(shown.light, basis, views)
    refresh(shown.light, [lead, *others], references, rng=rng)
    panels = aligned_panels(shown.light, lead, others)
    score_reliability(shown.light, lead, references, rng=rng)
    layout = linked_maps(Scene.of(shown, panels, references), live=live)
    if live:
        from .live import LiveMaps, Selection

        selection = Selection(data, shown, [lead, *others], [*map(drawn_places, panels)])
        return LiveMaps(standalone(layout), selection)
    layout._repr_html_ = partial(framed, layout)
    return layout
