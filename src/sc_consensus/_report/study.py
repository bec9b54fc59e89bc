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
from ..pl._explore.scene import ShownCells
from ..pl._explore.views import (
    References,
    modalities_of,
    quietly,
    refresh,
    score_reliability,
    shown_keys,
)
from ..pl._panels import Panel, aligned_panels, consensus_maps
from ..tl._audit import read_groups
from ..tl._held_out import warn_of_seen
from .audits import Audit
from .clusters import Clusters
from .contributions import Contributions
from .held_out import is_made_from, not_made_from, other_modality
from .scores import HeldOutScores, fitted_scores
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
    """The panels, of which the first is the user's figure, and their comparison with the `references`.

    `new` is the key of a consensus map that was made for the report. `changes` say which stored
    results are out of date, and `left_out` what was not scored. `own_cpd` is the figure's correlation
    of distances with its own reference, which need not be that of the `scores`.
    """

    request: Request
    shown: ShownCells
    panels: list[Panel]
    new: str | None
    references: References
    scores: pd.DataFrame
    baselines: pd.DataFrame
    held_out: HeldOutScores | None
    audits: list[Audit]
    clusters: Clusters
    own_cpd: float
    contributions: Contributions | None
    changes: list[str]
    left_out: list[str]

    @classmethod
    def of(cls, shown: ShownCells, request: Request, references: References) -> "Study":
        """Add to the light copy of the shown cells what it lacks, and check its maps."""
        light, run = shown.light, request.run
        _check(light, request, references)
        new = None
        if request.basis is None and not consensus_maps(light):
            tl.consensus_map(light, _inputs(request, references), **run)
            new = consensus_maps(light)[0]
        keys = _figure_first(light, shown_keys(light, request.basis, request.keys), request)
        changes = refresh(light, keys, references, **run)
        with quietly():
            panels = aligned_panels(light, keys[0], keys[1:])
            pairs = zip(panels, keys, strict=True)
            maps = {p.title: key for p, key in pairs if p.width <= MAP_WIDTH or p is panels[0]}
            chosen = _worth_auditing(light, maps, references)
            for key in chosen.values():
                score_reliability(light, key, references, **run)
            fair = np.flatnonzero(~np.isin(original_rows(light), shown.sample.extra))
            scored = light_copy(light, fair, [*maps.values(), *references.read])
            options = {"groupby": request.groupby, "batch": request.batch, **run}
            scores = fitted_scores(scored, maps, references, options)
            word = "cells" if shown.sample.is_whole else "sampled cells"
            audits = [
                Audit.of(scored, title, key, references, request.groupby, word, run)
                for title, key in chosen.items()
            ]
            own = references.of_map(scored, keys[0])
            is_common = not own or named(scored, own) == named(scored, references.keys)
            own_scores = (
                scores[0] if is_common else tl.evaluate(scored, keys[:1], use_rep=own, **run)
            )
            contributions = Contributions.of(light, references, request.groupby, run)
            left_out = [*_unread(request, references), *_unscored(scored, maps, references)]
            rows = original_rows(light)[original_rows(scored)]
            options = {"batch": request.batch, "gene_symbols": request.gene_symbols, **run}
            clusters = Clusters.of(request.data, scored, rows, references, request.groupby, options)
        held = _held_out_scores(scored, rows, maps, references, request, new)
        found = (*scores, held, audits, clusters, own_scores["cpd"].iloc[0], contributions)
        return cls(request, shown, panels, new, references, *found, changes, left_out)

    @property
    def reference(self) -> str:
        """The name of what the `scores` compare all maps with."""
        return named(self.shown.light, self.references.keys)

    @property
    def figure(self) -> Audit | None:
        """The audit of the first map, unless it has no reference."""
        return next((audit for audit in self.audits if audit.title == self.panels[0].title), None)


def _check(light: _io.Data, request: Request, references: References) -> None:
    if request.groupby is not None:
        read_groups(light, request.groupby)  # so that the audit's refusal comes before the work
    if not references.are_data and len(references.keys) < 2:
        raise ValueError(
            "A report compares maps with the high-dimensional data that they show, but this object "
            "has no representation such as `X_pca`. Run `sc.pp.pca` first, or name a representation "
            "as `use_rep`."
        )


def _inputs(request: Request, references: References) -> list[_io.Key]:
    """Return the views to make a consensus of: the user's, or the data and all of their maps."""
    taken = {_io.name_of(request.data, key) for key in references.keys}
    maps = [key for key in _io.map_keys(request.data) if key not in taken]
    return request.keys or not_made_from(request.held_out, [*references.keys, *maps])


def _figure_first(light: _io.Data, keys: list[_io.Key], request: Request) -> list[_io.Key]:
    """Put the user's own map before our consensus, unless they named one: a UMAP if there is one."""
    own = set(_io.map_keys(light)) if request.basis is None else set()
    names = {name: key for key in keys if (name := _io.name_of(light, key)) in own}
    familiar = [name for word in _FAMILIAR for name in names if says(name, [word])]
    # A map of `pp.candidates` is none that they would publish.
    first = next((names[name] for name in [*familiar, *names] if not says(name, ["cand"])), keys[0])
    return [first, *(key for key in keys if key is not first)]


def _worth_auditing(
    light: _io.Data, maps: dict[str, _io.Key], references: References
) -> dict[str, _io.Key]:
    lead, *others = maps
    titles = [lead, *sorted(others, key=lambda title: not says(title, ["consensus", *_FAMILIAR]))]
    able = [title for title in titles if references.of_map(light, maps[title])]
    return {title: maps[title] for title in able[:_AUDITED]}


def _held_out_scores(
    scored: _io.Data,
    rows: Ints,
    maps: dict[str, _io.Key],
    references: References,
    request: Request,
    new: str | None,
) -> HeldOutScores | None:
    """Score the maps on what the user held out, or else on a modality that one was made without."""
    stored = [key for key in maps.values() if key != new]
    held = request.held_out or other_modality(request.data, stored, references)
    if held is None:
        return None
    behind = {t: _inputs(request, references) if key == new else [key] for t, key in maps.items()}
    seen = [title for title in maps if is_made_from(held, behind[title])]
    if request.held_out:
        warn_of_seen(held, seen)
    if len(seen) == len(maps):
        return None
    return HeldOutScores.of(scored, rows, maps, references, held, seen, request.run)


def _unread(request: Request, references: References) -> list[str]:
    """List the modalities that are in no reference, unless a joint representation stands for them."""
    read, unreduced = modalities_of(request.data, references.keys), _io.unreduced(request.data)
    names = [name for name, held in holders(request.data).items() if not is_mudata(held)]
    return [
        f"the modality {name} ({unreduced.get(name, 'not part of the reference')})"
        for name in names
        if name not in read and not (None in read and references.are_data)
        if not (request.held_out and name == request.held_out.modality)
    ]


def _unscored(scored: _io.Data, maps: dict[str, _io.Key], references: References) -> list[str]:
    """List how many cells of each map are missing from it, or from the data."""
    has_data = ~np.isnan(_io.read_reference(scored, references.keys)[1][:, 0])
    titles = defaultdict(list)
    for title, key in maps.items():
        has_both = has_data & ~np.isnan(_io.read_matrix(scored, key)[1][:, 0])
        titles[np.count_nonzero(~has_both)].append(title)
    return [
        f"{count:,} of the {scored.n_obs:,} cells in {', '.join(names)} (they are missing from the "
        f"map or from the data, so only {scored.n_obs - count:,} were checked)"
        for count, names in titles.items()
        if count
    ]
