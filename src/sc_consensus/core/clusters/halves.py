"""Two independent descriptions of the same cells, each from half of the features.

Unlike two halves of the molecules, halves of the features stay independent under overdispersion,
and they need no UMIs.
"""

import numpy as np
from scipy import sparse

from ..base.arrays import Floats
from ..base.parallel import map_blocks
from ..counts.normalisations import Normalised
from ..counts.pca import principal_axes, times

FEWEST_FEATURES = 6  # a half of fewer than three has almost nothing left beside its total
_COMPONENTS = 50
_LEAST_VARIANCE = 0.02  # in counts², so that a feature that few cells have is not blown up
_MOST_DEVIATIONS = 30.0  # so that no component is spent on one cell


def halves_of(counts: sparse.csr_matrix) -> list[Floats]:
    """Return the principal components of each half. A cell without counts is NaN in both.

    The features are sorted by their totals and dealt in turn, so that the halves are equally deep.
    """
    totals, has = np.ones(counts.shape[0]) @ counts, np.diff(counts.indptr) > 0
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    filled = counts if has.all() else counts[has]

    def describe(half: int, _: int) -> Floats:
        components = _components(filled[:, np.sort(order[half::2])])
        scores = np.full((len(has), components.shape[1]), np.nan, np.float32)
        scores[has] = components
        return scores

    return map_blocks(describe, 2, 1)


def scaled_to_median(counts: sparse.csr_matrix) -> tuple[sparse.csr_matrix, Floats]:
    """Return the counts scaled to the median cell's total, and each cell's total over that median."""
    depths = counts @ np.ones(counts.shape[1])
    typical = np.median(depths[depths > 0])
    relative = np.where(depths > 0, depths, min(1, typical)) / typical
    return _rows_times(counts, 1 / relative), relative


def _components(counts: sparse.csr_matrix) -> Floats:
    """Return a PCA of each feature's share of the cell's total, in standard deviations.

    No logarithm is taken: a share has the same mean at any depth, and its logarithm has not. So depth
    gives the halves nothing to agree on. Shallow cells are noisier, and count less in the fit.
    """
    x, depths = scaled_to_median(counts)
    means = depths @ x / depths.sum()
    variances = np.maximum(depths @ x.power(2) / depths.sum() - means**2, 0)
    units = 1 / np.sqrt(variances + _LEAST_VARIANCE)
    x.data *= units.astype(np.float32)[x.indices]
    np.minimum(x.data, (means * units + _MOST_DEVIATIONS).astype(np.float32)[x.indices], out=x.data)

    weights = np.sqrt(np.minimum(depths, 1)).astype(np.float32)
    centre = (weights**2 @ x / (weights**2).sum()).astype(np.float32)
    centred = Normalised(
        _rows_times(x, weights), sparse.csr_matrix(weights[:, None]), -centre[None]
    )
    axes = principal_axes(centred, min(_COMPONENTS, *x.shape))
    return times(centred, axes) / weights[:, None]


def _rows_times(matrix: sparse.csr_matrix, factors: Floats) -> sparse.csr_matrix:
    values = matrix.data * np.repeat(factors.astype(np.float32), np.diff(matrix.indptr))
    return sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape, np.float32)
