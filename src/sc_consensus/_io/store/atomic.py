"""Replacing a file or a folder so that no failure damages it."""

import ctypes
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # as Linux's headers define them
_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def place(target: Path) -> Path:
    """Return the entry that writing `target` replaces: its folder is resolved, but not itself."""
    return target.resolve() if target.name in ("", "..") else target.parent.resolve() / target.name


def entries(path: Path) -> Iterator[Path]:
    """Yield `path` and all below it, each folder before its contents, and follow no link."""
    yield path
    if path.is_dir() and not path.is_symlink():
        for child in list(path.iterdir()):
            yield from entries(child)


def check_replaceable(target: Path, *, folder: bool = False) -> None:
    """Check that `target` may be written. Only with `folder` may it be one that holds files."""
    parent = place(target).parent
    if not parent.is_dir():
        raise FileNotFoundError(f"The folder of {target} does not exist.")
    if _is_read_only(parent):
        raise PermissionError(f"The folder of {target} is read-only. Choose another folder.")
    if not folder and target.is_dir() and any(target.iterdir()):
        raise IsADirectoryError(
            f"{target} is a folder, and will not be replaced. Choose another name."
        )
    if target.is_symlink() or not target.exists():
        return
    if not (target.is_file() or target.is_dir()):
        raise FileExistsError(f"{target} is not a regular file. Choose another name.")
    for entry in entries(target):
        if not entry.is_symlink() and _is_read_only(entry):
            raise PermissionError(
                f"{entry} is read-only, and will not be replaced. Choose another name, or allow "
                "writing with `chmod`."
            )


@contextmanager
def atomic(target: Path, *, folder: bool = False) -> Iterator[Path]:
    """Yield a path to write to, which replaces `target` in one step if all goes well.

    `target` keeps its permissions. If it is a link, the link is replaced and what it led to is
    left alone. `check_replaceable` says what is refused; call it first to refuse before any work.
    """
    check_replaceable(target, folder=folder)
    target = place(target)
    with tempfile.TemporaryDirectory(prefix=".sc-consensus-", dir=target.parent) as private:
        draft = Path(private) / target.name
        yield draft
        _flush(draft)
        if target.exists():
            _keep_access(target, draft)
        _move(draft, target)


def _is_read_only(path: Path) -> bool:
    """Ask the mode as well as the system, which lets root, as in a container, write anything."""
    if os.name == "nt":  # where a folder's mark forbids nothing, and Documents has it
        return not os.access(path, os.W_OK)
    return not (path.stat().st_mode & _ANY_WRITE and os.access(path, os.W_OK))


def _flush(draft: Path) -> None:
    for entry in entries(draft):
        if entry.is_file() and not entry.is_symlink():
            with entry.open("r+b") as file:
                os.fsync(file.fileno())


def _keep_access(old: Path, new: Path) -> None:
    """Give each entry of `new` the access of its counterpart in `old`."""
    if new.is_symlink():
        return
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if old.is_dir() and not new.is_dir():
        mode &= 0o666
    elif new.is_dir() and not old.is_dir():
        mode |= (mode & 0o444) >> 2  # whoever may read it may enter it
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(AttributeError, OSError):  # not everyone may give a file away
            os.chown(new, *owner)
    with suppress(OSError):  # some network drives have no modes
        new.chmod(mode | stat.S_IWUSR)  # a link may have led to something read-only
    for child in new.iterdir() if new.is_dir() else ():
        _keep_access(_counterpart(old, child), child)


def _counterpart(old: Path, entry: Path) -> Path:
    """Return the entry of the same name in `old`, or else another file there, or else `old`."""
    if (old / entry.name).exists():
        return old / entry.name
    if entry.is_file() and old.is_dir():
        return next((file for file in old.iterdir() if file.is_file()), old)
    return old


def _move(draft: Path, target: Path) -> None:
    if not (os.path.lexists(target) and (target.is_dir() or draft.is_dir())):
        draft.replace(target)
    elif not _exchange(draft, target):
        aside = Path(tempfile.mkdtemp(prefix=f"{target.name}.previous-", dir=target.parent))
        try:
            target.rename(aside / target.name)  # a kill here leaves the old store whole, beside it
            draft.rename(target)
        finally:
            if not os.path.lexists(target):
                (aside / target.name).rename(target)
            shutil.rmtree(aside)


def _exchange(a: Path, b: Path) -> bool:
    """Swap two paths in one step, where the system can: a rename cannot replace a folder."""
    with suppress(AttributeError, OSError, TypeError):
        return (
            ctypes.CDLL(None).renameat2(_AT_FDCWD, bytes(a), _AT_FDCWD, bytes(b), _RENAME_EXCHANGE)
            == 0
        )
    return False
