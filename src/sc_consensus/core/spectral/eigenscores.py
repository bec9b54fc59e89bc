"""Meta-Spec's eigenscores: how well each view agrees with the others about one cell's distances."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.distances import row_distances
from ..base.landmarks import Landmarks
from ..base.mosaic import filled
from ..base.parallel import BLOCK, kernel, map_rows
from ..base.views import Cells, Views

_SQUARINGS = 7  # the 128th power, in which a second eigenvalue of even 0.9 of the first is gone
_CHUNK = 512  # columns whose distances, in all views, stay in the fastest cache


@dataclass(frozen=True)
class Eigenscores:
    """Cells × views: the scores, and the length of the cell's row of distances. NaN if missing."""

    scores: Floats
    norms: Floats


def eigenscores(cells: Cells, landmarks: Landmarks) -> Eigenscores:
    """Score every cell from its distances to the landmarks."""
    anchors = filled(landmarks.views).stretched(np.sqrt(landmarks.mass)[:, None])
    columns = np.ascontiguousarray(anchors.joined().T)

    def score(views: Views) -> tuple[Floats, ...]:
        return map_rows(lambda at: _score(columns, views.take(at)), views.n_cells, BLOCK)

    return Eigenscores(*cells.map(score, "Scoring the views"))


def _score(columns: Floats, views: Views) -> tuple[Floats, ...]:
    stretched = views.stretched()
    grams = _grams(
        stretched.joined(), np.ascontiguousarray(views.present), columns, stretched.bounds
    )
    norms = np.sqrt(np.einsum("ikk->ik", grams)) + 1e-30
    power = grams / (norms[:, :, None] * norms[:, None, :])
    # The entries are positive, so a high power leaves the leading eigenvector.
    for _ in range(_SQUARINGS):
        power = power @ power
        power /= np.einsum("ikk->i", power)[:, None, None] + 1e-300
    scores = power.sum(axis=2)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300
    return tuple(np.where(views.present, x, np.nan).astype(np.float32) for x in (scores, norms))


@kernel
def _grams(rows: Floats, present: Bools, columns: Floats, bounds: Ints) -> Floats:
    """Return G[i, k, l] = Σ_j D_k(i, j) · D_l(i, j) over the columns, zero where i lacks a view."""
    n_views, n_columns = present.shape[1], columns.shape[1]
    grams = np.zeros((len(rows), n_views, n_views))
    distances = np.empty((n_views, n_columns), np.float32)
    for i in range(len(rows)):
        for k in range(n_views):
            row_distances(rows[i], columns, bounds[k], bounds[k + 1], distances[k])
        for start in range(0, n_columns, _CHUNK):
            for k in range(n_views):
                for m in range(k + 1):
                    if not (present[i, k] and present[i, m]):
                        continue
                    a, b = distances[k, start : start + _CHUNK], distances[m, start:]
                    total = np.float32(0)
                    for j in range(len(a)):
                        total += a[j] * b[j]
                    grams[i, k, m] += total
                    grams[i, m, k] = grams[i, k, m]
    return grams
