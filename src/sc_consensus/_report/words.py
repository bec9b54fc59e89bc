"""Lists, shares and views as a reader would say them."""

from collections.abc import Sequence

from .. import _io
from ..pl._canvas import display_names


def in_words(items: Sequence[str], word: str = "and") -> str:
    """Return `a, b and c`."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def some_of(groups: Sequence[str], most: int) -> str:
    """Return `“a”, “b” and 3 more`."""
    rest = [f"{len(groups) - most} more"] if len(groups) > most else []
    return in_words([f"“{group}”" for group in groups[:most]] + rest)


def percent(share: float) -> str:
    """Return a share, which is never rounded to nothing."""
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def named(data: _io.Data, keys: Sequence[_io.Key]) -> str:
    """Return the views' short names."""
    return ", ".join(display_names(_io.described(data, keys)))
