"""What holds in one map, and which of its cells are unreliable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes
from ..core.base.arrays import Floats, Ints
from ..pl._explore.maps import ShownMap, reliability_against, with_reference
from ..pl._explore.scene import ShownCells
from ..tl._audit import audit_of, read_groups
from ..tl._reliability import ALPHA
from .findings import REAL, SLIGHT, GradedFinding, graded
from .normal import NORMAL
from .words import as_printed, named, titles

FEWEST_CELLS = 10  # of a group, for its share of unreliable cells to mean anything


@dataclass(frozen=True)
class Audit:
    """A map's findings against its `reference`.

    By row of the shown cells, `groups` has each cell's group or island, and `is_unreliable` the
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
    notes: Notes

    @classmethod
    def of(
        cls,
        shown: ShownCells,
        scored: _io.Description,
        title: str,
        checked: ShownMap,
        common: _io.Reference,
        groupby: str | None,
        rng: _checks.Seed,
    ) -> "Audit":
        """Audit a map that has its reliability, among the `scored` ones of the `shown` cells."""
        source, reference, rows = checked.source, checked.reference, shown.fair
        layout, inputs, notes = with_reference(scored, source, reference)
        groups = None if groupby is None else read_groups(scored, groupby)
        found, by_all = audit_of(layout, inputs, groups, rng), None
        if common.are_data and reference.modalities < common.modalities:
            against_all, more = reliability_against(scored, source, common.apart_from(source), rng)
            by_all, notes = _unreliable(against_all).mean(), notes + more
        is_unreliable = _unreliable(checked.diagnostics)
        return cls(
            title=title,
            reference=named(reference),
            findings=graded(
                title,
                found,
                titles(inputs.names),
                rows,
                "cells" if shown.sample.is_whole else "sampled cells",
            ),
            groups=pd.Series(found.groups, rows).cat.rename_categories(str),
            is_unreliable=is_unreliable[is_unreliable.index.isin(rows)],
            share_against_all=by_all,
            alpha=None if checked.alpha == ALPHA else checked.alpha,
            notes=notes + found.notes,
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


def _unreliable(diagnostics: Mapping[str, Floats]) -> pd.Series:
    """Return the verdict on each cell that has a score, by its row."""
    return pd.Series(diagnostics["reliable"] == 0)[~np.isnan(diagnostics["reliability"])]
