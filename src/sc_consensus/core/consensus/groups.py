"""A few hundred groups of alike cells, and the layout in which their distances rank as in the data.

Working on groups keeps the cost from growing with the cells, and moves no single cell far out. Ranks,
unlike the distances themselves, keep remote cells from stretching the map.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..base.arrays import TINY, Floats, Ints
from ..base.leaves import group_centres, nearest_centre
from ..base.parallel import kernel

# These two were chosen on the six benchmark sets that have a PCA and labels, together.
_GROUPS, _CELLS_PER_GROUP = 256, 15  # more groups add no CPD
# In fewer steps, or with other springs, the branches of packer_neurons more often end up crossed.
_STEPS, _RATE, _SPRINGS, _FLATTENING = 200, 0.7, 0.3, 0.25
_PULL, _MOST_PULL = 0.25, 0.6  # of the way to the targets in a step: per strength, and at most
_WEAK_LINK = 0.01  # a share of edges; a weaker link is put down to doublets
_TIES, _SLACK = 0.2, 2.0  # a spring's rate, and its rest length in those of the mean link


class Groups:
    """The stress Σ m_a m_b (d_ab − α − β·T_ab)², where T is the quantile of two groups' distance.

    α and β follow the layout, so that the stress measures its shape and not its size.
    """

    def __init__(self, x: Floats, nearest: Ints) -> None:
        self.of_cell = _assign(x)
        counts = np.bincount(self.of_cell)
        parts = (1 / counts[self.of_cell], (self.of_cell, np.arange(len(x))))
        self.mean = sparse.csr_matrix(parts, dtype=np.float32)
        self.mass = (counts / len(x)).astype(np.float32)
        pairs = np.outer(self.mass, self.mass) * (1 - np.eye(len(counts), dtype=np.float32))
        self._pairs = pairs / (pairs.sum() or 1)
        self.targets, self.links = self._quantiles(x), self._links(nearest)
        self._ties = _leverages(np.sqrt(self.links * self.links.T)).astype(np.float32)

    def gradient(self, places: Floats) -> Floats:
        """Return the stress's gradient per unit of mass, less the part that would rescale `places`."""
        places = (places - self.mass @ places).astype(np.float32)
        columns = np.ascontiguousarray(places.T)
        gradient = _stress_gradient(columns, self._pairs, self.targets, self.mass)
        held = self.mass[:, None] * places
        return gradient - places * (np.vdot(held, gradient) / (np.vdot(held, places) or 1))

    def moves(self, places: Floats, strength: float) -> Floats:
        """Return a step down the stress, and one that closes gaps between linked groups."""
        pull = min(_PULL * strength, _MOST_PULL) * self._capped(self.gradient(places), strength)
        stretch = _stretch(np.ascontiguousarray(places.T, np.float32), self._ties)
        return -(stretch + pull).astype(np.float32)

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

    def _capped(self, gradient: Floats, strength: float) -> Floats:
        """Up to the default `strength`, pull no group harder than the mean, or a type's end breaks off."""
        sizes = np.linalg.norm(gradient, axis=1, keepdims=True)
        return gradient * np.minimum(1, max(1, 2 * strength) * (self.mass @ sizes) / (sizes + TINY))

    def _links(self, nearest: Ints) -> Floats:
        """Return the share of each group's edges that lead to each group."""
        count = len(self.mass)
        links = np.zeros((count, count), int)
        for column in nearest.T:
            pairs = self.of_cell * count + self.of_cell[column]
            links += np.bincount(pairs, minlength=count**2).reshape(count, count)
        return ((links + links.T) / (links + links.T).sum(axis=1)[:, None]).astype(np.float32)

    def _quantiles(self, x: Floats) -> Floats:
        """Return the centred quantiles of the root mean squared distance between groups' cells."""
        centres = self.mean @ x
        spreads = self.mean @ np.einsum("ic,ic->i", x, x) - np.square(centres).sum(axis=1)
        squared = cdist(centres, centres, "sqeuclidean") + spreads + spreads[:, None]
        order, quantiles = np.argsort(squared, axis=None), np.empty_like(squared)
        quantiles.flat[order] = np.cumsum(self._pairs.flat[order], dtype=np.float64)
        quantiles = (quantiles + quantiles.T) / 2
        return (quantiles - np.vdot(self._pairs, quantiles)).astype(np.float32)


@kernel
def _stress_gradient(columns: Floats, pairs: Floats, targets: Floats, mass: Floats) -> Floats:
    """Return Σ_b m_b (d_ab − α − β·T_ab) (z_a − z_b) / d_ab, for places given as p × groups.

    It is zero while the distances do not rise with their targets.
    """
    p, n = columns.shape
    lengths = _lengths(columns)
    mean = square = covariance = 0.0
    for a in range(n):
        first = second = mixed = np.float32(0)
        for b in range(n):
            weighted = pairs[a, b] * lengths[a, b]
            first += weighted
            second += weighted * lengths[a, b]
            mixed += weighted * targets[a, b]
        mean += float(first)
        square += float(second)
        covariance += float(mixed)
    if covariance <= 1e-4 * mean:
        return np.zeros((n, p), np.float32)
    alpha, beta = np.float32(mean), np.float32((square - mean * mean) / covariance)
    for a in range(n):
        row = lengths[a]
        for b in range(n):
            excess = row[b] - alpha - beta * targets[a, b]
            row[b] = mass[b] * excess / (row[b] + np.float32(1e-6) * alpha)
    return _weighted_spans(lengths, columns)


@kernel
def _stretch(columns: Floats, ties: Floats) -> Floats:
    """Return the pull of springs of the strengths `ties`, which are slack up to their rest length."""
    holds = _lengths(columns)
    lengths, strengths = holds.ravel(), ties.ravel()
    length = strength = np.float32(0)
    for k in range(len(lengths)):
        length += strengths[k] * lengths[k]
        strength += strengths[k]
    rest = np.float32(_SLACK * length / (strength + TINY))
    for k in range(len(lengths)):
        excess = max(lengths[k] - rest, np.float32(0)) / (lengths[k] + np.float32(TINY))
        lengths[k] = np.float32(_TIES) * strengths[k] * excess
    return _weighted_spans(holds, columns)


@kernel
def _lengths(columns: Floats) -> Floats:
    """Return the distances d_ab."""
    p, n = columns.shape
    lengths = np.zeros((n, n), np.float32)
    for a in range(n):
        row = lengths[a]
        for c in range(p):
            own, others = columns[c, a], columns[c]
            for b in range(n):
                row[b] += (own - others[b]) ** 2
        for b in range(n):
            row[b] = np.sqrt(row[b])
    return lengths


@kernel
def _weighted_spans(weights: Floats, columns: Floats) -> Floats:
    """Return Σ_b w_ab (z_a − z_b)."""
    p, n = columns.shape
    sums = np.empty((n, p), np.float32)
    for a in range(n):
        for c in range(p):
            total = np.float32(0)
            for b in range(n):
                total += weights[a, b] * (columns[c, a] - columns[c, b])
            sums[a, c] = total
    return sums


def _leverages(links: Floats) -> Floats:
    """Return each link's weight times its effective resistance: 1 for a bridge, 0 for a needless one.

    No group's sum is over 2, which keeps the springs stable.
    """
    inverse = np.linalg.inv(np.diag(links.sum(axis=1) + _WEAK_LINK) - links)
    own = inverse.diagonal()
    found = links * (own[:, None] + own - 2 * inverse)
    excess = np.maximum(found.sum(axis=1) / 2, 1)
    return found / np.maximum(excess[:, None], excess)


def _assign(x: Floats) -> Ints:
    """Return each cell's k-means group, numbered without a gap. A few cells are a group each."""
    if len(x) <= _GROUPS:
        return np.arange(len(x))
    centres = group_centres(x, min(_GROUPS, len(x) // _CELLS_PER_GROUP))
    return np.unique(nearest_centre(x, centres), return_inverse=True)[1]
