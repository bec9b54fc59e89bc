"""The normalisations of release 0.2.0, by which a reference that it stored still places new cells.

They keep some of a cell's depth. They are frozen, since stored loadings were fitted to them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.arrays import Floats
from .matrix import DEPTHS, Normalised, interpolation, per_entry, with_values
from .variable_genes import pearson_residuals

_TOTAL, _MOST_DEVIATIONS = 1e4, 10.0


@dataclass(frozen=True)
class EarlierNormaliser:
    """The fitted cells' number and median depth; each gene's share, and its moments as a log."""

    n_cells: int
    depth: float
    shares: Floats
    means: Floats
    deviations: Floats

    def __call__(self, counts: sparse.csr_matrix, depths: Floats) -> Iterator[Normalised]:
        """Yield the logs, the scaled logs and the Pearson residuals, up to a constant per gene."""
        genes, mix = counts.indices, interpolation(depths)
        zeros = np.zeros((len(DEPTHS), counts.shape[1]), np.float32)

        def logs(total: float) -> Floats:
            return np.log1p(counts.data * per_entry(counts, total / np.maximum(depths, 1)))

        yield Normalised(with_values(counts, logs(self.depth)), mix, zeros)

        units = (1 / np.where(self.deviations > 1e-6, self.deviations, np.inf)).astype(np.float32)
        tops = (_MOST_DEVIATIONS + self.means * units).astype(np.float32)
        scaled = np.minimum(logs(_TOTAL) * units[genes], tops[genes])
        yield Normalised(with_values(counts, scaled), mix, zeros)

        shares, n = self.shares.astype(np.float32), self.n_cells
        expected = per_entry(counts, depths) * shares[genes]
        excess = pearson_residuals(counts.data, expected, n) - pearson_residuals(0, expected, n)
        baselines = pearson_residuals(0, np.outer(DEPTHS, shares), n).astype(np.float32)
        yield Normalised(with_values(counts, excess), mix, baselines)
