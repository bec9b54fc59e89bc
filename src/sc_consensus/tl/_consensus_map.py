"""The consensus map."""

from dataclasses import replace
from itertools import compress

import numpy as np

from .. import _checks, _io
from .._feedback import Notes
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.mosaic import filled, side_by_side
from ..core.base.views import Cells, Views
from ..core.consensus.inputs import MapInputs, neighbour_count
from ..core.consensus.layout import prepared_layout
from ..core.consensus.placement import extended, fitted_cells
from ..core.joint.signal import Signal
from ._modalities import joined
from ._shared import tsne_dimensions

# Cells that are fitted if the views are Dask arrays. They take seconds, and their PCA, which each
# worker receives, takes 20 MB.
_FITTED = 100_000
_BYTES_PER_CELL = 2000.0  # the rise in peak memory, measured on a million cells × 50 components
_STRENGTH = 0.5
_FEW_CELLS = 50  # with fewer, a neighbourhood is too small to average out noise


@public
def consensus_map(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    strength: float = _STRENGTH,
    weights: _checks.Weights | None = None,
    denoise: bool = True,
    n_components: int = 2,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Draw one map of the cells from one or more representations or modalities.

    Use this in place of a UMAP or t-SNE, on a PCA, on batch-corrected components, on the output of
    :func:`.pp.representations`, or on several modalities together. On average over our
    :doc:`benchmarks </benchmarks>`, it separates cell types as well as t-SNE, keeps each type in one
    piece as well as UMAP, and shows the distances between types more faithfully than either. It keeps
    fewer of each cell's very nearest neighbours than t-SNE does.

    High-dimensional representations determine each cell's neighbours and the large distances. Any
    maps that you include, such as a UMAP, only change the order of those neighbours, which has little
    effect. If you give only maps, they determine both. To keep the neighbourhoods of maps that you
    already have, use :func:`locomds`.

    Parameters
    ----------
    {data}
    keys
        The views to combine: any mix of high-dimensional representations (`"X_pca"`, `"rna:X_pca"`, or
        a modality such as `"rna"`) and maps of up to three columns (`"X_umap"`).
        :class:`~sc_consensus.View` selects columns or a metric. By default, the main representation of
        the object or of each modality is used, together with every map that is not a result of
        `sct.tl`; see :ref:`default-views`.
    strength
        How much the large distances count, relative to keeping neighbours together. Larger values make
        the distances between cell types more faithful, but above about 1, trajectories become thin and
        cell types begin to break into pieces. At 0, the large distances set only the starting
        positions. 0 to 1 is usual.
    weights
        One non-negative number for each view, in the order of `keys`. A view with a larger weight has
        more influence. Representations are weighed against each other, and maps against each other. By
        default, representations are weighted by how much signal each holds, so that a noisy modality
        counts less. Maps then get equal weights, unless there are only maps, which are weighted by
        their signal too.
    {denoise}
    {tsne_components}
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_consensus_map"]`
        The map. Plot it with :func:`.pl.consensus_map`.
    `obs["consensus_map_kl"]`
        How much each cell's neighbours in the map differ from its neighbours in the views (a
        Kullback-Leibler divergence). Lower is better.
    `uns["consensus_map"]`
        The settings that were used (`params`) and the names of the `views`. For each view, whether it
        was treated as a representation or a map (`roles`), its weight in finding the neighbours and
        distances (`weights`), and its weight in ordering the neighbours (`votes`).

    Notes
    -----
    If the views are Dask arrays, about 100,000 cells are fitted, and the others are placed among them
    block by block. See :doc:`/methods` for the algorithm.

    Examples
    --------
    Draw a map from a PCA:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.tl.consensus_map(adata, "X_pca")
    >>> adata.obsm["X_consensus_map"].shape
    (700, 2)

    Draw one map of simulated RNA and ATAC, from the PCA of the one and the LSI of the other:

    >>> mdata = sct.datasets.multiome(600)
    >>> sct.tl.consensus_map(mdata)
    >>> list(mdata.uns["consensus_map"]["views"])
    ['rna:X_pca', 'atac:X_lsi']
    """
    inputs = _io.read_cells(
        _io.describe(data),
        keys,
        _io.Needs(weights, key_added=key_added),
        _io.defaults.main_and_maps,
    )
    output = _io.Output(inputs, "consensus_map", key_added, copy=copy)
    strength = _checks.number("strength", strength)
    given = None if weights is None else inputs.view_weights(weights)
    with _checks.threads(n_jobs):
        result = consensus_of(inputs, rng, strength, given, n_components, denoise=denoise)
    return output.write(result)


def consensus_of(
    inputs: _io.Inputs[Cells],
    rng: _checks.Seed,
    strength: float = _STRENGTH,
    given: Floats | None = None,
    n_components: int = 2,
    *,
    denoise: bool = True,
) -> _io.Result:
    """Return the result of :func:`consensus_map`, with the views' weights if they are `given`."""
    cells, generator = inputs.views, _checks.generator(rng)
    n_fitted = _fitted_count(cells)
    n_components, notes = tsne_dimensions(n_components, n_fitted), _on_few_cells(n_fitted)
    rows, views = fitted_cells(cells, n_fitted, generator)
    map_inputs, shares, map_weights = _weigh(
        inputs, views, given, generator, notes, denoise=denoise
    )
    sample = views if len(rows) < cells.n_cells else None
    del views  # a copy of every view, unless it is a sample
    layout = prepared_layout(map_inputs, n_components, strength, generator)
    del map_inputs
    embedding, kl = extended(cells, rows, sample, shares, layout())
    params = {
        "strength": strength,
        "weights": "auto" if given is None else given,
        "n_components": n_components,
        "denoise": denoise,
        "n_neighbors": neighbour_count(len(rows)) + 1,
        "n_fitted": len(rows),
        "rng": rng,
    }
    roles = np.where(inputs.measurements, "representation", "map")
    stats = {"roles": roles, "weights": shares, "votes": map_weights}
    return _io.Result(params, stats, embedding, obs={"kl": kl}, notes=notes)


def _fitted_count(cells: Cells) -> int:
    n = cells.n_cells if isinstance(cells, Views) else min(cells.n_cells, _FITTED)
    _checks.memory(
        _BYTES_PER_CELL * n,
        f"A map of {n:,} cells",
        "Subsample the cells, or store the views as Dask arrays, of which only a sample is fitted.",
    )
    return n


def _on_few_cells(n: int) -> Notes:
    if n >= _FEW_CELLS:
        return []
    return [
        f"The usual number of neighbours is too large for {n} cells, so {neighbour_count(n)} are "
        "used. With so few cells, much of what the map shows may be noise."
    ]


def _weigh(
    inputs: _io.Inputs[Cells],
    views: Views,
    given: Floats | None,
    rng: np.random.Generator,
    notes: Notes,
    *,
    denoise: bool,
) -> tuple[MapInputs, Floats, Floats]:
    """Take neighbours from the representations, or else the maps, and their order from the maps.

    Also returns each view's weight in finding the neighbours, and its weight in ordering them.
    """
    counted = np.ones(len(views)) if given is None else given
    is_used = inputs.measurements & (counted > 0)
    map_weights = np.where(inputs.measurements, 0, counted)
    map_weights /= map_weights.sum() or 1
    if not is_used.any():
        map_weights = Signal.of(views, rng).weights if given is None else map_weights
        maps = filled(views.select(np.flatnonzero(map_weights)))
        shares = map_weights[map_weights > 0]
        map_inputs = MapInputs(side_by_side(maps, shares), maps, shares, is_of_maps=True)
        return map_inputs, map_weights, map_weights

    representations = _imputed_representations(views, np.flatnonzero(is_used))
    weights = np.zeros(len(views))
    own = replace(inputs, sources=list(compress(inputs.sources, is_used)), views=representations)
    fixed = None if given is None else given[is_used] / given[is_used].sum()
    complete, shares = joined(own, representations, fixed, rng, notes, denoise=denoise)
    weights[is_used] = own.families.spread(shares, fixed)
    x = complete.arrays[0] if len(complete) == 1 else side_by_side(complete, shares)
    maps_used = views.select(np.flatnonzero(map_weights)) if map_weights.any() else None
    return MapInputs(x, maps_used, map_weights[map_weights > 0]), weights, map_weights


def _imputed_representations(views: Views, positions: Ints) -> Views:
    """Return the representations, imputed from its neighbours for a cell that is only in maps."""
    chosen = views.select(positions)
    if (has := chosen.present.any(axis=1, keepdims=True)).all():
        return chosen
    pairs = zip(chosen.arrays, filled(views).select(positions).arrays, strict=True)
    return Views.of([np.where(has, own, imputed) for own, imputed in pairs])
