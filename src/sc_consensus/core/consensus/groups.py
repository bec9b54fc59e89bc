"""A few hundred groups of alike cells, and the layout in which their distances rank as in the data.

Working on groups keeps the cost from growing with the cells, and flings no single cell out. Ranks,
unlike the distances themselves, keep remote cells from stretching the map.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..base.arrays import TINY, Floats, Ints
from ..base.leaves import group_centres
from ..base.neighbors import nearest_neighbors
from ..base.parallel import kernel

_GROUPS, _CELLS_PER_GROUP = 256, 15  # more groups add no CPD
_FEWEST_CELLS = 5  # a smaller group is a few outliers, and joins the next
_FARTHEST = 0.85  # greater distances all count as this quantile, or small remote groups drift off
# In fewer steps, or with other springs, the branches of packer_neurons more often end up crossed.
_STEPS, _RATE, _SPRINGS, _FLATTENING = 300, 0.7, 0.3, 0.25
_PULL, _MOST_PULL = 0.35, 0.6  # of the way to the targets in a step: per strength, and at most
_STRAY = 0.01  # a share of edges, below which a link is doublets and no bridge
_TIES, _SLACK = 0.2, 2.0  # a spring's rate, and its rest length in those of the mean link
_ZERO = np.float32(0)


class Groups:
    """The stress Σ m_a m_b (d_ab − α − β·T_ab)², where T is the quantile of two groups' distance.

    α and β follow the layout, so that the stress judges its shape and not its size.
    """

    def __init__(self, x: Floats, nearest: Ints) -> None:
        self.of_cell = _assign(x)
        counts = np.bincount(self.of_cell)
        parts = (1 / counts[self.of_cell], (self.of_cell, np.arange(len(x))))
        self.mean = sparse.csr_matrix(parts, dtype=np.float32)
        self.mass = (counts / len(x)).astype(np.float32)
        self.targets, self.links = self._quantiles(x), self._links(nearest)
        self._ties = _leverages(np.sqrt(self.links * self.links.T))

    def gradient(self, places: Floats) -> Floats:
        """Return the stress's gradient per unit of mass, less the part that would rescale `places`."""
        places = (places - self.mass @ places).astype(np.float32)
        gradient = _gradient(np.ascontiguousarray(places.T), self.mass, self.targets)
        held = self.mass[:, None] * places
        return gradient - places * (np.vdot(held, gradient) / (np.vdot(held, places) or 1))

    def moves(self, places: Floats, strength: float) -> Floats:
        """Return a step down the stress, and one that closes gaps between linked groups."""
        gradient, lengths = (
            _capped(self.gradient(places), self.mass, strength),
            cdist(places, places),
        )
        rest = _SLACK * np.vdot(self._ties, lengths) / (self._ties.sum() or 1)
        holds = _TIES * self._ties * np.maximum(0, 1 - rest / (lengths + TINY))
        springs = holds @ places - holds.sum(axis=1)[:, None] * places
        return (springs - min(_PULL * strength, _MOST_PULL) * gradient).astype(np.float32)

    def layout(self, start: Floats) -> Floats:
        """Return the cells at their groups' places, in one dimension fewer than `start` has.

        Linked groups are held together. The spare dimension lets two branches pass each other, and
        is flattened only slowly.
        """
        places = (self.mean @ start).astype(np.float32)
        for step in range(_STEPS):
            places -= _RATE * self.gradient(places) + _SPRINGS * (places - self.links @ places)
            places[:, -1] *= 1 - _FLATTENING * (step / _STEPS) ** 2
            places -= self.mass @ places
            places /= np.linalg.norm(places) or 1
        return places[self.of_cell, :-1]

    def _links(self, nearest: Ints) -> Floats:
        """Return the share of each group's edges that lead to each group."""
        count = len(self.mass)
        ends = np.repeat(self.of_cell, nearest.shape[1]), self.of_cell[nearest].ravel()
        links = np.bincount(ends[0] * count + ends[1], minlength=count**2).reshape(count, count)
        return ((links + links.T) / (links + links.T).sum(axis=1)[:, None]).astype(np.float32)

    def _quantiles(self, x: Floats) -> Floats:
        """Return the centred quantiles of the root mean squared distance between groups' cells."""
        centres = self.mean @ x
        spreads = self.mean @ np.einsum("ic,ic->i", x, x) - np.square(centres).sum(axis=1)
        squared = cdist(centres, centres, "sqeuclidean") + spreads + spreads[:, None]
        shares = np.outer(self.mass, self.mass) * (1 - np.eye(len(centres)))
        shares /= shares.sum() or 1
        order, quantiles = np.argsort(squared, axis=None), np.empty_like(shares)
        quantiles.flat[order] = np.cumsum(shares.flat[order])
        quantiles = np.minimum((quantiles + quantiles.T) / 2, _FARTHEST)
        return (quantiles - np.vdot(shares, quantiles)).astype(np.float32)


def _capped(gradient: Floats, mass: Floats, strength: float) -> Floats:
    """Up to the default `strength`, pull no group harder than the mean, or a type's end is torn off."""
    sizes = np.linalg.norm(gradient, axis=1, keepdims=True)
    return gradient * np.minimum(1, max(1, 2 * strength) * (mass @ sizes) / (sizes + TINY))


def _leverages(links: Floats) -> Floats:
    """Return each link's weight times its effective resistance: 1 for a bridge, 0 for a needless one.

    No group's sum is over 2, which keeps the springs stable.
    """
    inverse = np.linalg.inv(np.diag(links.sum(axis=1) + _STRAY) - links)
    own = inverse.diagonal()
    found = links * (own[:, None] + own - 2 * inverse)
    excess = np.maximum(found.sum(axis=1) / 2, 1)
    return found / np.maximum(excess[:, None], excess)


def _assign(x: Floats) -> Ints:
    """Return each cell's k-means group, numbered without a gap. A few cells are a group each."""
    if len(x) <= _GROUPS:
        return np.arange(len(x))
    centres = group_centres(x, min(_GROUPS, len(x) // _CELLS_PER_GROUP))
    group = nearest_neighbors(centres, 1, query=x).indices[:, 0]
    kept = np.flatnonzero(np.bincount(group) >= _FEWEST_CELLS)
    if len(strays := np.flatnonzero(~np.isin(group, kept))):
        group[strays] = kept[nearest_neighbors(centres[kept], 1, query=x[strays]).indices[:, 0]]
    return np.searchsorted(kept, group)


@kernel
def _gradient(columns: Floats, mass: Floats, targets: Floats) -> Floats:
    """Return Σ_b m_b (d_ab − d̄ − β·T_ab) (z_a − z_b) / d_ab, with β = var(d) / cov(d, T).

    The moments run over the pairs a ≠ b, weighted by m_a m_b. The result is 0 unless cov(d, T) > 0.
    """
    p, n = columns.shape
    lengths, gradient = np.zeros((n, n), np.float32), np.zeros((n, p), np.float32)
    pairs = first = second = covariance = 0.0
    for a in range(n):
        row, wanted = lengths[a], targets[a]
        for c in range(p):
            own, others = columns[c, a], columns[c]
            for b in range(n):
                row[b] += (own - others[b]) ** 2
        sum1 = sum2 = product = _ZERO
        for b in range(n):
            row[b] = np.sqrt(row[b])
            sum1 += mass[b] * row[b]
            sum2 += mass[b] * row[b] * row[b]
            product += mass[b] * row[b] * wanted[b]
        pairs += mass[a] * (1 - mass[a])
        first, second = first + mass[a] * sum1, second + mass[a] * sum2
        covariance += mass[a] * product
    if covariance <= 1e-4 * first:
        return gradient
    mean = np.float32(first / pairs)
    slope, tiny = np.float32((second - first * mean) / covariance), np.float32(1e-6) * mean
    for a in range(n):
        row, wanted = lengths[a], targets[a]
        for b in range(n):
            row[b] = mass[b] * (row[b] - mean - slope * wanted[b]) / (row[b] + tiny)
        for c in range(p):
            own, others, total = columns[c, a], columns[c], _ZERO
            for b in range(n):
                total += row[b] * (own - others[b])
            gradient[a, c] = total
    return gradient
