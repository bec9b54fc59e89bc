"""Accidents of bookkeeping that would be drawn as biology, as the counts show them."""

from scipy import sparse

from .._feedback import Notes
from .._io.base.assays import ATAC, PROTEIN
from .._io.base.counts import Counts
from .._io.describe.measurements import Measurement
from ..core.base.arrays import Bools, Floats
from ..core.counts import oddities
from ..core.counts.matrix import depths_of
from ..core.counts.outer_joins import Absence

_EXAMPLES = 3


def on_cells(own: Measurement, sample: sparse.csr_matrix) -> Notes:
    """Note empty droplets and duplicates in a sample of the cells."""
    notes = []
    if own.assay is not PROTEIN and (found := oddities.empty_droplets(depths_of(sample))):
        share, limit = found
        notes.append(
            f"{share:.0%} of the barcodes of {own.part.where} have at most {limit:.0f} counts of "
            f"{own.assay.features}, far fewer than the rest, and are probably empty droplets. They "
            "would hide the differences between the cells. Start from Cell Ranger's filtered matrix, "
            f"or remove them with `sc.pp.filter_cells(adata, min_counts={2 * limit:.0f})`."
        )
    if (share := oddities.repeated(sample).mean()) >= oddities.MANY_COPIES:
        notes.append(
            f"At least {share:.0%} of the cells of {own.part.where} are duplicates, with exactly the "
            "counts of another cell, as after concatenating a sample twice. Duplicates form clusters "
            "even in pure noise, so remove them first."
        )
    return notes


def on_absence(own: Measurement, counts: Counts, absence: Absence) -> str:
    """Say that some cells were measured in other features, and what is done about it."""
    features, names = own.assay.features, counts.var.index[absence.features]
    finding = (
        f"At least {absence.share_of_cells:.0%} of the cells of {own.part.where} have no counts at all in "
        f"{len(names):,} {features} that the other cells have, such as "
        f"{', '.join(map(str, names[:_EXAMPLES]))}. This happens after an outer concatenation of "
        f"samples that list different {features}"
    )
    if not absence.is_of_most:
        return f"{finding}. It would part the samples, so those {features} are left out."
    remedy = "Give the same names to the features of all samples."
    if own.assay is ATAC:
        remedy = (
            "Peaks that were called in each sample do not match, and no batch correction can mend "
            "that. Count the fragments of all samples in one set of peaks."
        )
    return (
        f"{finding}. Too few are shared to compare the samples, which will be drawn apart. {remedy}"
    )


def on_hashtags(
    counts: Counts, allowed: Bools, sample: sparse.csr_matrix, genes: Floats | None
) -> Notes:
    """Note antibodies that behave like hashtags. `genes` is a view of the same cells' RNA."""
    tags = oddities.hashtags(sample[:, allowed].toarray(), genes)
    if not len(tags):
        return []
    names = [str(name) for name in counts.var.index[allowed][tags]]
    return [
        f"The antibodies {', '.join(names)} look like hashtags: each cell is high in exactly one of "
        "them, whatever its type. They would part the map and the clusters by sample. If they are "
        f"hashtags, remove them, as in `adata[:, ~adata.var_names.isin({names})]`, and run this again."
    ]
