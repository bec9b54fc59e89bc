"""Two independent descriptions of the same cells, each from half of the features.

Unlike two halves of the molecules, halves of the features stay independent under overdispersion,
and they need no UMIs.
"""

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats, whitened
from ..base.parallel import map_blocks
from ..counts.matrix import Normalised, depths_of, per_entry, totals_of, with_values
from ..counts.pca import principal_axes, times
from .contrast import LEADING

FEWEST_FEATURES = 6  # a half of fewer than three has almost nothing left beside its total
_COMPONENTS = 50
_SURE = 4.0  # standard deviations, so that hardly one of those components is confirmed by chance
_LEAST_VARIANCE = 0.02  # in counts², so that a feature that few cells have is not blown up
_MOST_DEVIATIONS = 30.0  # so that no component is spent on one cell


def halves_of(counts: sparse.csr_matrix) -> list[Floats]:
    """Return some principal components of each half. A cell without counts is NaN in both.

    The features are sorted by their totals and dealt in turn, so that the halves are equally deep.
    """
    totals, has = totals_of(counts), np.diff(counts.indptr) > 0
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    filled = counts if has.all() else counts[has]

    parts = map_blocks(lambda half, _: share_components(filled[:, np.sort(order[half::2])]), 2, 1)
    halves = [_confirmed(*parts), _confirmed(*parts[::-1])]
    rows = np.cumsum(has) - 1
    return [np.where(has[:, None], x[rows], np.float32(np.nan)) for x in halves]


def scaled_to_median(counts: sparse.csr_matrix) -> tuple[sparse.csr_matrix, Floats]:
    """Return the counts scaled to the median cell's total, and each cell's total over that median."""
    depths = depths_of(counts)
    typical = float(np.median(depths[depths > 0]))
    relative = np.where(depths > 0, depths, min(1, typical)) / typical
    return with_values(counts, counts.data / per_entry(counts, relative)), relative


def share_components(counts: sparse.csr_matrix) -> Floats:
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

    no_mix = sparse.csr_matrix((len(depths), 1), dtype=np.float32)
    shares = Normalised(x, no_mix, np.zeros((1, x.shape[1]), np.float32))
    # A plain mean holds more of the shallow cells' noise. Among many features, such as peaks, the first
    # component about that mean would follow depth, in both halves.
    weights = np.minimum(depths, 1)
    centre = weights @ x / weights.sum()
    return times(shares, principal_axes(shares, min(_COMPONENTS, *x.shape), weights, centre))


def _confirmed(own: Floats, other: Floats) -> Floats:
    """Keep the leading components, and those that the `other` half predicts better than chance.

    Among many components of noise, clusters of that same noise would find a few that seem to agree.
    By chance, n R² on k predictors has a mean of k and a variance of 2k.
    """
    basis, centred = whitened(other, other.shape[1]), own - own.mean(axis=0, dtype=np.float64)
    explained = np.square(basis.T @ centred).sum(axis=0) / (np.square(centred).sum(axis=0) + TINY)
    by_chance = basis.shape[1] + _SURE * np.sqrt(2 * basis.shape[1])
    return own[:, (explained > by_chance) | (np.arange(own.shape[1]) < LEADING)]
