"""Binary matrices, in which a peak that is often open saturates in deeply sequenced cells.

The share of such a peak falls with depth, so depth alone would seem to be a difference between cells.
A cell of depth n has a 1 with the chance 1 − exp(−n·p), where p is the peak's share of all fragments.
Replacing each 1 by the number of fragments that it stands for on average undoes that.
"""

import numpy as np
from scipy import sparse

from ..base.arrays import Floats
from .matrix import per_entry, totals_of, with_values

_ROUNDS = 8  # of fitting the depths and the shares in turn
_GRID = 200  # points between which a monotone curve is inverted


def is_binary(counts: sparse.csr_matrix) -> bool:
    """Return whether a matrix without stored zeros has only ones."""
    return bool(counts.nnz) and bool((counts.data == 1).all())


def desaturated(counts: sparse.csr_matrix, shares: Floats | None = None) -> sparse.csr_matrix:
    """Return each stored entry's expected count, λ / (1 − exp(−λ)) at λ = depth · share.

    The features' `shares` are fitted to these cells, unless they are given.
    """
    n_open = np.diff(counts.indptr).astype(float)
    if shares is None:
        n_cells, depths = totals_of(counts), n_open
        for _ in range(_ROUNDS):
            shares = _factors(n_cells, depths)
            shares /= shares.sum()
            depths = _factors(n_open, shares)
    assert shares is not None
    rates = per_entry(counts, _factors(n_open, shares)) * shares.astype(np.float32)[counts.indices]
    np.maximum(rates, 1e-6, out=rates)
    return with_values(counts, rates / -np.expm1(-rates))


def _factors(totals: Floats, rates: Floats) -> Floats:
    """Return for each total the t at which Σ_k (1 − exp(−t · rate_k)) equals it."""
    rates, repeats = np.unique(rates[rates > 0].astype(float), return_counts=True)
    # The grid ends where half an entry is still expected to be 0, so no factor is infinite.
    grid = np.geomspace(0.5 / (rates @ repeats), np.log(2 * repeats.sum()) / rates[0], _GRID)
    expected = np.array([-np.expm1(-t * rates) @ repeats for t in grid])
    wanted = np.clip(totals, expected[0], repeats.sum() - 0.5)
    return np.exp(np.interp(np.log(wanted), np.log(expected), np.log(grid))) * (totals > 0)
