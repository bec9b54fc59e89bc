"""t-SNE with axes that mean something."""

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._feedback import warn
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


@or_earlier_views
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
    """Choose, among equally good t-SNE maps, one that follows PCA or a concept (Sun et al.).

    A steered axis shows what you put in. It is no evidence that the cells follow that order.

    Parameters
    ----------
    {data}
    keys
        The views whose neighbours to keep: by default the main representation of the object, or
        of each modality.
    toward
        `"pca"` aligns the directions between cells with the first two principal components. The
        name of a numeric or ordered categorical column of `obs`, such as pseudotime or stage, aligns
        the first axis with it. Most of its values may be missing.
    strength
        How hard to steer. 0 is plain t-SNE; above 3, neighbourhoods begin to suffer.
    tolerance
        The rise in KL divergence, over the unsteered map, that still counts as equally good. A map
        beyond it has left the Rashomon set, and a warning says so.
    robust
        Draw in the far tail of the principal components, so that a few remote cells cannot crowd
        all others into a corner. False is the published method.
    {perplexity}
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["X_steer"]`
        The map.
    `uns["steer"]`
        The KL divergence as `loss` and `loss_unsteered`, the penalty as `misalignment` and
        `misalignment_unsteered`, and whether the map is `in_rashomon_set`.
    """
    inputs = _io.read_views(data, keys, main=True)
    output = _io.Output(inputs, "steer", key_added, copy=copy)
    views, generator = inputs.views, _checks.generator(rng)
    strength, tolerance = (
        _checks.number("strength", strength),
        _checks.number("tolerance", tolerance),
    )
    concept = None if isinstance(toward, str) and toward == "pca" else _read_concept(inputs, toward)
    perplexity = checked_perplexity(perplexity, views)

    with _checks.threads(n_jobs):
        equal = None if inputs.are_modalities else _checks.view_weights(None, views.present)
        seen, weights = mixed(inputs, views, equal, generator)
        problem, x = Problem.of(seen, perplexity, weights), side_by_side(views, weights)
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
        warn(
            f"Steering raised the loss from {plain.kl:.2f} to {layout.kl:.2f}, so the map has left the "
            "Rashomon set and may misplace neighbours. Lower `strength`."
        )
    params = {
        "toward": toward,
        "strength": strength,
        "tolerance": tolerance,
        "robust": robust,
        "perplexity": perplexity,
        "rng": rng,
    }
    return output.write(_io.Result(params, stats, layout.embedding))


def _read_concept(inputs: _io.Inputs[Views], name: str) -> Floats:
    """Return a column as numbers from 0 to 1, with NaN where it is missing."""
    column = _io.obs_column(inputs.data, name)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        column = column.cat.codes.where(column.notna())
    if column.dtype.kind not in "fiub":
        raise ValueError(
            f"{name!r} is unordered, so no axis can follow it. Give it an order: obs[{name!r}] = "
            f"pd.Categorical(obs[{name!r}], categories=[first, second, ...], ordered=True)."
        )
    values = column.to_numpy(np.float64, na_value=np.nan)[inputs.cells]
    values = np.where(np.isinf(values), np.nan, values)  # scanpy's pseudotime of unreachable cells
    known = values[~np.isnan(values)]
    if len(np.unique(known)) < 2:
        raise ValueError(f"{name!r} needs at least two different values. Label more cells.")
    return (values - known.min()) / np.ptp(known)
