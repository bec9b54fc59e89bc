"""Weights that mute a view whose neighbourhoods no other view shares."""

import numpy as np
from scipy.spatial.distance import pdist

from ..base.arrays import Floats
from ..base.views import Cells

_SAMPLE = 500  # cells, whose 125,000 pairs give a steady correlation
# Round numbers, under which a shuffled map or one of noise is muted; not tuned further.
_NEAR, _FULL_WEIGHT = 0.2, 0.6  # the share of pairs that are near; and of the typical agreement
_LEAST_SUPPORT, _STEEPNESS = 0.1, 4  # of the fall below that
_FEWEST_PAIRS, _CHANCE_AGREEMENT = 200, 0.05  # below either, agreement is noise; not tuned


def supports(cells: Cells, rng: np.random.Generator) -> Floats:
    """Return 1 per view, or less for one that agrees with the others far less than is typical.

    Agreement is the correlation between two views' near pairs. A view keeps its full weight down
    to 60% of the median view's mean agreement, and falls with the fourth power below that. Between
    two views there is no majority, so both keep their weight.
    """
    n_cells, n_views = cells.present.shape
    if n_views < 3:
        return np.ones(n_views)
    views = cells.take(rng.choice(n_cells, min(n_cells, _SAMPLE), replace=False))
    near = np.array([_near_pairs(x) for x in views.arrays])
    known = (near != 0).astype(np.float32)
    shared = known @ known.T
    comparable = (shared >= _FEWEST_PAIRS) & ~np.eye(n_views, dtype=bool)
    agreement = np.where(comparable, near @ near.T / np.maximum(shared, 1), 0).sum(axis=1)
    agreement = agreement / np.maximum(comparable.sum(axis=1), 1)
    judged = comparable.any(axis=1)
    typical = np.median(agreement[judged]) if judged.any() else 0
    weights = np.ones(n_views)
    if typical > _CHANCE_AGREEMENT:
        support = agreement[judged] / (_FULL_WEIGHT * typical)
        weights[judged] = np.clip(support, _LEAST_SUPPORT, 1) ** _STEEPNESS
    return weights


def _near_pairs(x: Floats) -> Floats:
    """Return whether each pair is near, standardised, or zero for a missing pair."""
    distances = pdist(x, "sqeuclidean")
    known = ~np.isnan(distances)
    scores = np.zeros(len(distances), np.float32)
    if known.any():
        near = distances[known] <= np.quantile(distances[known], _NEAR)
        scores[known] = (near - near.mean()) / max(near.std(), 1e-6)
    return scores
