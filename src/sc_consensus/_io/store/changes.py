"""Whether the matrices behind a stored result are still those that it was computed from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..._feedback import warn
from ..base.columns import obs_column
from ..base.containers import Data, take_rows
from ..base.fingerprints import Fingerprint, Hashes, Match, row_hashes, together
from ..base.matrices import loaded_record
from ..base.slots import is_ours, recorded_slots
from ..choose.keys import Source, View, resolve_one

_TOGETHER = "together"


def fingerprints(
    sources: Sequence[Source], result: tuple[str, str, np.ndarray] | None
) -> dict[str, Any]:
    """Describe a run's `sources`, and one slot of its result: the attribute, the key and the values."""
    entries = [({"view": s.key, "columns": s.columns}, _source_hashes(s)) for s in sources]
    if result is not None:
        attribute, key, values = result
        columns = np.arange(values[0].size)
        slot = {"obs" if attribute == "obs" else "view": key, "columns": columns}
        entries.append((slot, row_hashes(values, columns)))
    found = {
        str(place): entry | asdict(Fingerprint.of(hashes))
        for place, (entry, hashes) in enumerate(entries)
    }
    if matrices := [hashes for entry, hashes in entries if len(entry["columns"])]:
        found[_TOGETHER] = asdict(Fingerprint.of(together(matrices)))
    return found


def is_unchanged(data: Data, key: str) -> bool:
    """Return whether a record proves that it is about these very cells and matrices."""
    return set(_matches(data, key).values()) == {"same"}


def change_behind(data: Data, key: str) -> str:
    """Say what has changed since the result `uns[key]` was stored, or return "".

    A subset of the cells, a matrix that is gone, and a record without fingerprints show no change.
    """
    changed = [name for name, match in _matches(data, key).items() if match == "changed"]
    if not changed:
        return ""
    names = [name for name in changed if name != _TOGETHER]
    what = " and ".join(names) or "the order of the rows in one of its matrices"
    return (
        f"The result {key!r} is out of date: {what} {'have' if len(names) > 1 else 'has'} changed "
        f"since `tl.{data.uns[key]['tool']}` was run."
    )


def warn_of_change(data: Data, key: str) -> bool:
    """Warn if the result `uns[key]` is out of date, and return whether it is."""
    if change := change_behind(data, key):
        warn(f"{change} Run it again.")
    return bool(change)


def fingerprint_of(data: Data, key: str) -> dict[str, Any]:
    """Describe one matrix, for a record in another object."""
    return asdict(Fingerprint.of(_source_hashes(resolve_one(data, key, advise=False))))


def differs_from(data: Data, key: str, fingerprint: Mapping[str, Any] | None) -> bool:
    """Return whether a matrix is no longer the one of a `fingerprint_of`, if there is one."""
    if fingerprint is None:
        return False
    hashes = _source_hashes(resolve_one(data, key, advise=False))
    return Fingerprint.restored(loaded_record(fingerprint)).match(hashes) == "changed"


def record_of(data: Data, attribute: str, slot: str) -> str | None:
    """Return the key in `uns` of the run that wrote a slot of `obs` or `obsm`."""
    return next((k for k, r in data.uns.items() if slot in recorded_slots(r, attribute)), None)


def _matches(data: Data, key: str) -> dict[str, Match | None]:
    """Compare each matrix that a record knows with the object's. None stands for one that is gone."""
    record = data.uns.get(key)
    stored = loaded_record(record.get("fingerprints", {})) if is_ours(record) else {}
    found: dict[str, Match | None] = {}
    matrices = []
    for place in range(len(stored.keys() - {_TOGETHER})):
        entry = stored[str(place)]
        name, is_graph = str(entry.get("view", entry.get("obs"))), not len(entry["columns"])
        try:
            hashes = _hashes(data, entry)
        except KeyError:
            found[name] = None
        except ValueError:  # it has lost columns, or holds no numbers
            found[name] = "changed"
        else:
            is_cut = is_graph and len(hashes) < entry["count"]  # a subset changes a graph's rows
            found[name] = "subset" if is_cut else Fingerprint.restored(entry).match(hashes)
            matrices += [] if is_graph else [hashes]
    if matrices and set(found.values()) <= {"same", "subset"}:
        found[_TOGETHER] = Fingerprint.restored(stored[_TOGETHER]).match(together(matrices))
    return found


def _hashes(data: Data, entry: Mapping[str, Any]) -> Hashes:
    if "obs" in entry:
        values = obs_column(data, str(entry["obs"])).to_numpy(np.float64, na_value=np.nan)
        return row_hashes(values, np.arange(1))
    key = str(entry["view"])
    source = resolve_one(data, View(key, dims=[int(c) for c in entry["columns"]] or None))
    if source.key != key:
        raise KeyError(key)
    return _source_hashes(source)


def _source_hashes(source: Source) -> Hashes:
    return take_rows(row_hashes(source.matrix, source.columns), source.rows, fill=0)
