"""Whether one cluster is itself two separate populations."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Bools, Floats, Ints, principal_components
from .audit import Pair, compared
from .cells import ClusteredCells
from .contrast import LEADING
from .gaps import FEWEST_CELLS, GAP, direction_between, valley

_REFINEMENTS = 3  # of a cut along one component, which seldom runs exactly through the gap


def inner_split(clustered: ClusteredCells, label: int) -> Pair | None:
    """Return the two parts of a cluster, if they are distinct by the test for any two clusters."""
    cells = np.flatnonzero(clustered.labels == label)
    views = [x for modality in clustered.modalities for x in modality.views if x is not clustered.x]
    cuts = [cut for x in (clustered.x, *views) for cut in _cuts_with_gaps(x, cells)]
    if not cuts:
        return None
    labels, other = clustered.labels.copy(), int(clustered.labels.max()) + 1
    labels[min(cuts, key=lambda cut: cut[0])[1]] = other
    found = compared(replace(clustered, labels=labels), (label, other))
    return found if found.comparison.verdict == "distinct" else None


def _cuts_with_gaps(x: Floats, cells: Ints) -> list[tuple[float, Ints]]:
    """Cut along each leading component. Return the valley and the smaller side, where there is a gap."""
    cells = cells[~np.isnan(x[cells, 0])]
    if len(cells) < 2 * FEWEST_CELLS:
        return []
    own, found = x[cells], []
    for places in principal_components(own, min(LEADING, own.shape[1])).T:
        is_above = _best_cut(places)
        for _ in range(_REFINEMENTS):
            is_above = _best_cut(own @ direction_between(own[~is_above], own[is_above]))
        smaller, larger = sorted((cells[is_above], cells[~is_above]), key=len)
        if (depth := valley(x, larger, smaller)) < GAP:
            found.append((depth, smaller))
    return found


def _best_cut(places: Floats) -> Bools:
    """Return the cells above the cut that leaves the least variance within its sides (Otsu's)."""
    order, n = np.argsort(places), len(places)
    sums, sizes = np.cumsum(places[order] - places.mean())[:-1], np.arange(1, n)
    between = sums**2 / (sizes * (n - sizes)) * (np.minimum(sizes, n - sizes) >= FEWEST_CELLS)
    is_above = np.zeros(n, bool)
    is_above[order[max(between.argmax() + 1, FEWEST_CELLS) :]] = True
    return is_above
