"""The plot that goes with each tool that makes a map. They differ only in their descriptions."""

from collections.abc import Callable
from inspect import cleandoc
from typing import Any

from .. import _io
from .._public import public
from ._canvas import Drawn, Save, Target
from ._maps import Colors, draw_embedding

_PARAMETERS = """\
Parameters
----------
{data}
{key}
color
    What to colour the cells by: columns of `obs` or genes, with one panel for each. In a MuData,
    `"rna:CD3E"` names a gene together with its modality.
{figure}
**kwargs
    Further options, as in :func:`embedding`, such as `split_by` for a panel per condition, `title`,
    `ncols`, `palette`, `size` and `legend_loc`.

Returns
-------
None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`."""


def _plot_of(tool: str, docstring: str, default_key: str | None = None) -> Callable[..., Drawn]:
    """Make the plot of a tool's map. The parameters' descriptions are added to `docstring`."""

    def plot(
        data: _io.Data,
        *,
        key: str = default_key or tool,
        color: Colors = None,
        ax: Target = None,
        show: bool | None = None,
        return_fig: bool = False,
        save: Save = None,
        **kwargs: Any,
    ) -> Drawn:
        about = _io.describe(data)
        source = _io.stored_map(about, key, tool)
        canvas = draw_embedding(about, source, color=color, ax=ax, **kwargs)
        name = _io.short_name(source.key)
        return canvas.finish(show=show, return_fig=return_fig, save=save, name=name)

    plot.__name__ = plot.__qualname__ = tool
    description, heading, examples = cleandoc(docstring).partition("Examples\n--------\n")
    plot.__doc__ = f"{description}{_PARAMETERS}\n\n{heading}{examples}"
    return public(plot)


consensus_map = _plot_of(
    "consensus_map",
    """Plot the consensus map made by :func:`.tl.consensus_map`.

    Each dot is a cell. As in a t-SNE, cells that lie close together are similar. The larger distances
    follow the data too, but only in their rough order, so do not measure them.

    The column `consensus_map_kl` shows how much each cell's neighbours in the map differ from its
    neighbours in the data, from grey (least) to dark red (most). It has no absolute scale, so compare
    cells only within one map. To check the gaps between clusters, use :func:`audit`.

    Examples
    --------
    Blood cells, coloured by their type and by how well the map keeps their neighbours:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.consensus_map(adata)
        >>> sct.pl.consensus_map(adata, color=["bulk_labels", "consensus_map_kl"])
    """,
)

comds = _plot_of(
    "comds",
    """Plot the CoMDS map made by :func:`.tl.comds`.

    Each dot is a cell. CoMDS tries to keep all the distances in the embeddings that it combines, and
    the large ones count most. Read it as you would a PCA plot: the overall arrangement is
    informative, but cell types that overlap in it may be well separated in the data.

    The column `comds_stress` shows how much each cell's distances are distorted, from grey (least)
    to dark red (most). It tends to grow towards the edge of the map, so compare it only between cells
    of the same type.

    Examples
    --------
    A consensus of the PCA and the UMAP of blood cells:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.comds(adata, ["X_pca", "X_umap"])
        >>> sct.pl.comds(adata, color=["bulk_labels", "comds_stress"])
    """,
)

locomds = _plot_of(
    "locomds",
    """Plot the LoCoMDS map made by :func:`.tl.locomds`.

    Each dot is a cell. Cells that lie close together are similar. If a PCA or another
    high-dimensional representation was among the inputs, clusters that lie farther apart also tend to
    differ more, though a gap twice as wide does not mean twice the difference. The area of a cluster
    mostly reflects its number of cells.

    The column `locomds_stress` shows how much each cell's distances are distorted, from grey (least)
    to dark red (most). A cell with several times the stress of others of its type may be misplaced,
    often because the embeddings disagree about it. :func:`view_stress` shows which embedding
    disagrees, and :func:`compare` draws them all beside the consensus.

    Examples
    --------
    A consensus of the PCA and the UMAP of blood cells:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.locomds(adata, ["X_pca", "X_umap"])
        >>> sct.pl.locomds(adata, color=["bulk_labels", "locomds_stress"])
    """,
)

multisne = _plot_of(
    "multisne",
    """Plot the multi-SNE map made by :func:`.tl.multisne`.

    Each dot is a cell. Read it as any t-SNE: cells that lie close together are similar, but the
    sizes of clusters and the distances between them mean little.

    The column `multisne_kl` shows how much each cell's neighbours in the map differ from its
    neighbours in the data, from grey (least) to dark red (most). It has no absolute scale, so compare
    cells only within one map.

    Examples
    --------
    In these simulated cells, only ATAC separates the types A1 and A2, and only RNA separates B1 and
    B2. The joint map separates both pairs:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> mdata = sct.datasets.multiome(600)
        >>> sct.tl.multisne(mdata)
        >>> sct.pl.multisne(mdata, color="cell_type")
    """,
)

dreams = _plot_of(
    "dreams",
    """Plot the DREAMS map made by :func:`.tl.dreams`.

    Each dot is a cell. The clusters are those of a t-SNE, but they are arranged as in a global
    layout, which by default is the first two principal components. The positions of the clusters are
    therefore about as informative as in that layout.

    The column `dreams_displacement` is each cell's distance from its position in the global layout,
    as a fraction of the map's radius. Where it is near 1, the map does not follow that layout.

    Examples
    --------
    Blood cells, with the clusters arranged as in their PCA:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.dreams(adata)
        >>> sct.pl.dreams(adata, color=["bulk_labels", "dreams_displacement"])
    """,
)

metaspec = _plot_of(
    "metaspec",
    """Plot the Meta-Spec map made by :func:`.tl.metaspec`.

    Each dot is a cell. The map is a UMAP (or a t-SNE or a kernel PCA, if you chose one) of distances
    that are averaged over several embeddings. In a UMAP or a t-SNE, cells that lie close together are
    similar, but the distances between clusters mean little. :func:`eigenscores` shows how well each
    embedding agrees with the others, which sets its weight in the average.

    Examples
    --------
    A t-SNE of the average of four embeddings of blood cells:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> keys = sct.pp.candidates(adata, ["pca", "isomap", "laplacian"])
        >>> sct.tl.metaspec(adata, [*keys, "X_umap"], method="tsne")
        >>> sct.pl.metaspec(adata, color="bulk_labels")
    """,
)

multille = _plot_of(
    "multille",
    """Plot the multi-LLE map made by :func:`.tl.multille`.

    Each dot is a cell. The method unfolds a smooth continuum, such as a differentiation, so read the
    order of the cells along it. Separate cell types shrink to points or thin spikes, whose shapes
    are an artefact of the method and are not trajectories.

    Examples
    --------
    A simulated sheet that was rolled up in three dimensions is laid flat, so that the position along
    it and the height across it each change in one direction:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.swiss_roll()
        >>> sct.tl.multille(adata)
        >>> sct.pl.multille(adata, color=["position", "height"])
    """,
)

multiisomap = _plot_of(
    "multiisomap",
    """Plot the multi-ISOMAP map made by :func:`.tl.multiisomap`.

    Each dot is a cell. The distance between two cells approximates the length of the shortest path
    between them through neighbouring cells, so the map suits continuous processes. A separate cluster
    is joined to the rest by few paths, and can be drawn as a thin streak, which is not evidence of a
    trajectory.

    Examples
    --------
    Blood cells, from the neighbour graphs of their PCA and their UMAP:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> sct.tl.multiisomap(adata, ["X_pca", "X_umap"])
        >>> sct.pl.multiisomap(adata, color="bulk_labels")
    """,
)

steer = _plot_of(
    "steer",
    """Plot the steered t-SNE made by :func:`.tl.steer`.

    Each dot is a cell, and cells that lie close together are similar, as in any t-SNE. The map is
    arranged to follow the first two principal components, or so that its horizontal axis follows a
    column of `obs` that you chose. That order was imposed on the map, so it is not evidence that the
    cells form a trajectory.

    Examples
    --------
    Blood cells, arranged from left to right by their expression of the myeloid marker CST3:

    .. plot::
        :context: close-figs

        >>> import scanpy as sc
        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> adata.obs["myeloid"] = sc.get.obs_df(adata, ["CST3"], use_raw=True)["CST3"]
        >>> sct.tl.steer(adata, toward="myeloid")
        >>> sct.pl.steer(adata, color=["bulk_labels", "CST3"])
    """,
)

stable_neighbors = _plot_of(
    "stable_neighbors",
    """Plot the map of the neighbour graph made by :func:`.tl.stable_neighbors`.

    Each dot is a cell. The graph keeps those of a cell's neighbours in the data that stay close to it
    across many embeddings. It is drawn as a t-SNE or a UMAP, so cells that lie close together are
    similar, but the distances between clusters mean little.

    The column `stable_score` runs from 0 to 1, and says how close a cell's chosen neighbours stay to
    it across the embeddings. Higher is better, and neighbours picked at random among its nearest
    cells would score about 0.5.

    Examples
    --------
    Blood cells, with the neighbours that are stable across five embeddings:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> keys = sct.pp.candidates(adata, ["pca", "isomap", "lle", "laplacian"])
        >>> sct.tl.stable_neighbors(adata, [*keys, "X_umap"])
        >>> sct.pl.stable_neighbors(adata, color=["bulk_labels", "stable_score"])
    """,
    default_key="stable",
)
