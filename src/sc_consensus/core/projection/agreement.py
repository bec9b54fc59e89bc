"""Whether a query's rows in a map are in the reference's coordinates, or in ones of its own."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.neighbors import distances_to, nearest_neighbors
from ..base.sampling import sample_rows
from ..base.views import Views

_NEIGHBOURS = 10
# A cell is misplaced if its gap exceeds this quantile of the reference cells' gaps by this factor.
_USUAL, _SLACK = 0.95, 1.5
_SAMPLE = 1000  # reference cells, for the quantile


def misplaced_share(reference: Views, query: Views, view: int, guide: int) -> float:
    """Return the share of query cells that `view` puts far from all their neighbours in `guide`.

    A view that is its own guide gives the share in empty space. Without cells to compare it is 1.
    """
    theirs, own = (
        views.take(np.flatnonzero(views.present[:, [view, guide]].all(axis=1)))
        for views in (reference, query)
    )
    if theirs.n_cells < 2 or not own.n_cells:
        return 1.0
    x, k = theirs.arrays[guide], min(_NEIGHBOURS, theirs.n_cells - 1)
    rows = sample_rows(len(x), _SAMPLE, np.random.default_rng(0))

    def gaps(places: Floats, nearest: Ints) -> Floats:
        return distances_to(places, theirs.arrays[view], nearest).min(axis=1)

    usual = gaps(theirs.arrays[view][rows], nearest_neighbors(x, k, rows=rows).indices)
    found = gaps(own.arrays[view], nearest_neighbors(x, k, query=own.arrays[guide]).indices)
    return float(np.mean(found > _SLACK * np.quantile(usual, _USUAL)))
