"""Lists, numbers and views as a reader would say them."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import _io
from .._feedback import in_words
from ..pl._canvas import display_names


class Sentence(NamedTuple):
    """A bold `lead`, which must be true when read alone, and the `rest`."""

    lead: str
    rest: str = ""


def some_of(groups: Sequence[str], most: int) -> str:
    """Return `“a”, “b” and 3 more`."""
    rest = [f"{len(groups) - most} more"] if len(groups) > most else []
    return in_words([f"“{group}”" for group in groups[:most]] + rest)


def counted(count: int, one: str, several: str = "") -> str:
    """Return `1 map` or `1,200 maps`."""
    return f"{count:,} {one if count == 1 else several or f'{one}s'}"


def percent(share: float) -> str:
    """Return a share, which is never rounded to none or to all."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def as_printed(value: float) -> float:
    """Round a share or a correlation as the page does, so that a threshold agrees with the text."""
    return round(float(value), 2)


def named(reference: _io.Reference) -> str:
    """Return the short name of a reference, which may consist of several views."""
    return " + ".join(display_names([source.description for source in reference.sources]))


def distinct(notes: Sequence[str]) -> list[str]:
    """Return each note once. Tools that find the same thing may end it with different estimates."""
    by_finding: dict[str, str] = {}
    for note in notes:
        by_finding.setdefault(note.partition(". ")[0], note)
    return [*by_finding.values()]
