"""The meta-distance Σ_k D_k(i, j) · (c_ik + c_jk) / 2, with c_ik = s_ik / ‖row i of D_k‖."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from ..base.arrays import Floats, Ints, skew_signs
from ..base.distances import row_distances
from ..base.landmarks import Landmarks
from ..base.mosaic import filled, side_by_side
from ..base.neighbors import Neighbors, best_of, distances_to, nearest_neighbors, reranked
from ..base.parallel import kernel, map_rows
from ..base.views import Views
from .eigenscores import Eigenscores

_CANDIDATES_PER_NEIGHBOUR = 4  # on stuart, these hold nearly all of the exact neighbours


class MetaDistance:
    """The distance between any two cells, in time proportional to the number of views.

    A cell gives no weight to a view that it lacks, and its other weights grow to the usual sum.
    `weights` multiply every cell's.
    """

    def __init__(
        self, views: Views, found: Eigenscores, weights: Floats | float = 1, *, equal: bool = False
    ) -> None:
        counts = views.present.sum(axis=1, keepdims=True)
        scores = counts**-0.5 if equal else found.scores
        factors = np.nan_to_num(weights * scores / found.norms * np.sqrt(len(views) / counts))
        self._halves = np.ascontiguousarray(factors / 2, dtype=np.float32)
        self._views = filled(views)
        stretched = self._views.stretched()
        self._rows, self._bounds = stretched.joined(), stretched.bounds

    def to(self, cells: Ints) -> Callable[[Ints | slice], Floats]:
        """Return a function that gives any cells' distances to these `cells`."""
        columns, theirs = (np.ascontiguousarray(x[cells].T) for x in (self._rows, self._halves))
        return lambda at: _tile(self._rows[at], self._halves[at], columns, theirs, self._bounds)

    def neighbors(self, k: int, *, exact: bool) -> Neighbors:
        """Find each cell's `k` nearest: among all cells, or among its nearest in the joined views."""
        n = len(self._rows)
        if exact:
            return self._search_all(k)
        joined = side_by_side(self._views, (self._halves.mean(axis=0) / self._halves.mean()) ** 2)
        candidates = nearest_neighbors(joined, min(_CANDIDATES_PER_NEIGHBOUR * k, n - 1)).indices
        return reranked([candidates], self._lengths, k)

    def _lengths(self, at: slice, others: Ints) -> Floats:
        views = zip(self._views.arrays, self._halves.T, strict=True)
        parts = [distances_to(x[at], x, others) * (c[at, None] + c[others]) for x, c in views]
        return np.sum(parts, axis=0)

    def _search_all(self, k: int) -> Neighbors:
        cells = np.arange(len(self._rows), dtype=np.int32)
        target = self.to(cells)

        def search(at: slice) -> Neighbors:
            tile = target(at)
            np.put_along_axis(tile, cells[at, None], np.inf, 1)
            return best_of(np.broadcast_to(cells, tile.shape), tile, k)

        return Neighbors(*map_rows(search, len(cells), 64, "Finding neighbours"))

    def kernel_pca(self, landmarks: Landmarks, n_components: int) -> Floats:
        """Return the eigenvectors of exp(−D² / median(D)²) after the first, by Nyström's method."""
        roots = np.sqrt(landmarks.mass)
        target = self.to(landmarks.cells)
        inner = target(landmarks.cells)
        width = np.median(inner) or inner.mean()
        size = min(n_components + 1, len(roots))
        weighted = roots[:, None] * np.exp(-np.square(inner / width)) * roots
        values, vectors = eigh(weighted, subset_by_index=(len(roots) - size, len(roots) - 1))
        extension = (roots[:, None] * vectors / np.maximum(values, 1e-9 * values[-1]))[:, -2::-1]
        n = len(self._rows)
        layout = map_rows(lambda at: np.exp(-np.square(target(at) / width)) @ extension, n, 64)
        layout *= np.sqrt(n) * skew_signs(layout - layout.mean(axis=0))
        return np.pad(layout, ((0, 0), (0, n_components - layout.shape[1])))


@kernel
def _tile(rows: Floats, halves: Floats, columns: Floats, theirs: Floats, bounds: Ints) -> Floats:
    """Return out[i, j] = Σ_k D_k(i, j) · (halves[i, k] + theirs[k, j])."""
    out = np.zeros((len(rows), columns.shape[1]), np.float32)
    distances = np.empty(columns.shape[1], np.float32)
    for i in range(len(rows)):
        for k in range(len(theirs)):
            row_distances(rows[i], columns, bounds[k], bounds[k + 1], distances)
            own, other, total = halves[i, k], theirs[k], out[i]
            for j in range(len(distances)):
                total[j] += distances[j] * (own + other[j])
    return out
