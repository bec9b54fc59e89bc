"""Descriptions of the parameters that several functions share.

The command's help shows the first paragraph of each, which must therefore make sense alone.
"""

from inspect import cleandoc

_SHARED = {
    "data": """data
    An AnnData, or a MuData with several modalities.""",
    "keys": """keys
    The views to combine. A view is an embedding or a representation of the cells, such as a UMAP
    or a PCA. Name each by its key in `obsm` (`"X_umap"`, or `"umap"` for short), by a modality and
    a key (`"rna:X_pca"`), or by a modality alone (`"rna"`) for its main representation, which is
    usually its PCA or LSI. :class:`~sc_consensus.View` selects columns or a metric. By default, the
    embeddings of an AnnData are used, or the main representation of each modality of a MuData; see
    :ref:`default-views`.""",
    "graphs": """\
    A neighbour graph in `obsp`, such as `"connectivities"`, is also accepted.""",
    "use_rep": """use_rep
    The high-dimensional representation that serves as the reference for the cells' true neighbours
    and distances, such as `"X_pca"`, `"X_scVI"` or `"rna:X_pca"`. If you name several, they are
    concatenated, and noisier ones get less weight. By default, the object's main
    representation is used, which is usually the one that you gave to `sc.pp.neighbors` or made with
    :func:`.pp.representations`; see :ref:`default-views`.""",
    "reference_views": """keys, use_rep
    The reference that the map is compared with: one or more representations of the cells, such as
    `"X_pca"` or `"X_scVI"`. These are two names for one argument, so give only one. By default,
    the map is compared with the representation that it was computed from, using the same components
    and metric. If that is not known, the object's main representation is used, or failing that its
    other embeddings; see :ref:`default-views`.""",
    "layer": """layer
    The layer that holds the raw counts, which may be fractional. By default, the first of
    `layers["counts"]`, `.X` and `.raw` that holds counts is used. If none does, the counts are
    recovered from log-normalised values, provided that this gives whole numbers. Failing that,
    another layer is used if it is the only one with counts.""",
    "cluster_counts": """layer
    The layer that holds the raw counts. By default, they are looked for in each modality, and
    log-normalised values are accepted too. If there are none, it is only possible to test whether a
    gap separates two clusters, and not whether their difference replicates.
batch
    A column of `obs` with each cell's batch or donor, or a list of such columns. Clusters are then
    compared only within batches, so that a batch effect is not taken for a difference between them.
    By default, these are the batches that :func:`.pp.representations` corrected for, if any.""",
    "held_out": """held_out
    Data that was not used to make the maps, against which they are also scored. Name a layer of
    held-out counts (`"held_out"`, after :func:`.pp.split_counts`), or another measurement of the
    same cells, such as the modality `"prot"` or a key in `obsm`. If that measurement holds counts,
    they are log1p-transformed and each cell's mean is subtracted.""",
    "denoise": """denoise
    Whether to down-weight the noisy components of each representation that has ten or more columns,
    before looking for neighbours. On average, this gives a cell slightly more neighbours of its own
    type. Pass False to use the distances in your representations as they are.""",
    "n_components": """n_components
    The number of dimensions of the map. Use 2 for a figure, or 3 for a 3-D plot.""",
    "tsne_components": """n_components
    The number of dimensions of the map. Use 2 for a figure, or 3 for a 3-D plot. More than 3 are
    possible only for up to 20,000 cells.""",
    "n_neighbors": """n_neighbors
    The number of cells in each cell's neighbourhood, including the cell itself, as in scanpy. With
    smaller values the result reflects finer detail and more noise, and with larger values broader
    structure. 10 to 100 is usual.""",
    "perplexity": """perplexity
    Roughly how many neighbours each cell is kept close to, as in any t-SNE. Smaller values show
    finer detail, but can break a population into clumps. Larger values give smoother clusters, can
    merge small ones, and take longer. 10 to 100 is usual.""",
    "weights": """weights
    One non-negative number for each view, in the order of `keys`. The map follows a view with a
    larger weight more closely, and only the ratios matter. By default, maps such as UMAPs
    get equal weights. Several high-dimensional representations, such as those of RNA and ATAC, are
    weighted by how much signal each holds, so that a noisy one counts less.""",
    "pretrain": """pretrain
    How to reduce views that hold raw features, such as genes, before they are combined. `"auto"`
    applies a PCA to views of more than 30 correlated columns, and leaves embeddings such as `X_pca`
    as they are. `"pca"` standardises the columns of every view, and keeps the components that
    explain 80% of its variance. `"cca"` keeps only the variation that the views share (canonical
    correlation analysis), so it can lose a population that only one view shows. None reduces
    nothing.""",
    "rng": """rng
    The random seed, or a NumPy generator; it takes the place of scanpy's `random_state`. On one
    machine, the same seed gives the same result for any number of threads.""",
    "n_jobs": """n_jobs
    The number of threads, which affects only the speed. By default, this is `sc.settings.n_jobs` if
    you have set it, and otherwise all cores are used.""",
    "key_added": """key_added
    A name for the result, so that you can keep several runs. With `key_added="k"`, a map is stored
    in `obsm["k"]` and the settings in `uns["k"]`, and the other keys that are written start with
    `k_`. A second run under the same name replaces the first.""",
    "copy": """copy
    Whether to return a copy of `data` with the result, instead of writing to `data`.""",
    "key": """key
    The `key_added` that you gave when you computed the result, if you gave one.""",
    "ncols": """ncols
    The number of panels in each row of the figure.""",
    "figure": """ax
    Matplotlib axes to draw on, one for each panel. By default, a new figure is made.
show
    Whether to show the figure. With False, the axes are returned, so that you can edit them.
return_fig
    Whether to return the Matplotlib figure.
save
    A path to save the figure to, such as `"figures/map.pdf"`. As in scanpy, True or a suffix such
    as `"_cd4.png"` saves it in `sc.settings.figdir`, under the name of the plot.""",
}
_SHARED["common"] = "\n".join(_SHARED[name] for name in ("key_added", "rng", "n_jobs", "copy"))
_SHARED["per_view"] = """basis
    A map, such as `"umap"`. It is drawn once for each view, coloured by that view's values. If you
    give neither this nor `groupby`, the distribution of each view's values is drawn, with the views
    in rank order.
groupby
    A column of `obs`, such as cell types. The mean value in each group is drawn for each view.
{ncols}
{figure}
**kwargs
    Further options for drawing the maps, as in :func:`embedding`.""".format_map(_SHARED)


def with_shared_parameters(docstring: str) -> str:
    """Replace each `{name}` in a docstring by that parameter's description."""
    return cleandoc(docstring).format_map(_SHARED)
