"""Plots, which follow scanpy's conventions. None of them changes the object.

The sizes, margins and limits in this package only affect appearance, and were not fitted to data.
"""

from ._audit import audit
from ._audit_clusters import audit_clusters
from ._charts import rashomon_set, tradeoff, tuning
from ._compare import compare
from ._explore import explore
from ._maps import embedding
from ._per_view import eigenscores, view_stress, view_weights
from ._project import project
from ._reliability import reliability
from ._tool_maps import (
    comds,
    consensus_map,
    dreams,
    locomds,
    metaspec,
    multiisomap,
    multille,
    multisne,
    stable_neighbors,
    steer,
)

__all__ = [
    "audit",
    "audit_clusters",
    "comds",
    "compare",
    "consensus_map",
    "dreams",
    "eigenscores",
    "embedding",
    "explore",
    "locomds",
    "metaspec",
    "multiisomap",
    "multille",
    "multisne",
    "project",
    "rashomon_set",
    "reliability",
    "stable_neighbors",
    "steer",
    "tradeoff",
    "tuning",
    "view_stress",
    "view_weights",
]
