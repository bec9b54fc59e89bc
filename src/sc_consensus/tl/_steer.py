"""t-SNE that is aligned with the PCA, or with a column of `obs`."""

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes
from .._public import public
from ..core.base.arrays import Floats, principal_components
from ..core.base.mosaic import joint_components, side_by_side
from ..core.base.outliers import without_tail, without_tails
from ..core.base.views import Views
from ..core.sne.optimiser import Problem, optimise
from ..core.sne.schedules import PUBLISHED
from ..core.sne.steering import TowardConcept, TowardDirections, completed
from ._modalities import mixed
from ._multisne import layout_stats
from ._shared import checked_perplexity


@public
def steer(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    toward: str = "pca",
    strength: float = 1.0,
    tolerance: float = 0.2,
    robust: bool = True,
    perplexity: float = 30,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Draw a t-SNE that is aligned with the PCA, or whose first axis follows pseudotime or a stage.

    Many different t-SNE maps fit the same data about equally well (Sun et al. call them the Rashomon
    set). This function looks for one whose axes are easier to read, and warns if that makes the fit
    much worse. A steered axis shows the order that you supplied, so it is not evidence that the cells
    really follow that order.

    Parameters
    ----------
    {data}
    keys
        The representations or embeddings (the views) whose neighbours the map keeps, such as `"X_pca"`
        or `["rna", "atac"]`. By default, the main representation of the object or of each modality is
        used; see :ref:`default-views`.
    toward
        What to align the map with. With `"pca"`, the direction from one cell to another follows that in
        the first two principal components. With the name of a numeric or ordered categorical column of
        `obs`, such as pseudotime or stage, the first axis follows that column. Most of its values may
        be missing, and are then estimated from neighbouring cells.
    strength
        How strongly to steer. 0 gives a plain t-SNE. Larger values align the map more closely, but
        above about 3, it begins to keep fewer neighbours. 0.5 to 3 is usual.
    tolerance
        How much t-SNE's loss (the Kullback-Leibler divergence) may exceed that of the unsteered map
        before you get a warning. It does not change the map.
    robust
        Whether to clip outliers in the principal components, so that a few distant cells cannot squeeze
        all the others into a corner. It applies only to `toward="pca"`. False gives the published
        method.
    {perplexity}
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_steer"]`
        The map. Plot it with :func:`.pl.steer`.
    `uns["steer"]`
        The settings that were used (`params`). t-SNE's loss with and without steering (`loss`,
        `loss_unsteered`), and likewise how poorly the map follows `toward` (`misalignment`,
        `misalignment_unsteered`). `in_rashomon_set` says whether the loss stayed within `tolerance`.

    Examples
    --------
    Make the first axis follow the position along a simulated trajectory, as it would a pseudotime:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.swiss_roll(500)
    >>> sct.tl.steer(adata, "X_pca", toward="position")
    >>> adata.obsm["X_steer"].shape
    (500, 2)
    """
    inputs = _io.read_views(
        _io.describe(data), keys, _io.Needs(key_added=key_added), _io.defaults.main
    )
    output = _io.Output(inputs, "steer", key_added, copy=copy)
    strength = _checks.number("strength", strength)
    tolerance = _checks.number("tolerance", tolerance)
    perplexity = checked_perplexity(perplexity, inputs.views)
    with _checks.threads(n_jobs):
        result = _steered(inputs, toward, strength, tolerance, perplexity, rng, robust=robust)
    return output.write(result)


def _steered(
    inputs: _io.Inputs[Views],
    toward: str,
    strength: float,
    tolerance: float,
    perplexity: float,
    rng: _checks.Seed,
    *,
    robust: bool,
) -> _io.Result:
    views, generator = inputs.views, _checks.generator(rng)
    concept = None if isinstance(toward, str) and toward == "pca" else _read_concept(inputs, toward)
    notes: Notes = []
    equal = None if inputs.are_modalities else _checks.view_weights(None, views.present)
    to_mix, weights = mixed(inputs, views, equal, generator, notes)
    problem, x = Problem.of(to_mix, perplexity, weights), side_by_side(views, weights)
    pca = principal_components(x, 2)
    # On the steered run's schedule, so that their losses can be compared.
    layout = plain = optimise(problem, pca, generator, schedule=PUBLISHED)
    neighbours = sum(problem.affinities[1:], problem.affinities[0])
    penalty: TowardDirections | TowardConcept
    if concept is None:
        if robust:
            pca = without_tail(joint_components(without_tails(views), weights, 2))
        penalty = TowardDirections(pca, neighbours, strength, generator)
    else:
        penalty = TowardConcept(x, completed(concept, x, plain.embedding, neighbours), strength)
    if strength:
        layout = optimise(problem, penalty.start, generator, penalty, PUBLISHED)
    stats = layout_stats(layout) | {
        "loss_unsteered": plain.kl,
        "misalignment": penalty.loss(layout.embedding)[0],
        "misalignment_unsteered": penalty.loss(plain.embedding)[0],
        "in_rashomon_set": layout.kl <= plain.kl + tolerance,
    }
    if not stats["in_rashomon_set"]:
        notes.append(
            f"Steering raised the t-SNE loss from {plain.kl:.2f} to {layout.kl:.2f}, which is more than "
            f"`tolerance={tolerance:g}` allows. The map fits the data worse than an unsteered one, "
            "and may separate cells that are similar. Lower `strength`."
        )
    params = {
        "toward": toward,
        "strength": strength,
        "tolerance": tolerance,
        "robust": robust,
        "perplexity": perplexity,
        "rng": rng,
    }
    return _io.Result(params, stats, layout.embedding, notes=notes)


def _read_concept(inputs: _io.Inputs[Views], name: str) -> Floats:
    """Return a column as numbers from 0 to 1, with NaN where it is missing."""
    column = _io.obs_column(inputs.about, name)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        column = column.cat.codes.where(column.notna())
    if column.dtype.kind not in "fiub":
        raise ValueError(
            f"The column {name!r} is unordered, so an axis cannot follow it. Choose a numeric column, "
            f"or give it an order: adata.obs[{name!r}] = pd.Categorical(adata.obs[{name!r}], "
            "categories=[first, second, ...], ordered=True)."
        )
    values = column.to_numpy(np.float64, na_value=np.nan)[inputs.cells]
    values = np.where(np.isinf(values), np.nan, values)  # scanpy's pseudotime of unreachable cells
    known = values[~np.isnan(values)]
    if len(np.unique(known)) < 2:
        raise ValueError(
            f"The column {name!r} needs at least two different values for an axis to follow it. "
            "Label more cells, or choose another column as `toward`."
        )
    return (values - known.min()) / np.ptp(known)
