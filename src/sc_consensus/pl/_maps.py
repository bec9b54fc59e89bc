"""One map, coloured in any number of ways."""

from collections.abc import Callable, Sequence
from typing import Any

from .. import _checks, _io
from .._public import public
from ._canvas import PANEL, Canvas, Drawn, Save, Target, display_name
from ._legends import Legend
from ._scatter import Scatter, dot_size, read_layout

Colors = str | Sequence[str] | None

TITLE = 0.25  # inches
_Z_LABEL = 0.1  # of a 3-D panel's width


@public
def embedding(
    data: _io.Data,
    basis: _io.Key,
    *,
    color: Colors = None,
    title: str | Sequence[str] | None = None,
    ncols: int = 3,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Draw any map of an AnnData or a MuData, at equal aspect.

    Parameters
    ----------
    {data}
    basis
        The map: an entry of `obsm`, such as `"locomds"`, `"X_umap"` or `"rna:X_umap"`.
    color
        Columns of `obs` or genes, a panel for each. On a MuData, `"rna:CD3E"` names the modality.
    title
        The panels' titles; by default, their colours.
    {ncols}
    {figure}
    **kwargs
        Options of `scanpy.pl.embedding`, such as `palette`, `cmap`, `size`, `vmax`, `groups`,
        `legend_loc`, `layer` and `use_raw`. With `legend_loc="on data"`, names that would hide the
        map are replaced by numbers, which a legend explains.
    """
    canvas = draw_embedding(data, basis, color=color, title=title, ncols=ncols, ax=ax, **kwargs)
    name = _io.short_name(basis if isinstance(basis, str) else basis.key)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name=name)


def draw_embedding(
    data: _io.Data,
    basis: _io.Key,
    *,
    color: Colors = None,
    title: str | Sequence[str] | None = None,
    ncols: int = 3,
    ax: Target = None,
    **kwargs: Any,
) -> Canvas:
    """Draw as :func:`embedding` does, on a canvas that is still to be finished."""
    name, layout = read_layout(data, basis)
    colors: list[str | None] = (
        [color] if color is None or isinstance(color, str) else [*color] or [None]
    )
    titles = [title] if isinstance(title, str) else [*(title or [])]
    titles += [entry or "" for entry in colors[len(titles) :]]
    scatter = Scatter.of(data, colors, kwargs)
    legends = [Legend.of(scatter, entry, PANEL, kwargs) for entry in colors]
    ncols = min(_checks.integer("ncols", ncols), len(colors))
    side = max(PANEL, *(legend.shape.height for legend in legends))
    margin = sum(max(legend.shape.width for legend in legends[i::ncols]) for i in range(ncols))
    projection = "3d" if kwargs.get("projection") == "3d" else None
    size = (side, side + TITLE)
    canvas = Canvas(len(colors), ax, ncols=ncols, size=size, margin=margin, projection=projection)
    canvas.square()
    kwargs.setdefault("size", dot_size(len(layout), side if canvas.is_own else PANEL))
    for panel, entry, heading, legend in zip(canvas.axes, colors, titles, legends, strict=False):
        scatter.draw(panel, layout, entry, heading, **kwargs | legend.options)
        for axis in (panel.xaxis, panel.yaxis, *([panel.zaxis] if projection else [])):
            axis.set_label_text(axis.get_label_text().replace("X_map", f"{display_name(name)} "))
        legend.draw(panel, loc="center left", bbox_to_anchor=(1 + _Z_LABEL * bool(projection), 0.5))
        if canvas.is_own and legend.shape.ncols:
            panel.set_anchor("E")  # or the layout takes the slack beside a square for room to spare
    return canvas


def _plot_of(tool: str, name: str | None = None) -> Callable[..., Drawn]:
    """Make the plot that goes with a tool."""

    def plot(
        data: _io.Data,
        *,
        key: str = name or tool,
        color: Colors = None,
        ax: Target = None,
        show: bool | None = None,
        return_fig: bool = False,
        save: Save = None,
        **kwargs: Any,
    ) -> Drawn:
        basis = _io.stored_basis(data, key, tool)
        return embedding(
            data, basis, color=color, ax=ax, show=show, return_fig=return_fig, save=save, **kwargs
        )

    plot.__name__ = plot.__qualname__ = tool
    plot.__doc__ = (
        f"Draw the map of :func:`sc_consensus.tl.{tool}`.\n\n"
        "`key` is the run's `key_added`, if it had one. The rest is as in :func:`embedding`."
    )
    return plot


consensus_map = _plot_of("consensus_map")
comds = _plot_of("comds")
locomds = _plot_of("locomds")
multisne = _plot_of("multisne")
dreams = _plot_of("dreams")
metaspec = _plot_of("metaspec")
multille = _plot_of("multille")
multiisomap = _plot_of("multiisomap")
steer = _plot_of("steer")
stable_neighbors = _plot_of("stable_neighbors", "stable")
