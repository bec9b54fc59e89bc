"""The Rashomon paper's soft Jaccard distance, and its stable neighbours."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import TINY, Floats, Ints
from ..base.mosaic import filled
from ..base.neighbors import Neighbors, best_of, distances_to
from ..base.parallel import HEAVY_BLOCK, map_blocks, map_rows
from ..base.views import Views

_CONFIDENCE = 0.95  # by convention


def soft_jaccard(views: Views, neighbours: Ints, gamma: float) -> Floats:
    """Return definition 3.3 between all views, each pair over the edges that both have.

    With r = Σ |a − b| / (a + b) over E edges, the sums of the minima and maxima are (E ∓ r) / 2.
    """
    arrays = [np.nan_to_num(x) for x in views.arrays]

    def measure(start: int, stop: int) -> Floats:
        others = neighbours[start:stop]
        squared = _edge_lengths(arrays, others, start).reshape(len(views), -1) ** 2 + float(gamma)
        weights = squared / (squared + 1)
        known = (views.present[start:stop, None] & views.present[others]).reshape(-1, len(views))
        known = np.ascontiguousarray(known.T, dtype=np.float32)
        gaps = np.zeros((len(views), len(views)))
        for a, own in enumerate(weights):
            gaps[a, :a] = (np.abs(weights[:a] - own) / (weights[:a] + own) * known[:a]) @ known[a]
        return np.array([gaps + gaps.T, known @ known.T])

    gaps, edges = np.sum(map_blocks(measure, views.n_cells, HEAVY_BLOCK), axis=0)
    return np.where(edges > 0, 2 * gaps / np.maximum(edges + gaps, 1), 1.0)


@dataclass(frozen=True)
class Stable:
    """The kept neighbours at their mean scores Ψ, a score per cell, and the share certified."""

    neighbors: Neighbors
    cell_scores: Floats
    certified: float


def stable_neighbors(
    views: Views,
    calibration: np.ndarray,
    candidates: Ints,
    k: int,
    penalty: float,
    *,
    by_rank: bool,
) -> Stable:
    """Keep each cell's `k` best candidates by algorithm 2, or algorithm 1 if `by_rank`.

    `calibration` marks the views that estimate each edge's statistics; the others score it.
    """
    from scipy.stats import rankdata

    arrays, n = filled(views).arrays, views.n_cells
    calibrating = [x for x, flag in zip(arrays, calibration, strict=True) if flag]
    scoring = [x for x, flag in zip(arrays, calibration, strict=True) if not flag]
    totals = map_blocks(
        lambda a, b: float(_edge_lengths(calibrating, candidates[a:b], a).sum()), n, HEAVY_BLOCK
    )
    threshold = sum(totals) / len(calibrating) / candidates.size

    def refine(at: slice) -> tuple[Ints, Floats, Ints]:
        others, start = candidates[at], at.start
        lengths = _edge_lengths(calibrating, others, start)
        close = lengths.mean(axis=0) < threshold
        scores = np.where(close, _edge_lengths(scoring, others, start), lengths.max(axis=0))
        scores += np.float32(penalty) * lengths.std(axis=0)
        mean = scores.mean(axis=0)
        standing = rankdata(scores, axis=2).mean(axis=0) if by_rank else mean
        order = standing.argsort(axis=1, kind="stable")[:, : k + 1]
        best = order[:, :k]
        kept = best_of(np.take_along_axis(others, best, 1), np.take_along_axis(mean, best, 1), k)
        return *kept, _certified(np.take_along_axis(scores, order[None], 2), k)

    indices, distances, certified = map_rows(refine, n, HEAVY_BLOCK)
    scale = np.float32(threshold + TINY)
    cell_scores = scale / (scale + distances.mean(axis=1))
    return Stable(Neighbors(indices, distances), cell_scores, float(certified.mean()) / k)


def _certified(scores: Floats, k: int) -> Ints:
    """Count each cell's kept edges that theorem 5.1 sets above the best edge left out.

    The margins' variance V and bound B are estimated from the scoring embeddings themselves.
    """
    if scores.shape[2] == k:
        return np.zeros(scores.shape[1], int)
    margins = scores[:, :, :k] - scores[:, :, k:]
    log_risk = -np.log(1 - _CONFIDENCE) / len(scores)
    bound, variance = np.abs(margins).max(axis=0), margins.var(axis=0, ddof=1)
    slack = bound * log_risk / 3 + np.sqrt(2 * variance * log_risk)
    return np.count_nonzero(margins.mean(axis=0) + slack < 0, axis=1)


def _edge_lengths(arrays: list[Floats], others: Ints, start: int) -> Floats:
    return np.array([distances_to(x[start : start + len(others)], x, others) for x in arrays])
