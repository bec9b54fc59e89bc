"""Imputing the views that a cell lacks, from its neighbours among the cells that have them."""

import numpy as np

from .arrays import Bools, Floats, Ints, principal_components
from .leaves import grouped
from .links import Links
from .neighbors import Effort, Neighbors, mean_over, nearest_neighbors, reranked
from .views import Views

# A mean of more neighbours is so much smoother than a measured row that imputed cells are nearest to
# each other. With a tenth of multiome's cells paired, mixing is 0.5 with three and 0.2 with ten.
_NEIGHBOURS = 3
_CONTEXT = 0.2  # on cbmc_cite, any share from 0.05 up stops the proteins from mixing rare types
_UNLINKED = 100.0  # times a piece's own distances, at which an edge's weight vanishes
_CELLS_PER_NEIGHBOUR = 20  # so that the neighbours in a small view are still near; not tuned
_GUIDES = 2  # more views would need a search for every pattern of them


def filled(views: Views) -> Views:
    """Give each missing row the mean of the cell's nearest neighbours among those with the view.

    Nearness is measured in up to two views that the cell shares with those cells. A view that shares
    no cells with the cell's own is reached in a later round, through the rows filled before.
    """
    if views.present.all():
        return views
    arrays, known = [x.copy() for x in views.arrays], views.present.copy()
    for _ in range(len(views)):
        before = known.copy()
        for target in range(len(views)):
            lacking = np.flatnonzero(~before[:, target])
            for pattern, rows in by_pattern(_best_guides(before, lacking, target)):
                cells, (shared, sources) = lacking[rows], _sources(before, pattern, target)
                if not shared:
                    continue
                own = np.hstack([arrays[m][cells] for m in shared])
                theirs = np.hstack([arrays[m][sources] for m in shared])
                k = int(np.clip(len(sources) // _CELLS_PER_NEIGHBOUR, 1, _NEIGHBOURS))
                nearest = sources[nearest_neighbors(theirs, k, query=own).indices]
                arrays[target][cells] = mean_over(arrays[target], nearest)
                known[cells, target] = True
        if known.all():
            break
    return views.with_arrays([np.nan_to_num(x, copy=False) for x in arrays])  # or else the centre


def by_pattern(present: Bools) -> list[tuple[Bools, Ints]]:
    """Return each distinct row of cells × views, with the cells that have it."""
    codes = present @ np.random.default_rng(0).integers(2**62, size=present.shape[1])  # a hash
    return [(present[cells[0]], cells) for cells in grouped(codes) if len(cells)]


def view_neighbors(
    views: Views, view: int, k: int, *, distinct: bool = False, effort: Effort = "usual"
) -> tuple[Ints, Neighbors]:
    """Return a view's cells, and up to `k` neighbours of each, numbered among all cells.

    A small piece of a graph lists its cells repeatedly or, if they must be `distinct`, other cells
    at a great distance.
    """
    cells, x = views.observed(view)
    if view in views.links:
        return cells, _linked(views.links[view], cells, x, k, distinct=distinct)
    found = nearest_neighbors(x, min(k, len(x) - 1), effort=effort)
    if len(cells) == views.n_cells:
        return cells, found
    return cells, Neighbors(cells[found.indices].astype(np.int32), found.distances)


def _linked(links: Links, cells: Ints, x: Floats, k: int, *, distinct: bool) -> Neighbors:
    """Return a graph's own neighbours. Only cells that it lacks choose by their stand-ins `x`."""
    own, has = links.nearest(k), links.has(cells)
    k = own.indices.shape[1]
    found = Neighbors(np.empty((len(cells), k), np.int32), np.empty((len(cells), k), np.float32))
    found.indices[has], found.distances[has] = own
    if len(rows := np.flatnonzero(~has)):
        near = nearest_neighbors(x, k, rows=rows)
        found.indices[rows], found.distances[rows] = cells[near.indices], near.distances
    repeats = (found.indices[:, 1:] == found.indices[:, :1]).any(axis=1)
    if distinct and len(rows := np.flatnonzero(repeats)):
        unlinked = cells[nearest_neighbors(x, k, rows=rows).indices]
        found.indices[rows], found.distances[rows] = reranked(
            [found.indices[rows], unlinked],
            lambda at, others: links.lengths(cells[rows[at]], others, np.array(_UNLINKED)),
            k,
        )
    return found


def cell_weights(weights: Floats, present: Bools) -> Floats:
    """Return cells × views weights: the views' own, shared out among those that a cell has."""
    shares = present * weights
    return (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)).astype(np.float32)


def side_by_side(views: Views, weights: Floats) -> Floats:
    """Return one matrix whose squared distances are the weighted sum of the `filled` views'."""
    roots = np.sqrt(weights).astype(np.float32)
    return np.hstack([root * x for root, x in zip(roots, filled(views).arrays, strict=True)])


def in_context(views: Views, weights: Floats) -> Views:
    """Put beside each complete view a little of the others.

    A view's neighbours are then still its own, but not across types that another view tells apart.
    """
    emphasis = _CONTEXT + (1 - _CONTEXT) * np.eye(len(views))
    return views.with_arrays([side_by_side(views, weights * row) for row in emphasis])


def joint_components(views: Views, weights: Floats, n_components: int) -> Floats:
    """Return the principal components of all views `side_by_side`."""
    return principal_components(side_by_side(views, weights), n_components)


def _best_guides(known: Bools, cells: Ints, target: int) -> Bools:
    """Keep each cell's few views that overlap most with `target`, so that few searches serve all."""
    order = np.argsort(-known[known[:, target]].sum(axis=0), kind="stable")
    ranked = known[cells][:, order]
    return (ranked & (ranked.cumsum(axis=1) <= _GUIDES))[:, np.argsort(order)]


def _sources(known: Bools, pattern: Bools, target: int) -> tuple[list[int], Ints]:
    """Choose views of `pattern` to search in, as many as leave enough cells that have them all."""
    has = known[:, target]
    overlap = known[has].sum(axis=0) * pattern
    enough = max(1, overlap.max() // 2)
    shared = []
    for view in np.argsort(-overlap, kind="stable"):
        if pattern[view] and np.count_nonzero(has & known[:, view]) >= enough:
            has = has & known[:, view]
            shared.append(int(view))
    return shared, np.flatnonzero(has)
