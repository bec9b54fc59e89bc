"""The names of our slots, and how to recognise a record of ours."""

from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT_VERSION = 1
REPRESENTATIONS = "representations"
HELD_OUT, SPLIT = "held_out", "split_counts"

# By these names our results are known even after a concatenation has dropped their records.
MAP_NAMES = (
    *("comds", "locomds", "multisne", "dreams", "metaspec"),
    *("multille", "multiisomap", "stable", "steer", "consensus_map"),
)
JOINT_SLOTS = ("consensus_weights", "consensus_contribution", "consensus_rep")
MAP_COLUMN_ENDINGS = ("_stress", "_kl", "_displacement")


def is_ours(record: Any) -> bool:
    """Return whether an entry of `uns` is the record of one of our tools."""
    return isinstance(record, Mapping) and "format_version" in record and "tool" in record


def recorded_slots(record: Any, attribute: str) -> list[str]:
    """Return the keys of `obs`, `obsm` or `obsp` that the run behind an entry of `uns` wrote."""
    if not is_ours(record):
        return []
    return [str(key) for key in np.asarray(record.get("slots", {}).get(attribute, []))]
