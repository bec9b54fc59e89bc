"""Where a query has each view of the reference: in its counts, or in a modality of another name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _checks
from ..._feedback import say, warn
from ..base.assays import RNA, UNMARKED, Assay, assay_of_view, holds_only_tags, kinds_in
from ..base.containers import (
    Data,
    check_container,
    copied_table,
    holder_of,
    is_mudata,
    rows_by_name,
)
from ..base.features import Names, matched
from ..base.origins import Origin
from ..choose.choice import name_of
from ..choose.keys import Source, View, resolve_one
from ..read.measurements import Measurement, matrices_of, measurements_in
from ..store.stored import width_of
from .counts import reference_features, views_from_counts
from .features import in_their_order, names_of


@dataclass(frozen=True)
class _Part:
    """One assay of the reference, and the views of it that the map was made from."""

    theirs: Measurement
    views: list[Source]

    @property
    def name(self) -> str:
        return repr(self.theirs.modality) if self.theirs.modality else self.theirs.assay.features

    def features(self) -> Names:
        origin = Origin.of(self.theirs.holder, self.theirs.assay)
        if origin.record is not None:
            return reference_features(origin)
        return Names.of(copied_table(self.theirs.holder.var))


def query_sources(
    query: Data,
    reference: Data,
    views: Sequence[Source],
    named: Mapping[str, str],
    gene_symbols: str | None,
) -> list[Source | None]:
    """Return the query's source for each of the reference's `views`, or None where it has none."""
    check_container(query)
    named = {name_of(reference, key): own for key, own in named.items()}
    found = {view.key: _stored(query, named[view.key]) for view in views if view.key in named}
    found |= {
        view.key: stored
        for view in views
        if view.key not in named and (stored := stored_if_there(query, view.key))
    }
    parts = _parts(reference, views)
    failures = {}
    for part, own in zip(parts, _counterparts(query, parts), strict=True):
        unnamed = [view for view in part.views if view.key not in named]
        if own is None or not unnamed:
            continue
        try:
            found |= _from_counterpart(query, own, part, unnamed, found, gene_symbols)
        except ValueError as error:
            if own.modality == part.theirs.modality:
                raise
            failures[part.name] = error  # we only guessed that the two are the same assay
    for name, failure in failures.items():
        if not found:
            raise failure
        warn(f"The query is placed without the reference's {name}. {failure}")
    absent = [part for part in parts if not _has_any(found, part) and part.name not in failures]
    _name_the_absent(query, absent, found)
    return [
        in_their_order(query, source, reference, view) if source and source.is_stored else source
        for view in views
        for source in [found.get(view.key)]
    ]


def _stored(data: Data, key: str) -> Source:
    return resolve_one(data, View(key, dims=slice(None)))


def stored_if_there(data: Data, key: str) -> Source | None:
    """Return all columns of an entry, or None if the object lacks it."""
    try:
        return _stored(data, key)
    except _checks.UnknownKeyError:
        return None


def _has_any(found: Mapping[str, Source], part: _Part) -> bool:
    return any(view.key in found for view in part.views)


def _parts(reference: Data, views: Sequence[Source]) -> list[_Part]:
    """Group the views by assay. One that is not ours belongs to its holder's first."""
    found: dict[tuple[str | None, Assay], _Part] = {}
    for view in views:
        holder = holder_of(reference, view.modality)
        if is_mudata(holder):
            continue
        assay = assay_of_view(view.entry) or measurements_in(holder, view.modality)[0].assay
        part = _Part(Measurement(holder, view.modality, assay), [])
        found.setdefault((view.modality, assay), part).views.append(view)
    return list(found.values())


def _counterparts(query: Data, parts: list[_Part]) -> list[Measurement | None]:
    """Find each of the reference's assays in the query, or None where it is absent."""
    if is_mudata(query):
        return [_same_modality(query, part, parts) for part in parts]
    held = _held_by(query, parts)
    return [
        Measurement(query, None, part.theirs.assay) if any(part is own for own in held) else None
        for part in parts
    ]


def _same_modality(query: Data, part: _Part, parts: list[_Part]) -> Measurement | None:
    """Find an assay in a MuData: by the modality's name, or as the only one with such features."""
    theirs, known = part.theirs, matrices_of(query)
    names = [name for name in known if name == theirs.modality]
    names += [name for name in known if str(name).lower() == str(theirs.modality).lower()]
    alike = [name for name, holder in known.items() if _has(holder, name, theirs.assay)]
    is_sole = sum(other.theirs.assay is theirs.assay for other in parts) == 1
    if is_sole and len(alike) == 1 and _is_recognised(theirs):
        names += alike
    return Measurement(known[names[0]], names[0], theirs.assay) if names else None


def _held_by(query: Data, parts: list[_Part]) -> list[_Part]:
    """Return the parts that an AnnData holds: one for each kind of feature, or one if unmarked."""
    if len(parts) == 1 and parts[0].theirs.modality is None and parts[0].theirs.assay is RNA:
        return parts
    kinds = kinds_in(query, None)
    groups = [parts]
    if kinds != {UNMARKED}:
        groups = [[part for part in parts if part.theirs.assay.name == kind] for kind in kinds]
    return [best for group in groups if group and (best := _likeliest(query, group))]


def _has(holder: Data, modality: str | None, assay: Assay) -> bool:
    return assay.name in kinds_in(holder, modality)


def _is_recognised(own: Measurement) -> bool:
    is_recorded = Origin.of(own.holder, own.assay).record is not None
    return own.modality is None or is_recorded or _has(own.holder, own.modality, own.assay)


def _likeliest(query: Data, parts: list[_Part]) -> _Part | None:
    """Return the assay that has most of an AnnData's features; or, if none has any, the RNA."""
    names = Names.of(copied_table(query.var))
    found = [matched(names, part.features()).is_found for part in parts] if len(names) else []
    # Antibodies are often named like genes, so the share of each assay's own features decides ties.
    scores = [(np.count_nonzero(own), own.mean()) for own in found if len(own)]
    if len(scores) == len(parts) and max(scores)[0]:
        return parts[scores.index(max(scores))]
    if not len(names):  # then only its entries can tell, and only if no two assays have the same
        having = [own for own in parts if any(view.entry in query.obsm for view in own.views)]
        return having[0] if len(having) == 1 else None
    genes = [own for own in parts if own.theirs.assay is RNA and _is_recognised(own.theirs)]
    return (genes or parts)[0] if len(genes or parts) == 1 else None


def _from_counterpart(
    query: Data,
    own: Measurement,
    part: _Part,
    views: list[Source],
    found: Mapping[str, Source],
    gene_symbols: str | None,
) -> dict[str, Source]:
    """Return those of the `views` that the query's counts give, or that its modality holds."""
    sources, computed = {}, {}
    if any(assay_of_view(view.entry) for view in views):
        origin = Origin.of(part.theirs.holder, part.theirs.assay)
        computed = views_from_counts(own, origin, gene_symbols)
    rows = rows_by_name(own.holder.obs_names, query.obs_names, "The query's counts")
    for view in views:
        if view.entry in computed:
            matrix = computed[view.entry]
            sources[view.key] = replace(
                view,
                matrix=matrix,
                rows=rows,
                is_stored=False,
                modality=own.modality,
                key=own.prefix + view.entry,
            )
        elif view.key not in found and (stored := stored_if_there(query, own.prefix + view.entry)):
            can_match = names_of(query, stored) or width_of(stored) == width_of(view)
            sources |= {view.key: stored} if can_match else {}
    return sources


def _name_the_absent(query: Data, absent: list[_Part], found: Mapping[str, Source]) -> None:
    """Name the reference's assays that place no cell; and warn if the query may have them after all."""
    if not absent or not found:
        return
    used = {source.modality for source in found.values()}
    unused = [
        repr(name)
        for name, holder in matrices_of(query).items()
        if name not in used and name is not None and not holds_only_tags(holder, name)
    ]
    names = " and ".join(part.name for part in absent)
    if unused:
        warn(
            f"The query is placed without the reference's {names}, and its own "
            f"{' and '.join(unused)} is not used. If these are the same assay, give the query's "
            "modality the name that it has in the reference, and make sure that it holds the "
            "counts or embeddings that the reference's map was made from."
        )
    else:
        say(
            f"the query has no data for the reference's {names}, so its cells are placed using the "
            "other assays",
            is_surprising=True,
        )
