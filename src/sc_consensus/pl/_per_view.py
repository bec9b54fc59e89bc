"""The plots of values that each cell has in each view: stress, eigenscores and weights."""

from typing import Any

from .. import _io
from .._public import public
from ._canvas import Drawn, Save, Target, display_names
from ._diagnostic import Scores
from ._disagreement import stress_diagnostic
from ._weights import Shares, by_modality, global_weights, share_labels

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
    """Show where the embeddings behind a CoMDS or LoCoMDS map disagree, and which is the odd one out.

    Run :func:`.tl.locomds` or :func:`.tl.comds` first. Its inputs are the embeddings or
    representations that it combined, which the arguments call *views*.

    With `groupby`, a heat map has a row for each group of cells and a column for each input. The
    score, from 0 (grey) to 1 (dark red), says how much that input differs from most of the others. It
    is high if the input draws the group on top of another, separates it from a group that it overlaps
    or touches elsewhere, moves it among different groups, or splits it into pieces. A group does not
    score high merely for being rare or far from the rest. From 0.35 upwards, a remark beside the row
    says what differs. Check the marker genes of such a group, and if they contradict the input, make
    the map again without it. At least three inputs are needed to tell which one is the odd one out.
    Several normalisations of the same counts are one input here.

    Without `groupby`, the plot shows each input's *stress*, which is how much the map distorts a
    cell's distances in that input. An input with high stress throughout is poorly represented by the
    map. A PCA has a higher stress than a UMAP, because two dimensions cannot hold all its distances.

    Parameters
    ----------
    {data}
    key
        The result to plot: the `key_added` that you gave, if any. By default, it is `"locomds"`, or
        else `"comds"`.
    basis
        A map, such as `"locomds"`. It is drawn once for each input, coloured by that input's stress.
        If you give neither this nor `groupby`, the distribution of each input's stress is drawn,
        with the lowest at the top.
    groupby
        A column of `obs` with cell types, clusters or batches. Groups of ten or more cells are
        scored. The inputs must still be in `obsm`; otherwise each group's mean stress is drawn instead.
    {ncols}
    {figure}
    **kwargs
        Further options for drawing the maps, as in :func:`embedding`.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    We spoil a UMAP of blood cells by moving the B cells onto the monocytes. The plot names the
    embedding and both cell types:

    .. plot::
        :context: close-figs

        >>> import scanpy as sc
        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sc.tl.tsne(adata)
        >>> umap, types = adata.obsm["X_umap"], adata.obs["bulk_labels"].to_numpy()
        >>> b_cells, monocytes = types == "CD19+ B", types == "CD14+ Monocyte"
        >>> umap[b_cells] += umap[monocytes].mean(0) - umap[b_cells].mean(0)
        >>> sct.tl.locomds(adata, ["X_pca", "X_umap", "X_tsne"])
        >>> sct.pl.view_stress(adata, groupby="bulk_labels")
    """
    about = _io.describe(data)
    key = key or (
        "comds"
        if "comds_view_stress" in about.root.entries
        and "locomds_view_stress" not in about.root.entries
        else "locomds"
    )
    values, names = _io.shown_matrix(about, key, f"{key}_view_stress", "locomds")
    diagnostic = stress_diagnostic(about, key, values, display_names(names), groupby)
    canvas = diagnostic.draw(about, basis, groupby, ncols, ax, kwargs)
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
    """Show how well each embedding agrees with the others, overall or in each part of the data.

    Run :func:`.tl.eigenscores` or :func:`.tl.metaspec` first. Every cell has an *eigenscore* in each
    view, that is, in each embedding that was compared. It is higher where the distances from that
    cell agree with those in the other views. If n views agreed perfectly, all would score 1/√n, so
    look for a view that lies well below the rest. The score measures agreement and not truth: several
    similar embeddings raise each other's scores.

    By default, each view gets a box plot of its cells' scores, with the best mean at the top. On
    maps and in the heat map of groups, grey is the best score and dark red the worst. Most scores
    lie close together, so the colours on maps are spaced by rank. Read the numbers on the colour bar
    before you conclude that a difference is large.

    Parameters
    ----------
    {data}
    key
        The result to plot: the `key_added` that you gave, if any. By default, it is `"eigenscores"`,
        or else `"metaspec"`.
    {per_view}

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    Four embeddings of blood cells, ranked by their scores:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> keys = sct.pp.candidates(adata, ["pca", "isomap", "laplacian"])
        >>> sct.tl.eigenscores(adata, [*keys, "X_umap"])
        >>> sct.pl.eigenscores(adata)

    The same scores on the UMAP show for which cells each embedding disagrees with the others:

    .. plot::
        :context: close-figs

        >>> sct.pl.eigenscores(adata, basis="umap")
    """
    about = _io.describe(data)
    key = key or (
        "metaspec"
        if "metaspec_eigenscores" in about.root.entries and "eigenscores" not in about.root.entries
        else "eigenscores"
    )
    entry = f"{key}_eigenscores" if f"{key}_eigenscores" in about.root.entries else key
    values, names = _io.shown_matrix(about, key, entry, "eigenscores")
    diagnostic = Scores(values, display_names(names), "eigenscore (higher is better)")
    canvas = diagnostic.draw(about, basis, groupby, ncols, ax, kwargs)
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
    """Show how much each modality counts in each population, or each input in a map.

    After :func:`.tl.neighbors`, every cell has a *contribution* from each view, that is, from each
    modality or representation that was combined. It measures how much of the cell's position in that
    view the other views cannot predict, and a cell's contributions sum to 100%. With `groupby`, each
    group gets a bar that is split by its cells' mean contributions. On maps, darker blue means a larger
    contribution. Several normalisations of the same RNA counts are added together.

    A large share does not mean that a modality separates the cell type best: what two modalities both
    show counts for neither. To learn which modality separates two groups, and so where to look for
    markers, read the columns `<modality>_auroc` of :func:`.tl.audit_clusters`.

    If the graph was stored without contributions, the plot shows the weight of each view in choosing
    each cell's neighbours instead, and labels the axis accordingly.

    Tools that make a map, such as :func:`.tl.multisne`, have one weight for each view, for all cells.
    These are drawn as bars, or as curves if they changed during the optimisation. For
    :func:`.tl.locomds`, one bar shows how much a view counted for near cells, and another how much it
    counted for large distances. `basis` and `groupby` do not apply to these weights.

    Parameters
    ----------
    {data}
    key
        The result to plot: the name of a tool, such as `"locomds"`, or the `key_added` that you gave.
        By default, it is `"consensus"`, which is the graph of :func:`.tl.neighbors`, or else
        `"multisne"`, or else `"consensus_map"`.
    {per_view}

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    In these simulated cells, only ATAC separates the types A1 and A2, and only RNA separates B1 and B2:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> mdata = sct.datasets.multiome(600)
        >>> sct.tl.neighbors(mdata)
        >>> sct.pl.view_weights(mdata, groupby="cell_type")
    """
    about = _io.describe(data)
    key = key or next(
        (run for run, entry in _WEIGHED.items() if entry in about.root.entries), "consensus"
    )
    what = "contribution" if f"{key}_contribution" in about.root.entries else "weights"
    if f"{key}_{what}" in about.root.entries or key == "consensus" or basis or groupby:
        values, names = by_modality(*_io.shown_matrix(about, key, f"{key}_{what}", "neighbors"))
        shares = Shares(values, share_labels(names), what.removesuffix("s"))
        canvas = shares.draw(about, basis, groupby, ncols, ax, kwargs)
    else:
        canvas = global_weights(_io.shown_result(about, key, "multisne"), ax)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="view_weights")
