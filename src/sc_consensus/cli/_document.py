"""An object from a file, and how to save it with a result and all else as it was."""

import shutil
import stat
from json import JSONDecodeError
from pathlib import Path
from typing import Any

import anndata

from .._io import Data
from .._io.base.containers import holders, is_mudata, rebuilt
from .._io.base.slots import recorded_slots
from .._io.store.atomic import entries, place
from ._consolidated import enclosing_groups, listings_of, relisted
from ._failures import failed_writes_raised
from ._paths import has_content, is_same
from ._stores import (
    attribute,
    input_kind,
    kind_of,
    links_in,
    needed_by,
    opened,
    read_file,
    zarr_format,
)

_MAPPINGS = ("obsm", "obsp", "uns")
_REWRITTEN = ("obs", *_MAPPINGS, "zarr.json", ".zattrs", ".zmetadata", "zmetadata")


class Document:
    """An object read from `source`, to be saved with its changes as `target`.

    In the same format, the file is copied and only our slots are written into the copy, so all else
    stays exactly as it was, even what anndata does not know. Otherwise anndata writes it anew.
    """

    def __init__(self, source: Path, target: Path) -> None:
        self._source, self._target = source, target
        self._as_zarr = _is_for_zarr(source, target)
        self._enclosing_format = zarr_format(place(target).parent) if self._as_zarr else None
        self._patchable = (
            source.is_dir() == self._as_zarr
            and self._enclosing_format in (None, zarr_format(source))
            and _takes_patches(source)
        )
        self.data = read_file(source, backed=self._patchable)
        self._holders = {"": self.data} | {
            "".join(f"mod/{part}/" for part in name.split(":")): holder
            for name, holder in holders(self.data).items()
        }
        self._before = {
            (group, name): dict(getattr(holder, name))
            for group, holder in self._holders.items()
            for name in _MAPPINGS
        }

    def save(self, draft: Path) -> None:
        """Write the object to the new path `draft`."""
        with anndata.settings.override(allow_write_nullable_strings=True):
            if self._patchable and _cell_names(self._source) == list(self.data.obs_names):
                _copy(self._source, draft)
                with failed_writes_raised(), opened(draft, "r+") as root:
                    self._patch(root)
            elif self._enclosing_format:
                with anndata.settings.override(zarr_write_format=self._enclosing_format):
                    write_anew(self.data, draft, as_zarr=True)
            else:
                write_anew(self.data, draft, as_zarr=self._as_zarr)
        if self._enclosing_format and zarr_format(self._target):
            _keep_attributes(self._target, draft)
        try:
            for listing in listings_of(draft):
                listing.write_text(relisted(listing, draft, draft))
        except JSONDecodeError as error:  # reading trusted the consolidated copy
            raise OSError(f"{self._source} is a zarr store whose metadata is damaged.") from error

    def _patch(self, root: Any) -> None:
        columns: set[str] = set()
        for (group, name), before in self._before.items():
            now, path = getattr(self._holders[group], name), group + name
            changed = [key for key in {**before, **now} if before.get(key) is not now.get(key)]
            if changed and path not in root:
                anndata.io.write_elem(root[group.rstrip("/")] if group else root, name, {})
            for key in changed:
                _replace(root[path], key, now.get(key))
                if path == "uns":
                    columns.update(
                        recorded_slots(before.get(key), "obs"), recorded_slots(now.get(key), "obs")
                    )
        if columns:
            _patch_columns(root["obs"], self.data.obs, columns)


def restore_links(source: Path, target: Path, draft: Path) -> None:
    """In place, give `draft` back those links of the store that lie outside what we write.

    The draft has copies until it is checked, since a relative link leads nowhere from there.
    """
    if target.is_symlink() or not is_same(source, target):
        return
    for link in links_in(source):
        name = link.relative_to(source.resolve())
        if name.parts[0] not in _REWRITTEN and (copy := draft / name).exists():
            shutil.rmtree(copy) if copy.is_dir() else copy.unlink()
            copy.symlink_to(link.readlink(), target_is_directory=link.is_dir())


def _is_for_zarr(source: Path, target: Path) -> bool:
    """Return whether `target` is to be zarr. What exists keeps its format, whatever its name."""
    suffix, kind = target.suffix.lower(), input_kind(source)
    own = ".h5mu" if kind == "MuData" else ".h5ad"
    misnamed = suffix in (".h5ad", ".h5mu") and suffix != own
    if has_content(target) and (is_same(source, target) or not misnamed):
        return target.is_dir()
    if suffix == ".zarr" or (not suffix and enclosing_groups(target)):
        return True
    if kind and suffix != own:
        raise ValueError(f"{target} must end in {own} or .zarr.")
    return False


def _takes_patches(path: Path) -> bool:
    """Return whether a file stands alone, and has an element per column, as since anndata 0.8."""
    if not kind_of(path):
        return False
    with opened(path) as root:
        is_current = (attribute(root["obs"], "encoding-version") or "") >= "0.2"
        return is_current and (path.is_dir() or not needed_by(path))


def _cell_names(path: Path) -> list[str]:
    with opened(path) as root:
        return list(anndata.io.read_elem(root["obs"][attribute(root["obs"], "_index")]))


def _copy(source: Path, draft: Path) -> None:
    """Make a writable copy. It holds no links, so no write can reach what they lead to."""
    (shutil.copytree if source.is_dir() else shutil.copy)(source, draft)
    for entry in entries(draft):
        entry.chmod(entry.stat().st_mode | stat.S_IWUSR)


def _patch_columns(group: Any, obs: Any, columns: set[str]) -> None:
    order = attribute(group, "column-order")
    for column in columns:
        _replace(group, column, obs[column].values if column in obs else None)
    kept = [column for column in order if column not in columns or column in obs]
    group.attrs["column-order"] = kept + [c for c in obs.columns if c in columns and c not in kept]


def _replace(group: Any, key: str, value: Any) -> None:
    if key in group:
        del group[key]
    if value is not None:
        anndata.io.write_elem(group, key, value)


@failed_writes_raised()
def write_anew(data: Data, path: Path, *, as_zarr: bool) -> None:
    """Write a whole object to a new path."""
    if is_mudata(data):
        # mudata 0.4 reads `axis` from an .h5mu as a NumPy integer, which it cannot write to zarr.
        data = data if isinstance(data.axis, int) else rebuilt(data)
        (data.write_zarr if as_zarr else data.write_h5mu)(path)
    else:
        write = data.write_zarr if as_zarr else data.write_h5ad
        write(path, convert_strings_to_categoricals=False)


def _keep_attributes(old: Path, new: Path) -> None:
    """Keep what a larger store has noted on its member, as SpatialData does on a table."""
    with opened(old) as theirs, opened(new, "r+") as ours:
        if lost := {key: value for key, value in theirs.attrs.items() if key not in ours.attrs}:
            ours.attrs.update(lost)
