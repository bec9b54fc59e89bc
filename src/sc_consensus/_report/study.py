"""What a report finds out, on a light copy of the cells."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _io, tl
from .._io.base.containers import holders, is_mudata
from .._io.choose.roles import says
from .._io.read.light import light_copy, original_rows
from .._io.store.held_out import HeldOutData
from ..core.base.arrays import Ints
from ..core.base.views import MAP_WIDTH
from ..pl._canvas import display_names
from ..pl._explore.scene import Cast
from ..pl._explore.views import (
    References,
    modalities_of,
    quietly,
    refresh,
    score_reliability,
    shown_keys,
)
from ..pl._panels import Panel, aligned_panels, consensus_maps
from ..pl._weights import by_leading_view, by_modality, name_of_family
from ..tl._audit import read_groups
from ..tl._held_out import warn_of_seen
from .audits import Audit
from .clusters import Clusters
from .scores import Unseen, fitted_scores
from .unseen import blind_to, has_seen, other_modality
from .words import named

_AUDITED = 4  # maps; more would repeat each other's findings, and each takes its time
_FAMILIAR = ("umap", "tsne")  # the maps that a reader already believes come first


@dataclass(frozen=True)
class Request:
    """The user's arguments. `run` holds those that every tool gets."""

    data: _io.Data
    keys: list[_io.Key]
    basis: _io.Key | None
    groupby: str | None
    batch: str | None
    held_out: HeldOutData | None
    gene_symbols: str | None
    run: Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """The panels, of which the first is the user's figure, and how they fare against the `judges`.

    `new` is the key of a consensus map that was made for the report. `changes` say which stored
    results are out of date, and `left_out` what was not judged. `own_cpd` is the figure's correlation
    of distances with its own judge.
    """

    request: Request
    cast: Cast
    panels: list[Panel]
    new: str | None
    judges: References
    scores: pd.DataFrame
    yardsticks: pd.DataFrame
    unseen: Unseen | None
    audits: list[Audit]
    clusters: Clusters
    own_cpd: float
    shares: pd.DataFrame | None
    changes: list[str]
    left_out: list[str]

    @classmethod
    def of(cls, cast: Cast, request: Request, judges: References) -> "Study":
        """Add to the cast's light copy what it lacks, and judge its maps."""
        light, run = cast.light, request.run
        _check(light, request, judges)
        new = None
        if request.basis is None and not consensus_maps(light):
            tl.consensus_map(light, _inputs(request, judges), **run)
            new = consensus_maps(light)[0]
        keys = _figure_first(light, shown_keys(light, request.basis, request.keys), request)
        changes = refresh(light, keys, judges, **run)
        with quietly():
            panels = aligned_panels(light, keys[0], keys[1:])
            pairs = zip(panels, keys, strict=True)
            maps = {p.title: key for p, key in pairs if p.width <= MAP_WIDTH or p is panels[0]}
            chosen = _worth_auditing(light, maps, judges)
            for key in chosen.values():
                score_reliability(light, key, judges, **run)
            fair = np.flatnonzero(~np.isin(original_rows(light), cast.sample.extra))
            judged = light_copy(light, fair, [*maps.values(), *judges.read])
            options = {"groupby": request.groupby, "batch": request.batch, **run}
            scores = fitted_scores(judged, maps, judges, options)
            audits = [
                Audit.of(judged, *map_, judges, request.groupby, run) for map_ in chosen.items()
            ]
            own = judges.of_map(judged, keys[0])
            is_common = not own or named(judged, own) == named(judged, judges.keys)
            own_scores = (
                scores[0] if is_common else tl.evaluate(judged, keys[:1], use_rep=own, **run)
            )
            shares = _shares(light, judges, request)
            left_out = [*_unread(request, judges), *_unjudged(judged, maps, judges)]
            rows = original_rows(light)[original_rows(judged)]
            options = {"batch": request.batch, "gene_symbols": request.gene_symbols, **run}
            clusters = Clusters.of(request.data, judged, rows, judges, request.groupby, options)
        unseen = _unseen(judged, rows, maps, judges, request, new)
        found = (*scores, unseen, audits, clusters, own_scores["cpd"].iloc[0], shares)
        return cls(request, cast, panels, new, judges, *found, changes, left_out)

    @property
    def judge(self) -> str:
        """What the maps are held against, as a reader would say it."""
        names = named(self.cast.light, self.judges.keys)
        return f"the data ({names})" if self.judges.are_data else f"the maps together ({names})"

    @property
    def figure(self) -> Audit | None:
        """The audit of the first map, unless nothing can judge it."""
        return next((audit for audit in self.audits if audit.title == self.panels[0].title), None)


def _check(light: _io.Data, request: Request, judges: References) -> None:
    if request.groupby is not None:
        read_groups(light, request.groupby)  # so that the audit's refusal comes before the work
    if not judges.are_data and len(judges.keys) < 2:
        raise ValueError(
            "A report holds maps against the data, and this object has no representation such "
            "as `X_pca`. Run `sc.pp.pca` first, or name one as `use_rep`."
        )


def _inputs(request: Request, judges: References) -> list[_io.Key]:
    """Return the views to make a consensus of: the user's, or the data and all of their maps."""
    taken = {_io.name_of(request.data, key) for key in judges.keys}
    maps = [key for key in _io.map_keys(request.data) if key not in taken]
    return request.keys or blind_to(request.held_out, [*judges.keys, *maps])


def _figure_first(light: _io.Data, keys: list[_io.Key], request: Request) -> list[_io.Key]:
    """Put the user's own map before our consensus, unless they named one: a UMAP if there is one."""
    own = set(_io.map_keys(light)) if request.basis is None else set()
    names = {name: key for key in keys if (name := _io.name_of(light, key)) in own}
    familiar = [name for word in _FAMILIAR for name in names if says(name, [word])]
    # A map of `pp.candidates` is none that they would publish.
    first = next((names[name] for name in [*familiar, *names] if not says(name, ["cand"])), keys[0])
    return [first, *(key for key in keys if key is not first)]


def _worth_auditing(
    light: _io.Data, maps: dict[str, _io.Key], judges: References
) -> dict[str, _io.Key]:
    lead, *others = maps
    titles = [lead, *sorted(others, key=lambda title: not says(title, ["consensus", *_FAMILIAR]))]
    able = [title for title in titles if judges.of_map(light, maps[title])]
    return {title: maps[title] for title in able[:_AUDITED]}


def _unseen(
    judged: _io.Data,
    rows: Ints,
    maps: dict[str, _io.Key],
    judges: References,
    request: Request,
    new: str | None,
) -> Unseen | None:
    """Score the maps on what the user held out, or else on another modality, if any map is blind to it."""
    stored = [key for key in maps.values() if key != new]
    evidence = request.held_out or other_modality(request.data, stored, judges)
    if evidence is None:
        return None
    behind = {t: _inputs(request, judges) if key == new else [key] for t, key in maps.items()}
    seen = [title for title in maps if has_seen(evidence, behind[title])]
    if request.held_out:
        warn_of_seen(evidence, seen)
    if len(seen) == len(maps):
        return None
    return Unseen.of(judged, rows, maps, judges, evidence, seen, request.run)


def _unread(request: Request, judges: References) -> list[str]:
    """List the modalities that judge nothing, unless a joint representation stands for them."""
    read, unreduced = modalities_of(request.data, judges.keys), _io.unreduced(request.data)
    names = [name for name, held in holders(request.data).items() if not is_mudata(held)]
    return [
        f"the modality {name} ({unreduced.get(name, 'not among the judges')})"
        for name in names
        if name not in read and not (None in read and judges.are_data)
        if not (request.held_out and name == request.held_out.modality)
    ]


def _unjudged(judged: _io.Data, maps: dict[str, _io.Key], judges: References) -> list[str]:
    """List how many cells of each map are missing from it, or from the data."""
    has_data = ~np.isnan(_io.read_reference(judged, judges.keys)[1][:, 0])
    titles = defaultdict(list)
    for title, key in maps.items():
        has_both = has_data & ~np.isnan(_io.read_matrix(judged, key)[1][:, 0])
        titles[np.count_nonzero(~has_both)].append(title)
    return [
        f"{count:,} of the {judged.n_obs:,} cells in {', '.join(names)} (missing from the map or "
        f"from the data, so only {judged.n_obs - count:,} are judged)"
        for count, names in titles.items()
        if count
    ]


def _shares(light: _io.Data, judges: References, request: Request) -> pd.DataFrame | None:
    """Return groups × modalities of mean contributions, if there are several modalities."""
    if "consensus_contribution" not in light.obsm:
        if not judges.are_data or len(modalities_of(light, judges.keys)) < 2:
            return None
        tl.neighbors(light, judges.keys, **request.run)
    stored = _io.stored_matrix(light, "consensus", "consensus_contribution", "neighbors")
    values, names = by_modality(*stored)
    owners = [name.partition(":")[0] for name in names]
    are_distinct = len(set(owners)) == len(names)
    table = pd.DataFrame(values, columns=display_names(owners if are_distinct else names))
    groupby = request.groupby
    groups = np.full(len(table), "all cells") if groupby is None else _io.obs_groups(light, groupby)
    means = table.groupby(groups, observed=True).mean().dropna().rename(index=str)
    return by_leading_view(means) if len({*map(name_of_family, names)}) > 1 else None
