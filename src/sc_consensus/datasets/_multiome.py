"""Simulated RNA and ATAC counts of the same cells."""

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from .. import _checks
from .._public import public
from ..core.base.arrays import Floats, Ints

# Share of cells, lineage, RNA state and ATAC state. Types with one state look alike in that modality.
_TYPES = {
    "A1": (0.20, 0, 0, 0),
    "A2": (0.14, 0, 0, 1),
    "A3": (0.12, 0, 1, 2),
    "B1": (0.16, 1, 2, 3),
    "B2": (0.12, 1, 3, 3),
    "C1": (0.13, 2, 4, 4),
    "C2": (0.10, 2, 5, 5),
    "D": (0.03, 3, 6, 6),
}
_COMPONENTS = 30  # as is usual for a PCA or an LSI
# All made up, to give types that overlap in one modality and are distinct in both together.
_GENES, _RNA_DEPTH, _PEAKS, _ATAC_DEPTH = 1000, 1200, 3000, 1000
_LOG_DEPTH_SPREAD = 0.3
# A programme's share of the features, and the spread of its log fold changes.
_LINEAGE, _STATE, _GRADIENT = (0.15, 1.0), (0.08, 0.9), (0.1, 0.3)


@public
def multiome(n_cells: int = 2000, *, rng: _checks.Seed = 0) -> MuData:
    """Simulate RNA and ATAC counts of the same cells, for eight made-up cell types.

    Use it to try the functions for several modalities without a download. The types A1 and A2 differ
    only in ATAC, and B1 and B2 only in RNA, so both modalities are needed to separate all eight. For
    real data, see :func:`cortex_multiome`.

    Parameters
    ----------
    n_cells
        The number of cells, at least 50. The rarest type, D, makes up about 3% of them.
    rng
        The random seed, or a NumPy generator. Another seed also gives the types other expression
        profiles, so to get a reference and a query, split one simulation.

    Returns
    -------
    A MuData with the true types in `obs["cell_type"]`, and two modalities:

    `"rna"`
        Raw counts of 1,000 genes in `.X`, and their PCA in `obsm["X_pca"]`.
    `"atac"`
        Raw counts of 3,000 peaks in `.X`, and their LSI in `obsm["X_lsi"]`, without the first
        component, which reflects sequencing depth.

    Examples
    --------
    >>> import sc_consensus as sct
    >>> mdata = sct.datasets.multiome(600)
    >>> mdata["rna"].shape, mdata["atac"].shape
    ((600, 1000), (600, 3000))
    """
    n_cells, generator = _checks.integer("n_cells", n_cells, least=50), _checks.generator(rng)
    table = np.array(list(_TYPES.values()))
    codes = generator.choice(len(table), n_cells, p=table[:, 0])
    lineage, rna_state, atac_state = table[codes, 1:].astype(int).T
    progress = generator.normal(size=n_cells)
    obs = pd.DataFrame(
        {"cell_type": pd.Categorical.from_codes(codes, list(_TYPES))},
        index=[f"cell{i}" for i in range(n_cells)],
    )

    def modality(feature: str, n_features: int, depth: float, state: Ints) -> AnnData:
        counts = _counts(n_features, depth, lineage, state, progress, generator)
        var = pd.DataFrame(index=[f"{feature}{i}" for i in range(n_features)])
        return AnnData(counts, obs=obs.copy(), var=var)

    rna = modality("gene", _GENES, _RNA_DEPTH, rna_state)
    atac = modality("peak", _PEAKS, _ATAC_DEPTH, atac_state)
    rna.obsm["X_pca"] = _components(rna.X, inverse_frequency=False)
    atac.obsm["X_lsi"] = _components(atac.X, inverse_frequency=True)
    mdata = MuData({"rna": rna, "atac": atac})
    mdata.obs["cell_type"] = obs["cell_type"]
    mdata.uns["source"] = "simulated"
    return mdata


def _counts(
    n_features: int,
    depth: float,
    lineage: Ints,
    state: Ints,
    progress: Floats,
    rng: np.random.Generator,
) -> sparse.csr_matrix:
    """Draw Poisson counts whose log rates add a lineage's, a state's and a gradient's programme."""

    def programmes(groups: Ints, share: float, size: float) -> Floats:
        shape = (groups.max() + 1, n_features)
        return (size * rng.normal(size=shape) * (rng.random(shape) < share))[groups]

    log_rates = rng.normal(size=n_features) + programmes(lineage, *_LINEAGE)
    log_rates += programmes(state, *_STATE) + progress[:, None] * programmes(lineage, *_GRADIENT)
    rates = np.exp(log_rates)
    depths = depth * rng.lognormal(sigma=_LOG_DEPTH_SPREAD, size=(len(rates), 1))
    rates *= depths / rates.sum(axis=1, keepdims=True)
    return sparse.csr_matrix(rng.poisson(rates), dtype=np.float32)


def _components(counts: sparse.csr_matrix, *, inverse_frequency: bool) -> Floats:
    """Return the PCA of log-normalised counts, or the LSI of TF-IDF without its depth component."""
    from sklearn.utils.extmath import randomized_svd

    x = counts.toarray()
    idf = len(x) / np.maximum(x.sum(axis=0), 1) if inverse_frequency else 1
    x = np.log1p(1e4 * x / x.sum(axis=1, keepdims=True) * idf)
    skip = int(inverse_frequency)
    left, values, _ = randomized_svd(
        x if skip else x - x.mean(axis=0), _COMPONENTS + skip, random_state=0
    )
    return (left * values)[:, skip:].astype(np.float32)
