"""Three normalisations of gene counts that are corrected for sequencing depth.

Scaling to a common total is not enough. The mean of a log, or of a clipped value, still rises with
depth, and a shallow cell's logs respond less to a change in expression. So each value is multiplied
by a *gain* that restores the response of a cell of median depth, and the mean that Poisson counts
would give at the cell's depth is subtracted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Floats, Ints
from ..base.parallel import kernel
from .matrix import (
    DEPTHS,
    Normalised,
    at_entries,
    column_means,
    depths_of,
    interpolation,
    per_entry,
    totals_of,
    with_values,
)
from .poisson import Transform, moments
from .variable_genes import THETA

_MOST_DEVIATIONS = 10.0  # at which scaled logs are clipped, as in Seurat and scanpy's tutorial
_UNCLIPPED = np.array(1e30)
_CONSTANT = 1e-6  # the standard deviation of a gene that does not vary


@dataclass(frozen=True)
class _Clipped:
    """The value (min(y, top) + baseline) · unit. Each gene has a top and a unit."""

    tops: Floats
    units: Floats
    baselines: Floats

    @classmethod
    def of(cls, tops: Floats, deviations: Floats, means: Floats) -> Self:
        """Standardise clipped values, whose `means` are a table of `DEPTHS` × genes."""
        units = 1 / np.where(deviations > _CONSTANT, deviations, np.inf)
        return cls(*(x.astype(np.float32) for x in (tops, units, -means * units)))

    def __call__(self, y: sparse.csr_matrix, mix: sparse.csr_matrix) -> Normalised:
        excess = _clipped(y.data, y.indices, self.tops, self.units)
        return Normalised(with_values(y, excess), mix, self.baselines)


@kernel
def _clipped(values: Floats, genes: Ints, tops: Floats, units: Floats) -> Floats:
    out = np.empty_like(values)
    for at in range(len(values)):
        gene = np.uint32(genes[at])
        out[at] = min(values[at], tops[gene]) * units[gene]
    return out


@dataclass(frozen=True)
class Normaliser:
    """The fitted cells' number and median depth; each gene's share, and the deviation of its logs."""

    n_cells: int
    depth: float
    shares: Floats
    deviations: Floats

    @classmethod
    def of(cls, counts: sparse.csr_matrix, depths: Floats) -> Self:
        """Measure cells, whose `depths` may include genes beyond those of `counts`."""
        shares = totals_of(counts) / depths.sum()
        found = cls(len(depths), float(np.median(depths)), shares, np.ones(len(shares)))
        return replace(found, deviations=_deviations(next(found(counts, depths))))

    def __call__(self, counts: sparse.csr_matrix, depths: Floats) -> Iterator[Normalised]:
        """Yield the logs, the scaled logs and the Pearson residuals."""
        gains, means, _ = self._logs
        mix, at_median = interpolation(depths), _scaled_to(self.depth, counts, depths)
        logs = with_values(counts, np.log1p(at_median) * at_entries(counts, mix, gains))
        yield Normalised(logs, mix, -means)
        yield self._scaled(logs, mix)
        yield self._pearson(with_values(counts, at_median), mix)

    @cached_property
    def _logs(self) -> tuple[Floats, Floats, Floats]:
        """Tables of the gains and of the means after them; and the means at the median depth."""
        means, slopes = moments(_log_at(self.depth), self.shares, _UNCLIPPED)
        median = interpolation(np.array([self.depth]))
        gains = _gains(slopes, median)
        return gains.astype(np.float32), (gains * means).astype(np.float32), (median @ means)[0]

    @cached_property
    def _scaled(self) -> _Clipped:
        gains, _, typical = self._logs
        tops = typical + _MOST_DEVIATIONS * self.deviations
        means = gains * moments(_log_at(self.depth), self.shares, tops / (gains + TINY))[0]
        return _Clipped.of(tops, self.deviations, means)

    @cached_property
    def _pearson(self) -> _Clipped:
        """The residuals of counts at the median depth. Being linear, they need no gain."""
        typical, factors = self.depth * self.shares, self.depth / DEPTHS[:, None]
        deviations = np.sqrt(typical * (1 + typical / THETA))
        tops = typical + self.n_cells**0.5 * deviations
        return _Clipped.of(tops, deviations, moments(lambda x: x * factors, self.shares, tops)[0])


def centred_logs(counts: sparse.csr_matrix) -> Normalised:
    """Return log1p of the counts at the median cell's total, less what depth alone would give."""
    depths = depths_of(counts)
    median, mix = float(np.median(depths)) or 1.0, interpolation(depths)
    shares, of_feature = np.unique(totals_of(counts) / (depths.sum() or 1), return_inverse=True)
    means = moments(_log_at(median), shares, _UNCLIPPED)[0].astype(np.float32)
    logs = with_values(counts, np.log1p(_scaled_to(median, counts, depths)))
    mix = sparse.diags((depths > 0).astype(np.float32)) @ mix  # an empty cell is zero throughout
    used = np.unique(mix.indices)
    return Normalised(logs, mix[:, used], -means[used][:, of_feature])


def _gains(slopes: Floats, median: sparse.csr_matrix) -> Floats:
    """Return the factors that give the logs at every depth the slopes of those at the `median`."""
    return median @ slopes / (slopes + TINY)


def _log_at(total: float) -> Transform:
    return lambda counts: np.log1p(counts * total / DEPTHS[:, None])


def _scaled_to(total: float, counts: sparse.csr_matrix, depths: Floats) -> Floats:
    return counts.data * per_entry(counts, total / np.maximum(depths, 1))


def _deviations(x: Normalised) -> Floats:
    excess = x.excess.data
    added = excess * (excess + 2 * at_entries(x.excess, x.mix, x.baselines))
    squares = column_means(with_values(x.excess, added)) + column_means(x.mix) @ x.baselines**2
    return np.sqrt(np.maximum(squares - x.mean() ** 2, 0))
