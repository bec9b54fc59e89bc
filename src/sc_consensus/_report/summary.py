"""The few plain sentences that a report leads with."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from .audits import Audit
from .clusters import Clusters
from .findings import Finding
from .scores import Unseen
from .study import Study
from .words import in_words, percent, some_of

_NAMED = 3  # findings or groups in one sentence
_DEFINING = 2 / 3  # a modality defines a group if it gives twice as much as the rest
_IN_ORDER = 0.8  # a correlation of distances, from which about four pairs in five rank rightly
_MOSTLY_DOUBTED = 0.5


class Sentence(NamedTuple):
    """A bold `lead`, the `rest`, and any finding that a click on it shows."""

    lead: str
    rest: str = ""
    finding: Finding | None = None


class Reading(NamedTuple):
    """What one `may` and `may_not` read from a map."""

    may: list[Sentence]
    may_not: list[Sentence]


def warnings(study: Study) -> list[Sentence]:
    """Return what changes the meaning of all the rest."""
    texts = [*study.judges.caveats, *(change.replace("`", "") for change in study.changes)]
    sentences = [Sentence("Read this first.", text) for text in texts]
    if not study.judges.are_data:
        lack = "So the maps judge each other, and a fault that all share goes unseen."
        sentences.append(Sentence("The object holds maps, but not the data behind them.", lack))
    return sentences


def reading(audit: Audit, cpd: float) -> Reading:
    """Sort what a map shows, from neighbours to large distances."""
    found = Reading([], [])
    if audit.flagged >= _MOSTLY_DOUBTED:
        found.may_not.append(Sentence("Which cells lie together.", "Most are in doubt."))
    elif len(audit.worst) < len(audit.shares):
        but = " but the worst drawn" * bool(len(audit.worst))
        found.may.append(Sentence("Which cells lie together,", f"in every group{but}."))
    if audit.real:
        count = f"{len(audit.real):,} of {len(audit.findings):,} are in the data too."
        found.may.append(
            Sentence(f"{'Its other' if audit.grave else 'Its'} gaps and contacts.", count)
        )
    found.may_not.extend(Sentence(f"{f.subject}.", f.advice, f) for f in audit.grave[:_NAMED])
    if len(audit.grave) > _NAMED:
        found.may_not.append(Sentence("", f"{len(audit.grave) - _NAMED} more are listed below."))
    if cpd >= _IN_ORDER:
        rest = f"Distances correlate at {cpd:.2f} with the data's."
        found.may.append(Sentence("Roughly how far apart groups lie.", rest))
    else:
        rest = f"Distances correlate at only {cpd:.2f} with the data's; measure them there."
        found.may_not.append(Sentence("How far apart groups lie.", rest))
    found.may_not.append(Sentence("That a cluster is a cell type.", "No map can show that."))
    return found


def remarks(study: Study) -> list[Sentence]:
    """Return what else a reader who stops here should know."""
    sentences = [] if study.unseen is None else [_unseen(study.unseen)]
    if study.clusters.pairs:
        sentences.append(_clusters(study.clusters))
    if others := [audit for audit in study.audits if audit is not study.figure]:
        sentences.append(_other_maps(others))
    sentences += [
        _never_held(audit) for audit in study.audits[:1] if audit.flagged_by_all is not None
    ]
    if study.shares is not None:
        sentences.append(_modalities(study.shares))
    if study.left_out:
        sentences.append(Sentence("Left out:", f"{'; '.join(study.left_out)}."))
    if not (sample := study.cast.sample).is_whole:
        lead = f"This rests on a sample of {len(sample.rows):,} of the {sample.n_cells:,} cells."
        sentences.append(Sentence(lead, "It keeps rare groups."))
    return sentences


def _unseen(held: Unseen) -> Sentence:
    if not len(held.ranking):
        return Sentence(f"There is nothing to explain in {held.name}.", "It looks like noise.")
    shares = [f"{share:.0%} in {title}" for title, share in held.ranking.head(_NAMED).items()]
    rest = f"A cell's neighbours explain this much of how cells differ there: {in_words(shares)}"
    if pd.notna(yardstick := held.yardstick["explained"]):
        rest += f", beside {yardstick:.0%} in {held.reference} itself"
    if len(held.ranking) == 1:
        return Sentence(f"{held.ranking.index[0]} never saw {held.name}.", f"{rest}.")
    verdict = "no map is clearly ahead" if held.winner is None else f"{held.winner} tells most"
    return Sentence(f"On {held.name}, which they never saw, {verdict}.", f"{rest}.")


def _clusters(clusters: Clusters) -> Sentence:
    counts = {verdict: len(pairs) for verdict, pairs in clusters.by_verdict.items()}
    listed = in_words([f"{n:,} {'are' if n > 1 else 'is'} {name}" for name, n in counts.items()])
    total = len(clusters.pairs)
    rest = f"Of {total:,} pair{'s' * (total > 1)} of neighbouring clusters, {listed}."
    if "unsupported" in counts:
        return Sentence("Some clusters may not be real.", rest)
    if "untested" in counts:
        return Sentence("Not all clusters could be tested.", rest)
    return Sentence("Every cluster differs from its neighbours.", rest)


def _other_maps(audits: Sequence[Audit]) -> Sentence:
    by_judge = defaultdict(list)
    for audit in audits:
        worst = "".join(f" ({percent(s)} of “{group}”)" for group, s in audit.worst.head(1).items())
        by_judge[audit.judge].append(f"{percent(audit.flagged)} in {audit.title}{worst}")
    parts = [f"{in_words(shares)}, judged by {judge}" for judge, shares in by_judge.items()]
    return Sentence("In doubt in the other maps:", f"{'; '.join(parts)}.")


def _never_held(audit: Audit) -> Sentence:
    return Sentence(
        f"{audit.title} shows only {audit.judge}.",
        f"Against all modalities, {percent(audit.flagged_by_all or 0)} of its cells would be out of "
        "place. That counts what its input never held, which is no fault of the layout.",
    )


def _modalities(shares: pd.DataFrame) -> Sentence:
    if len(shares) == 1:
        given = [f"{name} {share:.0%}" for name, share in shares.iloc[0].items()]
        return Sentence("The modalities' contributions are", f"{in_words(given)}.")
    parts = []
    for name, column in shares.items():
        if len(defined := column[column >= _DEFINING].sort_values(ascending=False).index):
            parts.append(f"For {some_of(defined, _NAMED)}, it is {name}.")
    if not parts:
        return Sentence("The modalities define the groups together.", "None stands out in any.")
    return Sentence("Some groups are defined mostly by one modality.", " ".join(parts))
