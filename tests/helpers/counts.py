"""Simulated UMI counts."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse


def counts(n=600, n_genes=400, n_types=4, seed=0, effect=1.5, batches=1, rare=0):
    """Types and batches that each raise some genes, at depths that vary fourfold."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    labels, batch = np.arange(n) % n_types, np.arange(n) // n_types % batches
    labels[:rare] = n_types
    logs = (
        fixed.normal(size=n_genes) + effect * (fixed.random((n_types + 1, n_genes)) < 0.1)[labels]
    )
    logs += 0.6 * (fixed.random((batches, n_genes)) < 0.1)[batch]
    rates = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True) * rng.uniform(200, 800, (n, 1))
    obs = pd.DataFrame({"label": labels, "batch": batch}, [f"c{seed}_{i}" for i in range(n)])
    var = pd.DataFrame(index=[f"g{j}" for j in range(n_genes)])
    return AnnData(
        sparse.csr_matrix(rng.poisson(rates), dtype=np.float32), obs.astype("category"), var
    )


def with_proteins(rna):
    """Return counts of ten proteins that follow the types."""
    rng = np.random.default_rng(5)
    x = rng.poisson(20 + 100 * np.eye(10)[rna.obs["label"].cat.codes]).astype(np.float32)
    return AnnData(x, rna.obs[[]], pd.DataFrame(index=[f"p{j}" for j in range(10)]))


def with_peaks(rna, n_peaks=3000, depth=500, effect=1.5, seed=0):
    """Return fragments in peaks that follow the types and batches, at depths that vary fourfold."""
    fixed, rng = np.random.default_rng(7), np.random.default_rng(seed + 8)
    labels, batch = (rna.obs[name].cat.codes.to_numpy() for name in ("label", "batch"))
    logs = fixed.normal(size=n_peaks) + effect * (fixed.random((9, n_peaks)) < 0.1)[labels]
    logs += 0.8 * (fixed.random((4, n_peaks)) < 0.1)[batch] * batch.any()
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    x = rng.poisson(shares * depth * rng.uniform(0.4, 1.6, (rna.n_obs, 1)))
    var = pd.DataFrame(index=[f"chr1:{1000 * j + 10}-{1000 * j + 510}" for j in range(n_peaks)])
    return AnnData(sparse.csr_matrix(x, dtype=np.float32), rna.obs.copy(), var)


def with_hashtags(rna):
    """Return counts of four hashtags that have nothing to do with the types."""
    rng = np.random.default_rng(6)
    sample = rng.integers(4, size=rna.n_obs)
    x = rng.poisson(5 + 500 * np.eye(4)[sample]).astype(np.float32)
    obs = pd.DataFrame({"sample": pd.Categorical(sample)}, rna.obs_names)
    return AnnData(x, obs, pd.DataFrame(index=[f"Hashtag_{j}" for j in range(4)]))


def in_one_matrix(rna, **others):
    """Put assays side by side as Cell Ranger does. Each keyword is a key of `FEATURE_TYPES`."""
    parts = {"rna": rna, **others}
    var = pd.concat([a.var.assign(feature_types=FEATURE_TYPES[name]) for name, a in parts.items()])
    x = sparse.hstack([sparse.csr_matrix(a.X) for a in parts.values()], format="csr")
    return AnnData(x, rna.obs.copy(), var)


FEATURE_TYPES = {
    "rna": "Gene Expression",
    "atac": "Peaks",
    "prot": "Antibody Capture",
    "hto": "Antibody Capture",
    "guides": "CRISPR Guide Capture",
}


def noise(n=800, n_genes=500, theta=None, seed=0):
    """Return one cell type at a tenfold range of depth, overdispersed if `theta` is given."""
    rng = np.random.default_rng(seed)
    shares, depths = np.exp(1.5 * rng.normal(size=n_genes)), np.geomspace(200, 2000, n)
    rates = np.outer(depths := rng.permutation(depths), shares / shares.sum())
    rates = rates if theta is None else rates * rng.gamma(theta, 1 / theta, rates.shape)
    obs = pd.DataFrame({"depth": depths}, [f"c{i}" for i in range(n)])
    return AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32), obs)


def with_thinned_half(adata, seed=0):
    """Return a copy in which a random half of the cells, `obs["thinned"]`, keep a quarter."""
    rng, adata = np.random.default_rng(seed), adata.copy()
    adata.obs["thinned"] = pd.Categorical(is_thinned := rng.random(adata.n_obs) < 0.5)
    chances = np.repeat(np.where(is_thinned, 0.25, 1), np.diff(adata.X.indptr))
    adata.X.data[:] = rng.binomial(adata.X.data.astype(int), chances)
    adata.X.eliminate_zeros()
    return adata


def study(n=800, seed=0):
    """Return two types from two donors, each in a control and a stimulated `sample`."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    labels, donor, is_treated = (np.arange(n) // step % 2 for step in (1, 2, 4))

    def effects(count, size):
        return size * (fixed.random((count, 400)) < 0.1)

    logs = fixed.normal(size=400) + effects(2, 1.5)[labels] + effects(2, 1.0)[is_treated]
    logs += effects(4, 0.5)[2 * is_treated + donor]
    rates = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True) * rng.uniform(400, 800, (n, 1))
    obs = pd.DataFrame({"label": labels}, [f"c{seed}_{i}" for i in range(n)])
    obs["donor"] = np.array(["A", "B"])[donor]
    obs["treatment"] = np.array(["ctrl", "stim"])[is_treated]
    obs["sample"] = obs["treatment"] + " " + obs["donor"]
    var = pd.DataFrame(index=[f"g{j}" for j in range(400)])
    x = sparse.csr_matrix(rng.poisson(rates), dtype=np.float32)
    return AnnData(x, obs.astype("category"), var)


def real_counts(path, assay="counts"):
    """Read a public set's genes, or with `assay="atac"` its peaks."""
    with np.load(path) as file:
        parts = tuple(file[f"{assay}_{part}"] for part in ("data", "indices", "indptr"))
        var = pd.DataFrame(index=file["genes" if assay == "counts" else "peaks"])
        adata = AnnData(
            sparse.csr_matrix(parts, tuple(file[f"{assay}_shape"]), np.float32), var=var
        )
        for column in sorted({"labels", "batch", "sample", "donor", "condition"} & set(file)):
            adata.obs[column.removesuffix("s")] = file[column]
    return adata
