"""Holding molecules out, as evidence that no map has seen."""

from anndata import AnnData
from scipy import sparse

from .. import _checks, _io
from .._feedback import say
from .._io.base.containers import copied_table
from .._io.read.counts import find_counts, rna_of
from .._io.store.held_out import HELD_OUT, SPLIT, split_record
from .._public import public
from ..core.counts.held_out import thinned


@public
def split_counts(
    adata: _io.Data, *, layer: str | None = None, share: float = 0.6, rng: _checks.Seed = 0
) -> AnnData:
    """Deal each cell's molecules into two parts: one to analyse, and one to judge the analysis by.

    The parts have independent noise only for UMI counts, and not for reads. See :doc:`/counts`.

    Parameters
    ----------
    adata
        An AnnData, or a MuData with a modality called `rna` or `gex`. It is not changed.
    {layer}
    share
        Each molecule's chance to be in the part that is analysed.
    {rng}

    Returns
    -------
    A new AnnData with that part in `.X`, the rest in `layers["held_out"]`, and `obs` and `var`. No
    embedding or graph comes along, since those have seen all the molecules.

    Examples
    --------
    >>> split = sct.pp.split_counts(adata)
    >>> sct.tl.consensus_map(split, sct.pp.representations(split))
    >>> sct.tl.evaluate(split, held_out="held_out")
    """
    _, rna = rna_of(adata)
    if _checks.number("share", share, high=1, above=True) == 1:
        raise ValueError("`share` must be below 1, or no molecule is held out.")
    counts, generator = find_counts(rna, layer), _checks.generator(rng)
    say(f"using the counts {counts.description}", is_surprising=bool(counts.form))
    parts = [thinned(block, share, generator) for block in counts.blocks()]
    kept, held = (sparse.vstack(blocks, format="csr") for blocks in zip(*parts, strict=True))
    obs, var = map(copied_table, (rna.obs, counts.var))
    record = split_record(rna, {"layer": layer, "share": share, "rng": rng})
    return AnnData(kept, obs=obs, var=var, layers={HELD_OUT: held}, uns={SPLIT: record})
