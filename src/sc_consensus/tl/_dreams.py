"""DREAMS."""

import numpy as np

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.landmarks import choose_landmarks
from ..core.base.mosaic import filled, joint_components, side_by_side
from ..core.base.outliers import without_tail, without_tails
from ..core.base.views import Moments, Views
from ..core.mds.fit import Settings, automatic_count, fit
from ..core.sne.dreams import TowardDecoder, TowardReference
from ..core.sne.optimiser import Problem, optimise
from ..core.sne.schedules import PUBLISHED
from ._modalities import mixed
from ._multisne import layout_stats
from ._shared import checked_perplexity, tsne_dimensions, tsne_neighbors

_BUILT_IN = ("pca", "mds", "comds", "decoder")


@or_earlier_views
@public
def dreams(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    reference: _io.Key = "pca",
    strength: float = 0.15,
    robust: bool = True,
    perplexity: float = 30,
    weights: _checks.Weights | None = None,
    n_components: int = 2,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Draw t-SNE's clusters in a reference's global layout (DREAMS; Kury, Kobak & Damrich).

    The update is the one behind the authors' results, not the gradient of their equation 2.

    Parameters
    ----------
    {data}
    keys
        The views whose neighbours to keep: by default the main representation of the object, or
        of each modality. Several are mixed as in :func:`multisne`. A graph in `obsp` will do if
        `reference` is an entry of `obsm`.
    reference
        The global layout. `"pca"` and `"mds"` reduce the views side by side, `"comds"` is their
        consensus, and `"decoder"` is whatever lets a linear map rebuild them best. Any other name
        is an entry of `obsm`, whose leading columns are used.
    strength
        From 0, plain t-SNE, to 1, the reference itself.
    robust
        Draw in the far tail of a built-in reference, so that a few remote cells cannot crowd
        all others into a corner. False is the published method.
    {perplexity}
    weights
        One weight per view. By default modalities count by their signal, and maps equally.
    n_components
        The number of dimensions. More than 3 are limited to 20,000 cells.
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["X_dreams"]`
        The map.
    `obs["dreams_displacement"]`
        How far each cell lies from its place in the reference, in units of the map's radius.
    `uns["dreams"]`
        Per view in `views`, its `weights` and `kl`; their `history`; and their product as `loss`.
    """
    listed = 0 if reference in _BUILT_IN else tsne_neighbors(perplexity)
    inputs = _io.read_views(data, keys, main=True, neighbors=listed)
    views, generator = inputs.views, _checks.generator(rng)
    strength = _checks.number("strength", strength, high=1)
    n_components = tsne_dimensions(n_components, views.n_cells)
    by_signal = weights is None and inputs.are_modalities
    fixed = None if by_signal else inputs.view_weights(weights)
    given, read = None, []
    if reference not in _BUILT_IN:
        read, (reference, given) = [reference], _read_reference(inputs, reference, n_components)
    output = _io.Output(inputs, "dreams", key_added, copy=copy, also_read=read)
    perplexity = checked_perplexity(perplexity, views)

    with _checks.threads(n_jobs):
        seen, shares = mixed(inputs, views, fixed, generator)
        if given is None:
            views = without_tails(views) if robust else views
            target = _build_reference(str(reference), views, shares, n_components, generator)
            target = without_tail(target) if robust else target
        else:
            target = filled(Views.of([*views.arrays, given])).arrays[-1]
        penalty = TowardReference(target, strength)
        if reference == "decoder":
            penalty = TowardDecoder(side_by_side(views, shares), target, strength, robust=robust)
        problem = Problem.of(seen, perplexity, shares)
        if strength == 1:
            enlarged = penalty.direction * np.float32(views.n_cells**0.75 / 3)
            layout = optimise(problem, enlarged, None, schedule=[])
        elif strength == 0:
            layout = optimise(problem, target, generator)
        else:
            layout = optimise(problem, target, generator, penalty, PUBLISHED)
        y = layout.embedding
        displacement = np.linalg.norm(penalty.gap(y), axis=1) / np.sqrt(y.var(axis=0).sum())
    if given is not None:
        displacement[np.isnan(given[:, 0])] = np.nan
    params = {
        "reference": reference,
        "strength": strength,
        "robust": robust,
        "perplexity": perplexity,
        "weights": shares,
        "n_components": n_components,
        "rng": rng,
    }
    return output.write(
        _io.Result(params, layout_stats(layout), y, obs={"displacement": displacement})
    )


def _read_reference(
    inputs: _io.Inputs[Views], key: _io.Key, n_components: int
) -> tuple[str, Floats]:
    try:
        name, x = _io.read_matrix(inputs.data, key)
    except _checks.UnknownKeyError as error:
        raise _checks.UnknownKeyError(
            f"{error} `reference` may also be {', '.join(_BUILT_IN)}."
        ) from None
    x = x[inputs.cells, :n_components]
    moments = Moments.of(x)
    if x.shape[1] < n_components or moments.scale == 0:
        raise _checks.ViewsError(
            f"The reference {name!r} must have {n_components} columns, and not be constant."
        )
    return name, moments.standardise(x)


def _build_reference(
    kind: str, views: Views, weights: Floats, n_components: int, rng: np.random.Generator
) -> Floats:
    if kind in ("pca", "decoder"):
        return joint_components(views, weights, n_components)
    if kind == "mds":
        views, weights = Views.of([side_by_side(views, weights)]), np.ones(1)
    landmarks = choose_landmarks(views, automatic_count(views.n_cells), rng)
    settings = Settings(weights, n_components)
    return fit(views, landmarks, settings).embedding
