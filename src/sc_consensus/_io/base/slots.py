"""The names of our slots, and how to recognise them in an object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .containers import Data

FORMAT_VERSION = 1
REPRESENTATIONS = "representations"
HELD_OUT, SPLIT = "held_out", "split_counts"

_MAPS = {
    *("comds", "locomds", "multisne", "dreams", "metaspec"),
    *("multille", "multiisomap", "stable", "steer", "consensus_map"),
}
_JOINT_SLOTS = ("consensus_weights", "consensus_contribution", "consensus_rep")
_COLUMN_ENDINGS = ("_stress", "_kl", "_displacement")


def is_ours(record: Any) -> bool:
    """Return whether an entry of `uns` is the record of one of our tools."""
    return isinstance(record, Mapping) and "format_version" in record and "tool" in record


def recorded_slots(record: Any, attribute: str) -> list[str]:
    """Return the keys of `obs`, `obsm` or `obsp` that the run behind `record` wrote."""
    if not is_ours(record):
        return []
    return [str(key) for key in np.asarray(record.get("slots", {}).get(attribute, []))]


def recorded_maps(data: Data) -> dict[str, str]:
    """Return the `uns` key of each map that one of our tools recorded, by its `obsm` key."""
    return {str(r["basis"]): key for key, r in data.uns.items() if is_ours(r) and "basis" in r}


def is_our_map(data: Data, key: str) -> bool:
    """Return whether `obsm[key]` is one of our maps, even after a concatenation dropped `uns`."""
    return (
        key in recorded_maps(data)
        or key in [f"X_{name}" for name in _MAPS]
        or any(key + ending in data.obs.columns for ending in _COLUMN_ENDINGS)
    )


def _has_our_graph(data: Data, name: str) -> bool:
    return name in _MAPS or f"{name}_weights" in data.obsm or is_our_map(data, name)


def is_our_matrix(data: Data, key: str) -> bool:
    """Return whether `obsm[key]` is one of our maps or diagnostics."""
    return (
        is_our_map(data, key)
        or any(key in recorded_slots(record, "obsm") for record in data.uns.values())
        or key.endswith(("_view_stress", "eigenscores"))
        or key.startswith("consensus_map_")
        or key in _JOINT_SLOTS
        or (key.endswith("_rep") and _has_our_graph(data, key.removesuffix("_rep")))
    )
