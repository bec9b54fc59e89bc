"""Distances in data that a map never saw, and how much of them its neighbours explain."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from ..base.parallel import map_blocks
from .normalisations import depths_of, log_normalised

_SURE = 4  # standard errors, beyond which cells differ by more than chance
_PAIRS = 2048  # in a block


def thinned(
    counts: sparse.csr_matrix, share: float, rng: np.random.Generator
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Deal each molecule to the first matrix with chance `share`, and else to the second."""
    first, second = counts.copy(), counts.copy()
    first.data[:] = rng.binomial(counts.data.astype(np.int64), share)
    second.data -= first.data
    first.eliminate_zeros()
    second.eliminate_zeros()
    return first, second


@dataclass(frozen=True)
class HeldOut:
    """Two readings of the same cells. A squared distance is (aᵢ − aⱼ)·(bᵢ − bⱼ).

    Noise that the readings do not share cancels in it.
    """

    a: Any
    b: Any
    has_signal: bool = True

    @classmethod
    def of_halves(cls, first: sparse.csr_matrix, second: sparse.csr_matrix) -> Self:
        """Take two random halves of the molecules."""
        return cls(log_normalised(first), log_normalised(second), _differ(first, second))

    def explained(self, cells: Ints, nearest: Ints) -> float:
        """Return 1 − the mean distance of `cells` to their `nearest`, over that among all of them."""
        first, second = np.repeat(cells, nearest.shape[1]), nearest.ravel()

        def total(start: int, stop: int) -> float:
            i, j = first[start:stop], second[start:stop]
            return float(_products(self.a[i] - self.a[j], self.b[i] - self.b[j]).sum())

        a, b, n = self.a[cells], self.b[cells], len(cells)
        between = (np.ones(n) @ a) @ (np.ones(n) @ b) / n
        overall = 2 * (_products(a, b).sum() - between) / (n - 1)
        near = sum(map_blocks(total, len(first), _PAIRS)) / len(first)
        return 1 - near / overall if overall > 0 else np.nan

    def distances(self, cells: Ints) -> Floats:
        """Return the squared distances of all pairs of some `cells`, in the order of `pdist`."""
        products = self.a[cells] @ self.b[cells].T
        products = products.toarray() if sparse.issparse(products) else products
        own = products.diagonal()
        return (own[:, None] + own - products - products.T)[np.triu_indices(len(cells), 1)]


def _products(a: Any, b: Any) -> Floats:
    return (a.multiply(b) if sparse.issparse(a) else a * b) @ np.ones(a.shape[1])


def _differ(first: sparse.csr_matrix, second: sparse.csr_matrix) -> bool:
    """Return whether cells differ in more than depth: whether their halves agree on genes' shares."""
    totals, pairs = np.ones(first.shape[0]) @ (first + second), depths_of(first) * depths_of(second)
    if np.count_nonzero(pairs) < 2:
        return False
    matches = first.multiply(second) @ (totals.sum() / np.maximum(totals, 1))
    excess = (matches - pairs)[pairs > 0] / np.sqrt(pairs[pairs > 0])
    return bool(excess.mean() > _SURE * excess.std() / np.sqrt(len(excess)))
