"""multi-LLE and multi-ISOMAP."""

from collections.abc import Callable
from dataclasses import dataclass

from .. import _checks, _io
from .._feedback import Notes
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.landmarks import Landmarks, choose_landmarks
from ..core.base.outliers import Fence
from ..core.base.views import Views
from ..core.spectral.isomap import multi_isomap
from ..core.spectral.lle import multi_lle
from ._modalities import default_weights
from ._shared import LandmarkCount, Pretrain, landmark_count, needs_for_pretraining, pretrained


@dataclass(frozen=True)
class _Method:
    tool: str
    embed: Callable[[Views, Landmarks, Floats, int, int], tuple[Floats, int]]
    all_fitted: int  # cells up to which all are landmarks, and the eigenproblem takes seconds
    landmarks: int
    bytes_per_cell_and_landmark: int
    takes_graphs: bool
    weighs_by_signal: bool  # even if the views are not a MuData's modalities
    if_disconnected: str  # the end of the warning


_LLE = _Method(
    "multille",
    multi_lle,
    all_fitted=3000,
    landmarks=3000,
    bytes_per_cell_and_landmark=0,
    takes_graphs=False,
    weighs_by_signal=False,  # weights by signal cluster the paper's handwritten digits worse
    if_disconnected="LLE shrinks each of them towards a point, which hides its structure. Raise "
    "`n_neighbors` to connect them, or use `sct.tl.multisne`.",
)
_ISOMAP = _Method(
    "multiisomap",
    multi_isomap,
    all_fitted=2000,
    landmarks=300,  # each costs a search of the whole graph; on an S-curve, 200 match the exact map
    bytes_per_cell_and_landmark=4,
    takes_graphs=True,
    weighs_by_signal=True,
    if_disconnected="They were joined at their closest cells, so the distances between them in the "
    "map mean little. Raise `n_neighbors` to connect them.",
)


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
    """Draw one locally linear embedding from several embeddings or modalities (multi-LLE).

    Each cell is described as a weighted mean of its neighbours in each input, and the map keeps the
    average of these descriptions (Rodosthenous et al. 2021). The method suits cells that form one
    smooth continuum. It shrinks separate clusters to points or spikes, so for distinct cell types use
    :func:`consensus_map` or :func:`multisne`.

    Parameters
    ----------
    {data}
    {keys}
    {n_neighbors}
        Raise it if you are warned that the graph is disconnected.
    weights
        One non-negative number for each view, in the order of `keys`. The map follows a view with a
        larger weight more closely. By default, the modalities of a MuData are weighted by how much
        signal each holds, and any other views equally, as in the paper.
    {n_components}
    {pretrain}
    n_landmarks
        The number of cells that are embedded exactly (the landmarks). Every other cell is placed from
        its nearest landmarks. More keep finer detail, but the memory grows with the square of their
        number. `"auto"` uses at most 3,000, and None uses all cells.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_multille"]`
        The map. Plot it with :func:`.pl.multille`.
    `uns["multille"]`
        The settings that were used (`params`), the names of the `views`, and their `weights`.

    Examples
    --------
    Combine two embeddings of a simulated continuum:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.swiss_roll(500)
    >>> sct.tl.multille(adata, ["X_pca", "X_isomap"])
    >>> adata.obsm["X_multille"].shape
    (500, 2)
    """
    options = (n_neighbors, weights, n_components, pretrain, n_landmarks)
    return _run(_LLE, data, keys, *options, key_added, rng, n_jobs, robust=False, copy=copy)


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
    """Draw one Isomap from several embeddings or modalities (multi-ISOMAP).

    The neighbour graphs of the inputs are merged, and the map keeps the lengths of the shortest paths
    through the merged graph (Rodosthenous et al. 2021). Choose it to unroll one smooth continuum, such
    as a curved trajectory. It keeps few neighbours within distinct cell types, for which
    :func:`consensus_map` or :func:`multisne` is better.

    Parameters
    ----------
    {data}
    {keys}
    {graphs}
    n_neighbors
        The number of cells in each cell's neighbourhood, including the cell itself. With too few, the
        graph is disconnected, and you get a warning. With too many, paths take short cuts between
        different parts of a curved trajectory, so that it is not unrolled. 10 to 50 is usual.
    {weights}
    {n_components}
    {pretrain}
    robust
        Whether to clip outliers first, so that a few distant cells cannot squeeze all the others
        together. False gives the published method.
    n_landmarks
        The number of cells from which the paths are measured. More are more exact, and take
        proportionally longer. `"auto"` uses all cells if there are at most 2,000, and otherwise 300.
        None uses all cells.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_multiisomap"]`
        The map. Plot it with :func:`.pl.multiisomap`.
    `uns["multiisomap"]`
        The settings that were used (`params`), the names of the `views`, and their `weights`.

    Examples
    --------
    Combine two embeddings of a simulated continuum:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.swiss_roll(500)
    >>> sct.tl.multiisomap(adata, ["X_pca", "X_isomap"])
    >>> adata.obsm["X_multiisomap"].shape
    (500, 2)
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
    n_components = _checks.dimensions(n_components)
    listed = _checks.integer("n_neighbors", n_neighbors, least=2) if method.takes_graphs else 0
    inputs = _io.read_views(
        _io.describe(data), keys, needs_for_pretraining(pretrain, weights, listed, key_added)
    )
    output = _io.Output(inputs, method.tool, key_added, copy=copy)
    n = inputs.views.n_cells
    count = landmark_count(n_landmarks, n, n if n <= method.all_fitted else method.landmarks)
    _checks.memory(
        (32.0 * count + method.bytes_per_cell_and_landmark * n) * count,
        f"Fitting {count:,} of {n:,} cells exactly",
        "Use fewer landmarks, such as `n_landmarks='auto'`.",
    )
    n_neighbors = _checks.neighbor_count(n_neighbors, n)
    with _checks.threads(n_jobs):
        sizes = n_neighbors, n_components, count
        result = _embedded(method, inputs, *sizes, weights, pretrain, rng, robust=robust)
    return output.write(result)


def _embedded(
    method: _Method,
    inputs: _io.Inputs[Views],
    n_neighbors: int,
    n_components: int,
    count: int,
    weights: _checks.Weights | None,
    pretrain: Pretrain,
    rng: _checks.Seed,
    *,
    robust: bool,
) -> _io.Result:
    """Embed `count` landmarks, and place the other cells."""
    generator = _checks.generator(rng)
    notes: Notes = []
    if weights is None and not (method.weighs_by_signal or any(s.modality for s in inputs.sources)):
        weights = [1] * len(inputs.sources)
    shares = default_weights(inputs, weights, generator, notes)
    views, reduction, _ = pretrained(inputs, pretrain)
    if robust:
        views = views.with_arrays([Fence.around(x)(x) for x in views.arrays])
    landmarks = choose_landmarks(views, count, generator)
    embedding, n_pieces = method.embed(views, landmarks, shares, n_neighbors - 1, n_components)
    if n_pieces > 1:
        notes.append(
            f"The neighbour graph falls into {n_pieces} disconnected pieces. {method.if_disconnected}"
        )
    params = {
        "n_neighbors": n_neighbors,
        "weights": shares,
        "n_components": n_components,
        "pretrain": reduction,
        "robust": robust,
        "n_landmarks": count,
        "rng": rng,
    }
    return _io.Result(params, {"weights": shares}, embedding, notes=notes)
