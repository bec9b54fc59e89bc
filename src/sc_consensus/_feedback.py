"""Log messages and warnings."""

import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

# What a user should know of a result, in whole sentences. A public function warns of each.
Notes: TypeAlias = list[str]

_PACKAGE = str(Path(__file__).parent)
_printed: ContextVar[set[str] | None] = ContextVar("printed", default=None)


def in_words(items: Sequence[str], word: str = "and") -> str:
    """Return `a, b and c`."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def scanpy_n_jobs() -> int | None:
    """Return `scanpy.settings.n_jobs` if the user set it.

    Before 1.13, scanpy cannot tell a user's 1 from its own default.
    """
    if not (scanpy := sys.modules.get("scanpy")):
        return None
    chosen = getattr(scanpy.settings, "model_fields_set", None)
    is_set = scanpy.settings.n_jobs != 1 if chosen is None else "n_jobs" in chosen
    return scanpy.settings.n_jobs if is_set else None


def log(message: str) -> None:
    """Log at scanpy's info level. If scanpy is not imported, nobody has asked for that level."""
    if scanpy := sys.modules.get("scanpy"):
        scanpy.logging.info(message)


def say(message: str, *, is_surprising: bool = False) -> None:
    """Tell the user of a choice made for them. At scanpy's default verbosity, only if it may surprise."""
    if (printed := _printed.get()) is not None:
        if message not in printed:
            printed.add(message)
            print(message)
    elif not is_surprising:
        log(message)
    elif scanpy := sys.modules.get("scanpy"):
        scanpy.logging.warning(message)
    else:
        sys.stderr.write(f"{message}\n")


@contextmanager
def choices_printed() -> Iterator[None]:
    """Make `say` print, so that a command's standard error holds only warnings and errors.

    Each line is printed once, since drawing a figure may run the tool a second time.
    """
    token = _printed.set(set())
    try:
        yield
    finally:
        _printed.reset(token)


class ConsensusWarning(UserWarning):
    """The category of this package's warnings, by which they can be filtered."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line rather than ours."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConsensusWarning, stacklevel=level)


def warn_all(notes: Iterable[str]) -> None:
    """Warn of each of the notes, once."""
    for note in dict.fromkeys(notes):
        warn(note)
