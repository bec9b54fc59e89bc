"""Which cells of a map to trust."""

from .. import _checks, _io
from .._earlier import or_earlier_views
from .._public import public
from ..core.trust import reliability as scoring
from ._compared import Judged


@or_earlier_views
@public
def reliability(
    data: _io.Data,
    basis: _io.Key,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    n_neighbors: int = 15,
    alpha: float = 0.05,
    weights: _checks.Weights | None = None,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Score how well the views support each cell's place in any map, ours or a plain UMAP.

    A map can be wrong in two ways: it can tear a cell from its true neighbours, and it can put
    strangers beside it. Both lower the score. :func:`audit` asks the same of whole groups.

    Parameters
    ----------
    {data}
    basis
        The map: an entry of `obsm`, such as `"X_umap"` or `"locomds"`.
    {judges}
    {n_neighbors}
        Cell types with fewer cells may score low.
    alpha
        How lenient the flag is. A reliable cell scores at least `1 - sqrt(alpha)`, and no more than
        about this share of a shuffled map's cells would score higher.
    weights
        One weight per view. By default modalities are weighted by their signal, and others equally.
    key_added
        The prefix of the slots, in place of the map's name.
    {rng}
    {n_jobs}
    {copy}

    Returns
    -------
    None, or the copy. For `basis="X_umap"` these slots are written:

    `obs["umap_reliability"]`
        `(1 - torn) * (1 - intruded)`: 1 without either fault.
    `obs["umap_torn"]`
        The share of the cell's neighbours in the views that are far away in the map.
    `obs["umap_intruded"]`
        The share of its neighbours in the map that are far away in the views.
    `obs["umap_reliable"]`
        Whether the score passes the threshold that `alpha` sets. It is False too for a cell that
        the map or the judge lacks, whose score is NaN.
    `uns["umap_reliability"]`
        The `judge`, the `threshold` of that flag, the `share_reliable` of the scored cells, and
        `n_unscored`.
    """
    judged = Judged.read(data, basis, _checks.either(use_rep=use_rep, keys=keys))
    prefix = _io.short_name(judged.name)
    output = _io.Output(
        judged.inputs,
        "reliability",
        key_added,
        copy=copy,
        name=prefix,
        record_suffix="_reliability",
        also_read=[basis],
    )
    generator = _checks.generator(rng)
    alpha = _checks.number("alpha", alpha, high=1, above=True)
    n_neighbors = _checks.neighbor_count(n_neighbors, len(judged.layout))

    with _checks.threads(n_jobs):
        x, shares = judged.reference(weights, generator)
        found, shuffled = scoring.reliability(
            judged.layout,
            x,
            n_neighbors - 1,
            generator,
            of_maps=not judged.inputs.measurements.any(),
        )
    threshold = scoring.threshold(shuffled, alpha)
    reliable = found.scores > threshold
    params = {
        "basis": judged.name,
        "n_neighbors": n_neighbors,
        "alpha": alpha,
        "weights": shares,
        "rng": rng,
    }
    stats = {
        "threshold": threshold,
        "share_reliable": reliable.mean(),
        "n_unscored": data.n_obs - len(reliable),
        "judge": judged.judge,
        "caveat": judged.caveat or None,
    }
    obs = {
        "reliability": found.scores,
        "reliable": reliable,
        "torn": found.torn,
        "intruded": found.intruded,
    }
    return output.write(_io.Result(params, stats, obs=obs))
