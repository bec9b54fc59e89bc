"""How badly an atlas explains a query's cells.

A single cell is mostly noise, so similar cells of the query are pooled, and compared with their nearest
atlas cells. Each pool has two halves with independent noise, which cancels in their product.
"""

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats, Ints
from ..base.denoising import Directions
from ..base.leaves import group_centres, nearest_centre
from ..base.neighbors import mean_over
from ..base.sampling import ranks_in_groups
from ..clusters.halves import share_components
from ..clusters.pairs import membership
from ..counts.matrix import totals_of
from .profiles import PRIOR_COUNTS

NEW = 1.5  # the novelty above which a cell is marked
FEWEST_CELLS = 8  # of a pool
_POOL = 25  # cells, on average
_MOST_FEATURES = 10_000

# These and `NEW` were chosen on pbmc_integrations, kang_donors and teaseq_cite, less one type at a time.
_WELL_FITTING, _ROUNDS = (
    0.7,
    3,
)  # the share of the cells on which the factors are fitted, and how often
_LARGEST_FACTOR = 3.0  # a larger one could explain the markers of a common new type away
_ABUNDANT = 30  # times the mean share, beyond which a feature counts no more
# A misfit is measured against the query's median, plus the first of these. The second is the most that
# this median can be put down to the batch.
_OF_COUNTS, _OF_VIEWS = (0.01, 0.05), (0.02, 0.05)


def novelty_in_counts(counts: sparse.csr_matrix, atlas: sparse.csr_matrix, nearest: Ints) -> Floats:
    """Score the cells by their `counts`, and those of their `nearest` cells in the `atlas`.

    They are pooled by a PCA of their own, since the atlas's lacks what sets a new type apart.
    """
    totals = totals_of(counts)
    features = np.sort(np.argsort(-totals)[: min(np.count_nonzero(totals), _MOST_FEATURES)])
    counts, atlas = counts[:, features], atlas[:, features]
    own = share_components(counts)
    pools = _pools((own - own.mean(axis=0)) @ Directions.of(own).filter)
    observed = [(half @ counts).toarray() for half in _halves(pools)]
    expected = [(half @ atlas).toarray() for half in _atlas_halves(pools, nearest, atlas.shape[0])]
    return _relative(_misfits(observed, expected, np.bincount(pools))[pools], *_OF_COUNTS)


def novelty_in_views(x: Floats, atlas: Floats, nearest: Ints, shift: Floats) -> Floats:
    """Score the cells by their offsets from their `nearest` cells, less a `shift` that all share."""
    pools, offsets = _pools(x), x - shift - mean_over(atlas, nearest)
    first, second = (half @ offsets / half.sum(axis=1).A for half in _halves(pools))
    return _relative((first * second).sum(axis=1)[pools], *_OF_VIEWS)


def _relative(misfits: Floats, least: float, most: float) -> Floats:
    return np.maximum(misfits, 0) / (least + np.clip(np.median(misfits), 0, most))


def _pools(x: Floats) -> Ints:
    """Cluster the cells finely, and deal those of too small a cluster to the others."""
    x = np.ascontiguousarray(x, np.float32)
    centres = group_centres(x, max(1, len(x) // _POOL))
    sizes = np.bincount(nearest_centre(x, centres), minlength=len(centres))
    pools = nearest_centre(x, centres[sizes >= min(FEWEST_CELLS, sizes.max())])
    return np.unique(pools, return_inverse=True)[1]


def _halves(pools: Ints) -> list[sparse.csr_matrix]:
    """Return two matrices of pools × cells, each with every second cell of a pool."""
    members, is_odd = membership(pools), ranks_in_groups(pools)[:, None] % 2 == 1
    return [members.multiply(half).T.tocsr() for half in (is_odd, ~is_odd)]


def _atlas_halves(pools: Ints, nearest: Ints, n_atlas: int) -> list[sparse.csr_matrix]:
    """Return two matrices of pools × atlas cells: how often each of the odd, and even, is a neighbour."""
    places = np.repeat(pools, nearest.shape[1]), nearest.ravel()
    shape, is_odd = (pools.max() + 1, n_atlas), places[1] % 2 == 1
    return [
        sparse.csr_matrix((half, places), shape, np.float32) for half in (is_odd * 1, ~is_odd * 1)
    ]


def _misfits(observed: list[Floats], expected: list[Floats], sizes: Ints) -> Floats:
    """Return how far each pool's counts are from those expected, after a factor for each feature.

    With the shares o and e, it is Σ (o − e)² / (o + e) · ((o − e) / (o + e))². The first term is close
    to the Hellinger distance. The second leaves only large fold changes, such as a marker's, since
    small ones are what a batch effect leaves behind.
    """
    depths = (observed[0] + observed[1]).sum(axis=1) + 1
    own, theirs = (_shares(first + second) for first, second in (observed, expected))
    molecule, n_features = 1 / depths[:, None], own.shape[1]
    factors, weights = np.ones(n_features, np.float32), sizes.astype(np.float32)
    for _ in range(_ROUNDS):
        prior = PRIOR_COUNTS * weights.sum() / depths[weights > 0].sum()
        predicted = weights / (theirs @ factors + TINY) @ theirs
        factors = (weights @ own + prior) / (predicted + prior)
        factors = factors.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR).astype(np.float32)
        fitted = _shares(theirs * factors)
        first, second = (
            _shares(a) - _shares(b * factors) for a, b in zip(observed, expected, strict=True)
        )
        both = own + fitted
        folds = np.square((own - fitted) / (both + 3 * molecule))
        scales = (both + molecule) * (1 + both * (n_features / _ABUNDANT))
        misfits = (first * second * folds / scales).sum(axis=1)
        weights = sizes * (misfits <= np.quantile(np.repeat(misfits, sizes), _WELL_FITTING))
        weights = weights.astype(np.float32)
    return misfits


def _shares(counts: Floats) -> Floats:
    return counts / (counts.sum(axis=1, keepdims=True) + np.float32(TINY))
