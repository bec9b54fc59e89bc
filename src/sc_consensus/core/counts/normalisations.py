"""Three normalisations of counts, each as a sparse matrix plus a baseline that depends on depth alone.

The baseline is what a count of zero becomes. In that form no dense cells × genes matrix is needed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats

NORMALISATIONS = ("log", "scaled", "pearson")
_TOTAL, _MOST_DEVIATIONS = 1e4, 10.0  # of "scaled", as in Seurat and scanpy's tutorial
_THETA = 100.0  # the overdispersion of Lause, Berens and Kobak (2021)
_DEPTHS = np.geomspace(1, 2.0**24, 97)  # between which a baseline is interpolated, to within 0.1%


@dataclass(frozen=True)
class Normalised:
    """The cells × genes matrix `excess + mix @ baselines`."""

    excess: sparse.csr_matrix
    mix: sparse.csr_matrix
    baselines: Floats

    def mean(self) -> Floats:
        """Return each gene's mean."""
        return _column_means(self.excess) + _column_means(self.mix) @ self.baselines


@dataclass(frozen=True)
class Normaliser:
    """What was learned from some cells: their number and median depth, and some figures per gene."""

    n_cells: int
    depth: float
    shares: Floats
    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, counts: sparse.csr_matrix, depths: Floats) -> Self:
        """Measure cells, whose `depths` may include genes beyond those of `counts`."""
        logs = _with(counts, _logs(counts, depths, _TOTAL).astype(np.float64))
        means = _column_means(logs)
        deviations = np.sqrt(np.maximum(_column_means(logs.power(2)) - means**2, 0))
        shares = _column_means(counts) / depths.mean()
        return cls(len(depths), float(np.median(depths)), shares, means, deviations)

    def __call__(self, name: str, counts: sparse.csr_matrix, depths: Floats) -> Normalised:
        """Apply one of the `NORMALISATIONS`, up to a constant for each gene."""
        genes, baselines = counts.indices, np.zeros((len(_DEPTHS), counts.shape[1]), np.float32)
        if name == "log":
            excess = _logs(counts, depths, self.depth)
        elif name == "scaled":
            units = (1 / np.where(self.deviations > 1e-6, self.deviations, np.inf)).astype(
                np.float32
            )
            tops = (_MOST_DEVIATIONS + self.means * units).astype(np.float32)
            excess = np.minimum(_logs(counts, depths, _TOTAL) * units[genes], tops[genes])
        else:
            shares = self.shares.astype(np.float32)
            expected = _per_entry(counts, depths) * shares[genes]
            excess = self._residuals(counts.data, expected) - self._residuals(0, expected)
            baselines += self._residuals(0, np.outer(_DEPTHS, shares))
        return Normalised(_with(counts, excess), _interpolation(depths), baselines)

    def residual_variances(self, counts: sparse.csr_matrix, depths: Floats) -> Floats:
        """Return each gene's variance of Pearson residuals, which is 1 for noise."""
        found = self("pearson", counts, depths)
        at_zero = self._residuals(0, _per_entry(counts, depths) * self.shares[counts.indices])
        gains = _with(counts, found.excess.data * (found.excess.data + 2 * at_zero))
        squares = _column_means(gains) + _column_means(found.mix) @ np.square(found.baselines)
        return squares - np.square(found.mean())

    def _residuals(self, counts: Floats | int, expected: Floats) -> Floats:
        most = self.n_cells**0.5
        spreads = np.sqrt(expected * (1 + expected / _THETA)) + TINY
        return np.clip((counts - expected) / spreads, -most, most)


def log_normalised(counts: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return log1p of the counts, scaled to the median cell's total."""
    depths = depths_of(counts)
    return _with(counts, _logs(counts, depths, float(np.median(depths)) or 1.0))


def depths_of(counts: sparse.csr_matrix) -> Floats:
    """Return each cell's total."""
    return counts @ np.ones(counts.shape[1])


def _logs(counts: sparse.csr_matrix, depths: Floats, total: float) -> Floats:
    return np.log1p(counts.data * _per_entry(counts, total / np.maximum(depths, 1)))


def _per_entry(matrix: sparse.csr_matrix, per_row: Floats) -> Floats:
    return np.repeat(per_row.astype(np.float32), np.diff(matrix.indptr))


def _with(matrix: sparse.csr_matrix, values: Floats) -> sparse.csr_matrix:
    return sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)


def _column_means(matrix: sparse.csr_matrix) -> Floats:
    return np.ones(matrix.shape[0]) @ matrix / matrix.shape[0]


def _interpolation(depths: Floats) -> sparse.csr_matrix:
    """Return cells × `_DEPTHS`, linear in the root of depth, as a rare gene's residual is."""
    at = np.interp(np.sqrt(depths), np.sqrt(_DEPTHS), np.arange(len(_DEPTHS)))
    below = np.minimum(at.astype(np.int32), len(_DEPTHS) - 2)
    weights, knots = np.c_[below + 1 - at, at - below], np.c_[below, below + 1]
    parts = weights.ravel().astype(np.float32), knots.ravel(), 2 * np.arange(len(depths) + 1)
    return sparse.csr_matrix(parts, (len(depths), len(_DEPTHS)))
