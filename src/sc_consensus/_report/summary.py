"""What a reader should know after the answer: what the first map gets right and wrong, and the rest."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._feedback import in_words
from ..tl._cluster_words import MEANINGS
from .audits import FEWEST_CELLS, Audit
from .best_map import best_map
from .clusters import Clusters
from .contributions import Contributions
from .findings import GradedFinding
from .normal import CORRELATIONS, IN_ORDER, NORMAL
from .study import Study
from .words import Sentence, as_printed, counted, percent, some_of

_NAMED = 3  # findings or groups in one sentence
_LEADING = 2 / 3  # of a group's contributions: twice as much as the other modalities add
_MOST = 0.5  # of the cells


class Reading(NamedTuple):
    """What a map gets `right` and `wrong`, its worst `findings`, and how many `more` matter."""

    right: list[Sentence]
    wrong: list[Sentence]
    findings: list[GradedFinding]
    more: int


def warnings(study: Study) -> list[Sentence]:
    """Return what changes the meaning of all the rest."""
    sentences = [
        Sentence("Also:" if place else "Read this first.", note.replace("`", ""))
        for place, note in enumerate([*study.removed, *study.notes])
    ]
    if not study.are_data:
        lack = (
            "Each map is therefore compared with the other maps, and an error that they all share "
            "cannot be found."
        )
        sentences.append(Sentence("The object holds maps, but not the data behind them.", lack))
    return sentences


def reading(study: Study, audit: Audit) -> Reading:
    """Sort what the first map shows, from neighbours to large distances."""
    found = Reading([], [], audit.important[:_NAMED], len(audit.important[_NAMED:]))
    if audit.share_unreliable > _MOST:
        lead = "Which cells are drawn together is a poor guide to which cells are similar."
        found.wrong.append(Sentence(lead, "Most cells are unreliable."))
    elif len(audit.worst) < len(audit.shares):
        found.right.append(_neighbours(audit))
    if audit.real:
        count = counted(len(audit.real), "gap or contact", "gaps and contacts")
        lead = f"{count} between groups {'is' if len(audit.real) == 1 else 'are'} real."
        found.right.append(Sentence(lead, "The data shows the same as the map there."))
    if not np.isnan(study.own_cpd):
        is_kept = as_printed(study.own_cpd) > CORRELATIONS[1]
        (found.right if is_kept else found.wrong).append(_distances(study, audit, is_kept=is_kept))
    return found


def _neighbours(audit: Audit) -> Sentence:
    total = len(audit.shares)
    good, groups = total - len(audit.worst), counted(total, "group")
    if total < audit.groups.nunique():
        groups += f" with at least {FEWEST_CELLS} cells"
    where = f"in {good:,} of the {groups}" if good < total or total == 1 else f"in all {groups}"
    return Sentence(
        f"Cells are drawn next to similar cells {where}.",
        f"In each of these, at most {NORMAL:.0%} of the cells are unreliable.",
    )


def _distances(study: Study, audit: Audit, *, is_kept: bool) -> Sentence:
    rest = (
        f"Distances in {audit.title} have a rank correlation of {study.own_cpd:.2f} with those in "
        f"{audit.reference}. Ordinary UMAPs reach {CORRELATIONS[0]} to {CORRELATIONS[1]}, and "
        f"{IN_ORDER} or more counts as good."
    )
    if audit.reference != study.reference:
        rest += (
            f" The table of scores below gives {study.scores['cpd'].iloc[0]:.3f}, because it "
            f"compares every map with {study.reference}."
        )
    if as_printed(study.own_cpd) >= IN_ORDER:
        return Sentence("The distances between groups are roughly right.", rest)
    if is_kept:
        return Sentence("The distances between groups are truer than in ordinary UMAPs.", rest)
    lead = "The distances between groups can be misleading."
    return Sentence(lead, f"{rest} To compare how different groups are, use the data itself.")


def remarks(study: Study) -> list[Sentence]:
    """Return what else a reader who stops here should know."""
    sentences = [best] if (best := best_map(study)) else []
    if others := [audit for audit in study.audits if audit is not study.figure]:
        sentences.append(_other_maps(others))
    if study.figure and (strays := _strays(study.figure)):
        sentences.append(strays)
    if study.clusters.pairs:
        sentences.append(_clusters(study.clusters))
    if mixed := [row.group for row in study.clusters.rows if row.has_two_populations]:
        verb = "is itself" if len(mixed) == 1 else "are each"
        rest = f"{some_of(mixed, _NAMED)} {verb} two separate populations."
        sentences.append(Sentence("Some clusters should be split.", rest))
    if study.figure and study.figure.share_against_all is not None:
        sentences.append(_one_modality(study.figure, study.reference))
    if study.contributions:
        sentences.append(_contributions(study.contributions))
    if study.left_out:
        sentences.append(
            Sentence("Some of the data was left out:", f"{'; '.join(study.left_out)}.")
        )
    if not (sample := study.shown.sample).is_whole:
        count = len(sample.rows) - len(sample.extra)
        lead = f"This report is based on a sample of {count:,} of the {sample.n_cells:,} cells."
        rest = (
            "The sample favours rare groups, and the numbers of cells in the findings refer to it."
        )
        if len(sample.extra):
            rest += f" The maps also show {counted(len(sample.extra), 'further unreliable cell')}."
        sentences.append(Sentence(lead, rest))
    return sentences


def _strays(audit: Audit) -> Sentence | None:
    groups = [*dict.fromkeys(own.strays_of for own in audit.real if own.strays_of is not None)]
    if not groups:
        return None
    return Sentence(
        "Some cells are probably doublets or mislabelled.",
        f"Small parts of {some_of(groups, _NAMED)} lie among cells of other labels in the data, and the "
        "map is right to draw them there.",
    )


def _clusters(clusters: Clusters) -> Sentence:
    counts = {verdict: len(pairs) for verdict, pairs in clusters.by_verdict.items()}
    listed = [f"{counted(n, 'is', 'are')} {name} ({MEANINGS[name]})" for name, n in counts.items()]
    rest = (
        f"Of {counted(len(clusters.pairs), 'pair')} of neighbouring clusters, {in_words(listed)}."
    )
    if "unsupported" in counts:
        return Sentence("Some clusters may not be real.", rest)
    if "untested" in counts:
        why = "" if clusters.counted else " The full test needs counts that the object lacks."
        return Sentence("Not all clusters could be tested.", rest + why)
    return Sentence("Every cluster differs from its neighbours.", rest)


def _other_maps(audits: Sequence[Audit]) -> Sentence:
    by_reference = defaultdict(list)
    for audit in audits:
        worst = "".join(
            f" (and {percent(share)} in its worst group, “{group}”)"
            for group, share in audit.worst.head(1).items()
        )
        share = percent(audit.share_unreliable)
        by_reference[audit.reference].append(f"{share} in {audit.title}{worst}")
    parts = [
        f"Compared with {reference}, the share of unreliable cells is {in_words(shares)}."
        for reference, shares in by_reference.items()
    ]
    lead = "Other maps were checked too." if len(audits) > 1 else "Another map was checked too."
    return Sentence(lead, " ".join(parts))


def _one_modality(audit: Audit, reference: str) -> Sentence:
    return Sentence(
        f"{audit.title} does not show all modalities.",
        f"It is based on {audit.reference} alone. Compared with {reference}, "
        f"{percent(audit.share_against_all or 0)} of its cells would be unreliable. That includes "
        "differences between cells that only another modality measures, which this map could not show.",
    )


def _contributions(found: Contributions) -> Sentence:
    shares = found.shares
    if len(shares) == 1:
        given = [f"{share:.0%} from {name}" for name, share in shares.iloc[0].items()]
        lead = f"Several {found.plural} were combined."
        return Sentence(lead, f"What only one of them shows comes {in_words(given)}.")
    parts = []
    for name, column in shares.items():
        if len(led := column[column >= _LEADING].sort_values(ascending=False).index):
            parts.append(f"For {some_of(led, _NAMED)}, it is {name}.")
    if not parts:
        rest = "In no group does one of them give two thirds of what they do not share."
        return Sentence(f"The {found.plural} add about as much as each other.", rest)
    return Sentence(f"In some groups, one {found.noun} adds more than the others.", " ".join(parts))
