"""multi-SNE."""

from typing import Any, Literal

from .. import _checks, _io
from .._feedback import Notes
from .._public import public
from ..core.base.mosaic import joint_components
from ..core.base.views import Views
from ..core.sne.optimiser import Layout, Problem, optimise
from ..core.sne.schedules import PUBLISHED
from ._modalities import mixed
from ._shared import (
    Pretrain,
    checked_perplexity,
    learned_or_given,
    needs_for_pretraining,
    pretrained,
    tsne_dimensions,
    tsne_neighbors,
)


@public
def multisne(
    data: _io.Data,
    keys: _io.Keys = None,
    *,
    perplexity: float = 30,
    weights: _checks.Weights | Literal["auto", "equal", "kl"] = "auto",
    n_components: int = 2,
    pretrain: Pretrain = "auto",
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Draw one t-SNE from several embeddings or modalities (multi-SNE).

    The method, by Rodosthenous et al. (2021), keeps each cell close to its neighbours in every input.
    Choose it when you want cell types well separated. As in any t-SNE, the distances between clusters
    mean little; :func:`dreams` and :func:`consensus_map` keep those better.

    Parameters
    ----------
    {data}
    {keys}
    {graphs}
    {perplexity}
    weights
        How much each view counts. `"auto"` weights the views by how much signal each holds, so that a
        noisy one counts less. `"equal"` gives all the same weight. `"kl"` is the paper's rule, which
        favours the views that the map fits best, and therefore any view with few columns, even if it is
        noise. You can also give one non-negative number for each view, in the order of `keys`, for
        example to favour the modality that defines your cell types.
    {tsne_components}
    {pretrain}
    {common}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. The following fields are set:

    `obsm["X_multisne"]`
        The map. Plot it with :func:`.pl.multisne`.
    `obs["multisne_kl"]`
        How much each cell's neighbours in the map differ from its neighbours in the views (a
        Kullback-Leibler divergence). Lower is better.
    `uns["multisne"]`
        The settings that were used (`params`) and the names of the `views`. For each view, its
        `weights` and its divergence (`kl`), with the `history` of both during the fit. `loss` is the
        weighted sum of the divergences.

    Examples
    --------
    Draw one t-SNE of simulated RNA and ATAC, and look up the weight that each modality was given:

    >>> import sc_consensus as sct
    >>> mdata = sct.datasets.multiome(600)
    >>> sct.tl.multisne(mdata, ["rna:X_pca", "atac:X_lsi"])
    >>> mdata.obsm["X_multisne"].shape
    (600, 2)
    >>> rna_weight, atac_weight = mdata.uns["multisne"]["weights"]
    """
    needs = needs_for_pretraining(pretrain, weights, tsne_neighbors(perplexity), key_added)
    inputs = _io.read_views(_io.describe(data), keys, needs)
    output = _io.Output(inputs, "multisne", key_added, copy=copy)
    n_components = tsne_dimensions(n_components, inputs.views.n_cells)
    if isinstance(weights, str):
        _checks.choice(
            "weights", weights, ("auto", "equal", "kl"), or_else="a number for each view"
        )
    perplexity = checked_perplexity(perplexity, inputs.views)
    with _checks.threads(n_jobs):
        result = _multisne_of(inputs, perplexity, weights, n_components, pretrain, rng)
    return output.write(result)


def _multisne_of(
    inputs: _io.Inputs[Views],
    perplexity: float,
    weights: _checks.Weights | str,
    n_components: int,
    pretrain: Pretrain,
    rng: _checks.Seed,
) -> _io.Result:
    by_kl = isinstance(weights, str) and weights == "kl"
    given, generator = (
        learned_or_given("equal" if by_kl else weights, inputs),
        _checks.generator(rng),
    )
    notes: Notes = []
    views, method, maps = pretrained(inputs, pretrain)
    to_mix, shares = mixed(inputs, views, given, generator, notes)
    problem = Problem.of(to_mix, perplexity, None if by_kl else shares)
    start = joint_components(views, shares, n_components)
    layout = optimise(problem, start, generator, schedule=PUBLISHED if by_kl else None)
    params = {
        "perplexity": perplexity,
        "weights": weights if isinstance(weights, str) else shares,
        "n_components": n_components,
        "pretrain": method,
        "rng": rng,
    }
    stats = layout_stats(layout) | {"pretrain_maps": maps or None}
    return _io.Result(params, stats, layout.embedding, obs={"kl": layout.cell_kl}, notes=notes)


def layout_stats(layout: Layout) -> dict[str, Any]:
    """Return what every tool on the t-SNE engine stores."""
    history = {"step": layout.steps, "weights": layout.weight_history, "kl": layout.kl_history}
    return {
        "weights": layout.weight_history[-1],
        "kl": layout.kl_history[-1],
        "loss": layout.kl,
        "history": history,
    }
