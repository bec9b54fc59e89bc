"""The rows of `tl.audit` as a reader needs them: graded, with a group's splits joined, and with advice."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._feedback import in_words
from ..core.base.arrays import Ints
from ..tl._audit import Audited
from ..tl._audit_words import Phrasing

SERIOUS, NOTABLE, SLIGHT, REAL = "serious", "notable", "slight", "real"
_GRADES = {SERIOUS: 0.15, NOTABLE: 0.05, SLIGHT: 0.0}  # the least severity of each
_FEW = 0.05  # of a group: fewer misplaced cells change no one's reading of it
_LISTED = 4  # sizes of pieces
_ADVICE = {
    "false split": "Treat these pieces as one population, unless marker genes tell them apart.",
    "misplaced cells": "Do not call them a subtype, and check them for doublets and low counts.",
    "false gap": "Treat them as separate only if marker genes tell them apart.",
    "false contact": "Do not conclude that they are similar, or that one turns into the other.",
}


@dataclass(frozen=True)
class GradedFinding:
    """Something that a map shows, and the sets of `cells` that a click on it selects.

    The cells are rows of the shown cells. The `name` is unique on the page. `strays_of` is the
    group of some cells that are probably doublets or mislabelled.
    """

    map: str
    name: str
    kind: str
    grade: str
    sentence: str
    cells: list[Ints]
    groups: frozenset[str]
    strays_of: str | None

    @property
    def label(self) -> str:
        """What it is, and how much it matters."""
        return self.kind if self.grade == REAL else f"{self.kind}, {self.grade}"

    @property
    def advice(self) -> str:
        """What to do about it."""
        return _ADVICE.get(self.kind, "")

    @property
    def matters(self) -> bool:
        """Whether it is false, and more than slightly."""
        return self.grade in (SERIOUS, NOTABLE)


class _Split(NamedTuple):
    """A false gap between two pieces of one group. A piece is known by its island."""

    finding: GradedFinding
    phrasing: Phrasing

    @property
    def larger(self) -> int:
        return self.phrasing.finding.first.island

    @property
    def smaller(self) -> int:
        return self.phrasing.finding.second.island


def graded(
    title: str, audited: Audited, references: list[str], rows: Ints, word: str
) -> list[GradedFinding]:
    """Return the findings on one map, the worst first.

    `references` are the names of its views. `rows` places its cells among those shown, and
    `word` is what a count of them is called.
    """
    findings, splits = [], defaultdict(list)
    for place, (plain, sides) in enumerate(zip(audited.phrasings, audited.cells, strict=True)):
        first, second = (f"“{name}”" for name in plain.names)
        phrasing, found = replace(plain, names=(first, second), cells=word), plain.finding
        grade = (
            next(g for g, s in _GRADES.items() if found.severity >= s) if found.is_false else REAL
        )
        finding = GradedFinding(
            map=title,
            name=f"{title} {place}",
            kind=found.verdict.replace("_", " "),
            grade=grade,
            sentence=f"{phrasing.statement} {phrasing.dissent(references)}".strip(),
            cells=[rows[side] for side in sides],
            groups=frozenset(plain.names),
            strays_of=None if plain.stray_side is None else plain.names[plain.stray_side],
        )
        if found.is_false and found.first.group == found.second.group:
            splits[found.first.group].append(_Split(finding, phrasing))
        else:
            findings.append(finding)
    joined = [finding for of_group in splits.values() for finding in _joined(of_group)]
    return sorted(joined + findings, key=lambda finding: [*_GRADES, REAL].index(finding.grade))


def _joined(splits: list[_Split]) -> Iterator[GradedFinding]:
    """Turn a group's false gaps, which come worst first, into as few findings as stay true.

    The audit pairs each piece with at most one larger piece, so the false gaps form trees. Only the
    pieces of one tree are known to belong together: the gap to any other piece may be real.
    """
    by_piece = {split.smaller: split for split in splits}
    trees, misplaced = defaultdict(list), []
    for split in splits:
        path = [split]
        while path[-1].larger in by_piece:
            path.append(by_piece[path[-1].larger])
        if any(step.phrasing.is_misplaced for step in path):
            misplaced.append(split)
        else:
            trees[path[-1].larger].append(split)
    yield from map(_pieces, trees.values())
    if misplaced:
        yield _misplaced(misplaced)


def _pieces(tree: list[_Split]) -> GradedFinding:
    """Describe pieces that belong together, and say how much of their group they are."""
    by_island = {
        island: cells
        for split in tree
        for island, cells in zip((split.larger, split.smaller), split.finding.cells, strict=True)
    }
    pieces = sorted(by_island.values(), key=len, reverse=True)
    worst, count = tree[0], sum(map(len, pieces))
    name, total, word = worst.phrasing.names[0], worst.phrasing.totals[0], worst.phrasing.cells
    sizes = in_words([f"{len(piece):,}" for piece in pieces[:_LISTED]])
    sizes = f"the largest of {sizes}" if len(pieces) > _LISTED else f"of {sizes}"
    subject = f"The {total:,}" if count == total else f"{count:,} of the {total:,}"
    sentence = (
        f"{subject} {word} of {name} are drawn as {len(pieces)} separate pieces, {sizes} cells, "
        "but these pieces are not separate in the data."
    )
    return replace(worst.finding, kind="false split", sentence=sentence, cells=pieces)


def _misplaced(splits: list[_Split]) -> GradedFinding:
    """Describe a group's misplaced cells. A click selects them alone, so that they can be named."""
    cells = [split.finding.cells[1] for split in splits]
    worst, count = splits[0], sum(map(len, cells))
    name, total, word = worst.phrasing.names[0], worst.phrasing.totals[0], worst.phrasing.cells
    sentence = (
        f"{count:,} of the {total:,} {word} of {name} are drawn away from the cells of that group "
        "that they resemble in the data."
    )
    grade = NOTABLE if worst.finding.matters and count >= _FEW * total else SLIGHT
    return replace(
        worst.finding, kind="misplaced cells", grade=grade, sentence=sentence, cells=cells
    )
