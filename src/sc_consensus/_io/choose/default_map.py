"""The one rule for which map is meant when the user names none, and its orders of preference."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..base import words
from .sources import Source

Preference: TypeAlias = Callable[[Source], bool]

TAKE_NEW_CELLS = ("comds", "locomds", "consensus_map", "multisne", "dreams", "steer")


def preferred(maps: Sequence[Source], order: Sequence[Preference]) -> list[Source]:
    """Return the maps that meet the first preference that any of them meets, or none."""
    return next(filter(None, ([*filter(wish, maps)] for wish in order)), [])


def _called(entry: str) -> Preference:
    return lambda source: source.entry == entry


def _made_by(*tools: str) -> Preference:
    return lambda source: source.record is not None and source.record["tool"] in tools


def _saying(word: str) -> Preference:
    return lambda source: words.says(source.key, [word])


def _published(wish: Preference) -> Preference:
    """Narrow a preference to what a user would publish, which a map of `pp.candidates` is not."""
    return lambda source: wish(source) and not words.says(source.key, ["cand"])


def _any(_: Source) -> bool:
    return True


_UMAP, _TSNE = map(_saying, words.FAMILIAR_MAPS)

# Among our maps: one of `tl.consensus_map`, and the result to show beside its inputs.
CONSENSUS = (_called("X_consensus_map"), _made_by("consensus_map"))
RESULT = (*CONSENSUS, _called("X_locomds"), _any)
# Among our maps: the atlas to place new cells in, and the places that they were given.
ATLAS = (lambda source: source.record_key == "locomds", _made_by(*TAKE_NEW_CELLS))
PROJECTION = (_made_by("project"),)
# Among the user's maps: the figure that a report is about.
FIGURE = tuple(map(_published, (_UMAP, _TSNE, _any)))
# Among all maps: the one on which a reader knows their clusters.
FAMILIAR = (_UMAP, _saying("consensus"), _TSNE, _any)
