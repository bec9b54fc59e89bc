"""What a correction of batches must keep, and what else can part clusters. Part of the controls."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import peers
import sc_consensus as sct
from common import SEEDS, antibodies, markdown, marked, medians, peaks, public, with_batch_effect
from scores import all_nearest

_CELLS = 2500
_SORTED, _V3 = "zheng_sorted", "10x_v3_cite"
_WAYS = {"none": "No correction", "harmony": "scanpy and Harmony", "ours": "Ours"}


def tables() -> Iterator[str]:
    table = medians([pd.DataFrame(dict(_of_missing_types(seed))).T for seed in SEEDS])
    columns = {
        f"{way} {what}": f"{name}: {what}"
        for what in ("purity", "mixing")
        for way, name in _WAYS.items()
    }
    yield marked("Cell types that lie in different batches", table, columns, rows_are="Case")
    table = medians([_of_conditions(seed) for seed in SEEDS])
    title = "Two conditions with two donors each (kang_conditions)"
    yield marked(title, table, {name: name for name in table}, rows_are="Correction")
    header = ["Case", "Ours", "scanpy's Leiden"]
    yield f"### What else can part clusters\n\n{markdown(header, [_dying(), _binary_peaks()])}"


def dealt(adata: AnnData, only: Mapping[str, str], seed: int) -> AnnData:
    """Deal the cells to the batches a and b at random, but some types `only` to one."""
    batch = np.random.default_rng(seed).choice(["a", "b"], adata.n_obs)
    for label, own in only.items():
        batch[adata.obs["label"] == label] = own
    adata.obs["batch"] = pd.Categorical(batch)
    return adata


def _kept(adata: AnnData, only: Mapping[str, str]) -> AnnData:
    own = adata.obs["label"].astype(str).map(only)
    return adata[own.isna() | (own == adata.obs["batch"].astype(str))]


def _cases(seed: int) -> Iterator[tuple[str, AnnData, str, str]]:
    """Yield each case's name, its cells, the type whose purity is measured, and the assay."""
    kang, blood = public("kang_donors"), public("pbmc_integrations")
    blood.obsm.clear()
    apart = dealt(kang.copy(), {"NK cells": "a", "CD4 T cells": "b"}, seed)
    yield "kang_donors in random batches, NK and CD4 T cells apart", apart, "NK cells", "rna"
    one = _kept(kang, {"NK cells": "1256"})
    yield "kang_donors, NK cells in one donor", one, "NK cells", "rna"
    for first, second in (("NK", "B"), ("CD8 T", "CD4 T")):
        cells = _kept(blood, {first: _SORTED, second: _V3})
        yield f"pbmc_integrations, {first} and {second} cells apart", cells, first, "rna"
    yield "pbmc_integrations as it is (CD34 cells)", blood, "CD34", "rna"
    t_cells = blood[blood.obs["label"].isin(["CD4 T", "CD8 T"])]
    yield "Its T cells alone (CD8 T cells)", t_cells, "CD8 T", "rna"
    for name, cells, first, second, assay in (
        ("snare_counts", public("snare_counts"), "L6", "L4/5", "rna"),
        ("buenrostro_atac", peaks("buenrostro_atac"), "GMP", "LMPP", "atac"),
        (
            "Proteins of pbmc10k_cite",
            antibodies("pbmc10k_cite"),
            "NK cells",
            "CD8+ T cells",
            "protein",
        ),
    ):
        cells = with_batch_effect(dealt(cells, {first: "a", second: "b"}, seed), "batch", seed)
        yield f"{name} with a simulated effect, {first} and {second} apart", cells, first, assay


def _of_missing_types(seed: int) -> Iterator[tuple[str, dict[str, float]]]:
    for name, whole, label, assay in _cases(seed):
        adata = whole[np.random.default_rng(seed).permutation(whole.n_obs)[:_CELLS]].copy()
        spaces = {
            "none": ours(adata, seed, assays=assay),
            "harmony": _harmony(adata, "batch", seed),
            "ours": ours(adata, seed, assays=assay, batch="batch"),
        }
        found = {}
        for way, x in spaces.items():
            nearest, labels = all_nearest(x), adata.obs["label"].to_numpy()
            found[f"{way} purity"] = (labels[nearest][labels == label] == label).mean()
            found[f"{way} mixing"] = _mixing_within(nearest, adata.obs, "batch", ["label"])
        yield name, found


def _of_conditions(seed: int) -> pd.DataFrame:
    adata = with_batch_effect(public("kang_conditions"), "sample", seed)
    maps = {"scanpy and Harmony by sample": peers.umap(_harmony(adata, "sample", seed), seed)}
    for name, options in {
        "None": {},
        '`batch="sample"`': {"batch": "sample"},
        '`batch="sample", condition="condition"`': {"batch": "sample", "condition": "condition"},
    }.items():
        sct.tl.consensus_map(adata, sct.pp.representations(adata, rng=seed, **options), rng=seed)
        maps[name] = adata.obsm["X_consensus_map"]
    rows = {}
    for name, y in maps.items():
        nearest = all_nearest(y)
        alike = {c: (x.to_numpy() == x.to_numpy()[nearest].T).mean() for c, x in adata.obs.items()}
        rows[name] = {
            "Neighbours of the same condition": alike["condition"],
            "Mixing of donors": _mixing_within(nearest, adata.obs, "donor", ["label", "condition"]),
            "Purity": alike["label"],
        }
    return pd.DataFrame(rows).T


def _dying() -> list[str]:
    """Give a fifth of pbmc10k_cite's T cells as many mitochondrial counts as all their others."""
    adata, rng = public("pbmc10k_cite")[::2].copy(), np.random.default_rng(0)
    is_dying = (adata.obs["label"] == "CD4+ T cells").to_numpy() & (rng.random(adata.n_obs) < 0.2)
    x, is_mt = adata.X.toarray(), adata.var_names.str.startswith("MT-")
    shares = is_mt * x.sum(axis=0) / x[:, is_mt].sum()
    x[is_dying] = rng.poisson(0.4 * x[is_dying] + 0.6 * np.outer(x[is_dying].sum(axis=1), shares))
    adata.X = sparse.csr_matrix(x)
    sct.pp.representations(adata)
    sct.tl.clusters(adata)
    rows = sct.tl.audit_clusters(adata, "clusters", by="cluster")
    is_named = adata.obs["clusters"].isin(rows["group"][rows["confounder"].str.contains("mito")])
    ours_ = (
        f"{is_named[is_dying].mean():.0%} of them, and {is_named[~is_dying].mean():.0%} of the other "
        "cells, are in clusters marked `mitochondria`"
    )
    theirs = pd.Series(is_dying).groupby(_leiden(adata)).mean().max()
    return ["Dying cells", ours_, f"A cluster that is {theirs:.0%} dying cells, with no mark"]


def _binary_peaks() -> list[str]:
    """Draw one population from buenrostro_atac's pooled peaks, at log-normal depths."""
    rng, totals = np.random.default_rng(0), peaks("buenrostro_atac").X.sum(axis=0).A1
    depths = 8000 * np.exp(0.8 * rng.normal(size=1000))
    rows = [sparse.csr_matrix(rng.poisson(n * totals / totals.sum()) > 0) for n in depths]
    adata = AnnData(sparse.vstack(rows, dtype=np.float32))
    adata.obs["is_deep"] = depths > 8000
    sct.pp.representations(adata, assays="atac")
    sct.tl.clusters(adata)
    z = sct.tl.audit_clusters(adata, "is_deep")["replication"].iloc[0]
    found = f"{adata.obs['clusters'].nunique()} cluster; deep against shallow cells has z = {z:.1f}"
    return ["One population in binary peaks", found, f"{len(set(_leiden(adata)))} clusters"]


def ours(adata: AnnData, seed: int, **options: object) -> np.ndarray:
    keys = sct.pp.representations(adata, rng=seed, **options)
    return np.hstack([x / np.sqrt(x.var(axis=0).sum()) for x in (adata.obsm[key] for key in keys)])


def _harmony(adata: AnnData, batch: str, seed: int) -> np.ndarray:
    from harmonypy import run_harmony

    options = {"verbose": False, "random_state": seed}
    return run_harmony(peers.pca_of_logs(adata), adata.obs, batch, **options).Z_corr


def _leiden(adata: AnnData) -> np.ndarray:
    import scanpy as sc

    sc.pp.neighbors(cells := AnnData(peers.pca_of_logs(adata)), use_rep="X")
    sc.tl.leiden(cells, flavor="igraph", n_iterations=2)
    return cells.obs["leiden"].to_numpy()


def _mixing_within(nearest: np.ndarray, obs: pd.DataFrame, batch: str, within: list[str]) -> float:
    """Return the share of neighbours from another batch, over what chance gives in the cell's group."""
    own, whole = (
        obs.groupby(by, observed=True)[batch].transform("size") for by in ([*within, batch], within)
    )
    by_chance, codes = (1 - own / whole).to_numpy(), obs[batch].to_numpy()
    return (codes != codes[nearest].T).mean(axis=0)[by_chance > 0].sum() / by_chance.sum()
