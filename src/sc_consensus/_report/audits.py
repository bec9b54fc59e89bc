"""What holds in one map, and which of its cells are in doubt."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .. import _io, tl
from .._io.read.light import original_rows
from ..core.base.arrays import Ints
from ..pl._explore.views import References, modalities_of
from ..tl._audit import audited
from .findings import REAL, SLIGHT, Finding, graded
from .words import named

SOUND = 0.1  # the most that is in doubt in a clean map; see the benchmarks of planted faults
_FEWEST_CELLS = 10  # of a group, for its share in doubt to mean anything


@dataclass(frozen=True)
class Audit:
    """A map's findings against its `judge`.

    By row of the light copy, `groups` has each cell's group or island, and `is_doubted` the verdict on
    each scored cell. For a map of one modality, `flagged_by_all` is the share in doubt against all.
    """

    title: str
    judge: str
    findings: list[Finding]
    groups: pd.Series
    is_doubted: pd.Series
    flagged_by_all: float | None

    @classmethod
    def of(
        cls,
        judged: _io.Data,
        title: str,
        key: _io.Key,
        judges: References,
        groupby: str | None,
        run: Mapping[str, Any],
    ) -> "Audit":
        """Audit a map of a light copy that has its reliability."""
        others, rows = judges.of_map(judged, key), original_rows(judged)
        found, by_all = audited(judged, key, others, groupby=groupby, **run), None
        if judges.are_data and modalities_of(judged, others) < modalities_of(judged, judges.keys):
            tl.reliability(judged, key, judges.keys, key_added="by all", **run)
            by_all = _doubted(judged, "by all").mean()
        is_doubted = _doubted(judged, _io.short_name(_io.name_of(judged, key)))
        groups = pd.Series(found.groups, rows).cat.rename_categories(str)
        findings = graded(title, found, rows)
        return cls(title, named(judged, others), findings, groups, is_doubted, by_all)

    @property
    def flagged(self) -> float:
        """The share of the scored cells that is in doubt."""
        return float(self.is_doubted.mean())

    @property
    def shares(self) -> pd.Series:
        """That share in each group that is large enough, the worst first."""
        by_group = self.is_doubted.groupby(self.groups, observed=True)
        shares = by_group.mean()[by_group.size() >= _FEWEST_CELLS]
        return shares.sort_values(ascending=False, kind="stable")

    @property
    def worst(self) -> pd.Series:
        """The shares that are higher than in a clean map."""
        return self.shares[self.shares > SOUND]

    def doubted(self, group: str) -> Ints:
        """Return the rows of a group's cells that are in doubt."""
        return (
            self.is_doubted.index[self.is_doubted]
            .intersection(self.groups.index[self.groups == group])
            .to_numpy()
        )

    @property
    def grave(self) -> list[Finding]:
        """The findings that matter."""
        return [finding for finding in self.findings if finding.matters]

    @property
    def slight(self) -> list[Finding]:
        """The other false ones."""
        return [finding for finding in self.findings if finding.grade == SLIGHT]

    @property
    def real(self) -> list[Finding]:
        """The findings that the data supports."""
        return [finding for finding in self.findings if finding.grade == REAL]


def _doubted(judged: _io.Data, stem: str) -> pd.Series:
    table = judged.obs.set_axis(original_rows(judged))
    return ~table[f"{stem}_reliable"][table[f"{stem}_reliability"].notna()].astype(bool)
