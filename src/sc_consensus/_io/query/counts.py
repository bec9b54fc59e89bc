"""A query's raw counts, in the views that `pp.representations` made of the reference."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._feedback import say, warn, warn_all
from ...core.base.arrays import Bools, Floats
from ...core.counts.absence import are_zeros_padding
from ...core.counts.matrix import totals_of
from ...core.counts.model import CountModel
from ..base.assays import ATAC, PROTEIN, RNA, Assay
from ..base.counts import Counts, NoCountsError
from ..base.features import Match, Names, has_probes, matched
from ..describe.measurements import Measurement
from ..describe.origins import Origin
from ..describe.places import find_counts

FEWEST_FEATURES = 0.2  # of those that the reference uses, below which a query is refused
_KNOWN = 0.5  # of a query's features; if the reference has so many, the names are of one kind
_EXPECTED_ANTIBODY = 20  # counts in all the query's cells, which chance does not turn into none
_PROBES = (
    "It has several probes for each gene. Add up the counts of each gene's probes first, so that the "
    "query has one column for each gene, under the gene's name."
)


@dataclass(frozen=True)
class Where:
    """The `layer` with a query's counts, and the column with its `gene_symbols`, if they are named."""

    layer: str | None
    gene_symbols: str | None


def views_from_counts(
    query: Measurement, reference: Measurement, where: Where
) -> dict[str, Floats]:
    """Compute the reference's views of one assay, unless the query has them from the same run."""
    own, theirs = query.origin, reference.origin
    if theirs.record is None or (own.views and own.is_same_run(theirs) and own.is_from_one_run):
        return {}
    try:
        views = _computed(query_counts(query, theirs, where.layer), reference, where.gene_symbols)
    except (NoCountsError, _CannotComputeError) as error:
        if own.views and (own.record is None or own.is_same_run(theirs)):
            _warn_of_unknown_run([*own.views])
            return {}
        if not own.views and not len(query.part.var):
            return {}
        needs = "The query needs counts, from which to compute the reference's representations. "
        raise ValueError(needs * isinstance(error, NoCountsError) + str(error)) from None
    return dict(zip(theirs.assay.keys, views, strict=True))


def reference_features(reference: Measurement) -> Names:
    """Return the names of the features that a run read, with any that the object has now."""
    now, origin = Names.of(reference.part.var), reference.origin
    return now if origin.record is None else origin.features().completed(now)


def query_counts(query: Measurement, theirs: Origin, layer: str | None) -> Counts:
    """Read the layer that is named; or else the one that the reference was made from; or any counts."""

    def read(name: str | None) -> Counts:
        return query.counts(name) if theirs.is_of_one_assay else find_counts(query.part, name)

    if layer is not None and layer in query.part.layers:
        return read(layer)
    if theirs.layer is not None and theirs.layer in query.part.layers:
        with suppress(NoCountsError):
            return read(theirs.layer)
    return read(None)


class _CannotComputeError(ValueError):
    """The reference's views cannot be computed for the query, whether or not it has counts."""


def _warn_of_unknown_run(keys: list[str]) -> None:
    warn(
        f"The query's {', '.join(keys)} cannot be made again from counts, and there is no record "
        "that the query and the reference went through the same run of `sct.pp.representations`. "
        "Separate runs have different axes. If the runs were separate, the result is wrong, "
        "whatever its fit scores say: run `sct.pp.representations` on both objects together."
    )


def _computed(counts: Counts, reference: Measurement, gene_symbols: str | None) -> list[Floats]:
    """Return the query's cells in the reference's views.

    Only the totals of all cells show which features are padding. Most queries have none, so the
    totals are taken while the views are computed, and the views are computed again if need be.
    """
    theirs = reference.origin
    model = theirs.model()
    names = Names.of(counts.var, gene_symbols if theirs.assay is RNA else None)
    by_name = matched(names, reference_features(reference))

    def views_by(match: Match, totals: Floats | None = None) -> list[Floats]:
        columns = match.columns[match.is_found]
        is_same = np.array_equal(columns, np.arange(len(counts.var)))
        reduced = model.without_some(match.is_found)
        return counts.views(reduced, None if is_same else columns, totals=totals)

    views, totals = [], np.zeros(len(counts.var))
    if _has_enough(by_name, model):
        views = views_by(by_name, totals)
    else:  # it will be refused, and the error counts the padded features too
        for block in counts.blocks():
            totals += totals_of(block)
    is_padded = _padded(totals[by_name.columns], by_name, model, theirs)
    n_padded = int(np.count_nonzero(is_padded[model.used]))
    match = by_name.without(is_padded) if n_padded else by_name
    is_known = bool(by_name.is_found.sum() >= _KNOWN * len(names))
    _check_match(counts, match, model, theirs.assay, n_padded=n_padded, is_known=is_known)
    return views_by(match) if n_padded else views


def _has_enough(match: Match, model: CountModel) -> bool:
    return bool(match.is_found[model.used].mean() >= FEWEST_FEATURES)


def _check_match(
    counts: Counts, match: Match, model: CountModel, assay: Assay, *, n_padded: int, is_known: bool
) -> None:
    """Say how many of the reference's features are missing, and refuse a query that has too few."""
    lack = f"lacks {match.missing(model.used, assay.features)}"
    if n_padded:
        lack += (
            f" ({n_padded:,} of them are listed in `var` but are zero in every cell, as after an "
            "outer concatenation)"
        )
    if not _has_enough(match, model):
        advice = _advice(assay, is_known=is_known)
        advice = _PROBES if has_probes(counts.var, match.names[model.used]) else advice
        raise _CannotComputeError(f"The query {lack}. {advice}")
    warn_all(match.notes)
    has_all = match.is_found[model.used].all()
    found = f"has all {len(model.used):,} {assay.features} that the reference uses"
    say(
        f"using the query's {counts.description}, matched {match.how}; it {found if has_all else lack}"
    )
    if not has_all:
        warn(
            f"The query {lack}. Its cells are placed using the remaining {assay.features}, which "
            "may be less accurate."
        )


def _padded(totals: Floats, match: Match, model: CountModel, theirs: Origin) -> Bools:
    """Return the features whose `totals` in the query are zero because they were not measured."""
    found, least = match.is_found, theirs.least_shares
    is_zero = found & (totals == 0) & (model.shares > 0)
    if theirs.assay is PROTEIN:  # every antibody binds a little to every cell
        return is_zero & (model.shares * totals[found].sum() >= _EXPECTED_ANTIBODY)
    own_least = None if least is None else least[found]
    return is_zero & are_zeros_padding(totals[found], model.shares[found], own_least)


def _advice(assay: Assay, *, is_known: bool) -> str:
    if assay is ATAC:
        return (
            "Peaks that were called on separate samples do not match. Count the query's fragments in "
            "the reference's peaks, for example with `muon.atac.tl.count_fragments_features` or "
            "Signac's `FeatureMatrix`."
        )
    if is_known:
        return (
            f"The names match, but the query measures too few {assay.features}. Compute the "
            f"reference's representations from the shared {assay.features} alone, with "
            "`sct.pp.representations(reference, "
            "mask_var=reference.var_names.isin(query.var_names))`, and then make its map again."
        )
    return (
        f"{assay.features.capitalize()} are matched by `var_names`, or by a column of `var`. Check "
        "that both objects have symbols, or that both have IDs. Names that are only numbers are "
        "not used for matching."
    )
