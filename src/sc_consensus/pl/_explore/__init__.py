"""Linked maps that run in a browser."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from ... import _checks, _io
from ..._public import public
from .._panels import aligned_panels
from .page import framed, require, standalone
from .scene import Cast, Scene, color_names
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
    """Show a consensus beside its inputs, linked: cells that you lasso in one light up in all.

    It needs Bokeh, from the extra `report`, and no server. See :doc:`/report` for what it can do.

    Parameters
    ----------
    {data}
    keys
        The embeddings to show beside `basis`. By default, the object's other maps and the views
        that `basis` was made from.
    color
        Columns of `obs` and genes for the menu, which also lists our diagnostics. By default, the
        column that is named most like a cell type or a cluster.
    basis
        The map that the others are turned to match. By default as in :func:`compare`, or else the
        first map.
    {use_rep}
    live
        Return a widget, whose `selected` follows the selection while the notebook's kernel runs.
    max_cells
        Above this, a sample is drawn, which keeps the rare groups of `color` and flagged cells.
    layer, use_raw, gene_symbols
        Where to find genes, as in scanpy.
    rng
        A seed for the sample.

    Returns
    -------
    A Bokeh layout, which shows itself as the last line of a notebook's cell, or by `display`.
    With `live`, a widget that does so too. Its `selected` is an index of cell names, with all cells
    inside a lasso, even those that a sample leaves out. `data` is not changed.

    Examples
    --------
    >>> sct.pl.explore(adata, color=["cell_type", "CD3E"])
    >>> maps = sct.pl.explore(adata, live=True)  # show it, draw a lasso, and in a later cell:
    >>> picked = adata[maps.selected]
    """
    require("bokeh.models", *["anywidget"] * _checks.flag("live", live))
    from .widgets import drawn_places, linked_maps

    where = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    colors, views, reference = color_names(data, color), given(data, keys), given(data, use_rep)
    judges = References.of(data, views, reference)
    cast = Cast.of(data, [*views, *judges.read, *given(data, basis)], colors, max_cells, rng, where)
    lead, *others = shown_keys(cast.light, basis, views)
    refresh(cast.light, [lead, *others], judges, rng=rng)
    panels = aligned_panels(cast.light, lead, others)
    score_reliability(cast.light, lead, judges, rng=rng)
    layout = linked_maps(Scene.of(cast, panels, judges), live=live)
    if live:
        from .live import LiveMaps, Selection

        selection = Selection(data, cast, [lead, *others], [*map(drawn_places, panels)])
        return LiveMaps(standalone(layout), selection)
    layout._repr_html_ = partial(framed, layout)
    return layout
