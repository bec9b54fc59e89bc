"""DREAMS."""

import numpy as np

from .. import _checks, _io
from .._feedback import Notes, warn_all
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
    """Draw a t-SNE whose clusters are arranged as in a PCA or another layout (DREAMS).

    A t-SNE shows clusters well, but their positions mean little. DREAMS (Kury, Kobak & Damrich) pulls
    each cell towards its position in a reference layout, by default the first two principal
    components, so that the overall arrangement can be read too. It can cut a trajectory that overlaps
    itself in the reference.

    Parameters
    ----------
    {data}
    keys
        The representations or embeddings (the views) whose neighbours the map keeps, such as `"X_pca"`
        or `["rna", "atac"]`. Several are combined as in :func:`multisne`. By default, the main
        representation of the object or of each modality is used; see :ref:`default-views`. A neighbour
        graph in `obsp` is also accepted if `reference` is a key in `obsm`.
    reference
        The layout that gives the overall arrangement. `"pca"` is the leading principal components of
        the concatenated views, and `"mds"` their multidimensional scaling. `"comds"` is the
        :func:`comds` consensus of the views. `"decoder"` has no fixed layout, but favours a map from
        which a linear model can reconstruct the views. Any other name is a key in `obsm`, whose first
        columns are used.
    strength
        How strongly the cells are pulled towards the reference, from 0 (a plain t-SNE) to 1 (the
        reference itself). Larger values follow its arrangement more closely, but blur the clusters and
        keep fewer neighbours. 0.05 to 0.3 is usual.
    robust
        Whether to clip outliers in the reference, so that a few distant cells cannot squeeze all the
        others into a corner. The map then shows that a cell type is distant, but not how distant. A
        reference from `obsm` is never clipped. False gives the published method.
    {perplexity}
    {weights}
    {tsne_components}
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_dreams"]`
        The map. Plot it with :func:`.pl.dreams`.
    `obs["dreams_displacement"]`
        How far each cell lies from its position in the reference, as a fraction of the map's (root mean
        square) radius.
    `uns["dreams"]`
        The settings that were used (`params`) and the names of the `views`. For each view, its
        `weights` and its Kullback-Leibler divergence from the map (`kl`), with the `history` of both
        during the fit. `loss` is the weighted sum of the divergences.

    Notes
    -----
    We use the update rule that produced the authors' results, which differs from the gradient of
    equation 2 in their paper. See :doc:`/methods`.

    Examples
    --------
    Draw a t-SNE of 50 principal components, arranged like the first two:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.tl.dreams(adata, "X_pca")
    >>> adata.obsm["X_dreams"].shape
    (700, 2)

    Arrange it like your UMAP instead:

    >>> sct.tl.dreams(adata, "X_pca", reference="X_umap", key_added="X_like_umap")
    """
    about, is_built_in = _io.describe(data), reference in _BUILT_IN
    needs = _io.Needs(
        weights, 0 if is_built_in else tsne_neighbors(perplexity), key_added=key_added
    )
    inputs = _io.read_views(about, keys, needs, _io.defaults.main)
    strength = _checks.number("strength", strength, high=1)
    n_components = tsne_dimensions(n_components, inputs.views.n_cells)
    fixed = None if weights is None and inputs.are_modalities else inputs.view_weights(weights)
    name, given, read = str(reference), None, []
    if not is_built_in:
        read = [source := _resolve_reference(about, reference)]
        name, given = source.key, _read_reference(inputs, source, n_components)
        if not _io.lost_corrections(about, inputs.sources):  # which would have been said
            warn_all(_io.lost_corrections(about, [*inputs.sources, source]))
    output = _io.Output(inputs, "dreams", key_added, copy=copy, also_read=read)
    perplexity = checked_perplexity(perplexity, inputs.views)
    with _checks.threads(n_jobs):
        result = _dreams_of(
            inputs, name, given, strength, perplexity, fixed, n_components, rng, robust=robust
        )
    return output.write(result)


def _dreams_of(
    inputs: _io.Inputs[Views],
    reference: str,
    given: Floats | None,
    strength: float,
    perplexity: float,
    weights: Floats | None,
    n_components: int,
    rng: _checks.Seed,
    *,
    robust: bool,
) -> _io.Result:
    """Draw towards a `reference` that is built in, or whose coordinates are `given`."""
    views, generator = inputs.views, _checks.generator(rng)
    notes: Notes = []
    to_mix, shares = mixed(inputs, views, weights, generator, notes)
    if given is None:
        views = without_tails(views) if robust else views
        target = _build_reference(reference, views, shares, n_components, generator)
        target = without_tail(target) if robust else target
    else:
        target = filled(Views.of([*views.arrays, given])).arrays[-1]
    penalty = TowardReference(target, strength)
    if reference == "decoder":
        penalty = TowardDecoder(side_by_side(views, shares), target, strength, robust=robust)
    problem = Problem.of(to_mix, perplexity, shares)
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
    obs = {"displacement": displacement}
    return _io.Result(params, layout_stats(layout), y, obs=obs, notes=notes)


def _resolve_reference(about: _io.Description, key: _io.Key) -> _io.Source:
    try:
        return _io.resolve(about, key)
    except _checks.UnknownKeyError as error:
        raise _checks.UnknownKeyError(
            f"{error} `reference` may also be {', '.join(_BUILT_IN)}."
        ) from None


def _read_reference(inputs: _io.Inputs[Views], source: _io.Source, n_components: int) -> Floats:
    x = _io.read_matrix(inputs.about, source)[inputs.cells, :n_components]
    moments = Moments.of(x)
    if x.shape[1] < n_components or moments.scale == 0:
        raise ValueError(
            f"The reference {source.key!r} cannot serve as a layout: it needs at least "
            f"{n_components} columns, and must not be the same for all cells. Choose another "
            "`reference`."
        )
    return moments.standardise(x)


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
