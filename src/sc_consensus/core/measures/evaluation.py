"""All the measures of one layout after another, on the same sample of cells."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from ..base.arrays import Floats, Ints, principal_components
from ..base.neighbors import distances_to, nearest_neighbors
from ..base.sampling import sample_rows
from ..base.views import MAP_WIDTH
from . import metrics

# Samples large enough that a share is right to about 0.005, in a second or less; not tuned.
_QUERIES, _SILHOUETTE_CELLS, _TRIPLETS = 10_000, 5000, 50_000
_STAND_IN_CLASSES = 20  # about as many as a data set has cell types; not tuned
_RANKED_CELLS, _RANKS = 10_000, 4_000_000  # a quarter of a second for each layout
_TORN_QUANTILE = 0.2  # of a map's distances: a neighbour that is farther lies in another region


class MapScorer:
    """Compares layouts with a reference, and with label `codes` (-1 where unknown) if given."""

    def __init__(self, reference: Floats, codes: Ints | None, k: int, seed: int) -> None:
        n, rng = len(reference), np.random.default_rng(seed)
        self._reference, self._codes, self._k, self._seed = reference, codes, min(k, n - 1), seed
        self._paired = sample_rows(n, metrics.PAIRED_CELLS, rng)
        self._queries = sample_rows(n, _QUERIES, rng)
        self._triplets = metrics.random_triplets(n, _TRIPLETS, rng)
        self._true = self._neighbours(reference, self._queries)
        self._ranks = metrics.distance_ranks(reference[self._paired])
        self._pca = principal_components(reference, 2)
        self._ranked = sample_rows(n, _RANKED_CELLS, rng)
        self._origins = sample_rows(len(self._ranked), _RANKS // len(self._ranked), rng)
        self._true_ranks = metrics.rank_rows(reference[self._ranked], self._origins)

    def __call__(self, y: Floats) -> dict[str, float]:
        """Return the measures of one layout, by name."""
        knn = metrics.recall(self._neighbours(y, self._queries), self._true)
        cells, classes = self._classes
        rng = np.random.default_rng(self._seed)
        scores = {
            "knn": knn,
            "lcmc": knn - self._k / (len(y) - 1),
            "cpd": metrics.correlation(metrics.distance_ranks(y[self._paired]), self._ranks),
            "triplet": metrics.triplet_accuracy(self._reference, y, self._triplets),
            "triplet_pca": metrics.centroid_triplets(self._pca[cells], y[cells], classes, rng),
        }
        return scores if self._codes is None else scores | self._by_label(y[cells], classes)

    def picture(self, y: Floats, batches: Ints | None) -> dict[str, float]:
        """Return the measures across all scales, of the picture, and of any batches' mixing."""
        ranks = metrics.rank_rows(y[self._ranked], self._origins)
        far = np.quantile(pdist(y[self._paired]), _TORN_QUANTILE)
        scores = {
            "auc": metrics.rnx_area(self._true_ranks, ranks),
            "fill": metrics.fill(y),
            "torn": float(np.mean(distances_to(y[self._queries], y, self._true) > far)),
        }
        if self._codes is not None:
            scores["broken"] = metrics.broken(y, self._codes) if y.shape[1] <= MAP_WIDTH else np.nan
        return scores if batches is None else scores | {"mixing": self._mixing(y, batches)}

    def _mixing(self, y: Floats, batches: Ints) -> float:
        y, batches = y[batches >= 0], batches[batches >= 0]
        if len(y) < 2:
            return np.nan
        rows = sample_rows(len(y), _QUERIES, np.random.default_rng(self._seed))
        return metrics.mixing(batches[rows], batches[self._neighbours(y, rows)], batches)

    @cached_property
    def _classes(self) -> tuple[Ints, Ints]:
        """The labelled cells and their labels, or else a sample and its clusters in the reference."""
        if self._codes is not None:
            return np.flatnonzero(self._codes >= 0), self._codes[self._codes >= 0]
        cells = self._queries
        return cells, metrics.k_means(self._reference[cells], _STAND_IN_CLASSES, self._seed)

    def _neighbours(self, x: Floats, rows: Ints) -> Ints:
        return nearest_neighbors(x, min(self._k, len(x) - 1), rows=rows, effort="thorough").indices

    def _by_label(self, y: Floats, codes: Ints) -> dict[str, float]:
        from sklearn.metrics import (
            adjusted_rand_score,
            normalized_mutual_info_score,
            silhouette_score,
        )

        if len(y) < 2:
            return dict.fromkeys(("purity", "silhouette", "nmi", "ari"), np.nan)
        rng = np.random.default_rng(self._seed)
        rows, few = (sample_rows(len(y), most, rng) for most in (_QUERIES, _SILHOUETTE_CELLS))
        clusters = metrics.k_means(y[rows], len(np.unique(codes)), self._seed)
        defined = 1 < len(np.unique(codes[few])) < len(few)
        return {
            "purity": float(np.mean(codes[self._neighbours(y, rows)] == codes[rows, None])),
            "silhouette": float(silhouette_score(y[few], codes[few])) if defined else np.nan,
            "nmi": normalized_mutual_info_score(codes[rows], clusters),
            "ari": adjusted_rand_score(codes[rows], clusters),
        }
