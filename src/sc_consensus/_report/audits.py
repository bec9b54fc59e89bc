"""What holds in one map, and which of its cells are unreliable."""

from collections.abc import Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any

import pandas as pd

from .. import _io, tl
from .._io.read.light import original_rows
from ..core.base.arrays import Ints
from ..pl._explore.views import References, modalities_of
from ..tl._audit import audited
from .findings import REAL, SLIGHT, GradedFinding, graded
from .normal import NORMAL
from .words import as_printed, named

FEWEST_CELLS = 10  # of a group, for its share of unreliable cells to mean anything
_DEFAULT_ALPHA = signature(tl.reliability).parameters["alpha"].default


@dataclass(frozen=True)
class Audit:
    """A map's findings against its `reference`.

    By row of the light copy, `groups` has each cell's group or island, and `is_unreliable` the
    verdict on each scored cell. For a map of one modality, `share_against_all` is the share of cells
    that are unreliable against all modalities. `alpha` is that of a stored reliability, unless it
    is the default.
    """

    title: str
    reference: str
    findings: list[GradedFinding]
    groups: pd.Series
    is_unreliable: pd.Series
    share_against_all: float | None
    alpha: float | None

    @classmethod
    def of(
        cls,
        scored: _io.Data,
        title: str,
        key: _io.Key,
        references: References,
        groupby: str | None,
        word: str,
        run: Mapping[str, Any],
    ) -> "Audit":
        """Audit a map of a light copy that has its reliability. `word` names a count of cells."""
        others, rows = references.of_map(scored, key), original_rows(scored)
        found, by_all = audited(scored, key, others, groupby=groupby, **run), None
        if references.are_data and modalities_of(scored, others) < modalities_of(
            scored, references.keys
        ):
            tl.reliability(scored, key, references.keys, key_added="by all", **run)
            by_all = _unreliable(scored, "by all").mean()
        stem = _io.short_name(_io.name_of(scored, key))
        alpha = scored.uns[f"{stem}_reliability"]["params"]["alpha"]
        groups = pd.Series(found.groups, rows).cat.rename_categories(str)
        return cls(
            title=title,
            reference=named(scored, others),
            findings=graded(title, found, rows, word),
            groups=groups,
            is_unreliable=_unreliable(scored, stem),
            share_against_all=by_all,
            alpha=None if alpha == _DEFAULT_ALPHA else float(alpha),
        )

    @property
    def share_unreliable(self) -> float:
        """The share of the scored cells that are unreliable."""
        return float(self.is_unreliable.mean())

    @property
    def shares(self) -> pd.Series:
        """That share in each group that is large enough, the worst first."""
        by_group = self.is_unreliable.groupby(self.groups, observed=True)
        shares = by_group.mean()[by_group.size() >= FEWEST_CELLS]
        return shares.sort_values(ascending=False, kind="stable")

    @property
    def worst(self) -> pd.Series:
        """The shares that are higher than normal."""
        return self.shares[self.shares.map(as_printed) > NORMAL]

    def unreliable(self, group: str) -> Ints:
        """Return the rows of a group's cells that are unreliable."""
        return (
            self.is_unreliable.index[self.is_unreliable]
            .intersection(self.groups.index[self.groups == group])
            .to_numpy()
        )

    @property
    def important(self) -> list[GradedFinding]:
        """The findings that matter."""
        return [finding for finding in self.findings if finding.matters]

    @property
    def slight(self) -> list[GradedFinding]:
        """The other false ones."""
        return [finding for finding in self.findings if finding.grade == SLIGHT]

    @property
    def real(self) -> list[GradedFinding]:
        """The findings that the data supports."""
        return [finding for finding in self.findings if finding.grade == REAL]


def _unreliable(scored: _io.Data, stem: str) -> pd.Series:
    table = scored.obs.set_axis(original_rows(scored))
    return ~table[f"{stem}_reliable"][table[f"{stem}_reliability"].notna()].astype(bool)
