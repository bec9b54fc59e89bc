"""Which clusters are neighbours."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..base.arrays import Floats, Ints

Labels = tuple[int, int]  # of two clusters

_TOUCHING = 0.1  # of the smaller cluster's edges


def neighbouring(x: Floats, graph: sparse.csr_matrix, labels: Ints) -> list[Labels]:
    """Return the pairs of labels that touch in a symmetric `graph`, or have no cluster between them.

    A cluster is between two others if its centre is nearer to both than they are to each other. The
    pairs without one join all clusters, so an isolated cluster has a pair too.
    """
    present, codes = np.unique(labels, return_inverse=True)
    members = membership(codes)
    centres = members.T @ x / np.bincount(codes)[:, None]
    distances = cdist(centres, centres)
    detours = np.array([np.maximum(row, distances).min(axis=1) for row in distances])
    touching = touching_shares((members.T @ graph @ members).toarray())
    first, second = np.nonzero(np.triu((detours >= distances) | (touching > _TOUCHING), 1))
    return list(zip(present[first].tolist(), present[second].tolist(), strict=True))


def touching_shares(edges: Floats) -> Floats:
    """Return, from the edges between clusters, their share of all that the smaller cluster has."""
    totals = np.maximum(edges.sum(axis=1), 1e-9)
    return edges / np.minimum(totals[:, None], totals)


def membership(codes: Ints) -> sparse.csr_matrix:
    """Return cells × clusters, with a 1 where a cell belongs."""
    return sparse.csr_matrix((np.ones(len(codes), np.float32), codes, np.arange(len(codes) + 1)))
