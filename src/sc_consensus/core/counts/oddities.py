"""Signs in the counts of empty droplets, of repeated cells, and of hashtags among antibodies."""

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, Ints
from ..base.denoising import Directions
from ..base.neighbors import nearest_neighbors
from .matrix import depths_of

# None of these was tuned. Each leaves a wide margin on the public count sets.
_EMPTY_COUNTS, _EMPTY_RATIO = 100, 20  # a droplet is below both, the second beside a typical cell
_MANY_DROPLETS = 0.2  # of the barcodes
_UNIQUE_COUNTS, _UNIQUE_FEATURES = 50, 10  # from which two cells are never equal by chance
MANY_COPIES = 0.01  # of the cells
_BIMODAL = 0.6  # of a feature's variance lies between its high and its low cells
_EXCLUSIVE = 0.5  # two tags are high together this much less often than by chance
_TAGGED = 0.7  # of the cells are high in exactly one tag; the others are doublets or negative
_STRUCTURED, _PREDICTED = 0.5, 0.3
_SAMPLE, _NEIGHBOURS = 2000, 10


def empty_droplets(depths: Floats) -> tuple[float, float] | None:
    """Return the share of barcodes that seem empty and the most counts that they have, if many do.

    Uniformly shallow cells have no such group: few of them lie far below the depth at which the median
    molecule lies, and no dip follows those.
    """
    ordered = np.sort(depths)
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    limit = min(_EMPTY_COUNTS, typical / _EMPTY_RATIO)
    below, just_above = np.mean(depths <= limit), np.mean((depths > limit) & (depths <= 3 * limit))
    return (float(below), limit) if below >= _MANY_DROPLETS and just_above < below / 2 else None


def hashes_of_counts(counts: sparse.csr_matrix) -> Floats:
    """Return a number that equal cells share, or NaN for a cell with so few counts that chance may too."""
    is_telling = (depths_of(counts) >= _UNIQUE_COUNTS) & (
        np.diff(counts.indptr) >= _UNIQUE_FEATURES
    )
    return np.where(is_telling, counts @ np.random.default_rng(0).random(counts.shape[1]), np.nan)


def hashes_of_rows(x: Floats) -> Ints:
    """Return a number that equal rows of float32 share. BLAS might round them differently."""
    weights = np.random.default_rng(0).integers(2**62, size=x.shape[1])
    return np.einsum("ij,j->i", x.view(np.int32), weights)


def originals(hashes: np.ndarray) -> Ints:
    """Return for each cell the first that has its hash."""
    _, first, of_cell = np.unique(hashes, return_index=True, return_inverse=True, equal_nan=False)
    return first[of_cell]


def repeated(counts: sparse.csr_matrix) -> Bools:
    """Return which cells are copies of an earlier one."""
    return originals(hashes_of_counts(counts)) != np.arange(counts.shape[0])


def hashtags(counts: Floats, other_view: Floats | None) -> Ints:
    """Return antibodies of which each cell is high in exactly one, whatever its type; or none.

    Lineage markers can be as exclusive, but the other antibodies predict which of them is high. If
    those show no cell types, the cells' `other_view` is asked.
    """
    rows = slice(None, None, -(-len(counts) // _SAMPLE))
    logs = np.log1p(counts[rows])
    is_high = np.column_stack([_high_cells(column) for column in logs.T])
    for tags in _exclusive_sets(is_high):
        rest = np.delete(logs, tags, axis=1)
        views = [rest - rest.mean(axis=1, keepdims=True)] if rest.shape[1] else []
        views += [] if other_view is None else [np.nan_to_num(other_view[rows])]
        guide = next((x for x in views if Directions.of(x).confirmed.max() > _STRUCTURED), None)
        if guide is not None and _predicted(is_high[:, tags], guide) < _PREDICTED:
            return tags
    return np.arange(0)


def _high_cells(values: Floats) -> Bools:
    """Cut the values where that leaves the least variance. None is high unless they are bimodal."""
    ordered, n = np.sort(values), len(values)
    sums, sizes = np.cumsum(ordered - ordered.mean())[:-1], np.arange(1, n)
    between = sums**2 / (sizes * (n - sizes))
    is_bimodal = between.max() > _BIMODAL * values.var() > 0
    return (values > ordered[between.argmax()]) & is_bimodal


def _exclusive_sets(is_high: Bools) -> list[Ints]:
    """Grow a set from each feature in turn. Return those that divide the cells, the cleanest first."""
    shares, found = is_high.mean(axis=0), {}
    order = np.argsort(-shares)[: np.count_nonzero(shares)]
    for seed in order:
        chosen, is_taken = [seed], is_high[:, seed]
        for other in np.tile(order, 2):  # twice, since chance blurs the overlap with only a few
            if np.mean(is_taken & is_high[:, other]) < _EXCLUSIVE * is_taken.mean() * shares[other]:
                chosen, is_taken = [*chosen, other], is_taken | is_high[:, other]
        if len(chosen) > 1:
            found[frozenset(chosen)] = np.mean(is_high[:, chosen].sum(axis=1) == 1)
    return [
        np.sort([*own])
        for own in sorted(found, key=lambda own: -found[own])
        if found[own] >= _TAGGED
    ]


def _predicted(is_high: Bools, x: Floats) -> float:
    """Return how often neighbours have the same tag: 0 by chance, and 1 if always."""
    tag, nearest = (
        is_high.argmax(axis=1),
        nearest_neighbors(x, min(_NEIGHBOURS, len(x) - 1)).indices,
    )
    by_chance = np.square(np.bincount(tag) / len(tag)).sum()
    return float((np.mean(tag[nearest] == tag[:, None]) - by_chance) / (1 - by_chance + 1e-9))
