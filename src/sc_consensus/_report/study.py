"""What a report finds out, on a light copy of the cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from .. import _io, tl
from .._io.keys import resolve_one
from .._io.light import light_copy, original_rows
from .._io.roles import says
from ..core.base.arrays import Ints
from ..core.base.views import MAP_WIDTH
from ..pl._canvas import display_names
from ..pl._explore.scene import Cast
from ..pl._explore.views import Judges, name_of, quietly, score_reliability, shown_keys
from ..pl._panels import Panel, aligned_panels, consensus_maps
from ..pl._weights import by_leading_view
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

    `groups` gives the group or island of each row of the light copy that was judged.
    """

    title: str
    findings: list[Finding]
    flagged: float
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
    """The panels, and how they fare against the `judges`. The first `is_new` if made for them."""

    request: Request
    cast: Cast
    panels: list[Panel]
    is_new: bool
    judges: Judges
    scores: pd.DataFrame
    audits: list[Audit]
    shares: pd.DataFrame | None

    @classmethod
    def of(cls, cast: Cast, request: Request) -> "Study":
        """Add to the cast's light copy what it lacks, and judge its maps."""
        light = cast.light
        if request.groupby is not None:
            read_groups(light, request.groupby)  # so that the audit's refusal comes before the work
        judges = Judges.of(light, request.keys, request.use_rep)
        if not judges.are_data and len(judges.keys) < 2:
            raise ValueError(
                "A report holds maps against the data, and this object has no representation such "
                "as `X_pca`. Run `sc.pp.pca` first, or name one as `use_rep`."
            )
        if is_new := request.basis is None and not consensus_maps(light):
            tl.consensus_map(light, _inputs(light, request, judges), **request.run)
        with quietly():
            lead, *others = shown_keys(light, request.basis, request.keys)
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
            judged = light_copy(light, fair, [*maps.values(), *judges.keys])
            scores = _scores(judged, maps, judges, request)
            audits = [_audit(judged, *entry, judges, request) for entry in chosen.items()]
            shares = _shares(light, judges, request)
        return cls(request, cast, panels, is_new, judges, scores, audits, shares)

    @property
    def judge(self) -> str:
        """What the maps are held against, as a reader would say it."""
        names = ", ".join(display_names([name_of(self.cast.light, k) for k in self.judges.keys]))
        return f"the data ({names})" if self.judges.are_data else f"the maps together ({names})"


def _inputs(light: _io.Data, request: Request, judges: Judges) -> list[_io.Key]:
    """Return the views to make a consensus of: the user's, or the data and all of their maps."""
    if request.keys:
        return request.keys
    taken = {name_of(light, key) for key in judges.keys}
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
    stem = _io.short_name(name_of(judged, key))
    is_reliable = judged.obs[f"{stem}_reliable"][judged.obs[f"{stem}_reliability"].notna()]
    groups = pd.Series(found.groups, rows)
    return Audit(title, findings, 1 - float(is_reliable.mean()), groups)


def _shares(light: _io.Data, judges: Judges, request: Request) -> pd.DataFrame | None:
    """Return groups × modalities of mean contributions, if there are several modalities."""
    if "consensus_contribution" not in light.obsm:
        modalities = {resolve_one(light, key, advise=False).modality for key in judges.keys}
        if not judges.are_data or len(modalities) < 2:
            return None
        tl.neighbors(light, judges.keys, **request.run)
    values, names = _io.stored_matrix(light, "consensus", "consensus_contribution", "neighbors")
    owners = [name.partition(":")[0] for name in names]
    are_distinct = len(set(owners)) == len(names)
    table = pd.DataFrame(values, columns=display_names(owners if are_distinct else names))
    groupby = request.groupby
    groups = np.full(len(table), "all cells") if groupby is None else _io.obs_groups(light, groupby)
    means = table.groupby(groups, observed=True).mean().dropna().rename(index=str)
    return by_leading_view(means) if len(names) > 1 else None
