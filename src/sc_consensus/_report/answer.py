"""The answer to "Can I trust this figure?": yes, mostly or no, with the reason and what is normal."""

from collections.abc import Sequence
from dataclasses import dataclass

from .audits import Audit
from .findings import GradedFinding
from .normal import CORRELATIONS, MOST_UNRELIABLE, N_SETS, N_WITH_FINDINGS, NORMAL
from .study import Study
from .words import as_printed, counted, percent

YES, MOSTLY, NO, UNKNOWN = "Yes", "Mostly", "No", "Not known"
_TOO_MANY = 0.25  # unreliable cells: over twice the share in any ordinary map that was measured
_MOST_OF_A_GROUP = 0.5


@dataclass(frozen=True)
class Answer:
    """The `word` of the answer, its `headline` and `reason`, and the `background` to read them by.

    The reason leads up to the `worst` finding, if there is one. The `limit` is what the map cannot
    show, however well it is drawn.
    """

    word: str
    headline: str
    reason: str
    background: str = ""
    worst: GradedFinding | None = None
    limit: str = ""
    advice: str = ""

    @classmethod
    def of(cls, study: Study) -> "Answer":
        """Answer for the first map."""
        if (audit := study.figure) is None:
            return cls(
                UNKNOWN,
                f"{study.panels[0].title} could not be checked.",
                "The object holds nothing else to compare it with. To check a map, such as a UMAP, "
                "name it as basis, and the representation that it was computed from as use_rep.",
            )
        word, are_data = answer_for(audit), study.are_data
        headline = {
            YES: f"{audit.title} shows correctly which cells are similar",
            MOSTLY: f"{audit.title} is right for most cells, but misleading in places",
            NO: f"{audit.title} places too many cells wrongly",
        }[word] + ("." if are_data else ", as far as the other maps can tell.")
        lack, limit = _limit(study, audit)
        worst, advice = next(iter(audit.important), None), _advice(audit, word, are_data=are_data)
        if word == YES and lack:
            word, headline = MOSTLY, f"{audit.title} is right about {audit.reference}, but {lack}."
        advice += " Look at a map of all modalities too." * bool(limit)
        return cls(
            word,
            headline,
            _reason(audit),
            _background(audit),
            worst,
            limit,
            advice + _on_distances(study),
        )


def answer_for(audit: Audit) -> str:
    """Return `YES`, `MOSTLY` or `NO`."""
    share = as_printed(audit.share_unreliable)
    if share > _TOO_MANY:
        return NO
    has_fault = bool(audit.important) or (audit.shares > _MOST_OF_A_GROUP).any()
    return MOSTLY if share > NORMAL or has_fault else YES


def _reason(audit: Audit) -> str:
    share = as_printed(audit.share_unreliable)
    level = "normal" if share <= NORMAL else f"{'far ' * (share > _TOO_MANY)}more than normal"
    amount = f"{percent(audit.share_unreliable)} of its cells are unreliable"
    sentences = [f"Compared with {audit.reference}, {amount}, which is {level}."]
    if audit.alpha is not None:
        sentences.append(
            "What is normal holds for the default threshold, whereas these cells were marked with "
            f"alpha = {audit.alpha:g}."
        )
    if count := len(audit.important):
        worst = ". The worst case" * (count > 1)
        sentences.append(f"In {counted(count, 'place')}, it {_faults(audit.important)}{worst}:")
    elif audit.slight:
        sentences.append("Apart from slight errors, no groups are wrongly separated or joined.")
    elif audit.real:
        sentences.append("No groups were found to be wrongly separated or joined.")
    return " ".join(sentences)


def _limit(study: Study, audit: Audit) -> tuple[str, str]:
    """Say what the map leaves out that matters, as a clause of the headline and as a sentence."""
    if as_printed(share := audit.share_against_all or 0) > NORMAL:
        return (
            "misses what the other measurements add",
            f"Compared with {study.reference} together, {percent(share)} of its cells are unreliable.",
        )
    return "cannot show the differences that the batch correction removed" * bool(study.removed), ""


def _advice(audit: Audit, word: str, *, are_data: bool) -> str:
    if word == NO:
        other = (
            " If it was computed from something else, such as fewer components or a batch "
            "correction, name that as use_rep and make the report again."
        )
        return "Draw no conclusions from this map." + other * are_data
    if len(audit.worst) or audit.important:
        return "Judge the groups that are named here by their markers, and not by where they lie."
    return "You can read from the map which cells are alike."


def _on_distances(study: Study) -> str:
    is_ordinary = as_printed(study.own_cpd) <= CORRELATIONS[1]
    return " Do not compare the distances between groups." * is_ordinary


def _faults(findings: Sequence[GradedFinding]) -> str:
    """Say in what way a map is wrong."""
    are_contacts = [finding.kind == "false contact" for finding in findings]
    if all(are_contacts):
        return "joins cells that do not belong together"
    return "separates cells that belong together" + " or joins cells that do not" * any(
        are_contacts
    )


def _background(audit: Audit) -> str:
    return (
        "A cell is unreliable if the map draws it away from similar cells or among dissimilar ones. "
        f"Similarity is measured in {audit.reference}, called “the data” here. Up to "
        f"{NORMAL:.0%} is normal: the UMAPs of {N_SETS} public data sets had at most "
        f"{MOST_UNRELIABLE:.0%} unreliable cells, and {N_WITH_FINDINGS} of them wrongly "
        "separated or joined some groups."
    )
