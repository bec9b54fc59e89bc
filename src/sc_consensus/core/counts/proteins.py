"""Antibody counts: centred log-ratios within each cell, as in Seurat, and a denoised PCA."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, Ints, regression, skew_signs
from ..base.denoising import Directions
from .model import Limits


@dataclass(frozen=True)
class ProteinModel:
    """The `means`, `covariance` and `loadings` of log1p(count / the cell's geometric mean).

    `levels` holds each antibody's mean log1p count. `offset` makes up, in a cell's mean of those
    logs, for the antibodies that a query lacks.
    """

    shares: Floats
    antibodies: Ints
    levels: Floats
    offset: float
    means: Floats
    covariance: Floats
    loadings: Floats

    @property
    def used(self) -> Ints:
        """The antibodies that the fitted cells had."""
        return self.antibodies

    @classmethod
    def fit(cls, counts: sparse.csr_matrix, limits: Limits) -> tuple[Self, list[Floats]]:
        """Fit cells that are not empty."""
        totals = np.asarray(counts.sum(axis=0, dtype=float)).ravel()
        antibodies = np.flatnonzero(limits.allowed & (totals > 0))
        dense = counts[:, antibodies].toarray()
        x = _ratios(dense, 0.0)
        means, found = x.mean(axis=0), Directions.of(x)
        loadings = found.filter[:, : limits.n_components]
        loadings = loadings * skew_signs((x - means) @ loadings)
        covariance, levels = (x - means).T @ (x - means) / len(x), np.log1p(dense).mean(axis=0)
        model = cls(totals / totals.sum(), antibodies, levels, 0.0, means, covariance, loadings)
        return model, model(counts)

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild a model from its stored fields."""
        return cls(**fields)

    def __call__(self, counts: sparse.csr_matrix) -> list[Floats]:
        """Return the cells' view. An empty cell is NaN."""
        x = _ratios(counts[:, self.antibodies].toarray(), self.offset)
        scores = ((x - self.means) @ self.loadings).astype(np.float32)
        scores[np.diff(counts.indptr) == 0] = np.nan
        return [scores]

    def without_some(self, is_there: Bools) -> Self:
        """Return the model that predicts the missing antibodies from those that are there."""
        has, known = is_there[self.antibodies], np.flatnonzero(is_there)
        return replace(
            self,
            shares=self.shares[known],
            antibodies=np.searchsorted(known, self.antibodies[has]),
            levels=self.levels[has],
            offset=self.offset + float(self.levels.mean() - self.levels[has].mean()),
            means=self.means[has],
            covariance=self.covariance[np.ix_(has, has)],
            loadings=regression(self.covariance, has) @ self.loadings,
        )


def centred_log_counts(counts: Floats) -> Floats:
    """Return log1p of the counts, less each cell's mean of those logs."""
    logs = np.log1p(counts)
    return logs - logs.mean(axis=1, keepdims=True)


def _ratios(counts: Floats, offset: float) -> Floats:
    counts = counts.astype(np.float64)
    return np.log1p(counts / np.exp(np.log1p(counts).mean(axis=1, keepdims=True) + offset))
