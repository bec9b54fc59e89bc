"""Holding molecules out, as evidence that no map has seen."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _checks, _io
from .._feedback import say, warn
from .._io.base.assays import ATAC, UNMARKED, feature_kinds
from .._io.base.containers import copied_table, is_mudata, with_modalities
from .._io.base.slots import HELD_OUT, SPLIT
from .._io.read.measurements import Assays, Measurement, chosen, layers_for
from .._io.read.places import find_counts
from .._io.store.held_out import split_record
from .._public import public
from ..core.counts.held_out import is_whole, thinned


@public
def split_counts(
    adata: _io.Data,
    *,
    assays: Assays = None,
    layer: str | None = None,
    share: float = 0.6,
    rng: _checks.Seed = 0,
) -> _io.Data:
    """Deal each cell's molecules into two parts: one to analyse, and one to judge the analysis by.

    The two parts have independent noise only if the counts are Poisson, as the sampling of UMIs and
    ATAC fragments is. They share any further noise of a gene in a cell, and all the noise of reads
    without UMIs. See :doc:`/counts`.

    Parameters
    ----------
    adata
        An AnnData or a MuData. It is not changed.
    assays
        The modalities of a MuData to split, given as for :func:`representations`. By default only
        the RNA. An AnnData is split whole, and `"atac"` or `"protein"` says what its unmarked
        features are.
    {layer}
    share
        Each molecule's chance to be in the part that is analysed. A larger share gives better maps
        and noisier scores; 0.5 to 0.8 is usual.
    {rng}

    Returns
    -------
    A new AnnData with that part in `.X`, the rest in `layers["held_out"]`, and `obs` and `var`. For a
    MuData with `assays`, a new MuData of such modalities. No embedding or graph comes along, since
    those have seen all the molecules. Cut sites are first halved into fragments, and fractional
    counts are rounded at random.

    Examples
    --------
    >>> split = sct.pp.split_counts(adata)
    >>> sct.tl.consensus_map(split, sct.pp.representations(split))
    >>> sct.tl.evaluate(split, held_out="held_out")
    """
    measurements = list({own.modality: own for own in chosen(adata, assays)}.values())
    if _checks.number("share", share, high=1, above=True) == 1:
        raise ValueError("`share` must be below 1, or no molecule is held out.")
    generator, parts = _checks.generator(rng), {}
    for own, own_layer in zip(measurements, layers_for(measurements, layer), strict=True):
        params = {"layer": own_layer, "share": share, "rng": rng}
        parts[own.modality] = _split(own, params, generator, is_told=assays is not None)
    if assays is None or not is_mudata(adata):
        return next(iter(parts.values()))
    return with_modalities(adata, {str(name): part for name, part in parts.items()})


def _split(
    own: Measurement, params: dict[str, Any], rng: np.random.Generator, *, is_told: bool
) -> AnnData:
    counts = find_counts(own.holder, params["layer"])
    var = counts.var.copy()
    kinds = feature_kinds(var, own.modality)
    if is_told and (kinds == UNMARKED).all():  # so that later calls need not be told again
        var["feature_types"], kinds[:] = own.assay.feature_type, own.assay.name
    counts = counts.as_fragments(kinds == ATAC.name)
    say(f"using the {counts.description}", is_surprising=counts.is_surprising)
    parts, is_fractional, most = [], False, 0.0
    for block in counts.blocks():
        parts.append(thinned(block, params["share"], rng))
        is_fractional, most = (
            is_fractional or not is_whole(block),
            max(most, block.data.max(initial=0)),
        )
    if is_fractional:
        say("rounding the fractional counts at random, to split them", is_surprising=True)
    if most == 1:
        warn(
            f"The counts of {own.where} are all 0 or 1. If they were made binary, the two parts are "
            "not independent, and held-out scores will be too low or NaN. Split the raw counts."
        )
    kept, held = (sparse.vstack(blocks, format="csr") for blocks in zip(*parts, strict=True))
    uns = {SPLIT: split_record(own.holder, params)}
    return AnnData(
        kept, obs=copied_table(own.holder.obs), var=var, layers={HELD_OUT: held}, uns=uns
    )
