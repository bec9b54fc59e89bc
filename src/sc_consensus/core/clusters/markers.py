"""The features that best tell two clusters apart."""

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats
from .contrast import Contrast

_FOLD = 1.5  # the least ratio of the clusters' means
_CLEAR = 4.5  # a z that chance hardly gives to any of 30,000 genes


def marker_scores(x: sparse.csr_matrix, contrast: Contrast) -> Floats:
    """Return each feature's correlation of log1p(`x`) with the label, or 0 if it is no marker.

    It is positive for the second cluster. `x` holds counts at a common total, whose means do not depend
    on depth, and so decide which side a feature belongs to.
    """
    if not contrast.n_matched:
        return np.zeros(x.shape[1])
    x, label = x[contrast.cells], contrast.label
    first, second = (own @ x / own.sum() for own in (label.clip(max=0), label.clip(min=0)))
    logs, ones = x.log1p(), np.ones(len(label))
    squares = np.maximum(ones @ logs.power(2) - (ones @ logs) ** 2 / len(label), 0)
    scores = label @ logs / (np.sqrt(squares * (label @ label)) + TINY)
    is_raised = np.where(scores > 0, second > _FOLD * first, first > _FOLD * second)
    return np.where(is_raised & (np.abs(scores) * np.sqrt(contrast.freedom) > _CLEAR), scores, 0)
