"""How well one modality by itself tells two clusters apart."""

import numpy as np

from ..base.arrays import Floats, Ints
from .covariates import auroc
from .gaps import direction_between

_FEWEST_CELLS = 4  # of each cluster, so that each half of them has a spread


def separation(x: Floats, first: Ints, second: Ints) -> float:
    """Return the AUROC of the clusters' linear discriminant in `x`, or NaN for too few cells.

    It is fitted to every second cell and scored on the others, and the reverse. So it is about 0.5
    in noise that did not shape the clusters.
    """
    first, second = (cells[~np.isnan(x[cells, 0])] for cells in (first, second))
    if min(len(first), len(second)) < _FEWEST_CELLS:
        return np.nan
    found = []
    for fitted, scored in ((0, 1), (1, 0)):
        direction = direction_between(x[first[fitted::2]], x[second[fitted::2]])
        found.append(auroc(x[first[scored::2]] @ direction, x[second[scored::2]] @ direction))
    return float(np.mean(found))
