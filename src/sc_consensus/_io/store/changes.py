"""Whether the matrices behind a stored result are still those that it was computed from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..._feedback import Notes
from ..base.containers import take_rows
from ..base.fingerprints import Fingerprint, Hashes, Match, row_hashes, together
from ..base.slots import recorded_slots
from ..choose.keys import View, resolve
from ..choose.sources import Source
from ..describe.description import Description
from ..describe.part import Part
from ..read.columns import obs_column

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


def is_unchanged(about: Description, key: str) -> bool:
    """Return whether the record `uns[key]` proves that it is about these very cells and matrices."""
    return set(_matches(about, about.root, key).values()) == {"same"}


def out_of_date(about: Description, key: str, part: Part | None = None) -> Notes:
    """Say what has changed since the result `uns[key]` was stored in the object or a part, if anything.

    A subset of the cells, a matrix that is gone, and a record without fingerprints show no change.
    """
    part = part or about.root
    changed = [name for name, match in _matches(about, part, key).items() if match == "changed"]
    if not changed:
        return []
    names = [name for name in changed if name != _TOGETHER]
    what = " and ".join(names) or "the order of the rows in one of its matrices"
    return [
        f"The result {key!r} is out of date: {what} {'have' if len(names) > 1 else 'has'} changed "
        f"since `tl.{part.records[key]['tool']}` was run. Run it again."
    ]


def outdated_maps(about: Description, sources: Iterable[Source]) -> Notes:
    """Note each map of ours among the `sources` that is out of date."""
    runs = dict.fromkeys((source.record_key, source.part) for source in sources)
    return [note for key, part in runs if key for note in out_of_date(about, key, part)]


def outdated_columns(about: Description, names: Sequence[str | None]) -> Notes:
    """Note each run that is out of date, and wrote one of these columns of `obs`."""
    records = about.root.records.items()
    runs = [key for key, record in records if {*names} & {*recorded_slots(record, "obs")}]
    return [note for key in runs for note in out_of_date(about, key)]


def fingerprint_of(source: Source) -> dict[str, Any]:
    """Describe one matrix, for a record in another object."""
    return asdict(Fingerprint.of(row_hashes(source.matrix, source.columns)))


def differs_from(source: Source, fingerprints: Iterable[Mapping[str, Any]]) -> bool:
    """Return whether a matrix is none of those of which some `fingerprint_of` was taken."""
    hashes = row_hashes(source.matrix, source.columns)
    return all(Fingerprint.restored(known).match(hashes) == "changed" for known in fingerprints)


def _matches(about: Description, part: Part, key: str) -> dict[str, Match | None]:
    """Compare each matrix that a record knows with the object's. None stands for one that is gone."""
    stored = part.records[key]["fingerprints"] if key in part.records else {}
    found: dict[str, Match | None] = {}
    matrices = []
    for place in range(len(stored.keys() - {_TOGETHER})):
        entry = stored[str(place)]
        name, is_graph = str(entry.get("view", entry.get("obs"))), not len(entry["columns"])
        try:
            hashes = _hashes(replace(about, sample=None), part.prefix + name, entry)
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


def _hashes(about: Description, key: str, entry: Mapping[str, Any]) -> Hashes:
    if "obs" in entry:
        values = obs_column(about, key).to_numpy(np.float64, na_value=np.nan)
        return row_hashes(values, np.arange(1))
    source = resolve(about, View(key, dims=[int(c) for c in entry["columns"]] or None))
    if source.key != key:
        raise KeyError(key)
    return _source_hashes(source)


def _source_hashes(source: Source) -> Hashes:
    return take_rows(row_hashes(source.matrix, source.columns), source.part.rows, fill=0)
