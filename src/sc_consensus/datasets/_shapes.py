"""The two simulations of the CoMDS paper, with the paper's numbers."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _checks
from .._public import public
from ..core.base.arrays import Floats, principal_components
from ..pp import candidates

_MOST_EMBEDDED = 3000  # cells; Isomap's time grows with their square
_TOO_FEW_FOR_TSNE = 150  # cells; the t-SNE at perplexity 50 needs this many neighbours


@public
def gaussians(n_cells: int = 600, *, rng: _checks.Seed = 0) -> AnnData:
    """Simulate three Gaussian clusters in three dimensions, two of them close together.

    This simulation is from the CoMDS paper (An & Tang 2025). Since the true arrangement is known, you
    can use it to see whether a map keeps the distances between clusters.

    Parameters
    ----------
    n_cells
        The number of cells, at least 10. It also determines which embeddings are computed (see below).
    rng
        The random seed, or a NumPy generator. Another seed gives clusters of other shapes, with the
        same centres.

    Returns
    -------
    An AnnData with the three coordinates in `.X`, and:

    `obs["cluster"]`
        The true cluster of each cell.
    `obsm["X_pca"]`
        All three principal components.
    `obsm["X_isomap"]`, `obsm["X_lle"]`
        An Isomap and a locally linear embedding, if there are at most 3,000 cells.
    `obsm["X_tsne15"]`, `obsm["X_tsne50"]`
        t-SNEs at two perplexities, if there are 151 to 3,000 cells.

    Examples
    --------
    >>> import sc_consensus as sct
    >>> adata = sct.datasets.gaussians(300)
    >>> sorted(adata.obsm)
    ['X_isomap', 'X_lle', 'X_pca', 'X_tsne15', 'X_tsne50']
    """
    n_cells, generator = _checks.integer("n_cells", n_cells, least=10), _checks.generator(rng)
    codes = np.searchsorted([150 / 600, 350 / 600], (np.arange(n_cells) + 0.5) / n_cells)
    common = np.array([[1, 0.3, 0.2], [0.3, 1, 0.4], [0.2, 0.4, 1]])
    x = np.empty((n_cells, 3))
    for code, mean in enumerate([(-3, -2, 0), (2, -4, 1), (0, 6, 6)]):
        own = 0.5 * generator.normal(size=(3, 3))
        x[codes == code] = generator.multivariate_normal(
            mean, common + own @ own.T, np.sum(codes == code)
        )
    return _embedded(x, {"cluster": pd.Categorical.from_codes(codes, ["1", "2", "3"])}, generator)


@public
def swiss_roll(n_cells: int = 1000, *, rng: _checks.Seed = 0) -> AnnData:
    """Simulate a flat sheet that is rolled up in three dimensions.

    This simulation is from the CoMDS paper (An & Tang 2025). Use it to see whether a map unrolls a
    curved continuum, such as a trajectory, without cutting or folding it.

    Parameters
    ----------
    n_cells
        The number of cells, at least 10. It also determines which embeddings are computed (see below).
    rng
        The random seed, or a NumPy generator.

    Returns
    -------
    An AnnData with the three coordinates in `.X`, and:

    `obs["position"]`, `obs["height"]`
        Each cell's true position along the roll, and across it.
    `obsm["X_pca"]`
        All three principal components.
    `obsm["X_isomap"]`, `obsm["X_lle"]`
        An Isomap and a locally linear embedding, if there are at most 3,000 cells.
    `obsm["X_tsne15"]`, `obsm["X_tsne50"]`
        t-SNEs at two perplexities, if there are 151 to 3,000 cells.

    Examples
    --------
    >>> import sc_consensus as sct
    >>> adata = sct.datasets.swiss_roll(500)
    >>> list(adata.obs)
    ['position', 'height']
    """
    n_cells, generator = _checks.integer("n_cells", n_cells, least=10), _checks.generator(rng)
    t, height = generator.uniform(np.pi, 3.4 * np.pi, n_cells), generator.uniform(-1, 1, n_cells)
    x = np.column_stack([t * np.cos(t), t * np.sin(t), height]) + generator.normal(
        0, 0.1, (n_cells, 3)
    )
    return _embedded(
        (x - x.mean(axis=0)) / x.std(axis=0), {"position": t, "height": height}, generator
    )


def _embedded(x: Floats, obs: dict[str, Any], rng: np.random.Generator) -> AnnData:
    adata = AnnData(
        x.astype(np.float32),
        obs=pd.DataFrame(obs, index=[f"cell{i}" for i in range(len(x))]),
        var=pd.DataFrame(index=["x", "y", "z"]),
        obsm={"X_pca": principal_components(x, 3).astype(np.float32)},
        uns={"source": "simulated"},
    )
    if len(x) <= _MOST_EMBEDDED:
        methods = ["isomap", "lle", *(["tsne"] if len(x) > _TOO_FEW_FOR_TSNE else [])]
        for key in candidates(adata, methods, rng=rng):
            adata.obsm[key.replace("cand_", "")] = adata.obsm.pop(key)
    return adata
