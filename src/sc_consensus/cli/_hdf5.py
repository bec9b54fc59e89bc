"""Following an HDF5 file into the other files that hold parts of it.

Where the source of a virtual dataset is missing, or external storage is too short, HDF5 reads zeros
and reports nothing. So every source is looked up here first, at every level and in HDF5's own order.
"""

import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py

from ._failures import locking

_MOST_LINKS = 16  # that HDF5 follows in a row


class IncompleteError(OSError):
    """A part of a file is missing, or cannot be shown to be there."""


def open_file(path: Path, mode: str = "r") -> h5py.File:
    """Open an HDF5 file, and say so if another process has locked it, or if nothing can."""
    try:
        with locking(path):
            return h5py.File(path, mode)
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open" in str(error):
            raise BlockingIOError(
                f"{path} is in use: another process has it open for writing. Close it there, and run "
                "this again."
            ) from error
        raise


def other_files(path: Path) -> list[Path]:
    """Return the files that hold parts of `path`, up to the first fault that `check_whole` names."""
    with _Walk() as walk, suppress(IncompleteError):
        walk.visit(walk.enter_context(open_file(path)))
    return list(walk.files)


def check_whole(path: Path) -> None:
    """Check that HDF5 will find all the data that `path` refers to."""
    try:
        with _Walk() as walk:
            walk.visit(walk.enter_context(open_file(path)))
    except IncompleteError as error:
        raise IncompleteError(f"{path} cannot be read completely. {error}") from None


class _Walk(ExitStack):
    """A visit to all that a file refers to. The files stay open, as they do when HDF5 reads them."""

    def __init__(self) -> None:
        super().__init__()
        self.files: dict[Path, h5py.File | None] = {}  # None for external storage, which is raw
        self._seen: set[Any] = set()
        self._unfinished: set[Any] = set()

    def visit(self, node: Any) -> None:
        """Check a group with all below it, or a dataset with all its sources."""
        if node.id in self._unfinished:
            raise IncompleteError(f"{_described(node)} is its own source.")
        if node.id in self._seen:
            return
        self._seen.add(node.id)
        if isinstance(node, h5py.Group):
            for key in node:
                if (member := self._member(node, key, 0)) is not None:
                    self.visit(member)
        elif isinstance(node, h5py.Dataset) and node.is_virtual:
            self._unfinished.add(node.id)
            self._check_sources(node)
            self._unfinished.remove(node.id)
        elif isinstance(node, h5py.Dataset) and node.external:
            self._check_storage(node)

    def _member(self, group: h5py.Group, key: str, n_links: int) -> Any:
        """Return a member of a group, or None. Unlike `group[key]`, note each file on the way."""
        link = group.get(key, getlink=True)
        if link is None or n_links > _MOST_LINKS:
            return None
        if isinstance(link, h5py.SoftLink):
            return self._find(group, link.path, n_links + 1)
        if not isinstance(link, h5py.ExternalLink):
            return group[key]
        file = self._open(link.filename, group, _prefixes("HDF5_EXT_PREFIX"))
        if (found := self._find(file, link.path, n_links + 1)) is None:
            raise IncompleteError(
                f"{_described(group)} links to {link.path!r}, which {file.filename} does not hold."
            )
        return found

    def _find(self, start: h5py.Group, name: str, n_links: int = 0) -> Any:
        node = start.file if name.startswith("/") else start
        for key in name.split("/"):
            if key not in ("", "."):
                node = self._member(node, key, n_links) if isinstance(node, h5py.Group) else None
        return node

    def _open(self, name: str, node: Any, prefixes: list[str]) -> h5py.File:
        """Open the file that `node` calls `name`."""
        places = _places(Path(name), Path(node.file.filename), prefixes)
        place = next((place for place in places if place.exists()), None)
        if place is None:
            folders = dict.fromkeys(str(place.absolute().parent) for place in places)
            raise IncompleteError(
                f"{_described(node)} needs another file, but {name} does not exist. HDF5 looks for "
                f"it in {' and '.join(folders)}."
            )
        if self.files.get(place) is None:
            self.files[place] = None
            if not (place.is_file() and h5py.is_hdf5(place)):
                raise IncompleteError(
                    f"{_described(node)} needs {place}, which is not an HDF5 file."
                )
            try:
                self.files[place] = self.enter_context(open_file(place))
            except OSError as error:
                raise IncompleteError(
                    f"{_described(node)} needs {place}, which does not open: {error}"
                ) from error
        return self.files[place]

    def _check_sources(self, dataset: h5py.Dataset) -> None:
        """Check that each source of a virtual dataset is there, large enough, and whole itself."""
        mappings = dataset.id.get_create_plist()
        expanded = os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix())
        prefixes = [*_prefixes("HDF5_VDS_PREFIX"), *filter(None, [expanded])]
        for at in range(mappings.get_virtual_count()):
            filled = mappings.get_virtual_vspace(at)
            if _is_unlimited(filled):
                raise IncompleteError(
                    f"{_described(dataset)} is a virtual dataset of unlimited size, whose sources "
                    "cannot be checked. Read it in Python, check it, and write it to a new file."
                )
            if not (n_values := filled.get_select_npoints()):
                continue
            file_name = mappings.get_virtual_filename(at).replace("%%", "%")
            name = mappings.get_virtual_dsetname(at).replace("%%", "%")
            file = dataset.file if file_name == "." else self._open(file_name, dataset, prefixes)
            source = self._find(file, name)
            if not isinstance(source, h5py.Dataset):
                raise IncompleteError(
                    f"{_described(dataset)} needs the array {name!r}, which {file.filename} does "
                    "not hold."
                )
            self.visit(source)
            if not _fits(mappings.get_virtual_srcspace(at), n_values, source):
                raise IncompleteError(
                    f"{_described(source)} has the shape {source.shape}, which is not what "
                    f"{_described(dataset)} expects."
                )

    def _check_storage(self, dataset: h5py.Dataset) -> None:
        """Check that each file of a dataset's external storage has all its bytes."""
        prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
        left = dataset.id.get_storage_size()
        for name, offset, size in dataset.external:
            self.files.setdefault(place := Path(prefix, name), None)
            if not (used := min(size, left)):
                continue
            left -= used
            if not place.is_file():
                raise IncompleteError(
                    f"{_described(dataset)} is stored in another file, but {place} does not exist. "
                    "HDF5 looks in the folder that HDF5_EXTFILE_PREFIX names, or else in the working "
                    "directory."
                )
            if (found := place.stat().st_size) < offset + used:
                raise IncompleteError(
                    f"{_described(dataset)} needs {offset + used:,} bytes of {place}, which has "
                    f"only {found:,}."
                )


def _prefixes(variable: str) -> list[str]:
    return [prefix for prefix in os.environ.get(variable, "").split(os.pathsep) if prefix]


def _places(name: Path, referrer: Path, prefixes: list[str]) -> list[Path]:
    """Return where HDF5 looks for a file, in order. Only an absolute name may lose its folders."""
    folders = [*map(Path, prefixes), referrer.parent, Path(), referrer.resolve().parent]
    if name.is_absolute():
        return [name, *(folder / name.name for folder in folders)]
    return [folder / name for folder in folders]


def _is_unlimited(selection: h5py.h5s.SpaceID) -> bool:
    if selection.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return False
    if not selection.is_regular_hyperslab():
        return False
    _, _, counts, blocks = selection.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*counts, *blocks)


def _fits(selection: h5py.h5s.SpaceID, n_values: int, source: h5py.Dataset) -> bool:
    """Return whether `source` has the values that are selected of it."""
    if selection.get_select_type() == h5py.h5s.SEL_ALL:
        return source.size == n_values
    _, last = selection.get_select_bounds()
    shape = source.shape or ()
    return len(last) == len(shape) and all(at < n for at, n in zip(last, shape, strict=True))


def _described(node: Any) -> str:
    return f"{node.name!r} in {node.file.filename}"
