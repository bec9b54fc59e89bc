"""The last touch: spread the beads of a thin trajectory along it, and take lone cells home."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.neighbors import distances_to, nearest_neighbors

# Chosen on packer_neurons, whose widest gap they halve. They move about one cell in fifty.
_SPARSE = (1.8, 2.3)  # times the median cell's room, between which a cell comes to move in full
_REACH = 2.0  # times a cell's room, beyond which a neighbour lies in another island
_ROUNDS = 2


def evened(y: Floats, nearest: Ints) -> Floats:
    """Move the cells in the emptiest parts of a map to the mean of their `nearest` in the data.

    A cell's room is the distance within which the map holds as many cells.
    """
    y = y.copy()
    for _ in range(_ROUNDS):
        room = nearest_neighbors(y, nearest.shape[1]).distances[:, -1] + np.float32(1e-6)
        shares = np.interp(room / np.median(room), _SPARSE, (0, 1))
        cells = np.flatnonzero(shares)
        if not len(cells):
            break
        lengths = distances_to(y[cells], y, nearest[cells]) / (_REACH * room[cells, None])
        holds = 1 / (1 + lengths.astype(np.float64) ** 4)
        means = np.einsum("ik,ikc->ic", holds / holds.sum(axis=1)[:, None], y[nearest[cells]])
        y[cells] += shares[cells, None] * (means - y[cells])
    return y
