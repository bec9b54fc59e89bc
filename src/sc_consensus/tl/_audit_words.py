"""A finding of `tl.audit` in words: what the map shows, what the data shows, and what to do."""

import re
from dataclasses import dataclass

from ..core.trust.audit import CONTINUOUS, INTERLEAVED, KIN, Finding

_ADVICE = {
    "false_gap": "Do not conclude from this gap that they differ.",
    "false_contact": "Do not conclude from the map that they are similar.",
}


@dataclass(frozen=True)
class Phrasing:
    """A `finding`, with the `names` of its two groups and the `totals` of cells in them.

    If `is_few`, the second side is a handful of cells of the first side's group. `cells` is the word
    for what is counted.
    """

    finding: Finding
    names: tuple[str, str]
    totals: tuple[int, int]
    is_few: bool
    cells: str = "cells"

    @property
    def is_misplaced(self) -> bool:
        """Whether a few cells are drawn away from the cells that they resemble."""
        return self.is_few and self.finding.is_false

    @property
    def subject(self) -> str:
        """The two sides. A side that is less than half of its group is given with its size."""
        first, second = self.finding.first, self.finding.second
        sizes, name = (len(first.cells), len(second.cells)), self.names[0]
        if self.is_misplaced:
            others = f"{sizes[0]:,} other {self.cells} of that group"
            return f"{sizes[1]:,} misplaced {self.cells} of {name} and {others}"
        if first.group == second.group:
            counts = f"{sizes[0]:,} and {sizes[1]:,} of its {self.totals[0]:,} {self.cells}"
            return f"Two pieces of {name} ({counts})"
        one, other = (
            name if 2 * size > total else f"part of {name} ({size:,} of its {total:,} {self.cells})"
            for name, size, total in zip(self.names, sizes, self.totals, strict=True)
        )
        if 2 * sizes[0] <= self.totals[0] or re.match(
            r"island \d", one
        ):  # our word, not the user's
            one = one[0].upper() + one[1:]
        return f"{one} and {other}"

    @property
    def statement(self) -> str:
        """What the map shows, and whether the data agrees."""
        finding = self.finding
        in_map = "overlap" if finding.map_mixing >= INTERLEAVED else "touch"
        predicates = {
            "real_gap": f"are separate in the map, and {self._in_data} in the data",
            "false_gap": f"are separate in the map, but {self._in_data} in the data",
            "real_contact": f"{in_map} in the map, and {self._in_data} in the data",
            "false_contact": f"{in_map} in the map far more than in the data, where they {self._in_data}",
        }
        if (side := self.stray_side) is None:
            return f"{self.subject} {predicates[finding.verdict]}."
        count = len((finding.first, finding.second)[side].cells)
        return (
            f"{self.subject} {in_map if finding.is_contact else 'are separate'} in the map. In the data, "
            f"many neighbours of those {count:,} {self.cells} carry another label, so they are probably "
            "doublets or mislabelled."
        )

    @property
    def stray_side(self) -> int | None:
        """The side, if any, whose cells lie among those of another label, in the data as in the map."""
        finding = self.finding
        is_own = finding.first.group == finding.second.group
        if is_own or (finding.is_contact and finding.kinship >= KIN):
            return 1 if finding.second.is_stray else 0 if finding.first.is_stray else None
        return None

    @property
    def _in_data(self) -> str:
        """The same words for the same two sets of cells, whatever a map makes of them.

        They speak of neighbours, and never of a gap: that is for the test of clusters to say.
        """
        finding = self.finding
        if finding.data_mixing >= INTERLEAVED:
            return "are mixed"
        if finding.kinship >= KIN:
            return "are often neighbours"
        if finding.data_continuity >= CONTINUOUS:
            return "share a border"
        return "are seldom or never neighbours"

    def dissent(self, references: list[str]) -> str:
        """Say which of several references would not give this verdict alone, if any."""
        against = [references[view] for view, same in enumerate(self.finding.by_view) if not same]
        if not against:
            return ""
        return f"This is not found when {' or '.join(against)} alone is the reference."

    def sentence(self, references: list[str]) -> str:
        """Return the statement, the advice, and any reference that disagrees."""
        parts = self.statement, _ADVICE.get(self.finding.verdict), self.dissent(references)
        return " ".join(filter(None, parts))
