"""A view that is known only by its neighbours: a user's graph, or a search in another metric."""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints
from .graph import edge_matrix
from .neighbors import Neighbors
from .parallel import BLOCK, kernel, map_rows

# Of the coordinates that stand in for a graph; not tuned.
_COLUMNS, _EDGES = 40, 15  # about a PCA's width, from about scanpy's number of neighbours
_DAMPING = 0.05  # keeps pieces of the graph at a finite distance
_STEPS = 20  # of the randomised SVD: more than its default, since a graph's spectrum falls slowly


@dataclass(frozen=True)
class Links:
    """The neighbours of a view's `cells`, nearest first, and numbered among all `n_cells`.

    A cell's own edges come first, and then the cells that the shortest paths reach. In a piece of
    the graph that is too small to fill a list, the list repeats itself.
    """

    n_cells: int
    cells: Ints
    indices: Ints
    distances: Floats

    @classmethod
    def of(cls, lengths: sparse.csr_matrix, k: int) -> Self:
        """List up to `k` neighbours from directed edges, whose `lengths` may be explicit zeros."""
        n = lengths.shape[0]
        back = lengths.T.tocsr()
        cells = np.flatnonzero(np.diff(lengths.indptr) + np.diff(back.indptr))
        k = max(1, min(k, len(cells) - 1))
        both = sparse.vstack([lengths, back], format="csr")
        edges = both.indptr.astype(np.int64), both.indices.astype(np.int64), both.data.astype(float)
        lists = map_rows(lambda at: _walk(cells[at], *edges, k), len(cells), BLOCK)
        return cls(n, cells, *lists)

    def among(self, cells: Ints) -> Self:
        """Return the links between some of the cells, numbered by their places in `cells`."""
        is_new = np.ones(self.indices.shape, bool)
        is_new[:, 1:] = np.cumsum(self.indices[:, 1:] == self.indices[:, :1], axis=1) == 0
        place = np.full(self.n_cells, -1)
        place[cells] = np.arange(len(cells))
        rows, columns = np.broadcast_arrays(place[self.cells, None], place[self.indices])
        kept = is_new & (rows >= 0) & (columns >= 0)
        counts = np.bincount(rows[kept], minlength=len(cells))
        order = np.argsort(rows[kept], kind="stable")
        parts = self.distances[kept][order], columns[kept][order], np.append(0, np.cumsum(counts))
        return self.of(sparse.csr_matrix(parts, shape=(len(cells),) * 2), self.indices.shape[1])

    def nearest(self, k: int) -> Neighbors:
        """Return the first `k` of each list."""
        return Neighbors(self.indices[:, :k], self.distances[:, :k])

    def has(self, cells: Ints) -> np.ndarray:
        """Return whether each cell has a list."""
        return self.cells[self._rows(cells)] == cells

    def ranks(self, cells: Ints, others: Ints) -> Ints:
        """Return where each cell's `others` stand in its list, or the list's length if nowhere."""
        listed = self.indices[self._rows(cells), None] == others[:, :, None]
        found = listed.any(axis=2) & self.has(cells)[:, None]
        return np.where(found, listed.argmax(axis=2), self.indices.shape[1])

    def lengths(self, cells: Ints, others: Ints, apart: Floats) -> Floats:
        """Return the distances to `others`. An unlisted one lies beyond the list, by `apart`."""
        ranks, last = self.ranks(cells, others), self.indices.shape[1] - 1
        listed = self.distances[self._rows(cells)[:, None], np.minimum(ranks, last)]
        return np.where(ranks > last, listed * (1 + apart), listed)

    def stand_ins(self) -> Floats:
        """Return spectral coordinates, NaN for the cells without a list.

        They serve for starts, for filling in other views and for the estimate of signal. A graph
        of noise has a flat spectrum, as the PCA of noise has.
        """
        from sklearn.utils.extmath import randomized_svd

        near = self._rows(self.indices[:, :_EDGES])
        edges = edge_matrix(near, np.ones(near.shape))
        edges = edges + edges.T
        scale = sparse.diags(1 / np.sqrt(np.asarray(edges.sum(axis=1)).ravel()))
        lazy_walk = (scale @ edges @ scale + sparse.identity(len(near))) / 2
        width = min(_COLUMNS, len(near))
        vectors, values, _ = randomized_svd(lazy_walk.tocsr(), width, n_iter=_STEPS, random_state=0)
        x = np.full((self.n_cells, width), np.nan)
        x[self.cells] = scale @ vectors / np.sqrt(2 * (1 - values) + _DAMPING)
        return x

    def _rows(self, cells: Ints) -> Ints:
        return np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)


@kernel
def _walk(cells: Ints, starts: Ints, ends: Ints, lengths: Floats, k: int) -> tuple[Ints, Floats]:
    """Return each cell's list, by Dijkstra's method. Rows n to 2n of the edges lead backwards."""
    n, shape = (len(starts) - 1) // 2, (len(cells), k)
    indices, distances = np.empty(shape, np.int32), np.empty(shape, np.float32)
    for row, cell in enumerate(cells):
        # Entries are (whether beyond the cell's own edges, distance, edge, cell).
        heap = [(0, 0.0, -1, cell)]
        seen, count, farthest = {-1}, -1, 0.0
        has_enough = starts[cell + 1] - starts[cell] >= k
        while heap and count < k:
            _, distance, _, at = heapq.heappop(heap)
            if at in seen:
                continue
            seen.add(at)
            if count >= 0:
                farthest = max(farthest, distance)
                indices[row, count], distances[row, count] = at, farthest
            count += 1
            if at != cell and has_enough:
                continue
            for side in (at, at + n):
                for e in range(starts[side], starts[side + 1]):
                    if ends[e] not in seen:
                        heapq.heappush(heap, (int(side != cell), distance + lengths[e], e, ends[e]))
        for place in range(count, k):
            indices[row, place], distances[row, place] = indices[row, place - count], farthest
    return indices, distances
