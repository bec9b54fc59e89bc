"""Gene counts: a denoised PCA of each of three normalisations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, Ints
from .components import EqualNoise, denoising, from_some_features, precisions
from .earlier import EarlierNormaliser
from .matrix import Normalised, depths_of, totals_of
from .model import Limits
from .normalisations import Normaliser
from .pca import principal_axes, times
from .variable_genes import residual_variances


@dataclass(frozen=True)
class GeneModel:
    """The chosen `genes`, and per normalisation their `means` and the `loadings` of its components.

    `equal_noise` has an entry for each normalisation, by its position; or none, in an earlier model.
    """

    shares: Floats
    genes: Ints
    normaliser: Normaliser | EarlierNormaliser
    means: Floats
    loadings: Floats
    equal_noise: Mapping[str, EqualNoise]

    @property
    def used(self) -> Ints:
        """The highly variable genes."""
        return self.genes

    @classmethod
    def fit(cls, counts: sparse.csr_matrix, limits: Limits) -> tuple[Self, list[Floats]]:
        """Fit cells that are not empty, on the most variable of the allowed genes."""
        depths = depths_of(counts)
        shares = totals_of(counts) / depths.sum()
        genes = np.flatnonzero(limits.allowed & (shares > 0))
        if len(genes) > limits.n_genes:
            variances = residual_variances(counts, depths, shares)[genes]
            genes = np.sort(genes[np.argsort(-variances, kind="stable")[: limits.n_genes]])
        counts = counts[:, genes]
        normaliser = Normaliser.of(counts, depths)
        width = min(limits.n_components, len(genes), len(depths) - 1)

        def reduce(x: Normalised) -> tuple[Floats, Floats, EqualNoise, Floats]:
            axes = principal_axes(x, width, precisions(depths), mean := x.mean())
            scores = (times(x, axes) - mean @ axes).astype(np.float32)
            turn, equal_noise = denoising(scores, depths)
            return mean, axes @ turn, equal_noise, equal_noise(scores @ turn, depths)

        means, loadings, scalings, views = zip(
            *map(reduce, normaliser(counts, depths)), strict=True
        )
        tables = np.array(means, np.float32), np.array(loadings, np.float32)
        equal_noise = {str(view): scaling for view, scaling in enumerate(scalings)}
        return cls(shares, genes, normaliser, *tables, equal_noise), list(views)

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild a stored model, with the normalisations that it was made with."""
        scalings = fields["equal_noise"]
        normaliser = (Normaliser if scalings else EarlierNormaliser)(**fields["normaliser"])
        equal_noise = {view: EqualNoise.restored(own) for view, own in scalings.items()}
        return cls(**{**fields, "normaliser": normaliser, "equal_noise": equal_noise})

    def __call__(self, counts: sparse.csr_matrix) -> list[Floats]:
        """Return the cells in each view. An empty cell is NaN."""
        depths, found = depths_of(counts) / self.shares.sum(), []
        for view, x in enumerate(self.normaliser(counts[:, self.genes], depths)):
            scores = times(x, self.loadings[view]) - self.means[view] @ self.loadings[view]
            scores[depths == 0] = np.nan
            found.append(
                self.equal_noise[str(view)](scores, depths) if self.equal_noise else scores
            )
        return found

    def without_some(self, is_there: Bools) -> Self:
        """Return the model for counts of only those genes that are there."""
        has, known = is_there[self.genes], np.flatnonzero(is_there)
        fields = vars(self.normaliser).items()
        per_gene: dict[str, Any] = {name: x[has] for name, x in fields if isinstance(x, np.ndarray)}
        return replace(
            self,
            shares=self.shares[known],
            genes=np.searchsorted(known, self.genes[has]),
            normaliser=replace(self.normaliser, **per_gene),
            means=self.means[:, has],
            loadings=np.array([from_some_features(own, has) for own in self.loadings]),
        )
