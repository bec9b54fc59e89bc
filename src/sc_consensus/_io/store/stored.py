"""Reading back what our tools stored, with errors that say which tool to run."""

import numpy as np

from ... import _checks
from ..._feedback import warn_all
from ...core.base.arrays import Floats
from ..base.matrices import rows_of
from ..base.slots import FORMAT_VERSION
from ..choose.sources import Source, source_of
from ..describe.description import Description
from ..describe.records import Record
from .changes import out_of_date


def stored_result(about: Description, key: str, rerun: str) -> Record:
    """Return the record `uns[key]`, or raise an error that says to run the tool `rerun`."""
    records = about.root.records
    if key not in records:
        raise _checks.UnknownKeyError(
            f"`uns[{key!r}]` holds no result. Run `sct.tl.{rerun}` first. If the object was "
            "concatenated since, run it again, because concatenation drops `uns`. Results in this "
            f"object: {', '.join(records) or 'none'}."
        )
    check_version(key, records[key])
    return records[key]


def shown_result(about: Description, key: str, rerun: str) -> Record:
    """Do as `stored_result`, and warn if the result is out of date."""
    record = stored_result(about, key, rerun)
    warn_all(out_of_date(about, key))
    return record


def check_version(key: str | None, record: Record | None) -> None:
    """Refuse a result that a later release wrote in a format unknown here."""
    if record is not None and int(record["format_version"]) > FORMAT_VERSION:
        raise ValueError(
            f"`uns[{key!r}]` was written by a newer sc_consensus: it has format_version "
            f"{record['format_version']}, and this version reads up to {FORMAT_VERSION}. Upgrade "
            "sc-consensus, or rerun the tool."
        )


def stored_map(about: Description, key: str, rerun: str) -> Source:
    """Return a run's map, even if `uns` is gone."""
    root = about.root
    for entry in (root.records[key].get("basis") if key in root.records else f"X_{key}", key):
        if entry in root.entries:
            return source_of(root, str(entry))
    raise _checks.UnknownKeyError(
        f"There is no map {key!r} in `.obsm`. Run `sct.tl.{rerun}` first."
    )


def stored_matrix(about: Description, key: str, entry: str, rerun: str) -> tuple[Floats, list[str]]:
    """Return a cells × views diagnostic and its views' names, numbered if `uns` is gone."""
    root, record = about.root, about.root.records.get(key)
    check_version(key, record)
    if entry not in root.entries:
        raise _checks.UnknownKeyError(f"There is no `obsm[{entry!r}]`. Run `sct.tl.{rerun}` first.")
    stored = root.obsm[entry]
    matrix = np.asarray(stored if about.sample is None else rows_of(stored, about.sample))
    names = [] if record is None else [str(name) for name in record["views"]]
    if len(names) != matrix.shape[1]:
        names = [f"view {place + 1}" for place in range(matrix.shape[1])]
    return matrix, names


def shown_matrix(about: Description, key: str, entry: str, rerun: str) -> tuple[Floats, list[str]]:
    """Do as `stored_matrix`, and warn if the result is out of date."""
    found = stored_matrix(about, key, entry, rerun)
    warn_all(out_of_date(about, key))
    return found
