"""The consensus map."""

from dataclasses import replace
from itertools import compress

import numpy as np

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._feedback import warn
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.mosaic import filled, side_by_side
from ..core.base.views import Cells, Views
from ..core.consensus.inputs import MapInputs, neighbour_count
from ..core.consensus.layout import consensus_layout
from ..core.consensus.placement import extended, fitted_cells
from ..core.joint.signal import Signal
from ._modalities import joined
from ._shared import tsne_dimensions

_FITTED = 100_000  # of the cells of Dask views: seconds to fit, and 20 MB of a PCA for each worker
_BYTES_PER_CELL = 2000.0  # added at the peak, on a million cells × 50
_FEW_CELLS = 50  # with fewer, a neighbourhood is too small to average out noise


@or_earlier_views
@public
def consensus_map(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    strength: float = 0.5,
    weights: _checks.Weights | None = None,
    denoise: bool = True,
    n_components: int = 2,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Draw one map that keeps neighbours as t-SNE does, types whole, and large distances in order.

    This is the map to start with. *Representations* (those of :func:`.pp.representations`, a PCA,
    Harmony, each modality) say which cells are near, and how far apart the rest are. *Maps* (UMAP,
    t-SNE) vote on the order of those neighbours. Either kind alone will do. Of views that are Dask
    arrays, about 100,000 cells are fitted, and the others placed among them block by block.

    Parameters
    ----------
    {data}
    keys
        Representations and maps, in any mix; a map is a view of up to three columns. By default the
        main representation of the object or of each modality, and every map that is not our own.
    strength
        How hard large distances pull, against neighbourhoods. At 0 they set only the start. Above
        about 1, trajectories thin out and cell types begin to break up.
    weights
        One weight per view: a representation's among the representations, and a map's among the
        maps. By default modalities count by their signal, and each map has one vote.
    {denoise}
    n_components
        The number of dimensions. More than 3 are limited to 20,000 cells.
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["X_consensus_map"]`
        The map.
    `obs["consensus_map_kl"]`
        How far each cell's neighbours in the map are from those in the data. Lower is better.
    `uns["consensus_map"]`
        Per view in `views`, its role in `roles`, its share of the neighbours and distances in
        `weights`, and its share of the `votes`.

    Examples
    --------
    >>> sct.tl.consensus_map(adata)
    >>> sct.pl.compare(adata, color="cell_type")
    """
    inputs = _io.read_cells(data, _default_keys(data) if keys is None else keys)
    output = _io.Output(inputs, "consensus_map", key_added, copy=copy)
    cells, generator = inputs.views, _checks.generator(rng)
    strength, denoise = _checks.number("strength", strength), _checks.flag("denoise", denoise)
    given = None if weights is None else inputs.view_weights(weights)
    n_fitted = _fitted_count(cells)
    n_components = tsne_dimensions(n_components, n_fitted)

    with _checks.threads(n_jobs):
        rows, views = fitted_cells(cells, n_fitted, generator)
        evidence, shares, votes = _weigh(inputs, views, given, generator, denoise=denoise)
        layout = consensus_layout(evidence, n_components, strength, generator)
        embedding, kl = extended(cells, rows, views, shares, layout)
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
    stats = {"roles": roles, "weights": shares, "votes": votes}
    return output.write(_io.Result(params, stats, embedding, obs={"kl": kl}))


def _default_keys(data: _io.Data) -> list[_io.Key]:
    maps = _io.map_keys(data)
    return _io.announced(data, _io.as_recorded(data, _io.main_keys(data, required=not maps) + maps))


def _fitted_count(cells: Cells) -> int:
    n = cells.n_cells if isinstance(cells, Views) else min(cells.n_cells, _FITTED)
    _checks.memory(
        _BYTES_PER_CELL * n,
        f"A map of {n:,} cells",
        "Make the views Dask arrays, so that only a sample is fitted.",
    )
    if n < _FEW_CELLS:
        warn(f"The usual neighbourhoods are too large for {n} cells; using {neighbour_count(n)}.")
    return n


def _weigh(
    inputs: _io.Inputs[Cells],
    views: Views,
    given: Floats | None,
    rng: np.random.Generator,
    *,
    denoise: bool,
) -> tuple[MapInputs, Floats, Floats]:
    """Let the representations lead and the maps vote; or, if there are only maps, let them lead.

    Also returns each view's share of the lead, and of the votes.
    """
    counted = np.ones(len(views)) if given is None else given
    leads = inputs.measurements & (counted > 0)
    votes = np.where(inputs.measurements, 0, counted)
    votes /= votes.sum() or 1
    if not leads.any():
        votes = Signal.of(views, rng).weights if given is None else votes
        maps, shares = filled(views.select(np.flatnonzero(votes))), votes[votes > 0]
        return MapInputs(side_by_side(maps, shares), maps, shares, is_of_maps=True), votes, votes

    leading, weights = _with_stand_ins(views, np.flatnonzero(leads)), np.zeros(len(views))
    own = replace(inputs, sources=list(compress(inputs.sources, leads)), views=leading)
    fixed = None if given is None else given[leads] / given[leads].sum()
    complete, shares = joined(own, leading, fixed, rng, denoise=denoise)
    weights[leads] = own.families.spread(shares, fixed)
    x = complete.arrays[0] if len(complete) == 1 else side_by_side(complete, shares)
    voters = views.select(np.flatnonzero(votes)) if votes.any() else None
    return MapInputs(x, voters, votes[votes > 0]), weights, votes


def _with_stand_ins(views: Views, leads: Ints) -> Views:
    """Return the leading views. A cell that is only in maps borrows them from its neighbours there."""
    leading = views.select(leads)
    if (has := leading.present.any(axis=1, keepdims=True)).all():
        return leading
    pairs = zip(leading.arrays, filled(views).select(leads).arrays, strict=True)
    return Views.of([np.where(has, own, borrowed) for own, borrowed in pairs])
