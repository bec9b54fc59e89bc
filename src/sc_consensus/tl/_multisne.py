"""multi-SNE."""

from typing import Any, Literal

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._public import public
from ..core.base.mosaic import joint_components
from ..core.sne.optimiser import Layout, Problem, optimise
from ..core.sne.schedules import PUBLISHED
from ._modalities import mixed
from ._shared import (
    PRETRAININGS,
    Pretrain,
    checked_perplexity,
    learned_or_given,
    pretrained,
    tsne_dimensions,
    tsne_neighbors,
)


@or_earlier_views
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
    """Draw one t-SNE map that keeps every view's neighbours (multi-SNE; Rodosthenous et al.).

    It separates cell types well. Distances between its clusters mean little.

    Parameters
    ----------
    {data}
    {keys}
    {graphs}
    {perplexity}
    weights
        `"auto"` weighs each view by how much signal it holds. `"kl"` is the paper's rule, which
        favours the views that the map fits best, and so any narrow one, even if it is noise. Or
        `"equal"`, or one per view.
    n_components
        The number of dimensions. More than 3 are limited to 20,000 cells.
    {pretrain}
    {common}

    Returns
    -------
    None, or the copy. These slots are written:

    `obsm["X_multisne"]`
        The map.
    `obs["multisne_kl"]`
        How far each cell's neighbours in the map are from those in its views. Lower is better.
    `uns["multisne"]`
        Per view in `views`, its `weights` and `kl`; their `history`; and their product as `loss`.
    """
    _checks.choice("pretrain", pretrain, PRETRAININGS)
    inputs = _io.read_views(data, keys, neighbors=tsne_neighbors(perplexity))
    output = _io.Output(inputs, "multisne", key_added, copy=copy)
    n_components = tsne_dimensions(n_components, inputs.views.n_cells)
    if isinstance(weights, str):
        _checks.choice("weights", weights, ("auto", "equal", "kl"))
    by_loss = isinstance(weights, str) and weights == "kl"
    given = learned_or_given("equal" if by_loss else weights, inputs)
    generator = _checks.generator(rng)
    perplexity = checked_perplexity(perplexity, inputs.views)

    with _checks.threads(n_jobs):
        views, method, maps = pretrained(inputs, pretrain)
        seen, shares = mixed(inputs, views, given, generator)
        problem = Problem.of(seen, perplexity, None if by_loss else shares)
        start = joint_components(views, shares, n_components)
        layout = optimise(problem, start, generator, schedule=PUBLISHED if by_loss else None)
    params = {
        "perplexity": perplexity,
        "weights": weights if isinstance(weights, str) else shares,
        "n_components": n_components,
        "pretrain": method,
        "rng": rng,
    }
    stats = layout_stats(layout) | {"pretrain_maps": maps or None}
    return output.write(_io.Result(params, stats, layout.embedding, obs={"kl": layout.cell_kl}))


def layout_stats(layout: Layout) -> dict[str, Any]:
    """Return what every tool on the t-SNE engine stores."""
    history = {"step": layout.steps, "weights": layout.weight_history, "kl": layout.kl_history}
    return {
        "weights": layout.weight_history[-1],
        "kl": layout.kl_history[-1],
        "loss": layout.kl,
        "history": history,
    }
