"""Recognising, opening and reading HDF5 files and zarr stores, by content and not by name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import shorten
from typing import Any

import anndata
import mudata
import numpy as np

from .._io import Data
from .._io.store.atomic import entries
from . import _cell_ranger, _hdf5
from ._failures import is_fault_of_system
from ._lists import LayoutError

CELL_RANGER = "Cell Ranger"

_LONGEST_CAUSE = 100  # letters of a library's error; `--traceback` shows the rest
_UNKNOWN = "is not an .h5ad, .h5mu or zarr file or a Cell Ranger matrix, or is damaged"
_MUDATA_PARTS = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns", "obsmap", "varmap")


@contextmanager
def opened(path: Path, mode: Any = "r") -> Iterator[Any]:
    """Yield the root group of a file or a store."""
    if path.is_dir():
        import zarr

        unconsolidated = {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
        yield zarr.open_group(str(path), mode=mode, **unconsolidated)
    else:
        with _hdf5.open_file(path, mode) as file:
            yield file


def attribute(node: Any, name: str) -> Any:
    """Return an attribute, or None, with `str` for the bytes that R, Julia and others write."""
    return _decoded(node.attrs.get(name))


def _decoded(value: Any) -> Any:
    if isinstance(value, np.ndarray | list):
        return [_decoded(item) for item in value]
    return value.decode() if isinstance(value, bytes) else value


def kind_of(path: Path) -> str | None:
    """Return "AnnData" or "MuData" for what `path` holds, or None if it is neither."""
    if not (path.is_file() or path.is_dir()):  # opening a pipe would wait for ever
        return None
    try:
        with opened(path) as root:
            named = attribute(root, "encoding-type") in ("anndata", "MuData", None)
            if named and "obs" in root and "var" in root:
                return "MuData" if "mod" in root else "AnnData"
    except Exception as error:
        if is_fault_of_system(error):  # it may well be one
            raise
    return None


def input_kind(path: Path) -> str | None:
    """Do as `kind_of`, or return `CELL_RANGER` for a matrix that may be read but not replaced."""
    return kind_of(path) or (CELL_RANGER if _cell_ranger.is_matrix(path) else None)


def zarr_format(path: Path) -> int | None:
    """Return the format of the zarr group at `path`, or None if there is none."""
    return 3 if (path / "zarr.json").is_file() else 2 if (path / ".zgroup").is_file() else None


def links_in(path: Path) -> list[Path]:
    """Return the symbolic links inside a store."""
    return [entry for entry in entries(path.resolve()) if entry.is_symlink()]


def needed_by(path: Path) -> list[Path]:
    """Return the other places that hold some of the data of a store or an HDF5 file."""
    return _hdf5.other_files(path) if path.is_file() and input_kind(path) else links_in(path)


def read_file(path: Path, *, backed: bool = False) -> Data:
    """Read an object. With `backed`, an .h5ad's `.X` stays on disk."""
    for needed in (path, *links_in(path)):  # zarr would read zeros for what is lost
        if not needed.exists():
            fault = "is a broken link" if needed.is_symlink() else "does not exist"
            raise FileNotFoundError(f"{needed} {fault}.")
    kind = input_kind(path)
    if kind is None:
        raise ValueError(_why_unreadable(path))
    if path.is_file():
        _hdf5.check_whole(path)
    try:
        return _read(path, kind, backed=backed)
    except (MemoryError, LayoutError):
        raise
    except Exception as error:
        cause = shorten(str(error).partition("\n")[0], _LONGEST_CAUSE) or type(error).__name__
        raise OSError(f"{path} cannot be read, and may be damaged ({cause}).") from error


def _read(path: Path, kind: str, *, backed: bool) -> Data:
    if kind == CELL_RANGER:
        return _cell_ranger.read_matrix(path)
    if kind == "MuData":
        return _read_mudata(path)
    if path.is_dir():
        return anndata.read_zarr(path)
    return anndata.read_h5ad(path, backed="r" if backed else None)


def _why_unreadable(path: Path) -> str:
    if path.is_dir() and not zarr_format(path):
        if matrix := _cell_ranger.matrix_below(path):
            return f"{path} is a folder of results. Give its matrix, such as {matrix}."
        return f"{path} is neither a zarr store nor a matrix folder, which holds an .mtx file."
    if path.name.lower().endswith((".mtx", ".mtx.gz")):
        return f"{path} needs its lists of cells and features. Give their folder, {path.parent}."
    try:
        with opened(path) as root:
            advice = (
                f" Name a table, such as {path / 'tables' / 'NAME'}." if "tables" in root else ""
            )
    except Exception:
        fault = "is a zarr store whose metadata is damaged" if path.is_dir() else _UNKNOWN
        return f"{path} {fault}."
    return f"{path} holds no AnnData or MuData, and no Cell Ranger matrix.{advice}"


def _read_mudata(path: Path) -> Data:
    """Read a MuData by mudata's reader, or part by part where that would lose something.

    mudata 0.3's `read_zarr` forgets the `axis`. `read_h5mu` gives HDF5 an open file in place of a
    path, so that it finds no other file, and reads zeros for a virtual dataset.
    """
    if path.is_file() and not _hdf5.other_files(path):
        return mudata.read_h5mu(path)
    with opened(path) as root:
        axis = int(attribute(root, "axis") or 0)
        if path.is_dir() and not axis:
            return mudata.read_zarr(path)
        names = attribute(root["mod"], "mod-order") or list(root["mod"])
        mods = {name: anndata.io.read_elem(root["mod"][name]) for name in names}
        parts = {name: anndata.io.read_elem(root[name]) for name in _MUDATA_PARTS if name in root}
    return mudata.MuData(mods, axis=axis, **parts)
