"""Distances in held-out data, and how much of them a map's neighbours explain."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats, Ints
from ..base.parallel import HEAVY_BLOCK, kernel, map_blocks, subkernel
from .matrix import Normalised, depths_of, totals_of
from .normalisations import centred_logs
from .proteins import centred_log_counts
from .recovery import are_whole, are_whole_counts

_SURE = 4  # standard errors, beyond which cells differ by more than chance
_TESTED_CELLS, _TESTED_FEATURES = 2000, 3000  # for whether features vary together


def thinned(
    counts: sparse.csr_matrix, share: float, rng: np.random.Generator
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Assign each molecule to the first matrix with chance `share`, and else to the second.

    Fractional counts are first rounded at random, which keeps their means.
    """
    first, second = counts.copy(), counts.copy()
    if not are_whole(counts.data):
        second.data[:] = np.floor(counts.data + rng.random(counts.nnz))
    first.data[:] = rng.binomial(second.data.astype(np.int64), share)
    second.data -= first.data
    first.eliminate_zeros()
    second.eliminate_zeros()
    return first, second


@dataclass(frozen=True)
class HeldOut:
    """Two measurements of the same cells. A squared distance is (aᵢ − aⱼ)·(bᵢ − bⱼ).

    Noise that the two do not share cancels in it.
    """

    a: Any
    b: Any
    has_signal: bool = True

    @classmethod
    def of_halves(
        cls, first: sparse.csr_matrix, second: sparse.csr_matrix, *, are_peaks: bool = False
    ) -> Self:
        """Take two random halves of the molecules, as logs that are centred at each depth.

        Peaks have too few counts to be overdispersed, and too few to show that they vary together.
        """
        has_signal = _differ(first, second) and (are_peaks or _vary_together(first + second))
        return cls(*_as_sparse(centred_logs(first), centred_logs(second)), has_signal)

    @classmethod
    def of_view(cls, x: Floats) -> Self:
        """Take a view as both measurements. Counts, as of proteins, become logs less the cell's mean."""
        if are_whole_counts(x):
            x = centred_log_counts(x)
        x = x - x.mean(axis=0)
        return cls(x, x)

    def explained(self, cells: Ints, nearest: Ints) -> float:
        """Return 1 − the mean distance of `cells` to their `nearest`, over that among all of them."""

        def total(start: int, stop: int) -> float:
            own, around = cells[start:stop], nearest[start:stop]
            if sparse.issparse(self.a):
                a, b = ((x.indptr, x.indices, x.data) for x in (self.a, self.b))
                return _sparse_total(a, b, self.a.shape[1], own, np.ascontiguousarray(around))
            a_steps, b_steps = (x[own, None] - x[around] for x in (self.a, self.b))
            return float((a_steps * b_steps).sum(dtype=np.float64))

        a, b, n = self.a[cells], self.b[cells], len(cells)
        between = (np.ones(n) @ a) @ (np.ones(n) @ b) / n
        overall = 2 * (_products(a, b).sum() - between) / (n - 1)
        near = sum(map_blocks(total, n, HEAVY_BLOCK)) / nearest.size
        return 1 - near / overall if overall > 0 else np.nan

    def distances(self, cells: Ints) -> Floats:
        """Return the squared distances of all pairs of some `cells`, in the order of `pdist`."""
        products = self.a[cells] @ self.b[cells].T
        products = products.toarray() if sparse.issparse(products) else products
        own = products.diagonal()
        return (own[:, None] + own - products - products.T)[np.triu_indices(len(cells), 1)]


@kernel
def _sparse_total(a: tuple, b: tuple, width: int, cells: Ints, nearest: Ints) -> float:
    """Return the sum of (aᵢ − aⱼ)·(bᵢ − bⱼ) over `cells` i and their `nearest` j, for CSR matrices."""
    own_a, own_b, other_a, total = np.zeros(width), np.zeros(width), np.zeros(width), 0.0
    for row, i in enumerate(cells):
        _fill(own_a, a, i, 1.0)
        _fill(own_b, b, i, 1.0)
        own = _dot(own_a, b, i)
        for j in nearest[row]:
            _fill(other_a, a, j, 1.0)
            total += own + _dot(other_a, b, j) - _dot(own_a, b, j) - _dot(own_b, a, j)
            _fill(other_a, a, j, 0.0)
        _fill(own_a, a, i, 0.0)
        _fill(own_b, b, i, 0.0)
    return total


@subkernel
def _fill(dense: Floats, matrix: tuple, row: int, factor: float) -> None:
    """Write a multiple of a sparse row's entries into `dense`."""
    ends, columns, values = matrix
    for at in range(ends[row], ends[row + 1]):
        dense[columns[at]] = factor * values[at]


@subkernel
def _dot(dense: Floats, matrix: tuple, row: int) -> float:
    (ends, columns, values), total = matrix, 0.0
    for at in range(ends[row], ends[row + 1]):
        total += dense[columns[at]] * values[at]
    return total


def _products(a: Any, b: Any) -> Floats:
    return (a.multiply(b) if sparse.issparse(a) else a * b) @ np.ones(a.shape[1])


def _as_sparse(a: Normalised, b: Normalised) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return sparse matrices whose rows have the products of a's with b's, by a few more columns."""
    a_with_baselines = a.excess @ b.baselines.T + a.mix @ (a.baselines @ b.baselines.T)
    left = [a.excess, a_with_baselines, a.mix]
    right = [b.excess, b.mix, b.excess @ a.baselines.T]
    first, second = (
        sparse.hstack([sparse.csr_matrix(part) for part in parts], "csr", np.float32)
        for parts in (left, right)
    )
    return first, second


def _differ(first: sparse.csr_matrix, second: sparse.csr_matrix) -> bool:
    """Return whether cells differ in more than depth: whether their halves agree on genes' shares."""
    totals, pairs = totals_of(first) + totals_of(second), depths_of(first) * depths_of(second)
    if np.count_nonzero(pairs) < 2:
        return False
    matches = first.multiply(second) @ (totals.sum() / np.maximum(totals, 1))
    excess = (matches - pairs)[pairs > 0] / np.sqrt(pairs[pairs > 0])
    return bool(excess.mean() > _SURE * excess.std() / np.sqrt(len(excess)))


def _vary_together(counts: sparse.csr_matrix) -> bool:
    """Return whether cells that are alike in one half of the features are alike in the other half.

    Overdispersion is shared by the halves of a count, and so passes `_differ`. It is not shared
    between features.
    """
    counts = counts[:: -(-counts.shape[0] // _TESTED_CELLS)]
    totals = totals_of(counts)
    ranked = np.argsort(-totals, kind="stable")[: min(np.count_nonzero(totals), _TESTED_FEATURES)]
    if len(ranked) < 4:  # a half needs two features to have a composition
        return True
    agreement = _likeness(counts[:, ranked[0::2]]) * _likeness(counts[:, ranked[1::2]])
    pairs = agreement[np.triu_indices(len(agreement), 1)].astype(np.float64)
    return bool(pairs.sum() > _SURE * np.sqrt(pairs @ pairs))


def _likeness(counts: sparse.csr_matrix) -> Floats:
    """Return the products of cells' Pearson residuals, whose mean is zero at any depth."""
    depths, totals = depths_of(counts), totals_of(counts)
    expected = np.outer(depths, totals / totals.sum()).astype(np.float32)
    residuals = (counts.toarray() - expected) / (np.sqrt(expected) + np.float32(TINY))
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True) + np.float32(TINY)
    return residuals @ residuals.T
