"""From counts to a denoised PCA of each normalisation, for the fitted cells and for new ones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Floats, Ints, skew_signs
from ..base.denoising import Directions
from ..base.parallel import map_blocks
from .normalisations import NORMALISATIONS, Normaliser, depths_of
from .pca import principal_axes, times

_RIDGE = 0.05  # so that an axis whose genes a query mostly lacks is not blown up from the rest


@dataclass(frozen=True)
class Model:
    """The chosen `genes`, and per normalisation their `means` and the `loadings` of its components.

    `shares` holds each gene's share of all molecules, chosen or not.
    """

    shares: Floats
    genes: Ints
    normaliser: Normaliser
    means: Floats
    loadings: Floats

    @classmethod
    def of(cls, counts: sparse.csr_matrix, allowed: Bools, n_genes: int, n_components: int) -> Self:
        """Fit cells that are not empty, on the most variable of the `allowed` genes."""
        depths = depths_of(counts)
        whole = Normaliser.of(counts, depths)
        genes = np.flatnonzero(allowed & (whole.shares > 0))
        if len(genes) > n_genes:
            variances = whole.residual_variances(counts, depths)[genes]
            genes = np.sort(genes[np.argsort(-variances, kind="stable")[:n_genes]])
        counts, normaliser = counts[:, genes], _of_genes(whole, genes)
        width = min(n_components, len(genes), len(depths) - 1)

        def fit(name: str) -> tuple[Floats, Floats]:
            x = normaliser(name, counts, depths)
            axes, mean = principal_axes(x, width), x.mean()
            scores = times(x, axes) - mean @ axes
            turn = Directions.of(scores).filter
            loadings = axes @ turn * skew_signs(scores @ turn)
            return mean, np.pad(loadings, ((0, 0), (0, width - turn.shape[1])))

        parts = map_blocks(lambda at, _: fit(NORMALISATIONS[at]), len(NORMALISATIONS), 1)
        means, loadings = (np.array(part, np.float32) for part in zip(*parts, strict=True))
        return cls(whole.shares, genes, normaliser, means, loadings)

    def __call__(self, counts: sparse.csr_matrix) -> list[Floats]:
        """Return the cells in each representation. An empty cell is NaN."""
        depths, counts = depths_of(counts) / self.shares.sum(), counts[:, self.genes]
        found = []
        for name, mean, loadings in zip(NORMALISATIONS, self.means, self.loadings, strict=True):
            scores = times(self.normaliser(name, counts, depths), loadings) - mean @ loadings
            scores[depths == 0] = np.nan
            found.append(scores)
        return found

    def without_some(self, is_there: Bools) -> "Model":
        """Return the model for counts of only those genes that are there.

        The genes that remain are fitted by least squares, so the cells do not shrink to the centre.
        """
        has, known = is_there[self.genes], np.flatnonzero(is_there)
        loadings = np.array([_from_some_genes(own, has) for own in self.loadings])
        return Model(
            self.shares[known],
            np.searchsorted(known, self.genes[has]),
            _of_genes(self.normaliser, has),
            self.means[:, has],
            loadings,
        )


def _of_genes(found: Normaliser, genes: Ints | Bools) -> Normaliser:
    names = ("shares", "means", "deviations")
    return replace(found, **{name: getattr(found, name)[genes] for name in names})


def _from_some_genes(loadings: Floats, has: Bools) -> Floats:
    lengths = np.linalg.norm(loadings, axis=0)
    axes = (loadings / np.where(lengths > 0, lengths, 1))[has]
    overlaps = (1 - _RIDGE) * axes.T @ axes + _RIDGE * np.eye(len(lengths))
    return (np.linalg.solve(overlaps, axes.T).T * lengths).astype(np.float32)
