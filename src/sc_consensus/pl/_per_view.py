"""The plots of what each view does for each cell: its stress, its eigenscore and its weight."""

from typing import Any

from .. import _io
from .._public import public
from ._canvas import Drawn, Save, Target, display_names
from ._diagnostic import Scores
from ._disagreement import stress_diagnostic
from ._weights import Shares, by_modality, global_weights

# The runs that `view_weights` looks for, in order, and the entry of `obsm` that each leaves.
_WEIGHED = {
    "consensus": "consensus_weights",
    "multisne": "X_multisne",
    "consensus_map": "X_consensus_map",
}


@public
def view_stress(
    data: _io.Data,
    key: str | None = None,
    *,
    basis: _io.Key | None = None,
    groupby: str | None = None,
    ncols: int = 4,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Show where the inputs of a CoMDS or LoCoMDS map disagree, and which is the odd one out.

    With `groupby`, a heat map of groups by inputs shows how much each input differs from most of the
    others, from 0 to 1. A group scores high in an input that lays it over other groups, or takes it
    away from groups that it overlaps in the rest. Being rare or remote does not raise the score.
    From 0.35 on, the plot says what differs. Check such a group's marker genes, and leave the input
    out of `keys` if they contradict it. It takes three inputs to find the odd one out.

    Without `groupby`, the plot shows each input's stress, which is how badly the map keeps a cell's
    distances in that input. Stress also depends on where a cell lies, so do not compare it between
    cell types.

    Parameters
    ----------
    {data}
    key
        The run: by default `"locomds"`, or else `"comds"`.
    basis
        A map on which to draw each input's stress. Without this or `groupby`, the distributions of
        the stress are drawn, in rank order.
    groupby
        A column of `obs` with cell types or clusters. Groups of ten or more cells are scored. The
        inputs must still be in `obsm`; otherwise the groups' mean stress is drawn.
    {ncols}
    {figure}
    **kwargs
        Options for the maps, as in :func:`embedding`.

    Examples
    --------
    >>> sct.tl.locomds(adata, ["X_pca", "X_tsne", "X_umap"])
    >>> sct.pl.view_stress(adata, groupby="cell_type")
    """
    _io.check_container(data)
    key = key or (
        "comds"
        if "comds_view_stress" in data.obsm and "locomds_view_stress" not in data.obsm
        else "locomds"
    )
    values, names = _io.stored_matrix(data, key, f"{key}_view_stress", "locomds")
    diagnostic = stress_diagnostic(data, key, values, display_names(names), groupby)
    canvas = diagnostic.draw(data, basis, groupby, ncols, ax, kwargs)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="view_stress")


@public
def eigenscores(
    data: _io.Data,
    key: str | None = None,
    *,
    basis: _io.Key | None = None,
    groupby: str | None = None,
    ncols: int = 4,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Rank the views by their eigenscores, or show where each one is good.

    Most scores lie close to the best, so the maps spread their colours by rank.

    Parameters
    ----------
    {data}
    key
        The run: by default `"eigenscores"`, or else `"metaspec"`.
    {per_view}
    """
    _io.check_container(data)
    key = key or (
        "metaspec"
        if "metaspec_eigenscores" in data.obsm and "eigenscores" not in data.obsm
        else "eigenscores"
    )
    entry = f"{key}_eigenscores" if f"{key}_eigenscores" in data.obsm else key
    values, names = _io.stored_matrix(data, key, entry, "eigenscores")
    diagnostic = Scores(values, display_names(names), "eigenscore (higher is better)")
    canvas = diagnostic.draw(data, basis, groupby, ncols, ax, kwargs)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="eigenscores")


@public
def view_weights(
    data: _io.Data,
    key: str | None = None,
    *,
    basis: _io.Key | None = None,
    groupby: str | None = None,
    ncols: int = 4,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Show which modality defines each population of the joint graph, or another tool's weights.

    With `groupby`, each group gets a bar that is split by its cells' mean contributions. A graph
    that was stored without contributions shows the weights by which its cells chose neighbours.

    Parameters
    ----------
    {data}
    key
        The run: by default `"consensus"`, or else `"multisne"` or `"consensus_map"`. For tools
        with one weight per view, the weights are shown as bars, or as they developed.
    {per_view}
    """
    _io.check_container(data)
    key = key or next((run for run, entry in _WEIGHED.items() if entry in data.obsm), "consensus")
    what = "contribution" if f"{key}_contribution" in data.obsm else "weights"
    if f"{key}_{what}" in data.obsm or key == "consensus" or basis or groupby:
        values, names = by_modality(*_io.stored_matrix(data, key, f"{key}_{what}", "neighbors"))
        shares = Shares(values, display_names(names), what.removesuffix("s"))
        canvas = shares.draw(data, basis, groupby, ncols, ax, kwargs)
    else:
        canvas = global_weights(_io.shown_result(data, key, "multisne"), ax)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="view_weights")
