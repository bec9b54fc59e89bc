"""One assay on its way from counts to views: fitting, checking and correcting it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .. import _io
from .._feedback import say, warn, warn_all
from .._io.base.assays import PROTEIN, RNA
from .._io.base.containers import rows_by_name, take_rows
from .._io.base.counts import Counts
from .._io.base.features import Names
from .._io.base.matrices import FEWEST_CELLS
from .._io.base.slots import SPLIT
from .._io.describe.measurements import Measurement
from .._io.describe.origins import origin_fields
from ..core.base.arrays import Bools, Floats, Ints
from ..core.base.leaves import grouped
from ..core.base.sampling import combined, sample_rows
from ..core.counts.absence import GroupTotals
from ..core.counts.matrix import totals_of
from ..core.counts.model import CountModel, Limits
from ..core.counts.outer_joins import Absence
from . import _batches, _bookkeeping
from ._design import Design

_FITTED = 20_000  # cells in the sample, among which a type of one cell in 2,000 still has ten
_FITTED_ENTRIES = 1.2e8  # non-zero counts in the sample, which take about 2 GB to fit
_SAME_FEATURES = 0.9  # the overlap above which an earlier run had the same features as this one
_MOST_TOTALS = 2e7  # of features in batches, which take 160 MB
_MOST_REFITS = 5  # each of which leaves out the features that one set of samples lacks


class _Fit(NamedTuple):
    """A `model` of the `sample` of cells at some `rows`, their `views`, and their `groups`."""

    rows: Ints
    sample: sparse.csr_matrix
    model: CountModel
    views: list[Floats]
    groups: GroupTotals


@dataclass(frozen=True)
class Job:
    """One assay, with its checked arguments."""

    own: Measurement
    counts: Counts
    limits: Limits
    design: Design
    params: dict[str, Any]

    def run(
        self, about: _io.Description, rng: np.random.Generator, earlier: list[_io.Prepared]
    ) -> _io.Prepared:
        """Make the views and their record. The `earlier` assays of the same call are done."""
        own, counts = self.own, self.counts
        where = f" for the {own.assay.features} of {own.part.where}" * (own.assay is not RNA)
        say(f"using the {counts.description}{where}", is_surprising=counts.is_surprising)
        few = counts.sample()
        most = min(_FITTED, int(_FITTED_ENTRIES * few.shape[0] / max(few.nnz, 1)))
        rows = sample_rows(counts.matrix.shape[0], most, rng)
        job, fit = self, self._fit(rows)
        warn_all(_bookkeeping.on_cells(own, fit.sample))
        for _ in range(_MOST_REFITS):
            if (absence := job._absence(fit)) is None:
                break
            warn(_bookkeeping.on_absence(own, job.counts, absence))
            if absence.is_of_most:
                break
            fit = (job := job._without(absence.features))._fit(rows)
        if own.assay is PROTEIN:
            genes = _genes_of(own, fit.rows, earlier)
            warn_all(_bookkeeping.on_hashtags(job.counts, job.limits.allowed, fit.sample, genes))
        model, least, views = fit.model, fit.groups.least_shares, job._all_cells(fit, len(rows))
        del fit
        if self.design.codes:
            seed, is_apart = int(rng.integers(2**31)), bool(absence and absence.is_of_most)
            notes = _batches.correct(about, own, views, self.design, seed)
            warn_all([] if is_apart else notes)  # whose cause is known, and was named
        return job._recorded(about, model, views, least)

    def _recorded(
        self, about: _io.Description, model: CountModel, views: list[Floats], least: Floats
    ) -> _io.Prepared:
        own, counts = self.own, self.counts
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

    def _fit(self, rows: Ints) -> _Fit:
        counts = self.counts
        sample = counts.take(rows)
        if not (has_counts := np.diff(sample.indptr) > 0).all():
            sample = sample[has_counts]
        if sample.shape[0] < FEWEST_CELLS or not totals_of(sample)[self.limits.allowed].any():
            raise ValueError(
                f"{counts.place} has counts in {sample.shape[0]} cells of {self.own.part.where}, and at "
                f"least {FEWEST_CELLS} cells with counts of the chosen {self.own.assay.features} are "
                "needed. Check that `layer` holds the counts, and that `mask_var`, if you gave it, "
                "keeps features that have counts."
            )
        model, views = self.own.assay.model.fit(sample, self.limits)
        return _Fit(rows[has_counts], sample, model, views, GroupTotals.of(sample, views[0]))

    def _absence(self, fit: _Fit) -> Absence | None:
        """Look for features that whole batches lack, or else whole groups of alike cells."""
        divisions = [fit.groups]
        if self.design.codes:
            batches = grouped(combined([codes[fit.rows] for codes in self.design.codes.values()]))
            if len(batches) * fit.sample.shape[1] <= _MOST_TOTALS:
                divisions.insert(0, GroupTotals.among(fit.sample, batches))
        found = (
            Absence.among(fit.sample, fit.groups, own, self.limits.allowed) for own in divisions
        )
        return next(filter(None, found), None)

    def _without(self, is_left_out: Bools) -> Self:
        """Drop features altogether, so that they do not count towards a cell's depth either."""
        limits = replace(self.limits, allowed=self.limits.allowed[~is_left_out])
        return replace(self, counts=self.counts.of_features(~is_left_out), limits=limits)

    def _all_cells(self, fit: _Fit, n_sampled: int) -> list[Floats]:
        if n_sampled < (n_cells := self.counts.matrix.shape[0]):
            views = self.counts.views(fit.model)
        else:
            views = [np.full((n_cells, x.shape[1]), np.nan, np.float32) for x in fit.views]
        for x, own in zip(views, fit.views, strict=True):
            x[fit.rows] = own
        return views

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


def _genes_of(own: Measurement, rows: Ints, earlier: list[_io.Prepared]) -> Floats | None:
    """Return some of an assay's cells in a view of their RNA, if this call has made one."""
    for other in earlier:
        if (x := other.views.get(RNA.keys[0])) is not None:
            at = rows_by_name(other.part.cell_names, own.part.cell_names, "The RNA")
            return x[rows] if at is None else take_rows(x, at[rows])
    return None
