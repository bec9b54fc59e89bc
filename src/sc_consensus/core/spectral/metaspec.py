"""The meta-distance Σ_k D_k(i, j) · (c_ik + c_jk) / 2, with c_ik = s_ik / ‖row i of D_k‖."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from ..._progress import progress
from ..base.arrays import Floats, Ints, skew_signs
from ..base.distances import row_distances
from ..base.landmarks import Landmarks
from ..base.mosaic import filled, side_by_side
from ..base.neighbors import Neighbors, best_of, by_blocks, distances_to, nearest_neighbors
from ..base.parallel import BLOCK, kernel, map_blocks
from ..base.views import Views
from .eigenscores import Eigenscores

_CANDIDATES_PER_NEIGHBOUR = 4  # on stuart, these hold nearly all of the exact neighbours


class MetaDistance:
    """The distance between any two cells, in time proportional to the number of views.

    A cell gives no weight to a view that it lacks, and its other weights grow to the usual sum.
    `weights` multiply every cell's.
    """

    def __init__(
        self,
        views: Views,
        found: Eigenscores,
        weights: Floats | float = 1.0,
        *,
        equal: bool = False,
    ) -> None:
        counts = views.present.sum(axis=1, keepdims=True)
        scores = counts**-0.5 if equal else found.scores
        factors = np.nan_to_num(weights * scores / found.norms * np.sqrt(len(views) / counts))
        self._halves = np.ascontiguousarray(factors / 2, dtype=np.float32)
        self._views = filled(views)
        seen = self._views.stretched()
        self._rows, self._bounds = seen.joined(), seen.bounds

    def to(self, cells: Ints) -> Callable[[Ints | slice], Floats]:
        """Return a function that gives any cells' distances to these `cells`."""
        others = [np.ascontiguousarray(x[cells].T) for x in (self._rows, self._halves)]
        return lambda rows: _tile(
            self._rows[rows], self._halves[rows], others[0], others[1], self._bounds
        )

    def neighbors(self, k: int, *, exact: bool) -> Neighbors:
        """Find each cell's `k` nearest: among all cells, or among its nearest in the joined views."""
        n = len(self._rows)
        if exact:
            return self._search_all(k)
        joined = side_by_side(
            self._views, np.square(self._halves.mean(axis=0) / self._halves.mean())
        )
        candidates = nearest_neighbors(joined, min(_CANDIDATES_PER_NEIGHBOUR * k, n - 1)).indices

        def rank(start: int, stop: int) -> Neighbors:
            others = candidates[start:stop]
            total = np.zeros(others.shape, np.float32)
            for x, halves in zip(self._views.arrays, self._halves.T, strict=True):
                total += distances_to(x[start:stop], x, others) * (
                    halves[start:stop, None] + halves[others]
                )
            return best_of(others, total, k)

        return by_blocks(rank, n, BLOCK)

    def _search_all(self, k: int) -> Neighbors:
        cells = np.arange(len(self._rows), dtype=np.int32)
        target = self.to(cells)

        def search(start: int, stop: int) -> Neighbors:
            tile = target(slice(start, stop))
            tile[cells[: stop - start], cells[start:stop]] = np.inf
            advance(stop - start)
            return best_of(np.broadcast_to(cells, tile.shape), tile, k)

        with progress("Finding neighbours", len(cells)) as advance:
            return by_blocks(search, len(cells), 64)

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
        parts = map_blocks(
            lambda start, stop: np.exp(-np.square(target(slice(start, stop)) / width)) @ extension,
            len(self._rows),
            64,
        )
        layout = np.vstack(parts) * np.sqrt(len(self._rows))
        layout *= skew_signs(layout - layout.mean(axis=0))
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
