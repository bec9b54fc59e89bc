"""Keeping zarr's consolidated metadata true when one group of a store changes.

A group may list the metadata of all below it in one file, which readers then trust. zarr's own
`consolidate_metadata` rewrites the whole list in place, and cannot take a draft for a member.
"""

import json
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

from .._io.store.atomic import entries, place
from ._stores import zarr_format

_FORMAT_2_LISTS = (".zmetadata", "zmetadata")  # SpatialData has used the second
_FORMAT_2_FILES = (".zgroup", ".zarray", ".zattrs")
_NO_MEMBERS = {"kind": "inline", "must_understand": False, "metadata": {}}


def enclosing_groups(path: Path) -> list[Path]:
    """Return the zarr groups of which `path` is a member, from the nearest outwards."""
    return list(takewhile(zarr_format, place(path).parents))


def listings_of(group: Path) -> list[Path]:
    """Return the files in which `group` keeps consolidated metadata."""
    if zarr_format(group) == 3:
        file = group / "zarr.json"
        return [file] if _load(file).get("consolidated_metadata") else []
    return [group / name for name in _FORMAT_2_LISTS if (group / name).is_file()]


def relisted(listing: Path, member: Path, content: Path) -> str:
    """Return the text of `listing` once the group at `member` holds what `content` does."""
    whole, name = _load(listing), member.relative_to(listing.parent)
    is_format_3 = listing.name == "zarr.json"
    holder = whole["consolidated_metadata"] if is_format_3 else whole
    listed = {key: x for key, x in holder["metadata"].items() if not Path(key).is_relative_to(name)}
    for path, metadata in (_format_3_nodes if is_format_3 else _format_2_nodes)(content):
        listed[(name / path.relative_to(content)).as_posix()] = metadata
    listed.pop(".", None)
    # zarr loses members unless those of one group stand together.
    holder["metadata"] = {
        key: listed[key] for key in sorted(listed, key=lambda k: (k.count("/"), k))
    }
    return json.dumps(whole, indent=2)


def _format_2_nodes(store: Path) -> Iterator[tuple[Path, Any]]:
    return ((file, _load(file)) for file in entries(store) if file.name in _FORMAT_2_FILES)


def _format_3_nodes(store: Path) -> Iterator[tuple[Path, Any]]:
    for file in entries(store):
        if file.name == "zarr.json":
            metadata = _load(file)
            if metadata["node_type"] == "group":
                metadata["consolidated_metadata"] = _NO_MEMBERS
            yield file.parent, metadata


def _load(file: Path) -> Any:
    return json.loads(file.read_bytes())
