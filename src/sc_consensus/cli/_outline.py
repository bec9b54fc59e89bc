"""Checking that a draft opens, and holds all that it should."""

from pathlib import Path

from .._io import Data
from .._io.base.containers import is_mudata, modalities
from ._stores import read_file

_MAPPINGS = ("obsm", "varm", "obsp", "varp", "layers")


def outline(data: Data) -> set[str]:
    """Describe each part of an object in a few words, which outlast the object in memory."""
    parts = {f"the shape {data.shape}"}
    for axis in ("obs", "var"):
        table = getattr(data, axis)
        parts.add(f"the {axis}_names (hash {hash(tuple(sorted(map(str, table.index))))})")
        parts |= {f"{axis}[{column!r}]" for column in table.columns}
    for name in _MAPPINGS:
        mapping = getattr(data, name, None) or {}
        parts |= {f"{name}[{key!r}] of shape {mapping[key].shape}" for key in mapping if key}
    parts |= {f"uns[{key!r}]" for key in data.uns}
    if is_mudata(data):
        parts.add(f"axis {data.axis}")
    elif data.raw is not None:
        parts.add(f"raw of shape {data.raw.shape}")
    for name, modality in modalities(data).items():
        parts |= {f"{part} of {name!r}" for part in outline(modality)}
    return parts


def check_draft(draft: Path, expected: set[str]) -> None:
    """Read `draft` as its user will, and check that it has each `expected` part."""
    try:
        data = read_file(draft, backed=True)
    except Exception as error:
        raise OSError(
            f"The new {draft.name} does not open ({error}), so nothing was replaced."
        ) from error
    lost = sorted(expected - outline(data))
    if data.isbacked:
        data.file.close()
    if lost:
        raise OSError(f"The new {draft.name} lacks {', '.join(lost)}, so nothing was replaced.")
