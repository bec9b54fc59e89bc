"""How badly an atlas explains a query's cells.

A single cell is mostly noise, so similar cells of the query are pooled, and compared with their nearest
atlas cells. Each pool has two halves with independent noise, which cancels in their product.
"""

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats, Ints
from ..base.denoising import Directions
from ..base.leaves import group_centres, nearest_centre
from ..base.neighbors import Index, mean_over, nearest_neighbors
from ..base.sampling import ranks_in_groups
from ..clusters.halves import share_components
from ..clusters.pairs import membership
from ..counts.matrix import totals_of
from ..counts.model import Limits
from ..counts.peaks import PeakModel
from .familiarity import Residuals
from .profiles import PRIOR_COUNTS

NEW = 1.5  # the novelty above which a cell is marked
FEWEST_CELLS = 8  # of a pool
_POOL = 25  # cells, on average
_MOST_FEATURES, _COMPONENTS = 10_000, 30

# These and `NEW` were chosen on pbmc_integrations, kang_donors and teaseq_cite, less one type at a time.
_WELL_FITTING, _ROUNDS = (
    0.7,
    3,
)  # the share of the cells on which the factors are fitted, and how often
_LARGEST_FACTOR = 3.0  # a larger one could explain the markers of a common new type away
_ABUNDANT = 30  # times the mean share, beyond which a feature counts no more
_LEAST_MISFIT = 0.01  # is added to the query's median, against which a misfit is measured
_LEAST_OFFSET = 0.3  # likewise for peaks, as a share of the variance; chosen on buenrostro_atac
# Without counts, a cell is new if it lies `_FAR` times as far from the atlas as the query's median cell.
_AROUND, _FAR, _MOST_DISTANT = 10, 2.0, 2.0


def novelty_in_genes(counts: sparse.csr_matrix, atlas: sparse.csr_matrix, nearest: Ints) -> Floats:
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
    misfits = _misfits(observed, expected, np.bincount(pools))[pools].clip(0)
    return misfits / (_LEAST_MISFIT + np.median(misfits))


def novelty_in_peaks(counts: sparse.csr_matrix, atlas: sparse.csr_matrix, nearest: Ints) -> Floats:
    """Do as `novelty_in_genes`. Even a pool has too few counts of a peak, so components are compared."""
    has = np.diff(counts.indptr) > 0
    model, (own,) = PeakModel.fit(
        counts[has], Limits(np.ones(counts.shape[1], bool), 0, _COMPONENTS)
    )
    x, theirs = np.zeros((len(has), own.shape[1]), np.float32), np.nan_to_num(model(atlas)[0])
    x[has] = own
    pools, offsets = _pools(x), x - mean_over(theirs, nearest)
    offsets -= np.median(offsets, axis=0)
    first, second = (half @ offsets / half.sum(axis=1).A for half in _halves(pools))
    misfits = ((first * second).sum(axis=1) / x.var(axis=0).sum())[pools].clip(0)
    return misfits / (_LEAST_OFFSET + np.median(misfits))


def novelty_in_views(x: Floats, atlas: Floats) -> Floats:
    """Score the cells by how far they and their neighbours lie from the `atlas`, against its own cells."""
    lengths = Residuals(Index(atlas))(x)
    around = lengths[nearest_neighbors(x, min(_AROUND, len(x) - 1)).indices]
    smoothed = np.median(np.column_stack([lengths, around]), axis=1)
    return smoothed / np.clip(np.median(smoothed), 1, _MOST_DISTANT) * (NEW / _FAR)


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
