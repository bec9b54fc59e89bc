"""How denoising changes the purity of the neighbours in every real high-dimensional view."""

from collections.abc import Iterator

import numpy as np
from anndata import AnnData

import sc_consensus as sct
from common import available, markdown
from sheets import SETS


def tables() -> Iterator[str]:
    """Yield one table."""
    gains = {
        f"{name}, {key[2:]} ({x.shape[1]})": _purity(adata, key, True) - _purity(adata, key, False)
        for name, adata in available([*SETS, "pbmc_integrations"])
        for key, x in list(adata.obsm.items())
        if x.shape[1] > 3 and "label" in adata.obs and name != "digits"
    }
    if not gains:
        return
    order = sorted(gains, key=gains.__getitem__)
    rows = [[f"Among the three worst: {name}", f"{gains[name]:+.3f}"] for name in order[:3]]
    rows += [[f"Mean of {len(gains)} representations", f"{np.mean([*gains.values()]):+.3f}"]]
    rows += [[f"Among the three best: {name}", f"{gains[name]:+.3f}"] for name in order[-3:]]
    yield markdown(
        ["Data set, representation (number of columns)", "Gain in purity from denoising"],
        rows,
    )


def _purity(adata: AnnData, key: str, denoise: bool) -> float:
    edges = sct.tl.neighbors(adata, key, n_neighbors=11, denoise=denoise, copy=True)
    edges, labels = edges.obsp["consensus_distances"].tocoo(), adata.obs["label"].to_numpy()
    return float(np.mean(labels[edges.row] == labels[edges.col]))
