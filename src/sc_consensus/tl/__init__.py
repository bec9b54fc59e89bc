"""Tools. Each checks its arguments, calls the core, and stores the result."""

from ._audit import audit
from ._audit_clusters import audit_clusters
from ._clusters import clusters
from ._comds import comds, locomds
from ._consensus_map import consensus_map
from ._dreams import dreams
from ._evaluate import evaluate, mantel
from ._manifold import multiisomap, multille
from ._metaspec import eigenscores, metaspec
from ._multisne import multisne
from ._neighbors import neighbors
from ._project import project
from ._rashomon import rashomon_set, stable_neighbors
from ._reliability import reliability
from ._steer import steer

__all__ = [
    "audit",
    "audit_clusters",
    "clusters",
    "comds",
    "consensus_map",
    "dreams",
    "eigenscores",
    "evaluate",
    "locomds",
    "mantel",
    "metaspec",
    "multiisomap",
    "multille",
    "multisne",
    "neighbors",
    "project",
    "rashomon_set",
    "reliability",
    "stable_neighbors",
    "steer",
]
