"""Plots, in scanpy's manner. None of them changes the object.

Their sizes, margins and limits are matters of appearance, and no measurement chose them.
"""

from ._audit import audit
from ._audit_clusters import audit_clusters
from ._charts import rashomon_set, tradeoff, tuning
from ._compare import compare
from ._explore import explore
from ._maps import (
    comds,
    consensus_map,
    dreams,
    embedding,
    locomds,
    metaspec,
    multiisomap,
    multille,
    multisne,
    stable_neighbors,
    steer,
)
from ._per_view import eigenscores, view_stress, view_weights
from ._project import project
from ._reliability import reliability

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
