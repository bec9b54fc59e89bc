"""One neighbour graph from many views: plain neighbours in the weighted views side by side."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import TRACE, Bools, Floats, Ints
from ..base.links import Links
from ..base.mosaic import cell_weights, side_by_side, view_neighbors
from ..base.neighbors import Neighbors, distances_to, mean_over, nearest_neighbors, reranked
from ..base.views import Views
from .failures import trust

# A failed view is dropped only if another has this share of its weight. When this was chosen, ten
# proteins had 0.4 of RNA's weight, and weak ATAC had 0.01.
_REPLACEMENT_SHARE = 0.2
_LEAST_TRUST = 1e-4  # so that a cell in which every view failed keeps the views' own weights
# A shift this small, in a view of variance 1, is what noise gives in `datasets.multiome`.
_NO_SHIFT = 0.003
# The squared distance of a graph's last neighbour. At twice this value, the graph displaces the other
# view's neighbours in cbmc_cite, `datasets.multiome` and pbmc_multiome, and purity falls.
_LIST_SPAN = 0.15


@dataclass(frozen=True)
class Joint:
    """Each cell's neighbours, and cells × views: its weights, and what each view contributes."""

    neighbors: Neighbors
    weights: Floats
    contribution: Floats


def joint_graph(
    views: Views, present: Bools, weights: Floats, k: int, rng: np.random.Generator | None
) -> Joint:
    """Find `k` neighbours in filled views. A cell chooses by those that are `present` for it.

    With `rng`, it also drops a view that failed in it.
    """
    shares = cell_weights(weights, present)
    if len(views) == 1:
        return Joint(view_neighbors(views, 0, k, distinct=True)[1], shares, shares)
    found = nearest_neighbors(side_by_side(views, weights), k)
    own = [view_neighbors(views, view, k)[1].indices for view in range(len(views))]
    if rng is not None:
        shares = _shares(shares * np.maximum(trust(views, rng), _least_trust(weights)))
    found = reranked([found.indices, *own], partial(_lengths, views, shares), k)
    return Joint(found, shares, _shares(shares * _shifts(views, weights, own, found.indices)))


def _least_trust(weights: Floats) -> Floats:
    """Return how much of its weight each view keeps, for want of another that can stand in."""
    best_other = np.array([np.delete(weights, view).max() for view in range(len(weights))])
    return np.maximum(1 - best_other / (_REPLACEMENT_SHARE * weights), _LEAST_TRUST)


def _lengths(views: Views, shares: Floats, at: slice, others: Ints) -> Floats:
    """Return the distances from some cells to `others`, by each cell's own weights."""
    squared = np.square([distances_to(x[at], x, others) for x in views.arrays])
    for view, links in views.links.items():
        squared[view] = _by_rank(links, np.r_[at], others, squared[view])
    return np.sqrt(np.einsum("im,mij->ij", shares[at], squared))


def _by_rank(links: Links, cells: Ints, others: Ints, stand_in: Floats) -> Floats:
    """Return squared distances in a graph, whose own lengths have no scale in common with a view's.

    They rise with the logarithm of a neighbour's rank. Stand-ins order only the unlisted cells.
    """
    ranks, length = links.ranks(cells, others), links.indices.shape[1]
    squared = _LIST_SPAN * np.log1p(ranks) / np.log1p(length) + stand_in * (ranks == length)
    comparable = links.has(cells)[:, None] & links.has(others)
    return np.where(comparable, squared, _LIST_SPAN / 2 + stand_in)


def _shifts(views: Views, weights: Floats, own: list[Ints], nearest: Ints) -> Floats:
    """Return cells × views: how far a view puts a neighbourhood from where the others expect it.

    The others expect a cell at the mean of its neighbours in them. What is left over is averaged
    across the joint graph before it is squared, so that noise cancels and a population's shift stays.
    """
    shifts = []
    for view, x in enumerate(views.arrays):
        others = np.delete(np.arange(len(views)), view)
        shares = _shares(weights[others] + TRACE)
        expected = sum(
            share * mean_over(x, own[other]) for other, share in zip(others, shares, strict=True)
        )
        shift = mean_over(mean_over(x - expected, nearest), nearest)
        shifts.append(np.square(shift).sum(axis=1) + _NO_SHIFT)
    return np.transpose(shifts)


def _shares(amounts: Floats) -> Floats:
    return (amounts / amounts.sum(axis=-1, keepdims=True)).astype(np.float32, order="C")
