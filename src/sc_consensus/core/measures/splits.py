"""Groups of cells that one view draws in separate pieces, and another keeps whole."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ..base.arrays import Bools, Floats, principal_components
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.views import MAP_WIDTH, Views
from ..clusters.gaps import valley

MOST_CELLS = 600  # of a group, which show a valley to about a tenth of the peaks beside it
# A piece holds this share of its group and this many cells. A smaller one is a few misplaced cells.
_LEAST_SHARE, _FEWEST_CELLS = 0.15, 30
_PIECES = (2, 3, 4)  # clusters that are tried; with more, few would be large enough
# Components of the group itself. With more, any two sets of a few cells can be told apart.
_COMPONENTS, _CELLS_PER_COMPONENT = 10, 25
_NEIGHBOURS = 9
# A gap counts for nothing from this density on, as a share of the peaks beside it. Chosen so that the
# regulatory T cells of duo8eq, which only thin out in one map, are no split.
_NO_GAP = 0.4
# Two halves of a disc of n cells each have 0.5 / √n of their neighbours in the other. This much touches.
_CONTACT = 0.3
_MIXED = 0.25  # from this share on, the pieces overlap, and there is no line between them to follow


def split_scores(views: Views) -> Floats:
    """Return views × views for one group: from 0 to 1, how clearly only the first has a gap in it.

    It is NaN where the two have too few of the group's cells in common.
    """
    scores = np.full((len(views), len(views)), np.nan)
    spaces = [_own_components(x, has) for x, has in zip(views.arrays, views.present.T, strict=True)]
    for view, x in enumerate(spaces):
        shared = views.present & views.present[:, [view]]
        others = np.flatnonzero(shared.sum(axis=0) >= 2 * _FEWEST_CELLS)
        if not len(others := others[others != view]):
            continue
        depth, piece = _widest_gap(x, views.present[:, view])
        gap = max(1 - depth / _NO_GAP, 0)
        for other in others:
            scores[view, other] = gap and gap * _wholeness(spaces[other], piece, shared[:, other])
    return scores


def _own_components(x: Floats, has: Bools) -> Floats:
    count = min(_COMPONENTS, max(MAP_WIDTH + 1, has.sum() // _CELLS_PER_COMPONENT))
    if x.shape[1] <= count or has.sum() < 2 * _FEWEST_CELLS:
        return x
    found = np.full((len(x), count), np.nan, np.float32)
    found[has] = principal_components(x[has], count)
    return found


def _widest_gap(x: Floats, has: Bools) -> tuple[float, Bools]:
    """Return the lowest `valley` between one cluster of the cells and the rest, and that cluster."""
    cells, lowest, best = np.flatnonzero(has), 1.0, np.zeros(len(x), bool)
    least = max(_FEWEST_CELLS, _LEAST_SHARE * len(cells))
    tree = linkage(x[cells], "ward")
    for count in _PIECES:
        clusters = fcluster(tree, count, "maxclust")
        for cluster in np.unique(clusters):
            own, rest = cells[clusters == cluster], cells[clusters != cluster]
            if min(len(own), len(rest)) >= least and (depth := valley(x, own, rest)) < lowest:
                lowest, best = depth, np.isin(np.arange(len(x)), own)
    return lowest, best


def _wholeness(x: Floats, piece: Bools, shared: Bools) -> float:
    """Return 0 if a piece lies apart from the rest, 1 if they mix, and else the `valley` between them."""
    x, piece = x[shared], piece[shared]
    smaller = piece if 2 * piece.sum() < len(piece) else ~piece
    if smaller.sum() < _FEWEST_CELLS:
        return 0.0
    nearest = nearest_neighbors(x, _NEIGHBOURS).indices
    crossing = np.mean(~smaller[nearest[smaller]])
    if not _CONTACT / np.sqrt(smaller.sum()) < crossing < _MIXED:
        return float(crossing >= _MIXED)
    if x.shape[1] > MAP_WIDTH:  # Noise in many columns would fill gaps that every map shows.
        x = mean_over(x, np.column_stack([np.arange(len(x)), nearest]))
    return float(np.nan_to_num(valley(x, np.flatnonzero(piece), np.flatnonzero(~piece))))
