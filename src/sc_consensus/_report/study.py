"""What a report finds out, on a light copy of the cells."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from .. import _io, tl
from .._io.containers import holders, is_mudata
from .._io.keys import resolve_one
from .._io.light import light_copy, original_rows
from .._io.roles import says
from ..core.base.arrays import Ints
from ..core.base.views import MAP_WIDTH
from ..pl._canvas import display_names
from ..pl._explore.scene import Cast
from ..pl._explore.views import Judges, quietly, refresh, score_reliability, shown_keys
from ..pl._panels import Panel, aligned_panels, consensus_maps
from ..pl._weights import by_leading_view, by_modality
from ..tl._audit import audited, read_groups

_AUDITED = 4  # maps; more would repeat each other's findings, and each takes its time
_FAMILIAR = ("umap", "tsne")  # the maps that a reader already believes are audited first


@dataclass(frozen=True)
class Request:
    """The user's arguments. `run` holds those that every tool gets."""

    keys: list[_io.Key]
    basis: _io.Key | None
    use_rep: list[_io.Key]
    groupby: str | None
    batch: str | None
    run: Mapping[str, Any]


@dataclass(frozen=True)
class Finding:
    """A row of `tl.audit`, with the rows in the light copy of each group that it is about."""

    map: str
    place: int
    group: str
    other: str
    verdict: str
    sentence: str
    cells: list[Ints]

    @property
    def name(self) -> str:
        """What tells it from all other findings of the page."""
        return f"{self.map} {self.place}"

    @property
    def is_false(self) -> bool:
        """Whether the data contradicts the map."""
        return self.verdict.startswith("false")


@dataclass(frozen=True)
class Audit:
    """What holds and what does not in one map, worst first, and its share of unreliable cells.

    `groups` gives the group or island of each row of the light copy that was judged. For the map of
    one modality, `flagged_by_all` is the share against all of them.
    """

    title: str
    findings: list[Finding]
    judge: str
    flagged: float
    flagged_by_all: float | None
    groups: pd.Series

    @property
    def false(self) -> list[Finding]:
        """The findings that the data contradicts."""
        return [finding for finding in self.findings if finding.is_false]

    @property
    def real(self) -> list[Finding]:
        """The findings that the data supports."""
        return [finding for finding in self.findings if not finding.is_false]


@dataclass(frozen=True)
class Study:
    """The panels, and how they fare against the `judges`. The first `is_new` if made for them.

    `changes` say which stored results are out of date, and `left_out` what was not judged.
    """

    request: Request
    cast: Cast
    panels: list[Panel]
    is_new: bool
    judges: Judges
    scores: pd.DataFrame
    audits: list[Audit]
    shares: pd.DataFrame | None
    changes: list[str]
    left_out: list[str]

    @classmethod
    def of(
        cls, cast: Cast, request: Request, judges: Judges, unreduced: Mapping[str, str]
    ) -> "Study":
        """Add to the cast's light copy what it lacks, and judge its maps."""
        light = cast.light
        if request.groupby is not None:
            read_groups(light, request.groupby)  # so that the audit's refusal comes before the work
        if not judges.are_data and len(judges.keys) < 2:
            raise ValueError(
                "A report holds maps against the data, and this object has no representation such "
                "as `X_pca`. Run `sc.pp.pca` first, or name one as `use_rep`."
            )
        if is_new := request.basis is None and not consensus_maps(light):
            tl.consensus_map(light, _inputs(light, request, judges), **request.run)
        lead, *others = shown_keys(light, request.basis, request.keys)
        changes = refresh(light, [lead, *others], judges, **request.run)
        with quietly():
            panels = aligned_panels(light, lead, others)
            maps = {
                panel.title: key
                for panel, key in zip(panels, [lead, *others], strict=True)
                if panel.width <= MAP_WIDTH or key is lead
            }
            chosen = _worth_auditing(light, maps, judges)
            for key in chosen.values():
                score_reliability(light, key, judges, **request.run)
            fair = np.flatnonzero(~np.isin(original_rows(light), cast.sample.extra))
            judged = light_copy(light, fair, [*maps.values(), *judges.read])
            scores = _scores(judged, maps, judges, request)
            audits = [_audit(judged, *entry, judges, request) for entry in chosen.items()]
            shares = _shares(light, judges, request)
            left_out = [*_unread(light, judges, unreduced), *_unjudged(judged, maps, judges)]
        return cls(request, cast, panels, is_new, judges, scores, audits, shares, changes, left_out)

    @property
    def judge(self) -> str:
        """What the maps are held against, as a reader would say it."""
        names = _named(self.cast.light, self.judges.keys)
        return f"the data ({names})" if self.judges.are_data else f"the maps together ({names})"


def _named(light: _io.Data, keys: list[_io.Key]) -> str:
    return ", ".join(display_names(_io.described(light, keys)))


def _modalities(light: _io.Data, keys: list[_io.Key]) -> set[str | None]:
    return {resolve_one(light, key, advise=False).modality for key in keys}


def _unread(light: _io.Data, judges: Judges, unreduced: Mapping[str, str]) -> list[str]:
    """List the modalities that judge nothing, unless a joint representation stands for them."""
    read = _modalities(light, judges.keys)
    names = [name for name, held in holders(light).items() if not is_mudata(held)]
    return [
        f"the modality {name} ({unreduced.get(name, 'not among the judges')})"
        for name in names
        if name not in read and not (None in read and judges.are_data)
    ]


def _unjudged(judged: _io.Data, maps: dict[str, _io.Key], judges: Judges) -> list[str]:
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


def _inputs(light: _io.Data, request: Request, judges: Judges) -> list[_io.Key]:
    """Return the views to make a consensus of: the user's, or the data and all of their maps."""
    if request.keys:
        return request.keys
    taken = {_io.name_of(light, key) for key in judges.keys}
    return [*judges.keys, *(key for key in _io.map_keys(light) if key not in taken)]


def _worth_auditing(
    light: _io.Data, maps: dict[str, _io.Key], judges: Judges
) -> dict[str, _io.Key]:
    lead, *others = maps
    titles = [lead, *sorted(others, key=lambda title: not says(title, _FAMILIAR))]
    able = [title for title in titles if judges.of_map(light, maps[title])]
    return {title: maps[title] for title in able[:_AUDITED]}


def _scores(
    judged: _io.Data, maps: dict[str, _io.Key], judges: Judges, request: Request
) -> pd.DataFrame:
    options = {"use_rep": judges.keys, "labels": request.groupby, "batch": request.batch}
    table = tl.evaluate(judged, [*maps.values()], **{**request.run, **options})
    return table.set_axis(list(maps))


def _audit(judged: _io.Data, title: str, key: _io.Key, judges: Judges, request: Request) -> Audit:
    others, rows = judges.of_map(judged, key), original_rows(judged)
    found = audited(judged, key, others, groupby=request.groupby, **request.run)
    findings = [
        Finding(title, place, row.group, row.other, row.verdict, row.sentence, [rows[a], rows[b]])
        for place, row, (a, b) in zip(count(), found.table.itertuples(), found.cells)
    ]
    flagged, by_all = _flagged(judged, _io.short_name(_io.name_of(judged, key))), None
    if judges.are_data and _modalities(judged, others) < _modalities(judged, judges.keys):
        tl.reliability(judged, key, judges.keys, key_added="by all", **request.run)
        by_all = _flagged(judged, "by all")
    groups = pd.Series(found.groups, rows)
    return Audit(title, findings, _named(judged, others), flagged, by_all, groups)


def _flagged(judged: _io.Data, stem: str) -> float:
    is_scored = judged.obs[f"{stem}_reliability"].notna()
    return 1 - float(judged.obs[f"{stem}_reliable"][is_scored].mean())


def _shares(light: _io.Data, judges: Judges, request: Request) -> pd.DataFrame | None:
    """Return groups × modalities of mean contributions, if there are several modalities."""
    if "consensus_contribution" not in light.obsm:
        if not judges.are_data or len(_modalities(light, judges.keys)) < 2:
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
    return by_leading_view(means) if len(names) > 1 else None
