"""Which cells of a map to trust."""

from .. import _checks, _io
from .._feedback import Notes, warn_all
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.views import Views
from ..core.trust import reliability as scoring
from ._modalities import concatenated

N_NEIGHBORS, ALPHA = 15, 0.05


@public
def reliability(
    data: _io.Data,
    basis: _io.Key,
    keys: _io.Keys = None,
    *,
    use_rep: _io.Keys = None,
    n_neighbors: int = N_NEIGHBORS,
    alpha: float = ALPHA,
    weights: _checks.Weights | None = None,
    key_added: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Score how reliably each cell is placed in a map, such as a UMAP, a t-SNE or a consensus map.

    The map is compared with a high-dimensional reference, which is usually the PCA that it was
    computed from. A cell's position can mislead in two ways: its nearest neighbours in the reference
    may be drawn far away from it, or the cells drawn next to it may be far from it in the reference.
    Both lower its score, and a cell with a low score is marked as unreliable. In an ordinary UMAP,
    up to about 10% of the cells are unreliable.

    Use :func:`.pl.reliability` to draw the result, and :func:`audit` to check whole groups of cells.
    See :doc:`/trust` for the method and its limits.

    Parameters
    ----------
    {data}
    basis
        The map to check: a key of `obsm`, such as `"X_umap"`, or `"umap"` for short.
    {reference_views}
    n_neighbors
        The number of cells in the neighbourhood that is checked, including the cell itself, as in
        scanpy. Larger values give smoother scores, but a cell type with fewer cells than this may
        score low although it is well placed. 10 to 50 is usual.
    alpha
        How lenient the threshold is, between 0 and 1: with a larger value, fewer cells are marked as
        unreliable. It does not change the scores. A reliable cell must score above
        `1 - sqrt(alpha)`, which is 0.78 by default. The threshold is raised if more than a share
        `alpha` of the cells would pass it in a randomly shuffled map. 0.01 to 0.2 is usual. This
        is not a false discovery rate.
    weights
        If the reference consists of several representations, one non-negative number for each, such
        as `[2, 1]`. A larger weight gives that representation more influence on which cells are
        neighbours, and only the ratios matter. By default, noisier modalities get less weight.
    key_added
        The prefix of the keys that are written, in place of the map's name. Use it to keep several
        results for one map: `key_added="k"` writes `obs["k_reliability"]` and so on.
    {rng}
    {n_jobs}
    {copy}

    Returns
    -------
    None, or a copy of `data` if `copy=True`. For `basis="X_umap"`, these are written:

    `obs["umap_reliability"]`
        The score, from 0 (worst) to 1 (best). It is `(1 - torn) * (1 - intruded)`.
    `obs["umap_torn"]`
        The share of the cell's neighbours in the reference that the map draws far away from it.
    `obs["umap_intruded"]`
        The share of the cell's neighbours in the map that are far from it in the reference.
    `obs["umap_reliable"]`
        True if the score is above the threshold. A cell that is missing from the map or from the
        reference has the score NaN, and is False here.
    `uns["umap_reliability"]`
        The name of the reference (under the key `judge`), the `threshold`, the share of the scored
        cells that are reliable (`share_reliable`), and the number of cells without a score
        (`n_unscored`).

    Examples
    --------
    Score the UMAP of 700 blood cells, and find the share of reliable cells in each cell type:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.tl.reliability(adata, "umap")
    >>> sorted(adata.obs.filter(like="umap_"))
    ['umap_intruded', 'umap_reliability', 'umap_reliable', 'umap_torn']
    >>> by_type = adata.obs.groupby("bulk_labels", observed=True)["umap_reliable"].mean()
    """
    about, keys = _io.describe(data), _checks.either(use_rep=use_rep, keys=keys)
    checked = _io.resolve(about, basis)
    layout, inputs = _io.read_map_and_reference(about, checked, keys, _io.Needs(weights))
    output = _io.Output(
        inputs,
        "reliability",
        key_added,
        copy=copy,
        name=_io.short_name(checked.key),
        record_suffix="_reliability",
        also_read=[checked],
    )
    alpha = _checks.number("alpha", alpha, high=1, above=True)
    n_neighbors = _checks.neighbor_count(n_neighbors, len(layout))
    warn_all(_io.outdated_maps(about, [checked]))
    with _checks.threads(n_jobs):
        result = reliability_of(checked.key, layout, inputs, rng, n_neighbors, alpha, weights)
    return output.write(result)


def reliability_of(
    name: str,
    layout: Floats,
    inputs: _io.Inputs[Views],
    rng: _checks.Seed,
    n_neighbors: int,
    alpha: float = ALPHA,
    weights: _checks.Weights | None = None,
) -> _io.Result:
    """Return the result of :func:`reliability` for the map `name`, whose reference is the `inputs`."""
    generator, reference = _checks.generator(rng), _io.Reference(inputs.sources)
    notes: Notes = []
    x, shares = concatenated(inputs, weights, generator, notes)
    found, shuffled = scoring.reliability(
        layout, x, n_neighbors - 1, generator, of_maps=not inputs.measurements.any()
    )
    threshold = scoring.threshold(shuffled, alpha)
    reliable = found.scores > threshold
    params = {
        "basis": name,
        "n_neighbors": n_neighbors,
        "alpha": alpha,
        "weights": shares,
        "rng": rng,
    }
    stats = {
        "threshold": threshold,
        "share_reliable": reliable.mean(),
        "n_unscored": inputs.about.n_cells - len(reliable),
        "judge": reference.description,
        "caveat": " ".join(reference.notes) or None,
    }
    obs = {
        "reliability": found.scores,
        "reliable": reliable,
        "torn": found.torn,
        "intruded": found.intruded,
    }
    return _io.Result(params, stats, obs=obs, notes=notes)
