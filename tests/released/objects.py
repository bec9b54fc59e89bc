"""The objects of the released programs. It imports nothing of ours, so any release can run it."""

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

N = 120


def cells(*names):
    """Return three types in some views. Those named as maps have two columns, and others six."""
    rng, labels = np.random.default_rng(0), np.arange(N) % 3
    truth = 2.5 * np.eye(6)[labels] + rng.normal(size=(N, 6))
    truth[:, 0] += 2 * truth[:, 2]
    obs = pd.DataFrame({"label": pd.Categorical(labels)}, index=[f"c{i}" for i in range(N)])
    adata = AnnData(obs=obs)
    for name in names:
        width = 2 if any(word in name for word in ("map", "sne", "phate")) else 6
        adata.obsm[name] = (truth + 0.3 * rng.normal(size=(N, 6)))[:, :width].astype(np.float32)
    return adata


def cite():
    """Return RNA and proteins with a PCA each, the RNA's UMAP, and a joint representation."""
    made = cells("rna", "prot", "X_totalVI", "X_umap")
    mods = {}
    for name in ("rna", "prot"):
        var = pd.DataFrame(index=[f"{name}{j}" for j in range(6)])
        mods[name] = AnnData(made.obsm[name], made.obs[[]], var, obsm={"X_pca": made.obsm[name]})
    mods["rna"].obsm["X_umap"] = made.obsm["X_umap"]
    mdata = MuData(mods)
    mdata.obsm["X_totalVI"], mdata.obs["label"] = made.obsm["X_totalVI"], made.obs["label"]
    return mdata


def umis(seed=0):
    """Return counts of 150 genes in three types and two batches, at depths that vary fourfold."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    labels, batches = np.arange(N) % 3, np.arange(N) // 3 % 2
    rates = np.exp(fixed.normal(size=150) + 2 * (fixed.random((3, 150)) < 0.1)[labels])
    rates *= rng.uniform(200, 800, (N, 1)) / rates.sum(axis=1, keepdims=True)
    obs = pd.DataFrame({"label": labels, "batch": batches}, [f"c{seed * N + i}" for i in range(N)])
    var = pd.DataFrame(index=[f"g{j}" for j in range(150)])
    x = sparse.csr_matrix(rng.poisson(rates), dtype=np.float32)
    return AnnData(x, obs.astype("category"), var)


def with_graph(adata, **params):
    """Add the record of `sc.pp.neighbors`."""
    names = {f"{what}_key": what for what in ("connectivities", "distances")}
    adata.uns["neighbors"] = {**names, "params": {"method": "umap", "n_neighbors": 15, **params}}
    return adata


def views(data, name):
    """Return the views that a tool recorded."""
    return list(data.uns[name]["views"])


def assays(seed=0):
    """Return the counts of `umis`, and those of eight antibodies in the same cells."""
    rna, rng = umis(seed), np.random.default_rng(seed + 100)
    rates = 20 * np.exp(2 * np.eye(3, 8)[rna.obs["label"].to_numpy()] + rng.normal(0, 0.3, (N, 8)))
    var = pd.DataFrame({"feature_types": "Antibody Capture"}, [f"CD{j}" for j in range(8)])
    mdata = MuData(
        {"rna": rna, "prot": AnnData(rng.poisson(rates).astype(np.float32), rna.obs[[]], var)}
    )
    mdata.obs["label"], mdata.obs["batch"] = rna.obs["label"], rna.obs["batch"]
    return mdata
