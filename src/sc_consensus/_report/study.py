"""What a report finds out about the cells that it shows."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes
from .._io.base import words
from .._io.choose.default_map import CONSENSUS, FIGURE, preferred
from .._io.store.held_out import HeldOutData
from ..core.base.arrays import Floats
from ..core.base.views import MAP_WIDTH
from ..pl._explore.maps import CellContributions, ShownMap, first_panel, on_views, other_panels
from ..pl._explore.scene import ShownCells
from ..pl._panels import Panel, aligned_panels, inputs_of
from ..pp._design import on_removed
from ..tl._audit import read_groups
from ..tl._consensus_map import consensus_of
from ..tl._evaluate import Groups
from ..tl._held_out import on_seen
from .audits import Audit
from .clusters import Clusters
from .contributions import Contributions, in_menu, joint_contributions
from .held_out import not_made_from, other_modality
from .scores import HeldOutScores, baseline_scores, map_scores
from .words import distinct, named, titles

_AUDITED = 4  # maps; more would repeat each other's findings, and each takes its time


@dataclass(frozen=True)
class Request:
    """The user's arguments. The `reference` is for all maps together, and they may have `named` it."""

    keys: list[_io.Source]
    basis: _io.Source | None
    reference: _io.Reference
    is_reference_named: bool
    groupby: str | None
    batch: str | None
    held_out: HeldOutData | None
    gene_symbols: str | None
    rng: _checks.Seed


class _Consensus(NamedTuple):
    """A consensus map that was drawn for the report, its `inputs`, and the `notes` on it."""

    shown: ShownMap
    inputs: list[_io.Source]
    notes: Notes


@dataclass(frozen=True)
class Study:
    """The `maps` and their `panels`, of which the first is the user's figure, and what holds in them.

    `own_cpd` is the figure's correlation of distances with its own reference, which need not be that
    of the `scores`. `left_out` says what was not scored, and `removed` what a batch correction took out
    of the data. The `notes` bear on all the rest. `new_inputs` are those of the `new` map.
    """

    request: Request
    shown: ShownCells
    maps: list[ShownMap]
    panels: list[Panel]
    scores: pd.DataFrame
    baselines: pd.DataFrame
    own_cpd: float
    held_out: HeldOutScores | None
    audits: list[Audit]
    clusters: Clusters
    contributions: Contributions | None
    cell_contributions: CellContributions | None
    left_out: list[str]
    removed: Notes
    notes: Notes
    held_out_notes: Notes
    new_inputs: list[_io.Source]

    @classmethod
    def of(cls, shown: ShownCells, request: Request) -> "Study":
        """Check the maps of the shown cells, after drawing a consensus if there is none."""
        about, common, rng = shown.about, request.reference, request.rng
        _check(about, request)
        new = _consensus_if_needed(about, request)
        maps = _maps(about, request, new)
        panels = aligned_panels(about, maps[0].source, [own.source for own in maps[1:]])
        headings = titles([own.source.name for own in maps])
        panels = [replace(own, title=title) for own, title in zip(panels, headings, strict=True)]
        drawn = [at for at, panel in enumerate(panels) if panel.width <= MAP_WIDTH or not at]
        audited = _worth_auditing(maps, drawn)
        maps = [
            own.scored(about, rng) if at in audited or own.was_scored else own
            for at, own in enumerate(maps)
        ]

        # Cells that are shown only for being unreliable would bias the scores and the findings.
        fair, scored = shown.fair, about.among(shown.fair)
        by_title = {panels[at].title: maps[at] for at in drawn}
        groups = Groups.read(scored, request.groupby, request.batch)
        data = _io.load_reference(scored, common).arrays[0]
        scores = map_scores(scored, by_title, common, data, groups, rng)
        baselines = baseline_scores(data, groups, rng) if common.are_data else scores.iloc[:0]
        audits = [
            Audit.of(shown, scored, panels[at].title, maps[at], common, request.groupby, rng)
            for at in audited
        ]
        clusters = Clusters.of(
            about, fair, common, request.groupby, request.batch, request.gene_symbols, rng
        )
        by_cell, graph_notes = joint_contributions(about, common, rng)
        held_out, held_out_notes = _held_out_scores(scored, by_title, new, request)
        notes = [
            *on_views(common, maps),
            *(note for audit in audits for note in audit.notes),
            *clusters.notes,
            *graph_notes,
            *shown.notes,
        ]
        return cls(
            request=request,
            shown=shown,
            maps=maps,
            panels=panels,
            scores=scores,
            baselines=baselines,
            own_cpd=_own_cpd(scored, maps[0], common, scores, rng),
            held_out=held_out,
            audits=audits,
            clusters=clusters,
            contributions=Contributions.of(about, by_cell, request.groupby),
            cell_contributions=in_menu(by_cell),
            left_out=[*_unread(about, request), *_unscored(scored, by_title, data)],
            removed=distinct(_on_removed([*common.sources, *maps[0].reference.sources])),
            notes=_with_those_on(new, distinct(notes)),
            held_out_notes=held_out_notes,
            new_inputs=new.inputs if new else [],
        )

    @property
    def reference(self) -> str:
        """The name of what the `scores` compare all maps with."""
        return named(self.request.reference)

    @property
    def are_data(self) -> bool:
        """Whether that is the data, and not only other maps."""
        return self.request.reference.are_data

    @property
    def new(self) -> str | None:
        """The title of a consensus map that was made for the report."""
        pairs = zip(self.panels, self.maps, strict=True)
        return next((panel.title for panel, own in pairs if not own.source.is_stored), None)

    @property
    def figure_reference(self) -> _io.Reference:
        """What the page calls "the data"."""
        own = self.maps[0].reference
        return own if own and own.are_data else self.request.reference

    @property
    def figure(self) -> Audit | None:
        """The audit of the first map, unless it has no reference."""
        return next((audit for audit in self.audits if audit.title == self.panels[0].title), None)


def _check(about: _io.Description, request: Request) -> None:
    if request.groupby is not None:
        read_groups(about, request.groupby)  # so that the audit's refusal comes before the work
    if request.held_out is not None:
        request.held_out.open(about)
    if not request.reference.are_data and len(request.reference.sources) < 2:
        raise ValueError(
            "A report compares maps with the high-dimensional data that they show, but this object "
            "has no representation such as `X_pca`. Run `sc.pp.pca` first, or name a representation "
            "as `use_rep`."
        )


def _consensus_if_needed(about: _io.Description, request: Request) -> _Consensus | None:
    """Draw a consensus of the user's views, or of the data and all maps, unless there is a map to show."""
    if request.basis is not None or preferred(_io.defaults.our_maps(about), CONSENSUS):
        return None
    data = request.reference.sources
    every = [*data, *_io.without(_io.defaults.users_maps(about), data)]
    inputs = _io.load_sources(about, request.keys or not_made_from(about, request.held_out, every))
    notes = _io.on_combining(inputs)
    result = consensus_of(inputs, request.rng)
    assert result.embedding is not None
    shown = ShownMap(
        source=inputs.as_source("X_consensus_map", result.embedding),
        reference=request.reference,
        record={"tool": "consensus_map", "params": result.params, "views": inputs.names},
        diagnostics={what: inputs.spread(x) for what, x in result.obs.items()},
    )
    notes += [*result.notes, *_io.on_collapse(result, "consensus_map")]
    return _Consensus(shown, inputs.sources, notes)


def _maps(about: _io.Description, request: Request, new: _Consensus | None) -> list[ShownMap]:
    """Return the views to show, the figure first."""

    def stored(source: _io.Source) -> ShownMap:
        return ShownMap.of(about, source, request.reference, is_named=request.is_reference_named)

    lead = new.shown if new else stored(request.basis or first_panel(about, request.keys))
    others = request.keys or other_panels(
        about, new.inputs if new else inputs_of(about, lead.source)
    )
    maps = [lead, *map(stored, _io.without(others, [lead.source]))]
    if request.basis is None:  # the report is then about the user's own map, and not about ours
        theirs = {source.key for source in _io.defaults.users_maps(about)}
        figures = preferred([own.source for own in maps if own.source.key in theirs], FIGURE)
        maps.sort(key=lambda own: own.source not in figures[:1])
    return maps


def _with_those_on(new: _Consensus | None, notes: Notes) -> Notes:
    """Add the notes that hold only for a new consensus, which must not be read as about the figure."""
    further = distinct([*notes, *new.notes])[len(notes) :] if new else []
    subject = "This concerns only the consensus map that was computed for this report."
    return [*notes, *(f"{note} {subject}" for note in further)]


def _on_removed(sources: list[_io.Source]) -> Notes:
    """Note the differences that a batch correction removed, which no check of a map can see."""
    origins = filter(None, (source.part.origin_of(source.entry) for source in sources))
    return [
        on_removed(" and ".join(map(repr, origin.batches)), origin.nested_in)
        for origin in origins
        if origin.nested_in
    ]


def _worth_auditing(maps: list[ShownMap], drawn: list[int]) -> list[int]:
    """Return the places of the figure, and then of the maps that a reader already believes."""
    believed = ["consensus", *words.FAMILIAR_MAPS]
    ranked = sorted(drawn, key=lambda at: at > 0 and not words.says(maps[at].source.key, believed))
    return [at for at in ranked if maps[at].reference][:_AUDITED]


def _own_cpd(
    scored: _io.Description,
    figure: ShownMap,
    common: _io.Reference,
    scores: pd.DataFrame,
    rng: _checks.Seed,
) -> float:
    if (own := figure.reference) and own.description != common.description:
        data = _io.load_reference(scored, own).arrays[0]
        scores = map_scores(scored, {"figure": figure}, own, data, Groups(None, None), rng)
    return float(scores["cpd"].iloc[0])


def _held_out_scores(
    scored: _io.Description,
    maps: dict[str, ShownMap],
    new: _Consensus | None,
    request: Request,
) -> tuple[HeldOutScores | None, Notes]:
    """Score the maps on what the user held out, or else on a modality that one was made without."""
    stored = [own for own in maps.values() if own.source.is_stored]
    held = request.held_out or other_modality(stored, request.reference)
    if held is None:
        return None, []
    drawn_from = new.inputs if new else []
    behind = {t: [own.source] if own.source.is_stored else drawn_from for t, own in maps.items()}
    seen = [title for title in maps if any(held.was_used_for(scored, s) for s in behind[title])]
    notes = on_seen(held, seen) if request.held_out else []
    if len(seen) == len(maps):
        return None, notes
    found = HeldOutScores.of(scored, maps, held, seen, request.rng)
    return found, notes + found.notes


def _unread(about: _io.Description, request: Request) -> list[str]:
    """List the modalities that are in no reference, unless a joint representation stands for them."""
    read, unreduced = request.reference.modalities, _io.defaults.unreduced(about)
    if None in read and request.reference.are_data:
        return []
    return [
        f"the modality {part.modality} ({unreduced.get(part, 'not part of the reference')})"
        for part in about.anndatas
        if part.modality not in {None, *read}
        if not (request.held_out and part is request.held_out.part)
    ]


def _unscored(scored: _io.Description, maps: dict[str, ShownMap], data: Floats) -> list[str]:
    """List how many cells of each map are missing from it, or from the data."""
    titles, total = defaultdict(list), scored.n_cells
    for title, own in maps.items():
        is_missing = np.isnan(data[:, 0]) | np.isnan(_io.read_matrix(scored, own.source)[:, 0])
        titles[np.count_nonzero(is_missing)].append(title)
    return [
        f"{count:,} of the {total:,} cells in {', '.join(names)} (they are missing from the "
        f"map or from the data, so only {total - count:,} were checked)"
        for count, names in titles.items()
        if count
    ]
