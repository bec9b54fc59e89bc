"""Keeping a command that changes a file in place from undoing what another has saved meanwhile."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._io.store.atomic import entries, place
from ._paths import is_same


@contextmanager
def guarded(source: Path, target: Path) -> Iterator[Callable[[], None]]:
    """Enter this before reading `source`, and call what it yields just before replacing `target`.

    If they are one file and it has changed, that call refuses. Otherwise, no other command passes
    its own call until the body ends.
    """
    before = _state(target) if is_same(source, target) else None
    with ExitStack() as held:

        def claim() -> None:
            with suppress(OSError):  # without locks, only two that end at once go unnoticed
                held.enter_context(_locked(place(target).parent))
            if before is not None and _state(target) != before:
                raise OSError(
                    f"{target} was changed by another program while this command ran, so it was not "
                    "replaced and this result was not saved. Run the command again."
                )

        yield claim


def _state(path: Path) -> dict[Path, tuple[int, int, int]]:
    """Return what changes when a file, or any file of a store, is written or replaced."""
    files = {entry: entry.stat() for entry in entries(path.resolve()) if entry.is_file()}
    return {file: (x.st_ino, x.st_size, x.st_mtime_ns) for file, x in files.items()}


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock a folder. That leaves no file behind, and does not disturb HDF5's locks on files."""
    with ExitStack() as opened:
        if sys.platform != "win32":
            import fcntl

            opened.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
