"""Splitting counts into a part to analyse and a held-out part."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _checks, _io
from .._feedback import say, warn
from .._io.base.assays import ATAC, UNMARKED
from .._io.base.containers import with_modalities
from .._io.base.slots import HELD_OUT, SPLIT
from .._io.choose.assays import Assays, chosen_assays, layers_for
from .._io.describe.measurements import Measurement
from .._io.describe.places import find_counts
from .._io.store.held_out import split_record
from .._public import public
from ..core.counts.held_out import thinned
from ..core.counts.recovery import are_whole


@public
def split_counts(
    adata: _io.Data,
    *,
    assays: Assays = None,
    layer: str | None = None,
    share: float = 0.6,
    rng: _checks.Seed = 0,
) -> _io.Data:
    """Split each cell's counts at random into a part to analyse and a held-out part to test with.

    A map that is scored against the PCA that it was computed from is rewarded for reproducing that
    PCA's noise. To compare maps or whole pipelines fairly, run them on the object that this function
    returns, and score them on the held-out counts with :func:`.tl.evaluate`. Then run the pipeline that
    you chose on all the counts.

    The noise in the two parts is independent only if the counts follow a Poisson distribution, as the
    sampling of UMIs and of ATAC fragments does. Any additional noise (overdispersion) is shared by both
    parts, and so is the noise of read counts without UMIs. See :doc:`/counts`.

    Parameters
    ----------
    adata
        An AnnData or a MuData with raw counts. It is not changed.
    assays
        Which modalities of a MuData to split: `"all"`, or `"rna"`, `"atac"`, `"protein"`, or a list or
        dict as in :func:`representations`. By default, only the RNA is split. An AnnData is always split
        as a whole; pass `"atac"` or `"protein"` if its features are of that kind and `var` does not say
        so.
    {layer}
    share
        The probability that a molecule goes to the part that is analysed. A larger share gives better
        maps, but leaves fewer held-out counts, so the scores are noisier. 0.5 to 0.8 is usual.
    {rng}

    Returns
    -------
    A new AnnData with the part to analyse in `.X`, the held-out part in `layers["held_out"]`, and copies
    of `obs` and `var`. If you pass a MuData and `assays`, the result is a new MuData of such modalities.
    Embeddings and graphs are not copied, since they were computed from all the counts.

    Before the split, ATAC counts of cut sites are halved to give fragments, and fractional counts are
    rounded at random.

    Examples
    --------
    Make a map from 60% of some simulated counts, and score it on the other 40%:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.multiome(600)["rna"]
    >>> split = sct.pp.split_counts(adata)
    >>> keys = sct.pp.representations(split)
    >>> sct.tl.consensus_map(split, keys)
    >>> scores = sct.tl.evaluate(split, "X_consensus_map", held_out="held_out")
    >>> list(scores.columns[:2])
    ['explained', 'held_out_cpd']
    """
    about = _io.describe(adata)
    measurements = list({own.part: own for own in chosen_assays(about, assays)}.values())
    if _checks.number("share", share, high=1, above=True) == 1:
        raise ValueError("`share` must be below 1, or no counts are held out. 0.5 to 0.8 is usual.")
    generator, parts = _checks.generator(rng), {}
    for own, own_layer in zip(measurements, layers_for(measurements, layer), strict=True):
        params = {"layer": own_layer, "share": share, "rng": rng}
        parts[own.part.modality] = _split(own, params, generator, is_told=assays is not None)
    if assays is None or not about.root.is_mudata:
        return next(iter(parts.values()))
    return with_modalities(adata, {str(name): part for name, part in parts.items()})


def _split(
    own: Measurement, params: dict[str, Any], rng: np.random.Generator, *, is_told: bool
) -> AnnData:
    counts = find_counts(own.part, params["layer"])
    var, kinds = counts.var.copy(), counts.kinds.copy()
    if is_told and (kinds == UNMARKED).all():  # so that later calls need not be told again
        var["feature_types"], kinds[:] = own.assay.feature_type, own.assay.name
    counts = counts.as_fragments(kinds == ATAC.name)
    say(f"using the {counts.description}", is_surprising=counts.is_surprising)
    parts, is_fractional, most = [], False, 0.0
    for block in counts.blocks():
        parts.append(thinned(block, params["share"], rng))
        is_fractional, most = (
            is_fractional or not are_whole(block.data),
            max(most, block.data.max(initial=0)),
        )
    if is_fractional:
        say(
            "rounding the fractional counts at random, since only whole counts can be split",
            is_surprising=True,
        )
    if most == 1:
        warn(
            f"The counts of {own.part.where} are all 0 or 1. If they were binarised, the two parts are "
            "not independent, and held-out scores will be too low or NaN. Split the "
            "counts from before the binarisation instead."
        )
    kept, held = (sparse.vstack(blocks, format="csr") for blocks in zip(*parts, strict=True))
    uns = {SPLIT: split_record(own.part, params)}
    return AnnData(kept, obs=own.part.copied_obs(), var=var, layers={HELD_OUT: held}, uns=uns)
