"""Where a query has each view of the reference: in its counts, or in a modality of another name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import _checks
from ..._feedback import say, warn
from ..base.assays import RNA, UNMARKED
from ..base.features import Names, matched
from ..choose.keys import View, find, resolve
from ..choose.sources import Source
from ..describe.description import Description
from ..describe.measurements import Measurement, measurements_in
from ..describe.part import Part
from .counts import Where, reference_features, views_from_counts
from .features import in_their_order, names_of


@dataclass(frozen=True, eq=False)
class _Assayed:
    """One assay of the reference, and the views of it that the map was made from."""

    theirs: Measurement
    views: list[Source]

    @property
    def name(self) -> str:
        modality = self.theirs.part.modality
        return repr(modality) if modality else self.theirs.assay.features


def query_sources(
    query: Description, views: Sequence[Source], named: Mapping[str, str], where: Where
) -> list[Source | None]:
    """Return the query's source for each of the reference's `views`, or None where it has none.

    `named` gives the query's key for some of the views, by theirs.
    """
    layers = [layer for part in query.anndatas for layer in part.layers]
    if where.layer is not None and where.layer not in layers:
        raise _checks.unknown("layer of the query called", where.layer, dict.fromkeys(layers))
    found = {key: resolve(query, _whole(own)) for key, own in named.items()}
    for key in dict.fromkeys(view.key for view in views if view.key not in named):
        found |= {key: stored} if (stored := find(query, _whole(key))) else {}
    assays, failures = _by_assay(views), {}
    for assayed, own in zip(assays, _counterparts(query, assays), strict=True):
        unnamed = [view for view in assayed.views if view.key not in named]
        if own is None or not unnamed:
            continue
        try:
            found |= _from_counterpart(query, own, assayed.theirs, unnamed, found, where)
        except ValueError as error:
            if own.part.modality == assayed.theirs.part.modality:
                raise
            failures[assayed.name] = error  # we only guessed that the two are the same assay
    for name, failure in failures.items():
        if not found:
            raise failure
        warn(f"The query is placed without the reference's {name}. {failure}")
    placing = [own for own in assays if any(view.key in found for view in own.views)]
    _name_the_absent(
        query, [a for a in assays if a not in placing and a.name not in failures], found
    )
    return [
        in_their_order(source, view) if source and source.is_stored else source
        for view in views
        for source in [found.get(view.key)]
    ]


def paired_assays(
    query: Description, views: Sequence[Source]
) -> list[tuple[Measurement, Measurement]]:
    """Return the query's and the reference's side of each assay of the `views` that both have."""
    pairs = zip(_counterparts(query, assays := _by_assay(views)), assays, strict=True)
    return [(own, assayed.theirs) for own, assayed in pairs if own]


def _whole(key: str) -> View:
    return View(key, dims=slice(None))


def _by_assay(views: Sequence[Source]) -> list[_Assayed]:
    """Group the views by assay. One that is not ours belongs to its part's first."""
    found: dict[Measurement, list[Source]] = {}
    for view in views:
        if not view.part.is_mudata:
            assay = view.assay or measurements_in(view.part)[0].assay
            found.setdefault(Measurement(view.part, assay), []).append(view)
    return [_Assayed(*pair) for pair in found.items()]


def _counterparts(query: Description, assays: list[_Assayed]) -> list[Measurement | None]:
    """Find each of the reference's assays in the query, or None where it is absent."""
    if query.root.is_mudata:
        return [_same_modality(query, own.theirs, assays) for own in assays]
    held = _held_by(query.root, assays)
    return [Measurement(query.root, own.theirs.assay) if own in held else None for own in assays]


def _same_modality(
    query: Description, theirs: Measurement, assays: list[_Assayed]
) -> Measurement | None:
    """Find an assay in a MuData: by the modality's name, or as the only one with such features."""
    name, known = str(theirs.part.modality), query.anndatas
    parts = [part for part in known if part.modality == name]
    parts += [part for part in known if str(part.modality).lower() == name.lower()]
    alike = [part for part in known if theirs.assay.name in part.kinds]
    is_sole = sum(other.theirs.assay is theirs.assay for other in assays) == 1
    if is_sole and len(alike) == 1 and _is_recognised(theirs):
        parts += alike
    return Measurement(parts[0], theirs.assay) if parts else None


def _held_by(query: Part, assays: list[_Assayed]) -> list[_Assayed]:
    """Return the assays that an AnnData holds: one for each kind of feature, or one if unmarked."""
    if (
        len(assays) == 1
        and assays[0].theirs.part.modality is None
        and assays[0].theirs.assay is RNA
    ):
        return assays
    groups = [assays]
    if query.kinds != {UNMARKED}:
        groups = [[own for own in assays if own.theirs.assay.name == kind] for kind in query.kinds]
    return [best for group in groups if group and (best := _likeliest(query, group))]


def _is_recognised(own: Measurement) -> bool:
    part = own.part
    return part.modality is None or own.origin.record is not None or own.assay.name in part.kinds


def _likeliest(query: Part, assays: list[_Assayed]) -> _Assayed | None:
    """Return the assay that has most of an AnnData's features; or, if none has any, the RNA."""
    names = Names.of(query.var)
    if not len(names):  # then only its entries can tell, and only if no two assays have the same
        having = [own for own in assays if any(view.entry in query.entries for view in own.views)]
        return having[0] if len(having) == 1 else None
    found = [matched(names, reference_features(own.theirs)).is_found for own in assays]
    # Antibodies are often named like genes, so the share of each assay's own features decides ties.
    scores = [(np.count_nonzero(own), own.mean()) for own in found if len(own)]
    if len(scores) == len(assays) and max(scores)[0]:
        return assays[scores.index(max(scores))]
    genes = [own for own in assays if own.theirs.assay is RNA and _is_recognised(own.theirs)]
    return (genes or assays)[0] if len(genes or assays) == 1 else None


def _from_counterpart(
    query: Description,
    own: Measurement,
    theirs: Measurement,
    views: list[Source],
    found: Mapping[str, Source],
    where: Where,
) -> dict[str, Source]:
    """Return those of the `views` that the query's counts give, or that its modality holds."""
    computed = views_from_counts(own, theirs, where) if any(view.assay for view in views) else {}
    sources = {}
    for view in views:
        if view.entry in computed:
            matrix = computed[view.entry]
            sources[view.key] = replace(view, part=own.part, matrix=matrix, is_stored=False)
        elif view.key not in found and (stored := find(query, _whole(view.entry), within=own.part)):
            sources |= {view.key: stored} if names_of(stored) or stored.width == view.width else {}
    return sources


def _name_the_absent(
    query: Description, absent: list[_Assayed], found: Mapping[str, Source]
) -> None:
    """Name the reference's assays that place no cell; and warn if the query may have them after all."""
    if not absent or not found:
        return
    used = {query.root, *(source.part for source in found.values())}
    unused = [repr(p.modality) for p in query.anndatas if p not in used and not p.is_auxiliary]
    names = " and ".join(own.name for own in absent)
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
