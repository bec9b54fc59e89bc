"""Which map is best, or why that cannot be said."""

import pandas as pd

from .._feedback import in_words
from .scores import MARGIN, HeldOutScores
from .study import Study
from .words import Sentence

_NAMED = 3  # maps in one sentence
_NONE = "No best map can be named."


def best_map(study: Study) -> Sentence | None:
    """Name a map only if it leads on data that was not used to make it."""
    held, is_alone = study.held_out, len(study.scores) < 2
    if held is None:
        return None if is_alone else Sentence(_NONE, _why_none_is_scored(study))
    if held.ranking.empty:
        reason = (
            f"The cells differ by no more than noise in {held.name}, so no map can be scored there."
        )
        return Sentence(_NONE, reason)
    if len(held.ranking) == 1:
        title = held.ranking.index[0]
        if is_alone:
            return Sentence(
                f"{title} was also scored on data that was not used to make it.", _scores(held)
            )
        reason = f"Only {title} could be scored on {held.name}"
        if held.made_from_it:
            reason += f", which was used to make {in_words(held.made_from_it)}"
        return Sentence(_NONE, f"{reason}. {_scores(held)}")
    if held.winner is None:
        reason = (
            f"On {held.name}, which was not used to make them, the best two maps differ by less than "
            f"{100 * MARGIN:.0f} percentage point, which may be chance."
        )
        return Sentence(_NONE, f"{reason} {_scores(held)}")
    among = f" of the {len(held.ranking)} that could be compared" * bool(held.made_from_it)
    reason = f"It scores highest on {held.name}, which was not used to make these maps."
    return Sentence(f"{held.winner} is the best map{among}.", f"{reason} {_scores(held)}")


def _why_none_is_scored(study: Study) -> str:
    if not study.are_data:
        return "The maps could only be compared with each other, and agreement does not make one right."
    if study.request.held_out:
        return (
            "Every map was computed from data that includes the held-out data, so none can be scored "
            "fairly on it. Hold the data out first, and then compute the maps."
        )
    return (
        "The maps could only be scored on the data that they were computed from, where a map also "
        "gains by reproducing noise. For a fair comparison, set some counts aside with "
        "sct.pp.split_counts before you compute the maps."
    )


def _scores(held: HeldOutScores) -> str:
    shares = [f"{share:.0%} in {title}" for title, share in held.ranking.head(_NAMED).items()]
    text = (
        f"The share of the variation there that a cell's neighbours explain is {in_words(shares)}."
    )
    if pd.notna(baseline := held.baseline["explained"]):
        text += f" For comparison, it is {baseline:.0%} in {held.reference} itself."
    return text
