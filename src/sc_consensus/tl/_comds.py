"""CoMDS and LoCoMDS."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any, Literal

import numpy as np

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._feedback import log
from .._public import public
from ..core.base.arrays import Bools, Floats
from ..core.base.landmarks import LANDMARKS, Landmarks, choose_landmarks
from ..core.base.views import MAP_WIDTH, Cells
from ..core.joint.signal import supports
from ..core.mds.fit import Settings
from ..core.mds.solver import Constraint, DivergenceError
from ..core.mds.terms import Locality
from ..core.mds.tuning import Tuning, tune
from ._mds import Init, MdsRun, mend_of
from ._modalities import default_weights
from ._shared import LandmarkCount

_PERCENTILE, _REACH = 0.3, 3.0  # for maps; chosen on duo8eq's eight, and on the paper's Swiss roll
_FINE_PERCENTILE, _FINE_REACH = 0.05, 5.0  # for denoised views; chosen on eight sets together
_FEWEST_NEIGHBOURS = 30  # of a cell on average, so that a few cells hold together; not tuned


@or_earlier_views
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
    """Find the map that best keeps all distances of all views (CoMDS; An & Tang 2025).

    It shows global structure well, but one bad view distorts it. For most uses, prefer
    :func:`locomds`. Views that are Dask arrays are read block by block.

    Parameters
    ----------
    {data}
    {keys}
    {n_components}
    constraint
        How a view may stretch the map: along each axis (`"indscal"`, the paper's), in any direction
        (`"idioscal"`), evenly (`"isotropic"`) or not at all (`"identity"`).
    weights
        One weight per view. By default modalities count by their signal, and maps equally.
    robust
        Draw in the few cells that lie far outside a view, and let a cell that lacks a view borrow
        it from similar cells. False is the published objective.
    n_landmarks
        How many cells to fit exactly; the others are placed against them. `"auto"` fits all of up to
        3,000 cells, and 2,000 beyond. None fits all.
    init
        Where the cells start: `"auto"`, `"random"`, an entry of `obsm`, or an array.
    max_iter
        The most steps that the solver may take.
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["X_comds"]`
        The map.
    `obs["comds_stress"]`, `obsm["comds_view_stress"]`
        How badly each cell's distances are kept, overall and in each view. Lower is better.
    `obs["comds_landmark_mass"]`
        How many cells a landmark stands for, and 0 for the others. :func:`project` needs it.
    `uns["comds"]`
        Per view in `views`, its `weights`, `scalings` and `stress_share`; the objective as `loss`,
        its `history`, and whether the solver `converged`.
    """
    inputs = _io.read_cells(data, keys)
    output = _io.Output(inputs, "comds", key_added, copy=copy)
    run = MdsRun(inputs, output, n_components, constraint, n_landmarks, init, max_iter)
    generator = _checks.generator(rng)
    with _checks.threads(n_jobs):
        shares = default_weights(inputs, weights, generator)
        return run.finish(
            run.settings(shares, mend_of("comds", robust=robust)), generator, {"rng": rng}
        )


@or_earlier_views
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
    """Find the map that keeps each view's short distances, and holds other cells apart (LoCoMDS).

    The default differs from An & Tang (2025), whose unbounded repulsion diverges on single-cell
    data. `reach=None, constraint="indscal"` is their objective exactly. Views that are Dask arrays
    are read block by block.

    Parameters
    ----------
    {data}
    {keys}
    {n_components}
    percentile
        The share of a view's pairs that count as neighbours. `"auto"` is 0.3 for maps, 0.05 for
        denoised views, and between for a mixture. Give several values to tune it against `use_rep`.
    tau
        How hard other pairs repel, in the paper's units and not the R package's. `"auto"` goes
        likewise from 1 to 1 / `percentile`. Give several values to tune it.
    reach
        Where the repulsion fades out, in neighbourhood radii. `"auto"` goes likewise from 3 to 5.
        None never fades, as published.
    constraint
        As in :func:`comds`.
    weights
        One weight per view, or `"equal"`. By default modalities count by their signal. Maps count
        equally, but one whose neighbourhoods no other view shares is damped (not with `reach=None`).
    denoise
        Average each cell with its nearest landmarks in views of four or more columns, and even out
        their density. `"auto"` does so, except with `reach=None`.
    robust
        As in :func:`comds`. Also, where one view puts a cell far from where all others do, ignore
        it for that cell; its stress still shows the conflict. `"auto"` does so, except with
        `reach=None`.
    {use_rep}
    n_landmarks, init, max_iter
        As in :func:`comds`.
    {common}

    Returns
    -------
    None, or the copy. The slots are those of :func:`comds`, under the name `locomds`. After tuning,
    `uns["locomds"]["tuning"]` holds each setting's `percentile`, `tau`, adjusted `lcmc` at each `k`,
    and `wins`.

    Examples
    --------
    >>> sct.tl.locomds(adata, ["X_pca", "X_tsne", "X_umap"])
    >>> sct.pl.locomds(adata, color=["cell_type", "locomds_stress"])
    """
    inputs = _io.read_cells(data, keys)
    output = _io.Output(inputs, "locomds", key_added, copy=copy)
    run = MdsRun(inputs, output, n_components, constraint, n_landmarks, init, max_iter)
    views, generator = inputs.views, _checks.generator(rng)
    wide = np.array([len(source.columns) > MAP_WIDTH for source in inputs.sources])
    wide_share = float(inputs.view_weights(weights) @ wide)
    denoised = _switch("denoise", denoise, auto=reach is not None and bool(wide.any()))
    mend = mend_of("locomds", robust=_switch("robust", robust, auto=reach is not None))
    fineness = denoised * (round(wide_share**2, 6) if _is_auto(denoise) else 1)
    grid = _grid(percentile, tau, reach, fineness, run.n_landmarks)
    params: dict[str, Any] = {"rng": rng, "denoise": denoised}
    tuned = np.ndim(percentile) or np.ndim(tau)
    if tuned:
        params["use_rep"], reference = _io.read_reference(data, use_rep)

    with _checks.threads(n_jobs):
        shares = default_weights(inputs, weights, generator)
        if weights is None and reach is not None:
            shares = _damped(inputs, shares, wide, generator)
        candidates = [run.settings(shares, mend, locality, denoise=denoised) for locality in grid]
        best, stats = 0, {}
        if tuned:
            landmarks = choose_landmarks(views, min(run.n_landmarks, LANDMARKS), generator)
            tuning = _tuned(landmarks, reference[inputs.cells[landmarks.cells]], candidates)
            best = tuning.best
            values = {name: [getattr(at, name) for at in grid] for name in ("percentile", "tau")}
            stats["tuning"] = asdict(tuning) | values
        return run.finish(candidates[best], generator, params | asdict(grid[best]), stats)


def _tuned(landmarks: Landmarks, reference: Floats, grid: list[Settings]) -> Tuning:
    try:
        return tune(landmarks, reference, grid)
    except DivergenceError:
        raise DivergenceError(
            "Every setting diverged or collapsed. Use the bounded default, `reach=3.0`, or smaller `tau`."
        ) from None


def _damped(
    inputs: _io.Inputs[Cells], shares: Floats, wide: Bools, rng: np.random.Generator
) -> Floats:
    """Lower the weights of unsupported views, except for modalities, which have their own rule."""
    support = np.where(wide & inputs.are_modalities, 1, supports(inputs.views, rng))
    if muted := [name for name, s in zip(inputs.names, support, strict=True) if s < 1]:
        log(f"damping {', '.join(muted)}, which the other views do not support")
    return shares * support / (shares @ support)


def _grid(percentile: Any, tau: Any, reach: Any, fineness: float, n_cells: int) -> list[Locality]:
    """Return every combination of the values given, with `"auto"` resolved.

    The automatic values glide from those for maps, at `fineness` 0, to those for denoised views, at
    1, so that no one view more or less changes the picture.
    """
    if _is_auto(percentile):
        finest = float(np.clip(_FEWEST_NEIGHBOURS / n_cells, _FINE_PERCENTILE, _PERCENTILE))
        percentile = _PERCENTILE ** (1 - fineness) * finest**fineness
    if _is_auto(reach):
        reach = _REACH + (_FINE_REACH - _REACH) * fineness
    reach = None if reach is None else _checks.number("reach", reach, above=True)
    grid = []
    for share, push in product(_listed("percentile", percentile), _listed("tau", tau)):
        share = _checks.number("percentile", share, high=1, above=True)
        push = share**-fineness if _is_auto(push) else _checks.number("tau", push)
        grid.append(Locality(share, push, reach))
    return grid


def _switch(name: str, value: Any, *, auto: bool) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    _checks.choice(name, value, ("auto",))
    return auto


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _listed(name: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"`{name}` is empty. Give a number, or several to tune it.")
    return values
