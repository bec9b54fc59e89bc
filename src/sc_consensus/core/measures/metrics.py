"""Measures of how faithfully a layout shows a reference, or known labels."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist, pdist
from threadpoolctl import threadpool_limits

from ..base.arrays import Floats, Ints, principal_components
from ..base.parallel import map_blocks, map_rows

PAIRED_CELLS = 1000  # as in Kobak & Berens's definition of CPD
GRID = 50  # squares along each side, about as many as a figure shows apart
FEWEST_OF_A_TYPE = 50  # cells, below which a few misplaced cells would count as a split
_ROWS = 32  # in a block, which is small since each row ranks all cells
_MOST_CLASSES, _SAMPLED_TRIPLETS = 100, 100_000  # 161,700 triplets; a sample errs by under 0.002
_K_MEANS_STARTS = 10  # scikit-learn's former default; one start may miss a cluster


def recall(found: Ints, true: Ints) -> float:
    """Return the share of each row's `true` neighbours that were `found`."""
    merged = np.sort(np.hstack([found, true]), axis=1)
    return np.count_nonzero(merged[:, 1:] == merged[:, :-1]) / true.size


def lcmc_curves(reference: Floats, layouts: list[Floats]) -> Floats:
    """Return each layout's adjusted LCMC, its recall less k / (n − 1), for k = 1, 2, ..., n − 1."""
    n = len(reference)

    def count(start: int, stop: int) -> list[Ints]:
        rows = np.arange(start, stop)
        true = rank_rows(reference, rows)
        joins_at = (np.maximum(true, rank_rows(y, rows)) for y in layouts)
        return [np.bincount(at.ravel(), minlength=n)[1:] for at in joins_at]

    k = np.arange(1, n)
    return np.sum(map_blocks(count, n, _ROWS), axis=0).cumsum(axis=1) / (n * k) - k / (n - 1)


def rank_rows(x: Floats, rows: Ints) -> Ints:
    """Return the rank of every cell by its distance from each of `rows`, which itself has rank 0."""

    def rank(at: slice) -> Ints:
        own = rows[at]
        distances = cdist(x[own], x, "sqeuclidean")
        distances[np.arange(len(own)), own] = -1
        ranks = np.empty(distances.shape, np.int32)
        np.put_along_axis(ranks, distances.argsort(axis=1), np.arange(len(x), dtype=np.int32), 1)
        return ranks

    return map_rows(rank, len(rows), _ROWS)


def rnx_area(true: Ints, found: Ints) -> float:
    """Return the area under R_NX over log k (Lee et al. 2015), given two `rank_rows`.

    R_NX(k) is the recall of k neighbours, scaled so that chance is 0 and all is 1.
    """
    n = true.shape[1]
    k = np.arange(1, n - 1)
    kept = np.bincount(np.maximum(true, found).ravel(), minlength=n)[1:-1].cumsum() / len(true)
    return float(np.average(((n - 1) * kept / k - k) / (n - 1 - k), weights=1 / k))


def squares_of(y: Floats, side: int = GRID) -> Ints:
    """Return each cell's square, in a grid over the bounding square of the first two columns."""
    y = y[:, :2] - y[:, :2].min(axis=0)
    return np.minimum(y * (side / (y.max() or 1)), side - 1).astype(int) @ [1, side][: y.shape[1]]


def fill(y: Floats) -> float:
    """Return the share of the grid's squares that hold a cell."""
    return np.count_nonzero(np.bincount(squares_of(y))) / GRID**2


def broken(y: Floats, codes: Ints) -> float:
    """Return the mean share of a type's cells outside its largest patch of touching grid squares."""
    from scipy.ndimage import label

    side = int(min(2 * GRID, 1.2 * len(y) ** 0.5))
    squares = squares_of(principal_components(y, 2), side)
    occupied = np.bincount(squares, minlength=side**2).reshape(side, side)
    patches = label(occupied, np.ones((3, 3)))[0].ravel()[squares]
    types = (
        patches[codes == c] for c in np.flatnonzero(np.bincount(codes + 1)[1:] >= FEWEST_OF_A_TYPE)
    )
    shares = [1 - np.bincount(own).max() / len(own) for own in types]
    return float(np.mean(shares)) if shares else np.nan


def mixing(own: Ints, around: Ints, codes: Ints) -> float:
    """Return the share of neighbours from another batch than a cell's `own`, over that by chance.

    `around` holds the neighbours' batches, and `codes` those of all cells.
    """
    by_chance = 1 - (np.bincount(codes)[own] - 1) / (len(codes) - 1)
    return float((around != own[:, None]).mean() / by_chance.mean()) if by_chance.any() else np.nan


def correlation(a: Floats, b: Floats) -> float:
    """Return Pearson's correlation, or NaN if either side is constant."""
    a, b = a - a.mean(), b - b.mean()
    scale = np.sqrt((a @ a) * (b @ b))
    return float(a @ b / scale) if scale > 0 else np.nan


def mantel(x: Floats, y: Floats) -> float:
    """Return Pearson's correlation between all distances in `x` and in `y`."""
    return correlation(pdist(x), pdist(y))


def distance_ranks(x: Floats) -> Floats:
    """Return the ranks of all distances, whose `correlation` is the CPD."""
    from scipy.stats import rankdata

    return rankdata(pdist(x))


def triplet_accuracy(x: Floats, y: Floats, triplets: Ints) -> float:
    """Return the share of triplets (i, j, k) where both agree on whether j or k is nearer to i."""

    def order(z: Floats) -> Floats:
        i, j, k = (z[column] for column in triplets.T)
        return np.sign(np.square(i - j).sum(axis=1) - np.square(i - k).sum(axis=1))

    return float(np.mean(order(x) == order(y)))


def random_triplets(n: int, count: int, rng: np.random.Generator) -> Ints:
    """Draw triplets of distinct cells."""
    triplets = rng.integers(n, size=(count, 3))
    return triplets[(triplets != np.roll(triplets, 1, axis=1)).all(axis=1)]


def centroid_triplets(x: Floats, y: Floats, codes: Ints, rng: np.random.Generator) -> float:
    """Return the `triplet_accuracy` of the classes' centroids, over i < j < k or a sample."""
    _, codes, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if len(sizes) < 3:
        return np.nan
    a, b = (np.column_stack([np.bincount(codes, c) / sizes for c in z.T]) for z in (x, y))
    if len(sizes) > _MOST_CLASSES:
        return triplet_accuracy(a, b, random_triplets(len(sizes), _SAMPLED_TRIPLETS, rng))
    return triplet_accuracy(a, b, np.array(list(combinations(range(len(sizes)), 3))))


def local_global(knn: Floats, cpd: Floats) -> Floats:
    """Return DREAMS's score: the mean of KNN and CPD, each scaled from the worst map to the best."""
    if len(knn) < 2:
        return np.full(len(knn), np.nan)
    scaled = [(x - np.fmin.reduce(x), np.fmax.reduce(x) - np.fmin.reduce(x)) for x in (knn, cpd)]
    return np.mean([gain / span if span > 0 else gain + 0.5 for gain, span in scaled], axis=0)


def k_means(x: Floats, n_clusters: int, seed: int) -> Ints:
    """Return scikit-learn's clusters, found on one thread so that they are reproducible."""
    from sklearn.cluster import KMeans

    n_clusters = min(n_clusters, len(np.unique(x, axis=0)))
    with threadpool_limits(1, user_api="openmp"):
        return KMeans(n_clusters, n_init=_K_MEANS_STARTS, random_state=seed).fit_predict(x)
