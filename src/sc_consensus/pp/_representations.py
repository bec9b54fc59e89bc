"""From raw counts of genes, peaks and antibodies to views."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks, _io
from .._feedback import say, warn_all
from .._io.base.counts import Counts
from .._io.base.slots import REPRESENTATIONS
from .._io.choose.assays import Assays, chosen_assays, layers_for
from .._io.describe.measurements import Measurement
from .._io.describe.places import find_counts
from .._public import public
from ..core.base.arrays import Bools
from ..core.counts.model import Limits
from ._design import Design, batch_names, on_removed
from ._job import Job
from ._masks import masks_for, read_mask
from ._recognition import say_what_was_recognised, warn_of_other_assays


@public
def representations(
    adata: _io.Data,
    *,
    assays: Assays = None,
    layer: str | None = None,
    batch: str | Sequence[str] | None = None,
    condition: str | None = None,
    n_comps: int = 50,
    n_top_genes: int = 3000,
    mask_var: str | np.ndarray | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> list[str]:
    """Normalise raw counts of RNA, ATAC or proteins, and reduce them to a few dozen components.

    This takes the place of normalisation, the choice of variable genes, and PCA or LSI. Filter out poor
    cells first, as usual. The results are corrected for sequencing depth, and noisy components are
    down-weighted, so you do not have to choose a number of components.

    RNA gets three representations (views), each a PCA after a different normalisation. ATAC and
    proteins get one each. From then on, the functions of this package use them by default (see
    :ref:`default-views`). See :doc:`/counts` for the normalisations.

    Parameters
    ----------
    adata
        An AnnData, or a MuData with several modalities.
    assays
        Which kinds of measurement to process. By default, only RNA is: the genes of an AnnData, or the
        modality of a MuData that is called `rna` or `gex`. `"all"` processes genes, ATAC peaks and
        antibodies, and leaves out hashtags and CRISPR guides. It recognises them by
        `var["feature_types"]`, by names that are genomic ranges, or by the name of the modality.
        `"rna"`, `"atac"`, `"protein"`, or a list of these, processes only those. If the features of an
        AnnData cannot be recognised, a single one of these says what they are. For a MuData, a dict
        such as `{{"rna": "rna", "tiles": "atac"}}` says what each modality holds.
    {layer}
    batch
        A column of `obs` with each cell's batch, or a list of columns such as `["donor", "chemistry"]`.
        Harmony then removes the differences between the batches, but is kept from merging cell types
        that lie in different batches. This needs `pip install "sc-consensus[harmony]"`.
    condition
        A column of `obs` with each cell's experimental condition, such as a treatment or a disease.
        Batches are then corrected only within each condition, so the differences between conditions
        are kept. Without it, correcting for samples removes those differences too, which helps to
        annotate cell types but hides the response.
    n_comps
        The largest number of components in a representation; ATAC never has more than 30. Too few can
        lose the differences between similar cell types. From 30 to 100, the number hardly changes the
        map, since components that hold only noise are down-weighted.
    n_top_genes
        The number of highly variable genes to use, ranked by the variance of their Pearson residuals.
        More genes include weaker markers, but also more noise. 2,000 to 5,000 is usual. Peaks and
        antibodies are always all used.
    mask_var
        Restricts the features that may be used, for example to exclude mitochondrial genes. Give the
        name of a boolean column of `var`, or a boolean array, in which True marks the features to keep.
        If several assays are processed, it applies to each of which it keeps some features, so it can
        also leave out isotype controls.
    {rng}
    {n_jobs}

    Returns
    -------
    A list of the keys of the new representations, which you can pass to other functions as `keys`. The
    following fields are set, inside each modality in the case of a MuData. `.X` and the layers are not
    changed. A cell without any counts in an assay gets NaN in that assay's representations.

    `obsm["X_rep_log"]`, `obsm["X_rep_scaled"]`, `obsm["X_rep_pearson"]`
        For RNA: the PCAs of log-normalised counts, of the same with each gene scaled, and of Pearson
        residuals.
    `obsm["X_rep_atac"]`
        For ATAC: a correspondence analysis of the peaks, which takes the place of LSI.
    `obsm["X_rep_protein"]`
        For proteins: a PCA of centred log-ratios.
    `uns["representations"]`, `uns["representations_atac"]`, `uns["representations_protein"]`
        For each assay, the settings that were used (`params`), where the `counts` were found, and the
        fitted model, which :func:`.tl.project` needs in order to place new cells. `nested_in` lists
        any other columns of `obs` whose differences were removed with those of the batches.

    Examples
    --------
    Go from simulated RNA counts to a map:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.multiome(600)["rna"].copy()
    >>> keys = sct.pp.representations(adata)
    >>> keys
    ['X_rep_log', 'X_rep_scaled', 'X_rep_pearson']
    >>> sct.tl.consensus_map(adata, keys)

    Do the same for RNA and ATAC together. A MuData from `muon.read_10x_h5` works in the same way:

    >>> mdata = sct.datasets.multiome(600)
    >>> sct.pp.representations(mdata, assays="all")
    ['rna:X_rep_log', 'rna:X_rep_scaled', 'rna:X_rep_pearson', 'atac:X_rep_atac']
    >>> sct.tl.consensus_map(mdata)
    """
    about = _io.describe(adata)
    measurements, batches = chosen_assays(about, assays), batch_names(batch, condition)
    n_comps, generator = _checks.integer("n_comps", n_comps), _checks.generator(rng)
    n_top_genes = _checks.integer("n_top_genes", n_top_genes)
    for own in measurements:
        _io.check_target(own.part, REPRESENTATIONS, copy=False)
    jobs, layers = [], layers_for(measurements, layer)
    read = _with_masks(measurements, layers, mask_var, by_default=assays is None)
    for own, own_layer, (counts, mask) in zip(measurements, layers, read, strict=True):
        allowed = np.ones(len(counts.var), bool) if mask is None else mask
        params = {
            "layer": own_layer,
            "batch": (batch if isinstance(batch, str) else batches) or None,
            "condition": condition,
            "mask_var": mask_var if isinstance(mask_var, str) and mask is not None else None,
            "rng": rng,
        }
        limits = Limits(allowed, n_top_genes, n_comps)
        design = Design.read(about, own.part, batches, condition)
        jobs.append(Job(own, counts, limits, design, params))
    if assays is None:
        warn_of_other_assays(about, measurements[0])
    else:
        say_what_was_recognised(
            about, measurements, wants_all=isinstance(assays, str) and assays == "all"
        )
    warn_all(note for job in jobs for note in job.design.notes)
    if nested_in := [*dict.fromkeys(name for job in jobs for name in job.design.nested_in)]:
        say(on_removed(jobs[0].design.batch_name, nested_in), is_surprising=True)

    with _checks.threads(n_jobs):
        prepared: list[_io.Prepared] = []
        for job in jobs:
            prepared.append(job.run(about, generator, prepared))
    _io.add_views(REPRESENTATIONS, prepared)
    return [own.part.prefix + key for own in measurements for key in own.assay.keys]


def _with_masks(
    measurements: list[Measurement], layers: list[str | None], mask_var: Any, *, by_default: bool
) -> list[tuple[Counts, Bools | None]]:
    """Return each assay's counts, and which of its features the user's mask allows."""
    counts = [own.counts(layer) for own, layer in zip(measurements, layers, strict=True)]
    masks = masks_for([*zip(measurements, counts, strict=True)], mask_var)
    if by_default and masks[0] is not None and not masks[0].any():
        # The mask asks for other features in place of the genes.
        every = find_counts(measurements[0].part, layers[0])
        return [(every, read_mask(measurements[0], every, mask_var))]
    return [*zip(counts, masks, strict=True)]
