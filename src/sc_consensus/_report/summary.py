"""The few plain sentences that a report leads with."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from .study import Audit, Finding, Study

_NAMED = 3  # findings or groups in one sentence
_DEFINING = 2 / 3  # a modality defines a group if it gives twice as much as the rest


class Sentence(NamedTuple):
    """A bold `lead`, the `rest`, and the findings that it lists, each with its short wording."""

    lead: str
    rest: str = ""
    findings: Sequence[tuple[Finding, str]] = ()


def summary(study: Study) -> list[Sentence]:
    """Return what a reader who stops here should know."""
    sentences = [Sentence("Read this first.", caveat) for caveat in study.judges.caveats]
    sentences += [Sentence("Read this first.", c.replace("`", "")) for c in study.changes]
    sentences += [_most_faithful(study), *(_doubts(audit) for audit in study.audits if audit.false)]
    if clean := [audit.title for audit in study.audits if not audit.false]:
        sentences.append(Sentence(f"No false gap or contact was found in {in_words(clean, 'or')}."))
    if study.audits:
        sentences.append(_in_doubt(study.audits))
    sentences += [_never_held(audit) for audit in study.audits if audit.flagged_by_all is not None]
    if study.shares is not None:
        sentences.append(_modalities(study.shares))
    if not study.judges.are_data:
        lack = "So these scores say where the maps agree, and a fault that all share goes unseen."
        sentences.append(Sentence("The object holds maps, but not the data behind them.", lack))
    if study.left_out:
        sentences.append(Sentence("Left out:", f"{'; '.join(study.left_out)}."))
    if not (sample := study.cast.sample).is_whole:
        lead = f"This rests on a sample of {len(sample.rows):,} of the {sample.n_cells:,} cells."
        sentences.append(Sentence(lead, "It keeps rare groups."))
    return sentences


def in_words(items: Sequence[str], word: str = "and") -> str:
    """Return `a, b and c`."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _most_faithful(study: Study) -> Sentence:
    scores = study.scores
    ranked = scores.assign(both=scores["knn"] + scores["cpd"])
    best = ranked.sort_values(["local_global", "both"], ascending=False, kind="stable").index[0]
    lead = "only map" if len(scores) == 1 else f"most faithful of the {len(scores)} maps"
    rest = (
        f"It keeps {scores.loc[best, 'knn']:.0%} of each cell's nearest neighbours, and its "
        f"distances correlate at {scores.loc[best, 'cpd']:.2f} with those in {study.judge}."
    )
    for column, what, style in [("knn", "Neighbours", ".0%"), ("cpd", "Large distances", ".2f")]:
        top = scores[column].idxmax()
        if (value := f"{scores.loc[top, column]:{style}}") != f"{scores.loc[best, column]:{style}}":
            rest += f" {what} are kept better by {top} ({value})."
    return Sentence(f"The {lead} is {best}.", rest)


def _percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def _in_doubt(audits: Sequence[Audit]) -> Sentence:
    by_judge = defaultdict(list)
    for audit in audits:
        by_judge[audit.judge].append(f"{_percent(audit.flagged)} in {audit.title}")
    parts = [f"{in_words(shares)}, judged by {judge}" for judge, shares in by_judge.items()]
    return Sentence("Cells whose place is in doubt:", f"{'; '.join(parts)}.")


def _never_held(audit: Audit) -> Sentence:
    return Sentence(
        f"{audit.title} shows only {audit.judge}.",
        f"Against all modalities, {_percent(audit.flagged_by_all or 0)} of its cells would be out of "
        "place. That counts what its input never held, which is no fault of the layout.",
    )


def _doubts(audit: Audit) -> Sentence:
    count = len(audit.false)
    rest = f"(the worst {_NAMED} of {count})" if count > _NAMED else ""
    worst = [(finding, _named(finding)) for finding in audit.false[:_NAMED]]
    return Sentence(f"In {audit.title}, do not believe", rest, worst)


def _named(finding: Finding) -> str:
    counts = f"({' and '.join(f'{len(side):,}' for side in finding.cells)} cells)"
    if finding.group == finding.other:
        return f"the split of “{finding.group}” {counts}"
    what = finding.verdict.removeprefix("false_")
    return f"the {what} between “{finding.group}” and “{finding.other}” {counts}"


def _modalities(shares: pd.DataFrame) -> Sentence:
    if len(shares) == 1:
        given = [f"{name} {share:.0%}" for name, share in shares.iloc[0].items()]
        return Sentence("The modalities' contributions are", f"{in_words(given)}.")
    parts = []
    for name, column in shares.items():
        defined = column[column >= _DEFINING].sort_values(ascending=False).index
        more = [f"{len(defined) - _NAMED} more"] if len(defined) > _NAMED else []
        if groups := [f"“{group}”" for group in defined[:_NAMED]]:
            parts.append(f"For {in_words(groups + more)}, it is {name}.")
    if not parts:
        return Sentence("The modalities define the groups together.", "None stands out in any.")
    return Sentence("Some groups are defined mostly by one modality.", " ".join(parts))
