"""From raw counts of genes, peaks and antibodies to views."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, _io
from .._feedback import say, warn, warn_all
from .._io.base.assays import RNA
from .._io.base.counts import Counts
from .._io.base.features import Names
from .._io.base.matrices import FEWEST_CELLS
from .._io.base.slots import REPRESENTATIONS, SPLIT
from .._io.choose.assays import Assays, chosen_assays, layers_for
from .._io.describe.measurements import Measurement
from .._io.describe.origins import origin_fields
from .._io.describe.places import find_counts
from .._public import public
from ..core.base.arrays import Bools, Floats
from ..core.base.sampling import sample_rows
from ..core.counts.absence import least_shares
from ..core.counts.matrix import totals_of
from ..core.counts.model import CountModel, Limits
from . import _batches
from ._design import Design, batch_names, on_removed
from ._recognition import say_what_was_recognised, warn_of_other_assays

_FITTED = 20_000  # cells in the sample, among which a type of one cell in 2,000 still has ten
_FITTED_ENTRIES = 1.2e8  # non-zero counts in the sample, which take about 2 GB to fit
_SAME_FEATURES = 0.9  # the overlap above which an earlier run had the same features as this one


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
        If several assays are processed, it applies only to the genes.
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
    jobs = []
    for own, own_layer in zip(measurements, layers_for(measurements, layer), strict=True):
        _io.check_target(own.part, REPRESENTATIONS, copy=False)
        mask = mask_var if own.assay is RNA or len(measurements) == 1 else None
        counts, allowed = _read_counts(own, own_layer, mask, by_default=assays is None)
        params = {
            "layer": own_layer,
            "batch": (batch if isinstance(batch, str) else batches) or None,
            "condition": condition,
            "mask_var": mask if isinstance(mask, str) else None,
            "rng": rng,
        }
        limits = Limits(allowed, n_top_genes, n_comps)
        design = Design.read(about, own.part, batches, condition)
        jobs.append(_Job(own, counts, limits, design, params))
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
        prepared = [job.run(about, generator) for job in jobs]
    _io.add_views(REPRESENTATIONS, prepared)
    return [own.part.prefix + key for own in measurements for key in own.assay.keys]


@dataclass(frozen=True)
class _Job:
    """One assay, with its checked arguments."""

    own: Measurement
    counts: Counts
    limits: Limits
    design: Design
    params: dict[str, Any]

    def run(self, about: _io.Description, rng: np.random.Generator) -> _io.Prepared:
        own, counts = self.own, self.counts
        where = f" for the {own.assay.features} of {own.part.where}" * (own.assay is not RNA)
        say(f"using the {counts.description}{where}", is_surprising=counts.is_surprising)
        model, views, least = self._fit(rng)
        if self.design.codes:
            warn_all(_batches.correct(about, own, views, self.design, int(rng.integers(2**31))))
        kinds = own.part.kinds
        if own.assay is RNA or RNA.name not in kinds:
            warn_all(_batches.on_lost_correction(about, own, views, self.design))
        self._warn_of_empty(int(np.isnan(views[0][:, 0]).sum()))

        sizes = {
            "n_comps": views[0].shape[1],
            "n_top_genes": len(model.used) if own.assay is RNA else None,
        }
        features = Names.of(counts.var)
        record = {
            "params": self.params | sizes,
            "counts": counts.place,
            "recovered": bool(counts.form),
            "split": own.part.records.get(SPLIT, {}).get("params"),
            "other_assays": sorted(kinds - {own.assay.name, ""}) or None,
            "nested_in": self.design.nested_in or None,
            "least_shares": least,
            **origin_fields(own.assay, model, features, views),
        }
        named = dict(zip(own.assay.keys, views, strict=True))
        return _io.Prepared(own.part, named, own.assay.record, record, self._outdated(features))

    def _fit(self, rng: np.random.Generator) -> tuple[CountModel, list[Floats], Floats]:
        """Fit a sample of the cells. Return the model, all cells' views, and the `least_shares`."""
        counts, n_cells = self.counts, self.counts.matrix.shape[0]
        few = counts.sample()
        most = min(_FITTED, int(_FITTED_ENTRIES * few.shape[0] / max(few.nnz, 1)))
        sample = counts.take(rows := sample_rows(n_cells, most, rng))
        if not (has_counts := np.diff(sample.indptr) > 0).all():
            sample = sample[has_counts]
        if sample.shape[0] < FEWEST_CELLS or not totals_of(sample)[self.limits.allowed].any():
            raise ValueError(
                f"{counts.place} has counts in {sample.shape[0]} cells of {self.own.part.where}, and at "
                f"least {FEWEST_CELLS} cells with counts of the chosen {self.own.assay.features} are "
                "needed. Check that `layer` holds the counts, and that `mask_var`, if you gave it, "
                "keeps features that have counts."
            )
        model, fitted = self.own.assay.model.fit(sample, self.limits)
        least = least_shares(sample, fitted[0])
        del sample
        if len(rows) < n_cells:
            views = counts.views(model)
        else:
            views = [np.full((n_cells, x.shape[1]), np.nan, np.float32) for x in fitted]
        for x, own in zip(views, fitted, strict=True):
            x[rows[has_counts]] = own
        return model, views, least

    def _warn_of_empty(self, count: int) -> None:
        if not count:
            return
        cause = (
            " If the object comes from an outer concatenation, some of the concatenated objects may "
            "have lacked that layer."
        )
        cells = "1 cell has" if count == 1 else f"{count:,} cells have"
        warn(
            f"{cells} no counts of {self.own.assay.features} in {self.counts.place}, and will be NaN "
            "in that assay's representations. Such cells can be placed in a map only if they have "
            f"another modality; otherwise filter them out.{cause * self.counts.place.startswith('layers')}"
        )

    def _outdated(self, features: Names) -> list[tuple[str, str]]:
        """Return the slots of an earlier run that took these very features for another assay."""
        slots = []
        for origin in self.own.part.origins.values():
            if origin.assay is self.own.assay or origin.record is None or not origin.views:
                continue
            then = origin.features().index
            shared = np.count_nonzero(features.index.isin(then))
            if shared > _SAME_FEATURES * max(len(then), len(features)):
                slots += [("uns", origin.assay.record), *(("obsm", key) for key in origin.views)]
        return slots


def _read_counts(
    own: Measurement, layer: str | None, mask: Any, *, by_default: bool
) -> tuple[Counts, Bools]:
    """Return an assay's counts, and which of its features the user's mask allows."""
    counts = own.counts(layer)
    allowed = _read_mask(own, counts, mask)
    if by_default and not allowed.any():  # the mask asks for other features in place of the genes
        counts = find_counts(own.part, layer)
        allowed = _read_mask(own, counts, mask)
    return counts, allowed


def _read_mask(own: Measurement, counts: Counts, mask: Any) -> Bools:
    """Return a mask of the counts' features, which in `.raw` may be more than the object's."""
    if mask is None:
        return np.ones(len(counts.var), bool)
    var = own.part.var
    if isinstance(mask, str):
        tables = [table for table in (var, counts.var) if mask in table.columns]
        if not tables:
            raise _checks.unknown("column of `var`", mask, var.columns)
        mask = tables[0][mask]
    mask = np.array(np.asarray(mask).tolist())
    lengths = (counts.matrix.shape[1], len(counts.var), len(var))
    if mask.dtype != bool or mask.ndim != 1 or len(mask) not in lengths:
        raise ValueError(
            f"`mask_var` must be True or False for each of the {len(var):,} features. Give the "
            "name of a boolean column of `var`, or a boolean array such as `adata.var_names.isin(genes)`."
        )
    if len(mask) == counts.matrix.shape[1]:
        return mask if counts.columns is None else mask[counts.columns]
    return mask if len(mask) == len(counts.var) else counts.var.index.isin(var.index[mask])
