"""How closely sets of cells are tied to each other, in the data or in a map."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import bdtr, pdtrc

from ..base.arrays import TINY, Bools, Floats, Ints
from .neighborhoods import NEIGHBORS, Neighborhoods

# The thresholds in audit.py were chosen with the first five of these values in place.
_CELLS_PER_NEIGHBOUR = 6  # among few cells, a neighbourhood must fit inside a group
_FEWEST_TOUCHING = 5  # cells on each side, so that one misplaced cell or doublet makes no contact
_FEWEST_AT_SEAM = 50  # cells on each side, below which a density is mostly noise
_BANDWIDTH = 0.25  # in half the distance between the two sides' means
_PLACES = 21  # at which the density is read, less than half a bandwidth apart
_RISK = 0.01  # that chance alone sets any pair apart
_SAME_MEAN = 1e-12  # a squared distance within the rounding of a view


@dataclass(frozen=True)
class Ties:
    """The edges between sets of cells in a neighbour graph.

    Attributes
    ----------
    sizes
        The number of cells in each set.
    mixing
        Sets × sets: the edges between two, over those expected if their labels were shuffled.
    touch
        Sets × sets: whether several cells of each are at the end of such an edge.
    apart
        Sets × sets: whether fewer edges join two than chance explains, among so many pairs.
    gathered
        Whether more edges lie within a set than chance explains, among so many sets.
    shares
        Sets × sets: the share of the first one's neighbours that are in the second.
    links
        Cells × sets: the number of edges between the cell and the set.
    """

    sizes: Ints
    mixing: Floats
    touch: Bools
    apart: Bools
    gathered: Bools
    shares: Floats
    links: sparse.csr_matrix

    @classmethod
    def of(cls, x: Floats, owner: Ints, n_sets: int) -> Self:
        """Take the graph of the rows of `x`. A cell whose `owner` is -1 is in no set."""
        k = int(np.clip(len(x) // _CELLS_PER_NEIGHBOUR, 1, NEIGHBORS))
        return cls._count(Neighborhoods.of(x, k).graph(), owner, n_sets)

    @classmethod
    def of_map(cls, layout: Floats, owner: Ints, n_sets: int) -> Self:
        """Do as `of`, without the cells that the map lacks."""
        known = ~np.isnan(layout[:, 0])
        if known.sum() < 2:
            return cls._count(sparse.csr_matrix((len(owner),) * 2), np.full_like(owner, -1), n_sets)
        return cls.of(layout[known], owner[known], n_sets)

    @classmethod
    def _count(cls, graph: sparse.csr_matrix, owner: Ints, n_sets: int) -> Self:
        cells = np.flatnonzero(owner >= 0)
        member = sparse.csr_matrix(
            (np.ones(len(cells)), (cells, owner[cells])), shape=(len(owner), n_sets)
        )
        sizes = np.bincount(owner[cells], minlength=n_sets)
        links = ((graph + graph.T) @ member).tocsr()
        edges = (member.T @ links).toarray()
        within, both = edges.diagonal() / 2, sizes + sizes[:, None]
        chance = 2 * np.outer(sizes, sizes) / np.maximum(both * (both - 1), 1)
        total = edges + within + within[:, None]
        mixing = edges / np.maximum(chance * total, TINY)
        enough = (member.T @ links.sign()).toarray() >= np.clip(sizes, 1, _FEWEST_TOUCHING)[:, None]
        # Most edges are mutual, so two count as one draw.
        apart = bdtr(edges // 2, np.ceil(total / 2).astype(int), chance) < _RISK / edges.size
        expected = graph.nnz * (sizes / len(owner)) ** 2
        gathered = pdtrc(within // 2, expected / 2) < _RISK / n_sets
        outgoing = member.T @ graph
        shares = (outgoing @ member).toarray() / np.maximum(np.asarray(outgoing.sum(axis=1)), 1)
        return cls(sizes, mixing, enough & enough.T, apart, gathered, shares, links)

    def share(self, cells: Ints, other: int) -> float:
        """Return the share of the edges of some `cells` that they have with the set `other`."""
        links = self.links[cells]
        return float(links[:, [other]].sum() / max(links.sum(), 1))

    def reaches(self, cells: Ints, other: int) -> Bools:
        """Return which of the `cells` have an edge with the set `other`."""
        return self.links[cells][:, [other]].toarray()[:, 0] > 0


def continuity(first: Floats, second: Floats, seam: Floats) -> float:
    """Return the least density between two sets of rows, over the lower of the peaks beside it.

    It is measured among equally many rows of each, those nearest to the point `seam`, along the line
    through their means. 1 means that no valley parts them, and 0 that there is empty space.
    """
    smaller = min(len(first), len(second))
    count = max(smaller // 2, min(smaller, _FEWEST_AT_SEAM))
    a, b = (x[np.argsort(np.square(x - seam).sum(axis=1))[:count]] for x in (first, second))
    half = (b.mean(axis=0) - a.mean(axis=0)) / 2
    if half @ half < _SAME_MEAN:
        return 1.0
    along = (np.vstack([a, b]) - a.mean(axis=0) - half) @ half / (half @ half)
    grid = np.linspace(-1, 1, _PLACES)
    density = np.exp(-0.5 * np.square((along[:, None] - grid) / _BANDWIDTH)).sum(axis=0) + TINY
    left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    return float((density / np.minimum(left, right)).min())
