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
