"""What counts as far from a cell, in the data and in a map."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Bools, Floats, Ints
from ..base.distances import squared_distances
from ..base.neighbors import distances_to
from ..base.parallel import HEAVY_BLOCK, map_blocks, map_rows
from .islands import islands
from .neighborhoods import Neighborhoods

# Chosen on UMAPs and t-SNEs of stephenson, paul15, packer_neurons, duo8eq and worm_l2_neurons, with
# and without planted faults, and on simulated types that hold most of the cells.
_NEAR_IN_DATA, _NEAR_IN_OTHER_MAPS, _NEAR_IN_MAP = 0.1, 0.2, 0.3  # shares of all cells
_ROUNDS = 4  # of averaging with neighbours, which removes noise and keeps types and trajectories
_NOISE = 0.4  # times the radius of a cell's neighbourhood
_LASTING = 0.95  # the share of its spread that a piece with structure keeps in a further round

_ROUNDING_FACTOR, _ROUNDING = 1.001, 1e-6  # room for the error of a reach in float32
_LIGHT_BLOCK = 32_768  # rows: each block also makes an array as long as the number of pieces


@dataclass(frozen=True)
class InData:
    """Two cells are far if their `smooth` rows are beyond the `reach` of both.

    A reach holds a fixed share of all cells, or more if those differ only by noise: the share `alike`.
    Nor are cells far within one `cloud`, a piece of the graph that has no structure to show.
    """

    neighbors: Neighborhoods
    smooth: Floats
    reach: Floats
    alike: Floats
    cloud: Ints

    @classmethod
    def of(cls, x: Floats, k: int, sampled: Ints, *, of_maps: bool) -> Self:
        """Measure the rows of `x`, with shares taken among the cells `sampled`.

        If `x` is made `of_maps`, its finer order is no truer than the checked map's, and counts less.
        """
        found = Neighborhoods.of(x, k)
        graph = found.graph() + sparse.identity(len(x), np.float32, "csr")
        graph.data /= np.repeat(np.diff(graph.indptr), np.diff(graph.indptr))
        for _ in range(_ROUNDS):
            x = graph @ x
        noise = _NOISE * found.radius
        share = max(_NEAR_IN_OTHER_MAPS if of_maps else _NEAR_IN_DATA, 2 * k / len(x))
        reach, alike = extents(x, sampled, np.full(len(x), share), noise)
        return cls(found, x, np.maximum(reach, noise), alike, _clouds(x, graph))

    def are_far(self, others: Ints) -> Bools:
        """Return whether each cell is far from each in its row of `others`."""
        in_other_cloud = self.cloud[others] != self.cloud[:, None]
        return in_other_cloud & _beyond(self.smooth, others, self.reach)


@dataclass(frozen=True)
class InMap:
    """Two cells are far if they are on different islands, or beyond the `reach` of both.

    A cell `is_piled` if it shares its very point with more cells than can be near it in the data.
    """

    neighbors: Neighborhoods
    layout: Floats
    reach: Floats
    island: Ints
    is_piled: Bools

    @classmethod
    def of(
        cls, layout: Floats, k: int, sampled: Ints, alike: Floats, rng: np.random.Generator
    ) -> Self:
        """Measure a map. A cell's reach has room for the share of cells that are `alike` in the data."""
        shares = np.maximum(alike, max(_NEAR_IN_MAP, 2 * k / len(layout)))
        reach = extents(layout, sampled, shares, np.zeros(len(layout), np.float32))[0]
        found = Neighborhoods.of(layout, k)
        tied, is_piled = np.flatnonzero(found.radius < _ROUNDING), np.zeros(len(layout), bool)
        _, pile, sizes = np.unique(layout[tied], axis=0, return_inverse=True, return_counts=True)
        is_piled[tied] = sizes[pile.ravel()] > _NEAR_IN_DATA * len(layout)
        return cls(found, layout, reach, islands(layout, rng), is_piled)

    def are_far(self, others: Ints) -> Bools:
        """Return whether each cell is far from each in its row of `others`."""
        on_other_island = self.island[others] != self.island[:, None]
        return on_other_island | _beyond(self.layout, others, self.reach)

    def shuffled(self, rng: np.random.Generator) -> Self:
        """Return the same picture with the cells in random places."""
        order = rng.permutation(len(self.layout))
        columns = self.layout[order], self.reach[order], self.island[order], self.is_piled[order]
        return type(self)(self.neighbors.reordered(order), *columns)


def _clouds(x: Floats, averaging: sparse.csr_matrix) -> Ints:
    """Label the cells of each piece that averaging soon shrinks alike, and all others apart."""
    n_pieces, piece = connected_components(averaging, directed=False)
    cells, sizes = np.arange(len(x)), np.bincount(piece)
    means = sparse.csr_matrix((1 / sizes[piece], (piece, cells)), dtype=np.float32) @ x

    def block(start: int, stop: int) -> Floats:
        own, centres = piece[start:stop], means[piece[start:stop]]
        rounds = x[start:stop] - centres, averaging[start:stop] @ x - centres
        return np.array([np.bincount(own, np.square(z).sum(axis=1), n_pieces) for z in rounds])

    before, after = np.sum(map_blocks(block, len(x), _LIGHT_BLOCK), axis=0)
    is_cloud = after < _LASTING**2 * before
    return np.where(is_cloud[piece], piece, n_pieces + cells).astype(np.int32)


def _beyond(x: Floats, others: Ints, reach: Floats) -> Bools:
    """Return whether each pair is beyond the reach of both its cells, and not by rounding."""
    larger = np.maximum(reach[:, None], reach[others])
    return distances_to(x, x, others) > _ROUNDING_FACTOR * larger + _ROUNDING


def extents(x: Floats, sampled: Ints, shares: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Return the radius that holds each cell's share of `sampled`, and the share in its radius."""
    places = np.minimum(shares * len(sampled), len(sampled) - 1).astype(np.intp)
    others = x[sampled]

    def block(at: slice) -> tuple[Floats, Floats]:
        ordered = np.sort(squared_distances(x[at], others), axis=1)
        within = np.count_nonzero(ordered <= radii[at, None] ** 2, axis=1) / len(others)
        return np.sqrt(np.maximum(ordered[np.arange(len(ordered)), places[at]], 0)), within

    return map_rows(block, len(x), HEAVY_BLOCK, "Scoring cells")
