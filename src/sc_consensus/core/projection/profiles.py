"""Matching a query's cells to an atlas's groups by their counts.

Protocols differ by a factor for each gene. In a PCA, that can carry a cell all the way to another cell
type. In the counts the factors can be fitted, together with the groups that the cells belong to.
"""

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ..base.arrays import TINY, Floats
from ..clusters.pairs import membership
from ..counts.matrix import depths_of, totals_of

PRIOR_COUNTS = 10  # are added to both sides of a factor, so that a rare feature's stays near 1
# The share of each profile that is the mean of all, as for ambient RNA. Chosen on pbmc_integrations and
# teaseq_cite, where 0.1 to 0.6 do about equally well.
_BACKGROUND = 0.25
_ROUNDS = 10


def group_profiles(counts: sparse.csr_matrix, memberships: Floats) -> Floats:
    """Return groups × features: each soft group's shares of the counts."""
    codes = np.unique(memberships.argmax(axis=1), return_inverse=True)[1]
    members = membership(codes)  # summing within hard groups first is many times faster
    overlaps = members.T @ memberships / np.bincount(codes)[:, None]
    totals = overlaps.T.astype(np.float32) @ (members.T @ counts).toarray()
    overall = totals_of(counts) + 0.5
    profiles = (1 - _BACKGROUND) * totals / (totals.sum(axis=1, keepdims=True) + TINY)
    return profiles + (_BACKGROUND * overall / overall.sum()).astype(np.float32)


def matched_groups(counts: sparse.csr_matrix, profiles: Floats) -> Floats:
    """Return cells × groups: the chance that a cell is drawn from each profile, times the factors.

    The two are fitted in turn. A feature's counts are divided by 1 plus their mean per cell, or the few
    that are most abundant, and vary most for technical reasons, would decide.
    """
    totals, depth = totals_of(counts), depths_of(counts).mean()
    means = np.maximum(totals / counts.shape[0], depth * profiles.mean(axis=0))
    weights = (1 / (1 + means)).astype(np.float32)
    scores, sizes = counts @ (weights * np.log(profiles)).T, counts @ weights
    factors = np.ones_like(weights)
    for _ in range(_ROUNDS):
        sums = profiles @ (factors * weights)
        chances = softmax(scores - np.outer(sizes, np.log(sums)), axis=1)
        expected = sizes @ chances / sums @ profiles
        factors = ((totals + PRIOR_COUNTS) / (expected + PRIOR_COUNTS)).astype(np.float32)
    return chances
