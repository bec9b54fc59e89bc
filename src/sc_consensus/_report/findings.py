"""The rows of `tl.audit` as a reader needs them: graded, one per type's splits, and with advice."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import count

from ..core.base.arrays import Ints
from ..tl._audit import Audited
from .words import in_words

SERIOUS, NOTABLE, SLIGHT, REAL = "serious", "notable", "slight", "real"
_GRADES = {SERIOUS: 0.15, NOTABLE: 0.05, SLIGHT: 0.0}  # the least severity of each
_FEW = 0.05  # of a group: fewer strays change no one's reading of it
_LISTED = 4  # sizes of pieces
_ADVICE = {
    "split": "Treat it as one population, unless marker genes tell the pieces apart.",
    "strays": "Do not name them as a subtype; check them for doublets and low counts.",
    "gap": "Call them separate only if marker genes say so.",
    "contact": "Do not infer a transition or a likeness.",
}


@dataclass(frozen=True)
class Finding:
    """Something that a map shows, with the rows in the light copy of each set of cells concerned.

    Its `name` is unique on the page. `subject` is its short wording, and `sentence` the full one.
    """

    map: str
    name: str
    kind: str
    grade: str
    subject: str
    sentence: str
    cells: list[Ints]

    @property
    def advice(self) -> str:
        """What to do about it."""
        return "" if self.grade == REAL else _ADVICE[self.kind]

    @property
    def matters(self) -> bool:
        """Whether it is false, and more than slightly."""
        return self.grade in (SERIOUS, NOTABLE)


def graded(title: str, audited: Audited, rows: Ints) -> list[Finding]:
    """Return the findings on one map, the gravest first. `rows` places its cells in the light copy."""
    findings, splits = [], defaultdict(list)
    for place, row, sides in zip(count(), audited.table.itertuples(), audited.cells):
        truth, kind = row.verdict.split("_")
        grade = REAL if truth == REAL else next(g for g, s in _GRADES.items() if row.severity >= s)
        subject = f"The {kind} between “{row.group}” and “{row.other}”"
        cells = [rows[side] for side in sides]
        sentence = re.sub(r": do not read [a-z ]+\.", ".", row.sentence)  # the advice says more
        found = Finding(title, f"{title} {place}", kind, grade, subject, sentence, cells)
        if row.group == row.other and truth != REAL:
            splits[row.group].append((found, audited.are_strays[place]))
        else:
            findings.append(found)
    findings = [_merged(group, parts) for group, parts in splits.items()] + findings
    return sorted(findings, key=lambda finding: [*_GRADES, REAL].index(finding.grade))


def _merged(group: str, parts: list[tuple[Finding, bool]]) -> Finding:
    """Make one finding of a group's false splits, which come worst first."""
    cells = [*{side.tobytes(): side for found, _ in parts for side in found.cells}.values()]
    n_strays = sum(len(found.cells[1]) for found, are_strays in parts if are_strays)
    strays = {found.cells[1].tobytes() for found, are_strays in parts if are_strays}
    sizes = sorted((len(side) for side in cells if side.tobytes() not in strays), reverse=True)
    if len(sizes) == 1:
        grade = SLIGHT if n_strays < _FEW * sizes[0] else NOTABLE
        grade = grade if parts[0][0].matters else SLIGHT
        subject = f"{n_strays:,} strays of “{group}”"
        sentence = f"{subject} lie away from its {sizes[0]:,} other cells, but not so in the data."
        return replace(
            parts[0][0], kind="strays", grade=grade, subject=subject, sentence=sentence, cells=cells
        )
    counts = [f"{size:,}" for size in sizes[:_LISTED]] + ["fewer"] * (len(sizes) > _LISTED)
    sentence = (
        f"“{group}” is drawn in {len(sizes)} pieces, of {in_words(counts)} cells"
        f"{f', beside {n_strays:,} strays' * bool(n_strays)}. The data does not part them."
    )
    subject = f"The split of “{group}” into {len(sizes)} pieces"
    worst = next(found for found, are_strays in parts if not are_strays)
    return replace(worst, kind="split", subject=subject, sentence=sentence, cells=cells)
