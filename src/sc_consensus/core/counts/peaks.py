"""Peak counts: correspondence analysis without each cell's product with itself.

That product is nearly all noise, and depends on depth. It is why the first component of an LSI
tracks depth, and why its later ones follow single shallow cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..base.arrays import TINY, Bools, Floats, Ints
from ..base.parallel import kernel, map_rows
from . import saturation
from .components import EqualNoise, denoising, from_some_features, precisions
from .matrix import Normalised, depths_of, totals_of, with_values
from .model import Limits
from .pca import leading_eigenvectors, times, transposed_times

# As in Signac and SnapATAC2. With 50, purity was lower on buenrostro_atac and snare_counts.
_MOST_COMPONENTS = 30
_BLOCK = 1024  # cells


@dataclass(frozen=True)
class PeakModel:
    """The `loadings` of (count / depth − share) · unit, where a peak's unit is about 1 / √share.

    A peak that is not used has a unit of 0. If the fitted matrix `is_binary`, its saturation is undone,
    and other cells are read in the same way.
    """

    shares: Floats
    units: Floats
    loadings: Floats
    centre: Floats
    equal_noise: EqualNoise
    is_binary: bool = False

    @property
    def used(self) -> Ints:
        """The peaks that the fitted cells had."""
        return np.flatnonzero(self.units)

    @classmethod
    def fit(cls, counts: sparse.csr_matrix, limits: Limits) -> tuple[Self, list[Floats]]:
        """Fit cells that are not empty.

        A fitted cell's scores leave the cell itself out, so they are on the scale of a new cell's.
        """
        if is_binary := saturation.is_binary(counts):
            counts = saturation.desaturated(counts)
        depths = depths_of(counts)
        shares = totals_of(counts) / depths.sum()
        units = (limits.allowed & (shares > 0)) / np.sqrt(shares + 1 / depths.sum())
        shares, units = shares.astype(np.float32), units.astype(np.float32)
        x, own_products = _residuals(counts, depths, shares, units)
        roots = np.sqrt(precisions(depths))[:, None].astype(np.float32)

        def gram_times(vectors: Floats) -> Floats:
            weighted = roots * vectors
            return roots * (times(x, transposed_times(x, weighted)) - own_products * weighted)

        width = min(limits.n_components, _MOST_COMPONENTS, len(depths) - 1)
        values, vectors = leading_eigenvectors(gram_times, len(depths), width)
        spreads = np.sqrt(np.maximum(values, 0))
        scores = (vectors * spreads / roots).astype(np.float32)
        axes = transposed_times(x, roots * vectors * (spreads > 0) / (spreads + TINY))
        centre = scores.mean(axis=0)
        turn, equal_noise = denoising(scores - centre, depths)
        model = cls(shares, units, axes @ turn, centre @ turn, equal_noise, is_binary)
        return model, [equal_noise((scores - centre) @ turn, depths)]

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild a model from its stored fields."""
        return cls(**{**fields, "equal_noise": EqualNoise.restored(fields["equal_noise"])})

    def __call__(self, counts: sparse.csr_matrix) -> list[Floats]:
        """Return the view of other cells. An empty cell is NaN."""
        if self.is_binary:
            counts = saturation.desaturated(counts, self.shares)
        depths = depths_of(counts) / self.shares.sum(dtype=float)
        x = _residuals(counts, depths, self.shares, self.units)[0]
        scores = times(x, self.loadings) - self.centre
        scores[depths == 0] = np.nan
        return [self.equal_noise(scores, depths)]

    def without_some(self, is_there: Bools) -> Self:
        """Return the model for counts of only those peaks that are there."""
        loadings = from_some_features(self.loadings, is_there)
        return replace(
            self, shares=self.shares[is_there], units=self.units[is_there], loadings=loadings
        )


def _residuals(
    counts: sparse.csr_matrix, depths: Floats, shares: Floats, units: Floats
) -> tuple[Normalised, Floats]:
    """Return the residuals, and as a column each cell's product with itself."""
    values, baseline = np.empty(counts.nnz, np.float32), -shares * units

    def fill(at: slice) -> Floats:
        ends = counts.indptr[at.start : at.stop + 1]
        return _fill(ends, counts.indices, counts.data, depths[at], units, baseline, values)

    products = map_rows(fill, len(depths), _BLOCK) + np.square(baseline, dtype=float).sum()
    ones = sparse.csr_matrix(np.ones((len(depths), 1), np.float32))
    x = Normalised(with_values(counts, values), ones, baseline[None])
    return x, products[:, None].astype(np.float32)


@kernel
def _fill(
    ends: Ints,
    columns: Ints,
    counts: Floats,
    depths: Floats,
    units: Floats,
    baseline: Floats,
    out: Floats,
) -> Floats:
    """Set each entry of `out` to v = count · unit / depth, and return Σ v (v + 2 baseline) per row."""
    sums = np.zeros(len(depths))
    for i in range(len(depths)):
        for at in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
            j = np.uint64(columns[at])
            out[at] = counts[at] * units[j] / depths[i]
            sums[i] += out[at] * (out[at] + 2 * baseline[j])
    return sums
