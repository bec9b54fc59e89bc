"""Whether the difference between two clusters replicates.

Clusters differ in the data that they were made from, even if it is noise. So two independent parts of
the data, such as two halves of the genes, must also agree with each other on where each cell lies.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..base.arrays import TINY, Floats, Ints
from .contrast import Contrast

_COMPONENTS = 5
# By chance, the best of all directions in two sets of 5 components reach a z of about 2√5.
REPLICATED = 4.5
# A perfect separation of m cells reaches only 1.55 √m. So a small cluster fails only below half of that.
_FAILED_PER_ROOT = 0.8
_LEAST_FREEDOM = 4 * _COMPONENTS


def replication(
    halves: Sequence[Sequence[Floats]], first: Ints, second: Ints, batch_of: Ints
) -> Floats:
    """Return, for each modality, the highest z that one of its `halves` reaches with any other half.

    It is NaN for a modality without halves, and for one that may fall short for want of cells.
    """
    parts = [(modality, half) for modality, own in enumerate(halves) for half in own]
    best, failing = np.full(len(halves), np.nan), np.full(len(halves), -np.inf)
    for (m, u), (n, v) in combinations(parts, 2):
        sides = (cells[~np.isnan(u[cells, 0] + v[cells, 0])] for cells in (first, second))
        contrast = Contrast.of(*sides, batch_of=batch_of)
        if contrast.freedom > _LEAST_FREEDOM:
            best[[m, n]] = np.fmax(best[[m, n]], agreement(u, v, contrast))
            if m == n:
                failing[m] = _FAILED_PER_ROOT * np.sqrt(contrast.n_matched)
    return np.where((best >= REPLICATED) | (best < failing), best, np.nan)


def agreement(first: Floats, second: Floats, contrast: Contrast) -> float:
    """Return z = √cells × the least of corr(u, v), corr(u, y) and corr(v, y), within batches.

    u and v are the normal scores of the cells on the discriminant in each part, and y is the label.
    """
    u, v = (_normal_scores(x, contrast) for x in (first, second))
    u, v, y = (own / (np.linalg.norm(own) + TINY) for own in (u, v, contrast.label))
    return float(np.sqrt(contrast.freedom) * min(u @ v, u @ y, v @ y))


def _normal_scores(x: Floats, contrast: Contrast) -> Floats:
    along = contrast.centred(x[contrast.cells] @ contrast.discriminant(x, _COMPONENTS))
    return contrast.centred(ndtri((rankdata(along) - 0.5) / len(along)))
