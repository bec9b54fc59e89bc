"""CoMDS and LoCoMDS."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np

from .. import _checks, _io
from .._feedback import log
from .._public import public
from ..core.base.arrays import Bools, Floats
from ..core.base.landmarks import LANDMARKS, Landmarks, choose_landmarks
from ..core.base.views import MAP_WIDTH, Cells
from ..core.joint.signal import supports
from ..core.mds.fit import Settings, fit
from ..core.mds.solver import Constraint, DivergenceError
from ..core.mds.terms import Locality
from ..core.mds.tuning import Tuning, tune
from ..core.mds.two_scales import fit_two_scales, near_locality
from ._mds import Fitter, Init, MdsRun
from ._mds_records import cleaning_steps
from ._modalities import default_weights
from ._shared import LandmarkCount

# What stands in for "auto" beside a value that was given, when all views share one scale.
# For maps. Chosen on the eight embeddings of duo8eq, and on the paper's Swiss roll.
_PERCENTILE, _REACH = 0.3, 3.0
# For denoised high-dimensional views. Chosen on eight data sets together.
_FINE_PERCENTILE, _FINE_REACH = 0.05, 5.0
# Per cell on average, so that the map of a small data set stays connected. Not tuned.
_FEWEST_NEIGHBOURS = 30

_MOST_SETTINGS, _LARGEST = (
    1000,
    1e9,
)  # of a grid, of which the paper's has 81; and of `tau` or `reach`


@public
def comds(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_components: int = 2,
    constraint: Constraint = "indscal",
    weights: _checks.Weights | None = None,
    robust: bool = True,
    n_landmarks: LandmarkCount = "auto",
    init: Init = "auto",
    max_iter: int = 500,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Combine several embeddings into one map that keeps their large distances (CoMDS).

    Consensus multidimensional scaling (An & Tang 2025) tries to keep the distance between every two
    cells in every input. Choose it when the overall arrangement of the populations matters more than
    their detail. Cell types tend to overlap if the inputs are high-dimensional, and one poor input
    distorts the whole map, so for most purposes :func:`locomds` is the better choice.

    Parameters
    ----------
    {data}
    {keys}
    {n_components}
    constraint
        How the map may be rescaled before its distances are compared with those of each view: by a
        factor for each axis (`"indscal"`, as in the paper), along any directions (`"idioscal"`), by
        one factor (`"isotropic"`), or not at all (`"identity"`). The more freedom there is, the less
        it matters that one view is more elongated than another.
    {weights}
    robust
        Whether to clip outliers, and to impute a cell that is missing from a view from similar cells.
        Without clipping, a few distant cells can dominate the map. False gives the published method.
    n_landmarks
        The number of cells that are fitted together (the landmarks). Every other cell is then placed
        relative to them. More landmarks are slightly more exact, but the time grows with the square of
        their number. `"auto"` fits all cells if there are at most 3,000, and otherwise 2,000, among
        which rare populations are over-represented. None fits all cells.
    init
        The starting positions, which can change how the clusters are arranged. `"auto"` starts from a
        PCA of all views together. You can also give `"random"`, a key in `obsm` such as `"X_umap"`, or
        an array with a row for each cell.
    max_iter
        The largest number of optimisation steps. The fit stops once it has converged, usually within
        100 steps, so raise this only if a warning tells you to.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_comds"]`
        The map. Plot it with :func:`.pl.comds`.
    `obs["comds_stress"]`
        How much each cell's distances in the map differ from those in the views. Lower is better.
    `obsm["comds_view_stress"]`
        The same for each view separately (cells × views). :func:`.pl.view_stress` plots it.
    `obs["comds_landmark_mass"]`
        The number of cells that each landmark represents, and 0 for other cells. Keep this column if
        you want to add new cells with :func:`project`.
    `uns["comds"]`
        The settings that were used (`params`) and the names of the `views`. For each view, its
        `weights`, its `scalings` (see `constraint`) and its fraction of the stress (`stress_share`).
        The final `loss`, its `history`, and whether the fit `converged`.

    Notes
    -----
    Views that are Dask arrays are read block by block, so they need not fit in memory.

    Examples
    --------
    Combine a PCA and a UMAP, and let the PCA count twice as much:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.tl.comds(adata, ["X_pca", "X_umap"], weights=[2, 1])
    >>> adata.obsm["X_comds"].shape
    (700, 2)
    """
    inputs = _io.read_cells(_io.describe(data), keys, _io.Needs(weights, key_added=key_added))
    output = _io.Output(inputs, "comds", key_added, copy=copy)
    run = MdsRun(inputs, n_components, constraint, n_landmarks, init, max_iter)
    generator = _checks.generator(rng)
    with _checks.threads(n_jobs):
        shares = default_weights(inputs, weights, generator, run.notes)
        settings = run.settings(shares, cleaning_steps("comds", robust=robust))
        result = run.result(settings, generator, {"rng": rng})
    return output.write(result)


@public
def locomds(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    n_components: int = 2,
    percentile: float | Sequence[float] | Literal["auto"] = "auto",
    tau: float | Sequence[float] | Literal["auto"] = "auto",
    reach: float | Literal["auto"] | None = "auto",
    constraint: Constraint = "isotropic",
    weights: _checks.Weights | Literal["equal"] | None = None,
    denoise: bool | Literal["auto"] = "auto",
    robust: bool | Literal["auto"] = "auto",
    use_rep: _io.Keys = None,
    n_landmarks: LandmarkCount = "auto",
    init: Init = "auto",
    max_iter: int = 500,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Combine several embeddings of the same cells into one consensus map (LoCoMDS).

    Use this when you have a PCA and a UMAP or a t-SNE of it, and want one figure with the strengths of
    each. A UMAP or a t-SNE is good at showing which cells are neighbours, but its distances between
    clusters mean little. In a PCA, the large distances are reliable and the short ones are mostly
    noise. The consensus takes its neighbourhoods mainly from your maps, and the arrangement of the
    clusters from the PCA, so include the PCA in `keys`. If you corrected for batches, include the
    corrected representation in its place.

    Each cell also gets a *stress*, which is high where the map cannot keep the cell's neighbours from
    all the embeddings, as happens where they disagree.

    Take this function to combine maps that you already have, and :func:`consensus_map` to draw a new
    one from counts, from a PCA alone or from several modalities.

    Parameters
    ----------
    {data}
    {keys}
    {n_components}
    percentile
        The fraction of all pairs of cells, from 0 to 1, whose distances the map tries to keep: the
        closest pairs in each view. Smaller values keep only short distances, and leave the
        arrangement of the cell types freer. Larger values keep longer distances too, but similar
        types may then overlap. 0.05 to 0.3 is usual. If you give several values, each is tried, and
        the one that best preserves the neighbours in `use_rep` is used.

        If `percentile`, `tau` and `reach` are all `"auto"`, near cells and large distances are fitted
        separately, as described above. If you set any of them, all views are fitted at that one scale,
        as in the paper, which keeps less detail. Then `"auto"` is 0.3 if the views are maps such as
        UMAPs, and 0.05 if they are high-dimensional representations such as PCAs. It lies in between
        for a mixture, or for fewer than 600 cells.
    tau
        How strongly all other pairs of cells repel each other. Larger values give more compact
        clusters with wider gaps between them. Near 0, clusters drift together and can overlap. 1 to
        20 is usual. If you give several values, the best is chosen as for `percentile`.

        If you set `percentile` or `reach`, `"auto"` is 1 for maps, 1 / `percentile` for
        high-dimensional representations, and in between for a mixture. The units are those of the
        paper, and not those of the R package (see :doc:`/from_r`).
    reach
        The distance at which the repulsion ends, as a multiple of the longest distance that
        `percentile` keeps. Smaller values bring the clusters closer, so that they fill more of the
        plot. Larger values leave more empty space, and the distances between clusters then mean
        less. 2 to 5 is usual. With None the repulsion has no limit, as in the paper, and the fit
        tends to diverge unless `tau` is very small, such as 0.001.

        If you set `percentile` or `tau`, `"auto"` is 3 for maps, 5 for high-dimensional
        representations, and in between for a mixture.
    constraint
        How the map may be rescaled before its distances are compared with those of each view: by one
        factor (`"isotropic"`), by a factor for each axis (`"indscal"`, as in the paper), along any
        directions (`"idioscal"`), or not at all (`"identity"`). The default keeps clusters round,
        whereas a factor for each axis can flatten them into lines.
    {weights}
        With three views or more, the default also down-weights a view whose neighbours the other views
        do not share (unless `reach=None`). For near cells, it favours the map that best keeps the
        neighbours in the PCA. Pass `"equal"` to turn both off.
    denoise
        Whether to smooth the views that have four or more columns, such as a PCA. Each cell is
        averaged with up to 15 neighbours. Without this, the noise of a PCA blurs the clusters.
        `"auto"` is True unless `reach=None`.
    robust
        Whether to limit the influence of faulty inputs. Outliers are clipped, and a cell that is
        missing from a view is imputed from similar cells. If there are three views or more, and one of
        them puts a cell far from where all the others do, that position is ignored; the cell's stress
        still shows the disagreement. `"auto"` is True unless `reach=None`.
    {use_rep}
        It is used only to choose between several values of `percentile` or `tau`.
    n_landmarks
        The number of cells that are fitted together (the landmarks). Every other cell is then placed
        relative to them. More landmarks are slightly more exact, but the time grows with the square of
        their number. `"auto"` fits all cells if there are at most 3,000, and otherwise 2,000, among
        which rare populations are over-represented. None fits all cells.
    init
        The starting positions, which can change how the clusters are arranged. `"auto"` starts from a
        rough map of all views together. You can also give `"random"`, a key in `obsm` such as
        `"X_umap"`, or an array with a row for each cell.
    max_iter
        The largest number of optimisation steps. The fit stops once it has converged, usually within
        100 steps, so raise this only if a warning tells you to.
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_locomds"]`
        The map. Plot it with :func:`.pl.locomds`, or with `sc.pl.embedding(adata, "locomds")`.
    `obs["locomds_stress"]`
        How much each cell's distances to its neighbours differ between the map and the views. It is 0
        if they are kept exactly, and high if the neighbours are drawn far away. Compare it between the
        cells of one map, and not with a fixed threshold.
    `obsm["locomds_view_stress"]`
        The same for each view separately (cells × views). :func:`.pl.view_stress` plots it.
    `obs["locomds_landmark_mass"]`
        The number of cells that each landmark represents, and 0 for other cells. Keep this column if
        you want to add new cells with :func:`project`.
    `uns["locomds"]`
        The settings that were used (`params`) and the names of the `views`. For each view, its
        `weights`, its `scalings` (see `constraint`) and its fraction of the stress (`stress_share`).
        The final `loss`, its `history`, and whether the fit `converged`.
    `uns["locomds"]["near_weights"]`, `uns["locomds"]["far_weights"]`
        How much each view counted for near cells, and for large distances. Each sums to 1.
        :func:`.pl.view_weights` plots them. They are absent if you set `percentile`, `tau` or `reach`.
    `uns["locomds"]["tuning"]`
        Only if you gave several values of `percentile` or `tau`. For each combination of these, the
        fraction of `k` nearest neighbours that it keeps beyond chance (`lcmc`), and the number of
        values of `k` at which it is the best (`wins`). :func:`.pl.tuning` plots it.

    Notes
    -----
    The method is local consensus multidimensional scaling, by An & Tang (2025). Our defaults differ
    from the paper, which fits all views at one scale, and whose unlimited repulsion diverges on
    single-cell data. For the published objective exactly, pass `reach=None, constraint="indscal"`. See
    :doc:`/methods` for the differences.

    Views that are Dask arrays are read block by block, so they need not fit in memory.

    Examples
    --------
    Combine a PCA, a UMAP and two t-SNEs of 700 blood cells:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> tsnes = sct.pp.candidates(adata, "tsne")
    >>> keys = ["X_pca", "X_umap", *tsnes]
    >>> sct.tl.locomds(adata, keys)
    >>> adata.obsm["X_locomds"].shape
    (700, 2)

    List the five cells that the map fits worst:

    >>> worst = adata.obs["locomds_stress"].nlargest(5)

    The PCA decides the large distances:

    >>> record = adata.uns["locomds"]
    >>> record["views"][record["far_weights"].argmax()]
    'X_pca'
    """
    inputs = _io.read_cells(_io.describe(data), keys, _io.Needs(weights, key_added=key_added))
    output = _io.Output(inputs, "locomds", key_added, copy=copy)
    run = MdsRun(inputs, n_components, constraint, n_landmarks, init, max_iter)
    views, generator = inputs.views, _checks.generator(rng)
    is_high_dim = np.array([len(source.columns) > MAP_WIDTH for source in inputs.sources])
    given = inputs.view_weights(weights)
    denoised = _switch("denoise", denoise, auto=reach is not None and bool(is_high_dim.any()))
    cleaning = cleaning_steps("locomds", robust=_switch("robust", robust, auto=reach is not None))
    fitter: Fitter = fit
    if all(map(_is_auto, (percentile, tau, reach))):
        has_maps = bool(given[~is_high_dim].any())
        grid = [near_locality(run.n_landmarks, has_maps=has_maps)]
        fitter = partial(fit_two_scales, by_quality=weights is None)
    else:
        fineness = denoised * (
            round(float(given @ is_high_dim) ** 2, 6) if _is_auto(denoise) else 1
        )
        grid = _grid(percentile, tau, reach, fineness, run.n_landmarks)
    params: dict[str, Any] = {"rng": rng, "denoise": denoised}
    tuned = np.ndim(percentile) or np.ndim(tau)
    if tuned:
        named, view = _io.read_reference(inputs.about, use_rep)
        params["use_rep"], reference = named.name, view.arrays[0]

    with _checks.threads(n_jobs):
        shares = default_weights(inputs, weights, generator, run.notes)
        if weights is None and reach is not None:
            shares = _down_weighted(inputs, shares, is_high_dim, generator)
        candidates = [
            run.settings(shares, cleaning, locality, denoise=denoised) for locality in grid
        ]
        best, stats = 0, {}
        if tuned:
            landmarks = choose_landmarks(views, min(run.n_landmarks, LANDMARKS), generator)
            tuning = _tuned(landmarks, reference[inputs.cells[landmarks.cells]], candidates)
            best = tuning.best
            values = {name: [getattr(at, name) for at in grid] for name in ("percentile", "tau")}
            stats["tuning"] = asdict(tuning) | values
        result = run.result(candidates[best], generator, params | asdict(grid[best]), stats, fitter)
    return output.write(result)


def _tuned(landmarks: Landmarks, reference: Floats, grid: list[Settings]) -> Tuning:
    try:
        return tune(landmarks, reference, grid)
    except DivergenceError:
        raise DivergenceError(
            "Every setting diverged or collapsed to a line, so no `percentile` and `tau` could be "
            "chosen. Limit the repulsion with `reach=3.0`, or try smaller values of `tau`."
        ) from None


def _down_weighted(
    inputs: _io.Inputs[Cells], shares: Floats, is_high_dim: Bools, rng: np.random.Generator
) -> Floats:
    """Down-weight views whose neighbours the others do not share. Modalities have their own rule."""
    support = np.where(is_high_dim & inputs.are_modalities, 1, supports(inputs.views, rng))
    if lowered := [name for name, s in zip(inputs.names, support, strict=True) if s < 1]:
        log(f"down-weighting {', '.join(lowered)}, whose neighbours the other views do not share")
    return shares * support / (shares @ support)


def _grid(percentile: Any, tau: Any, reach: Any, fineness: float, n_cells: int) -> list[Locality]:
    """Return every combination of the values given, with `"auto"` resolved.

    The automatic values change gradually from those for maps (`fineness` 0) to those for denoised
    views (`fineness` 1), so that adding or removing one view does not change the map abruptly.
    """
    if _is_auto(percentile):
        finest = float(np.clip(_FEWEST_NEIGHBOURS / n_cells, _FINE_PERCENTILE, _PERCENTILE))
        percentile = _PERCENTILE ** (1 - fineness) * finest**fineness
    if _is_auto(reach):
        reach = _REACH + (_FINE_REACH - _REACH) * fineness
    reach = None if reach is None else _checks.number("reach", reach, high=_LARGEST, above=True)
    shares, repulsions, grid = _listed("percentile", percentile), _listed("tau", tau), []
    if (count := len(shares) * len(repulsions)) > _MOST_SETTINGS:
        raise ValueError(
            f"`percentile` and `tau` give {count:,} combinations, each of which would be fitted, and "
            f"at most {_MOST_SETTINGS:,} are allowed. A few values of each are enough."
        )
    for share, repulsion in product(shares, repulsions):
        share = _checks.number("percentile", share, high=1, above=True)
        if _is_auto(repulsion):
            repulsion = share**-fineness
        else:
            repulsion = _checks.number("tau", repulsion, high=_LARGEST)
        grid.append(Locality(share, repulsion, reach))
    return grid


def _switch(name: str, value: Any, *, auto: bool) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not _is_auto(value):
        raise ValueError(f"`{name}` must be True, False or 'auto', not {value!r}.")
    return auto


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _listed(name: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"`{name}` is empty. Give a number, or a list of numbers to choose from.")
    return values
