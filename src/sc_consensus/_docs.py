"""Descriptions of the parameters that several functions share."""

from inspect import cleandoc

_SHARED = {
    "data": """data
    An AnnData or a MuData.""",
    "keys": """keys
    The views: entries of `obsm` such as `"X_umap"`, `"umap"` or `"rna:X_pca"`, modalities' names,
    or :class:`~sc_consensus.View` objects. By default, each modality's main representation, or an
    AnnData's embeddings.""",
    "graphs": """\
    A neighbour graph in `obsp`, such as `"connectivities"`, is a view too.""",
    "use_rep": """use_rep
    The high-dimensional reference, given as for `keys`. By default the main representation: those
    of `pp.representations`, else the one behind your `sc.pp.neighbors`, else a batch-corrected one,
    else the PCA. Several stand side by side, and modalities are weighted by their signal.""",
    "judges": """keys, use_rep
    The views that judge it, under either name. By default the representation that it was made
    from, in the columns and the metric that its graph recorded; else the main one; else the other
    embeddings.""",
    "layer": """layer
    The layer with the counts. By default `layers["counts"]`, `.X` or `.raw`, whichever first holds
    counts, which may be fractional. If none does, they are recovered from log-normalised values,
    where that can be verified, or else taken from the only other layer that holds counts.""",
    "cluster_counts": """layer
    The layer with the counts. By default they are looked for in each modality, and log-normalised
    values will do. Without any, only gaps can be tested.
batch
    A column of `obs`, or several. Clusters are then compared only within batches. By default, the
    batches for which :func:`.pp.representations` corrected the representation.""",
    "held_out": """held_out
    Evidence that the maps never saw: a layer of counts, as from :func:`.pp.split_counts`, or any
    view, such as `"prot"`. A view of counts is taken as log1p less each cell's mean.""",
    "denoise": """denoise
    Shrink each principal direction of a wide view to its share of signal, so that noise chooses fewer
    neighbours. With False, distances are taken as they are.""",
    "n_components": """n_components
    The number of dimensions of the map.""",
    "n_neighbors": """n_neighbors
    The size of a cell's neighbourhood. As in scanpy, it counts the cell itself.""",
    "perplexity": """perplexity
    The effective number of neighbours of each cell.""",
    "pretrain": """pretrain
    How to reduce the views first. `"pca"` standardises each view's columns and keeps 80% of its
    variance, and `"cca"` keeps what the views share. `"auto"` uses PCA if there are wide views of
    raw features, and leaves embeddings alone.""",
    "rng": """rng
    A seed or a NumPy generator. One seed gives one result at any `n_jobs`.""",
    "n_jobs": """n_jobs
    The number of threads; by default `sc.settings.n_jobs` if you set it, or else all.""",
    "key_added": """key_added
    The name to store under, in place of the tool's: `obsm[key_added]`, `uns[key_added]`,
    `obs["<key_added>_<what>"]`.""",
    "copy": """copy
    Return a copy with the result, and leave `data` as it is.""",
    "key": """key
    The run's `key_added`, if it had one.""",
    "ncols": """ncols
    The number of panels in a row.""",
    "figure": """ax
    The axes to draw on, one per panel.
show
    Whether to show the figure. If it is not shown, the axes are returned.
return_fig
    Return the figure.
save
    A path to write the figure to. Or, as in scanpy, True or an ending such as `"_cd4.png"`, which
    writes to `sc.settings.figdir` under the plot's name.""",
}
_SHARED["common"] = "\n".join(_SHARED[name] for name in ("key_added", "rng", "n_jobs", "copy"))
_SHARED["per_view"] = """basis
    A map on which to draw each view's values. Without this or `groupby`, their distributions are
    drawn, in rank order.
groupby
    A column of `obs`, whose groups' means are drawn.
{ncols}
{figure}
**kwargs
    Options for the maps, as in :func:`embedding`.""".format_map(_SHARED)


def with_shared_parameters(docstring: str) -> str:
    """Replace each `{name}` in a docstring by that parameter's description."""
    return cleandoc(docstring).format_map(_SHARED)
