"""Taking back the part of a batch correction that would merge two cell types.

Harmony pushes every cluster to hold all batches, so it joins a type that only one batch has to a
similar type of another. Such a move differs from that of the rest of the batch, and it differs along
the directions in which cell types do. A true batch effect lies mostly in other directions.
"""

import numpy as np

from ..base.arrays import TINY, Floats, Ints
from ..base.leaves import grouped
from ..base.parallel import BLOCK, map_rows

# The lower quartile of a batch's moves is usual even if most of its cells have no counterpart.
_USUAL = 0.25
# A move is trusted up to this multiple of the usual one, and its weight then falls by this power. Both
# were chosen on kang_donors, kang_conditions and pbmc_integrations, with and without missing types.
_LIMIT, _STEEPNESS = 2.75, 4
_HARMLESS = 0.01  # of the cells' spread: a usual move counts as at least so long


def restrained(before: Floats, after: Floats, batch_of: Ints) -> tuple[Floats, Floats]:
    """Return the corrected cells, and the weight that each cell's own correction was given.

    The remaining weight goes to the move of the cell's batch as a whole. A cell may go farther in that
    direction, as monocytes do where all types respond to a stimulus.
    """
    batches, moves = grouped(batch_of), after - before
    metric = _spread_within(before, batches)
    least = _HARMLESS * float(np.linalg.norm(metric.T @ metric))
    trust = _trust(_lengths(moves, metric), batches, least)
    for cells in batches:
        own = moves[cells]
        mean = trust[cells] @ own / trust[cells].sum()
        moves[cells] = own - np.outer(np.maximum(own @ mean / (mean @ mean + TINY), 1), mean)
    trust = _trust(_lengths(moves, metric), batches, least)
    moves *= 1 - trust[:, None]
    return after - moves, trust


def _lengths(moves: Floats, metric: Floats) -> Floats:
    return map_rows(lambda at: np.linalg.norm(moves[at] @ metric, axis=1), len(moves), BLOCK) + TINY


def _spread_within(x: Floats, batches: list[Ints]) -> Floats:
    """Return the matrix that weights each direction by the cells' spread along it, within batches."""
    centred = (x[cells] - x[cells].mean(axis=0) for cells in batches)
    variances, axes = np.linalg.eigh(sum((own.T @ own).astype(float) for own in centred) / len(x))
    return (axes * np.sqrt(np.maximum(variances, 0))).astype(np.float32)


def _trust(lengths: Floats, batches: list[Ints], least: float) -> Floats:
    """Return 1 for a move of usual length, and less for a longer one.

    A batch that hardly moves is allowed as much as the average batch.
    """
    usual = np.empty(len(lengths), np.float32)
    for cells in batches:
        usual[cells] = np.quantile(lengths[cells], _USUAL)
    usual = np.maximum(usual, max(np.sqrt(np.square(usual).mean()), least))
    return np.minimum(_LIMIT * usual / lengths, 1) ** _STEEPNESS
