"""Clusters from a graph: coarse ones, split where there is a gap, and merged where nothing differs.

Merging until every pair has a gap would not do. Shallow cells bridge most gaps, and few clusters would
be left.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.leaves import grouped
from ..base.parallel import map_blocks
from .cells import ClusteredCells
from .gaps import FEWEST_CELLS, GAP, valley
from .pairs import Labels, membership, touching_shares
from .verdicts import Difference


def split_at_gaps(
    spaces: Sequence[Floats], graph: sparse.csr_matrix, coarse: Ints, fine: Ints
) -> Ints:
    """Cut the `coarse` clusters along the `fine` ones, and keep the cuts with a gap in any space."""
    pieces = np.unique(coarse * (fine.max() + 1) + fine, return_inverse=True)[1]
    members, cells = membership(pieces), grouped(pieces)
    edges = (members.T @ graph @ members).toarray().astype(np.float64)
    families = grouped(coarse[[own[0] for own in cells]])

    def rejoin(place: int, _: int) -> list[Ints]:
        own = families[place]
        return _rejoined(spaces, [cells[piece] for piece in own], edges[np.ix_(own, own)])

    labels = np.empty(len(coarse), np.intp)
    parts = [part for found in map_blocks(rejoin, len(families), 1) for part in found]
    for label, part in enumerate(parts):
        labels[part] = label
    return labels


def _rejoined(spaces: Sequence[Floats], pieces: list[Ints], edges: Floats) -> list[Ints]:
    """Join pieces, those that touch most first, until all that touch have a gap between them."""
    has_gap = np.eye(len(pieces), dtype=bool)
    while (shares := np.where(has_gap, 0, touching_shares(edges))).any():
        i, j = np.unravel_index(shares.argmax(), shares.shape)
        if any(valley(x, pieces[i], pieces[j]) < GAP for x in spaces):
            has_gap[i, j] = has_gap[j, i] = True
            continue
        pieces[i], pieces[j] = np.r_[pieces[i], pieces[j]], pieces[j][:0]
        edges[i] += edges[j]
        edges[:, i] += edges[:, j]
        edges[j] = edges[:, j] = 0
        has_gap[i] = has_gap[:, i] = np.arange(len(pieces)) == i
    return [piece for piece in pieces if len(piece)]


def merge_unsupported(clustered: ClusteredCells) -> tuple[Ints, list[Difference]]:
    """Merge the least supported neighbours until none are unsupported, and return the last tests."""
    tested: dict[Labels, Difference] = {}
    while True:
        tested |= _tested(clustered, [pair for pair in clustered.pairs if pair not in tested])
        weak = [pair for pair in clustered.pairs if _is_weak(clustered, tested[pair])]
        if not weak:
            return clustered.labels, [tested[pair] for pair in clustered.pairs]
        weakest = min(
            weak, key=lambda pair: np.nan_to_num(np.fmax.reduce(tested[pair].z), nan=np.inf)
        )
        clustered = clustered.merged(weakest)
        tested = {pair: own for pair, own in tested.items() if not {*weakest} & {*pair}}


def _is_weak(clustered: ClusteredCells, difference: Difference) -> bool:
    """Whether to merge two clusters. One that is too small to show a gap must replicate to be kept."""
    has_counts = all(clustered.halves) and not difference.batches.are_apart
    if has_counts and difference.batches.smaller < FEWEST_CELLS:
        return not difference.supports.any()
    return difference.is_unsupported


def _tested(clustered: ClusteredCells, pairs: list[Labels]) -> dict[Labels, Difference]:
    found = map_blocks(lambda at, _: Difference.of(clustered, pairs[at]), len(pairs), 1)
    return dict(zip(pairs, found, strict=True))


def by_size(labels: Ints) -> Ints:
    """Return the clusters numbered from 0, the largest first."""
    _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[codes]


def confidence(graph: sparse.csr_matrix, labels: Ints) -> Floats:
    """Return the chance that two random steps along the graph lead from a cell into its own cluster."""
    steps = sparse.diags(1 / np.maximum(graph @ np.ones(len(labels)), 1e-9)) @ graph
    members = membership(labels)
    arrivals = (steps @ (steps @ members)).multiply(members)
    return np.asarray(arrivals.sum(axis=1), np.float32).ravel().clip(0, 1)
