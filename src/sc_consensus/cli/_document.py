"""Reading .h5ad, .h5mu and zarr, and writing them so that no failure damages a file."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import anndata
import h5py
import mudata

from .._io.containers import Data, is_mudata, rebuilt
from .._io.slots import recorded_slots

_MAPPINGS = ("obsm", "obsp", "uns")


def read_file(path: Path, *, backed: bool = False) -> Data:
    """Read an object. With `backed`, an .h5ad's `.X` stays on disk."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        kind = _encoding(path)
    except Exception as error:
        raise ValueError(f"{path} is not an .h5ad, .h5mu or zarr file ({error}).") from None
    if kind == "MuData" or path.suffix == ".h5mu":
        return mudata.read_zarr(path) if path.is_dir() else mudata.read_h5mu(path)
    return (
        anndata.read_zarr(path)
        if path.is_dir()
        else anndata.read_h5ad(path, backed="r" if backed else None)
    )


class Document:
    """An object read from `source`, to be saved with its changes as `target`.

    In the same format, the file is copied and only our slots are written into the copy, so all else
    stays exactly as it was, even what anndata does not know. Otherwise anndata writes it anew.
    """

    def __init__(self, source: Path, target: Path | None) -> None:
        self._source = source
        same_format = target is None or source.is_dir() == (target.suffix == ".zarr")
        self._patchable = same_format and _is_current(source)
        self.data = read_file(source, backed=self._patchable)
        own = ".h5mu" if is_mudata(self.data) else ".h5ad"
        if target is not None and target.suffix not in (own, ".zarr"):
            raise ValueError(f"{target} must end in {own} or .zarr.")
        self._before = {name: dict(getattr(self.data, name)) for name in _MAPPINGS}

    def save(self, path: Path) -> None:
        """Write the object to a new `path`."""
        if not self._patchable or _cell_names(self._source) != list(self.data.obs_names):
            _write_anew(self.data, path)
            return
        (shutil.copytree if self._source.is_dir() else shutil.copy)(self._source, path)
        for entry in (path, *path.rglob("*")) if path.is_dir() else (path,):
            entry.chmod(entry.stat().st_mode | 0o200)
        with _group(path, "r+") as root:
            self._patch(root)
        if path.is_dir():
            import zarr

            zarr.consolidate_metadata(path)

    def close(self) -> None:
        """Let go of the source file."""
        if self.data.isbacked:
            self.data.file.close()

    def _patch(self, root: Any) -> None:
        columns: set[str] = set()
        for name, before in self._before.items():
            now = getattr(self.data, name)
            changed = [key for key in {**before, **now} if before.get(key) is not now.get(key)]
            if changed and name not in root:
                anndata.io.write_elem(root, name, {})
            for key in changed:
                _replace(root[name], key, now.get(key))
                if name == "uns":
                    columns.update(
                        recorded_slots(before.get(key), "obs"), recorded_slots(now.get(key), "obs")
                    )
        obs, order = self.data.obs, [str(column) for column in root["obs"].attrs["column-order"]]
        for column in columns:
            _replace(root["obs"], column, obs[column].values if column in obs else None)
        kept = [column for column in order if column not in columns or column in obs]
        if columns:
            root["obs"].attrs["column-order"] = kept + [
                c for c in obs.columns if c in columns and c not in kept
            ]


def check_writable(target: Path) -> None:
    """Check that `target` can be written, and is no folder that replacing would destroy."""
    if not target.resolve().parent.is_dir():
        raise FileNotFoundError(f"The folder of {target} does not exist.")
    is_store = any((target / marker).exists() for marker in ("zarr.json", ".zgroup"))
    if target.is_dir() and any(target.iterdir()) and not (target.suffix == ".zarr" and is_store):
        raise IsADirectoryError(
            f"{target} is a folder, and will not be replaced. Choose another name."
        )


@contextmanager
def _group(path: Path, mode: Any) -> Iterator[Any]:
    if path.is_dir():
        import zarr

        yield zarr.open_group(path, mode=mode, use_consolidated=False)
    else:
        with h5py.File(path, mode) as file:
            yield file


def _encoding(path: Path) -> str | None:
    with _group(path, "r") as root:
        return root.attrs.get("encoding-type")


def _cell_names(path: Path) -> list[str]:
    with _group(path, "r") as root:
        return list(anndata.io.read_elem(root["obs"][root["obs"].attrs["_index"]]))


def _is_current(path: Path) -> bool:
    """Return whether a file keeps each column of `obs` as an element, as anndata has since 0.8."""
    with suppress(Exception), _group(path, "r") as root:  # `read_file` says what is wrong
        return bool(root["obs"].attrs["encoding-version"] >= "0.2")
    return False


def _replace(group: Any, key: str, value: Any) -> None:
    if key in group:
        del group[key]
    if value is not None:
        anndata.io.write_elem(group, key, value)


def _write_anew(data: Data, path: Path) -> None:
    if is_mudata(data):
        # mudata 0.4 reads `axis` from an .h5mu as a NumPy integer, which it cannot write to zarr.
        data = data if isinstance(data.axis, int) else rebuilt(data)
        (data.write_zarr if path.suffix == ".zarr" else data.write_h5mu)(path)
    else:
        write = data.write_zarr if path.suffix == ".zarr" else data.write_h5ad
        write(path, convert_strings_to_categoricals=False)
