"""Failures that lie with the file system and not with a file, in words that say what to do."""

import errno
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_NO_LOCKS = "unable to lock file"


class NoLocksError(OSError):
    """HDF5 could not lock a file, as on some network drives."""


class _NoRoomError(OSError):
    """A file could not be written for want of space."""


def is_fault_of_system(error: BaseException) -> bool:
    """Return whether a file failed to open for a reason that says nothing about its content."""
    if isinstance(error, BlockingIOError | PermissionError | NoLocksError):
        return True
    return isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE)


@contextmanager
def locking(path: Path) -> Iterator[None]:
    """Explain why HDF5 could not lock `path`, if that is how the body fails."""
    try:
        yield
    except OSError as error:
        if _NO_LOCKS not in str(error) or isinstance(error, BlockingIOError):
            raise
        raise NoLocksError(
            f"{path} cannot be opened, because its file system does not support the locks that HDF5 "
            "uses. Set the environment variable HDF5_USE_FILE_LOCKING=FALSE, and run this again."
        ) from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` and the cause, if the body fails for want of space or of locks."""
    try:
        with locking(path):
            yield
    except _NoRoomError:
        raise
    except Exception as error:
        if not (number := _lack_of_room(error)):
            raise
        raise _NoRoomError(
            f"{path} could not be written: {os.strerror(number).lower()}. Make room, or choose "
            "another folder. The new file needs space of its own, even if it replaces another."
        ) from error


@contextmanager
def failed_writes_raised() -> Iterator[None]:
    """Raise a write that fails for want of space while h5py closes an array.

    h5py cannot raise there. It prints a traceback for each array, and goes on with an incomplete file.
    """
    failures: list[BaseException] = []
    hooks = sys.excepthook, sys.unraisablehook

    def note(error: Any, hook: Callable[..., Any], *arguments: Any) -> None:
        failures.append(error) if _lack_of_room(error) else hook(*arguments)

    sys.excepthook = lambda kind, error, trace: note(error, hooks[0], kind, error, trace)
    sys.unraisablehook = lambda event: note(event.exc_value, hooks[1], event)
    try:
        yield
    finally:
        sys.excepthook, sys.unraisablehook = hooks
        if failures:
            raise failures[0]


def _lack_of_room(error: BaseException | None) -> int | None:
    """Return the system's number for it, if `error` or one before it says that there was no room.

    After a failed write, HDF5 also fails to close the file. That error hides the first, and either
    may have the number only in its text.
    """
    while error is not None:
        in_text = map(int, re.findall(r"(?i)\berrno (?:= )?(\d+)", str(error)))
        if found := {getattr(error, "errno", None), *in_text} & _NO_ROOM:
            return found.pop()
        error = error.__cause__ or error.__context__
    return None
