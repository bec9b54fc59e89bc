"""multi-LLE and multi-ISOMAP."""

from collections.abc import Callable
from dataclasses import dataclass

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._feedback import warn
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.landmarks import Landmarks, choose_landmarks
from ..core.base.outliers import Fence
from ..core.base.views import Views
from ..core.spectral.isomap import multi_isomap
from ..core.spectral.lle import multi_lle
from ._modalities import default_weights
from ._shared import PRETRAININGS, LandmarkCount, Pretrain, landmark_count, pretrained


@dataclass(frozen=True)
class _Method:
    tool: str
    embed: Callable[[Views, Landmarks, Floats, int, int], tuple[Floats, int]]
    all_fitted: int  # cells up to which all are landmarks, and the eigenproblem takes seconds
    landmarks: int
    bytes_per_cell_and_landmark: int
    takes_graphs: bool
    weighs_by_signal: bool  # other views than a MuData's
    in_pieces: str


_LLE = _Method(
    "multille",
    multi_lle,
    all_fitted=3000,
    landmarks=3000,
    bytes_per_cell_and_landmark=0,
    takes_graphs=False,
    weighs_by_signal=False,  # or the paper's digits cluster worse
    in_pieces=", which LLE shrinks towards points. Raise `n_neighbors`, or use `tl.multisne`.",
)
_ISOMAP = _Method(
    "multiisomap",
    multi_isomap,
    all_fitted=2000,
    landmarks=300,  # each costs a search of the whole graph, and 200 already give the exact S-curve
    bytes_per_cell_and_landmark=4,
    takes_graphs=True,
    weighs_by_signal=True,
    in_pieces=". They were joined at their nearest cells, so the gaps between them mean little. "
    "Raise `n_neighbors` to avoid that.",
)


@or_earlier_views
@public
def multille(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_neighbors: int = 15,
    weights: _checks.Weights | None = None,
    n_components: int = 2,
    pretrain: Pretrain = "auto",
    n_landmarks: LandmarkCount = "auto",
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Run locally linear embedding on the views' mean reconstruction weights (multi-LLE).

    It suits one smooth continuum. Separate clusters shrink to points or spikes.

    Parameters
    ----------
    {data}
    {keys}
    {n_neighbors}
    weights
        One weight per view. By default a MuData's modalities count by their signal, and any other
        views equally, as in the paper.
    {n_components}
    {pretrain}
    n_landmarks
        How many cells to embed exactly; the others are rebuilt from them. `"auto"` is at most 3,000,
        and None is all.
    {common}

    Returns
    -------
    None, or the copy. The map is written to `obsm["X_multille"]`, and its record to
    `uns["multille"]`.
    """
    options = (n_neighbors, weights, n_components, pretrain, n_landmarks)
    return _run(_LLE, data, keys, *options, key_added, rng, n_jobs, robust=False, copy=copy)


@or_earlier_views
@public
def multiisomap(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_neighbors: int = 15,
    weights: _checks.Weights | None = None,
    n_components: int = 2,
    pretrain: Pretrain = "auto",
    robust: bool = True,
    n_landmarks: LandmarkCount = "auto",
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Keep the shortest paths through the union of the views' neighbour graphs (multi-ISOMAP).

    Parameters
    ----------
    {data}
    {keys}
    {graphs}
    {n_neighbors}
    weights
        One weight per view. By default modalities count by their signal, and maps equally.
    {n_components}
    {pretrain}
    robust
        Draw in far outliers first, so that they cannot crowd all other cells together. False is the
        published method.
    n_landmarks
        How many cells the paths are measured from. `"auto"` takes all of up to 2,000 cells, and 300
        beyond. None takes all.
    {common}

    Returns
    -------
    None, or the copy. The map is written to `obsm["X_multiisomap"]`, and its record to
    `uns["multiisomap"]`.
    """
    options = (n_neighbors, weights, n_components, pretrain, n_landmarks)
    return _run(_ISOMAP, data, keys, *options, key_added, rng, n_jobs, robust=robust, copy=copy)


def _run(
    method: _Method,
    data: _io.Data,
    keys: _io.Keys,
    n_neighbors: int,
    weights: _checks.Weights | None,
    n_components: int,
    pretrain: Pretrain,
    n_landmarks: LandmarkCount,
    key_added: str | None,
    rng: _checks.Seed,
    n_jobs: int | None,
    *,
    robust: bool,
    copy: bool,
) -> _io.Data | None:
    _checks.choice("pretrain", pretrain, PRETRAININGS)
    n_components, generator = _checks.integer("n_components", n_components), _checks.generator(rng)
    listed = _checks.integer("n_neighbors", n_neighbors, least=2) if method.takes_graphs else 0
    inputs = _io.read_views(data, keys, neighbors=listed)
    output = _io.Output(inputs, method.tool, key_added, copy=copy)
    n = inputs.views.n_cells
    count = landmark_count(n_landmarks, n, n if n <= method.all_fitted else method.landmarks)
    _checks.memory(
        (32.0 * count + method.bytes_per_cell_and_landmark * n) * count,
        f"Fitting {count:,} of {n:,} cells exactly",
        "Use fewer landmarks, such as `n_landmarks='auto'`.",
    )
    n_neighbors = _checks.neighbor_count(n_neighbors, n)
    if weights is None and not (method.weighs_by_signal or any(s.modality for s in inputs.sources)):
        weights = [1] * len(inputs.sources)
    with _checks.threads(n_jobs):
        shares = default_weights(inputs, weights, generator)
        views, reduction, _ = pretrained(inputs, pretrain)
        if robust:
            views = views.with_arrays([Fence.around(x)(x) for x in views.arrays])
        landmarks = choose_landmarks(views, count, generator)
        embedding, n_pieces = method.embed(views, landmarks, shares, n_neighbors - 1, n_components)
    if n_pieces > 1:
        warn(f"The neighbour graph falls into {n_pieces} pieces{method.in_pieces}")
    params = {
        "n_neighbors": n_neighbors,
        "weights": shares,
        "n_components": n_components,
        "pretrain": reduction,
        "robust": robust,
        "n_landmarks": count,
        "rng": rng,
    }
    return output.write(_io.Result(params, {"weights": shares}, embedding))
