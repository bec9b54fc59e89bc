"""Our records in `uns`, brought up to date as they are read.

This is the only place that knows which release wrote which fields.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..base.assays import RNA
from ..base.matrices import is_dask
from ..base.slots import REPRESENTATIONS

Record: TypeAlias = Mapping[str, Any]

# What a record of any tool may lack, because it is old, or because a concatenation merged it.
_COMMON: dict[str, Any] = {"params": {}, "views": [], "fingerprints": {}}
# By tool, the fields that its earliest records lack, with the values that describe those runs.
_ADDED_LATER: dict[str, dict[str, Any]] = {
    "comds": {"descent": "gradient", "scales": None, "params": {"robust": False}},
    "locomds": {
        "descent": "gradient",
        "scales": None,
        "params": {"robust": False, "denoise": False},
    },
    REPRESENTATIONS: {
        "fingerprint": None,
        "least_shares": None,
        "other_names": {},
        "of_all_features": False,
    },
}
# Release 0.2.0 knew no assays, took all features for genes, and did not even out their noise.
_BEFORE_ASSAYS = {"assay": RNA.name, "of_all_features": True, "model": {"equal_noise": {}}}


def upgraded(stored: Record) -> Record:
    """Return a record in memory, with every field that today's release writes. `stored` is kept."""
    record = _loaded(stored)
    if record["tool"] == REPRESENTATIONS and "assay" not in record:
        record = _completed(record, _BEFORE_ASSAYS)
    return _completed(record, _COMMON | _ADDED_LATER.get(record["tool"], {}))


def frames_of(record: Record) -> list[Record]:
    """Return what a run recorded of each view, in order."""
    return [record["frames"][str(place)] for place in range(len(record["views"]))]


def _loaded(value: Any) -> Any:
    """Copy nested dicts, and load the arrays that a lazily opened store has left on disk."""
    if isinstance(value, Mapping):
        return {key: _loaded(item) for key, item in value.items()}
    return np.asarray(value.compute()) if is_dask(value) else value


def _completed(record: Record, defaults: Record) -> Record:
    inner = {
        key: _completed(record.get(key, {}), default)
        for key, default in defaults.items()
        if isinstance(default, Mapping)
    }
    return {**record, **{k: x for k, x in defaults.items() if k not in record}, **inner}
