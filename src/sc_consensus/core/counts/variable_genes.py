"""The highly variable genes, by their Pearson residuals (Lause, Berens and Kobak 2021)."""

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats
from ..base.parallel import map_blocks
from .matrix import DEPTHS, column_means, interpolation, per_entry, totals_of, with_values

THETA = 100.0  # the overdispersion that those authors advise
_BLOCK = 2048  # cells


def pearson_residuals(counts: Floats | int, expected: Floats, n_cells: int) -> Floats:
    """Return the residuals, clipped at the root of the number of cells."""
    spreads = np.sqrt(expected * (1 + expected / THETA)) + TINY
    return np.clip((counts - expected) / spreads, -(n_cells**0.5), n_cells**0.5)


def residual_variances(counts: sparse.csr_matrix, depths: Floats, shares: Floats) -> Floats:
    """Return each gene's variance of Pearson residuals, which is 1 for noise.

    The sums are taken as if all counts were zero, and then corrected at the others.
    """
    n, small_shares = len(depths), shares.astype(np.float32)

    def corrections(start: int, stop: int) -> Floats:
        block = counts[start:stop]
        expected = per_entry(block, depths[start:stop]) * small_shares[block.indices]
        own, zero = (pearson_residuals(x, expected, n) for x in (block.data, 0))
        return np.array([totals_of(with_values(block, x)) for x in (own - zero, own**2 - zero**2)])

    means, squares = np.sum(map_blocks(corrections, n, _BLOCK), axis=0) / n
    distinct, of_gene = np.unique(shares, return_inverse=True)  # few, even among a million features
    zeros = pearson_residuals(0, np.outer(DEPTHS, distinct), n)
    mix = column_means(interpolation(depths))
    return squares + (mix @ zeros**2)[of_gene] - (means + (mix @ zeros)[of_gene]) ** 2
