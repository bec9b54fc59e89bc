"""The features that best tell two clusters apart."""

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats
from .contrast import Contrast
from .halves import scaled_to_median

_FOLD = 1.5  # the least ratio of the clusters' means
_CLEAR = 4.5  # a z that chance hardly gives to any of 30,000 genes


def marker_scores(counts: sparse.csr_matrix, contrast: Contrast) -> Floats:
    """Return each feature's correlation of log-normalised counts with the label, or 0 for no marker.

    It is positive for the second cluster. Logs rise with depth, so a marker must also have clearly
    more than its cluster's share of the molecules.
    """
    if not contrast.n_matched:
        return np.zeros(counts.shape[1])
    counts, label = counts[contrast.cells], contrast.label
    x, depths = scaled_to_median(counts)
    logs, ones = x.log1p(), np.ones(len(label))
    squares = np.maximum(ones @ logs.power(2) - (ones @ logs) ** 2 / len(label), 0)
    scores = label @ logs / (np.sqrt(squares * (label @ label)) + TINY)
    sides = np.sign(scores)

    first, second = (own @ x / own.sum() for own in (label.clip(max=0), label.clip(min=0)))
    is_raised = np.where(sides > 0, second > _FOLD * first, first > _FOLD * second)
    share, totals = depths @ contrast.is_second / depths.sum(), ones @ counts
    excess = (contrast.is_second - share) @ counts / (np.sqrt(totals * share * (1 - share)) + TINY)
    z = np.minimum(sides * scores * np.sqrt(contrast.freedom), sides * excess)
    return np.where(is_raised & (z > _CLEAR), scores, 0)
