"""Ordinary calls that ran with release 5ce065f. This file is never changed."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from objects import assays, cells, umis, views

import sc_consensus as sct

TRIO = ["X_pca", "X_umap", "X_tsne"]

# LoCoMDS at its defaults, and all that its docstring says that it stores.
for n_landmarks in ("auto", 60):
    sct.tl.locomds(adata := cells(*TRIO), TRIO, n_landmarks=n_landmarks)
    record = adata.uns["locomds"]
    assert views(adata, "locomds") == TRIO
    assert record["weights"].shape == record["stress_share"].shape == (3,)
    assert np.isclose(record["weights"].sum(), 1)
    assert np.isclose(record["stress_share"].sum(), 1)
    assert record["scalings"].shape == (3, 2, 2)
    assert record["converged"]
    assert record["loss"] == record["history"][-1]
    assert adata.obsm["locomds_view_stress"].shape == (adata.n_obs, 3)
    assert adata.obs["locomds_stress"].notna().all()
    assert np.isclose(adata.obs["locomds_landmark_mass"].sum(), adata.n_obs)

    # The recorded settings are numbers, which can be given again.
    used = {name: float(record["params"][name]) for name in ("percentile", "tau", "reach")}
    sct.tl.locomds(adata, TRIO, key_added="again", **used)
    assert adata.uns["again"]["params"].items() >= used.items()

    sct.tl.project(query := cells(*TRIO), adata, labels="label")
    assert query.obsm["locomds_view_stress"].shape == (query.n_obs, 3)
    sct.tl.project(query := cells("X_pca"), adata, "locomds", labels="label")
    assert (query.obs["locomds_label"] == query.obs["label"]).mean() > 0.8

# The other arguments, beside the default `percentile`, `tau` and `reach`.
for options in (
    {"weights": [0, 1, 1]},
    {"weights": [1, 0, 0]},
    {"weights": "equal", "constraint": "indscal"},
    {"constraint": "identity", "init": "X_umap"},
    {"constraint": "idioscal", "init": "random", "n_components": 3},
    {"denoise": False, "robust": False},
    {"denoise": True, "n_components": 1},
    {"use_rep": "X_not_there"},  # It was read only to choose between several values.
):
    sct.tl.locomds(adata := cells(*TRIO), TRIO, **options)
    assert np.isfinite(adata.obsm["X_locomds"]).all()

# Maps alone, in an object that has no representation, or whose representation is faulty.
sct.tl.locomds(cells("X_umap", "X_tsne"))
(adata := cells(*TRIO)).obsm["X_pca"][0, 0] = np.nan
sct.tl.locomds(adata, ["X_umap", "X_tsne"])
sct.tl.locomds(adata := cells(*TRIO), TRIO, percentile=[0.1, 0.3], tau=[1, 5], use_rep="X_pca")
assert adata.uns["locomds"]["tuning"]["lcmc"].shape[0] == 4

# Several assays, and clusters.
keys = sct.pp.representations(mdata := assays(), assays="all", batch=["batch"])
assert keys[-1] == "prot:X_rep_protein"
sct.tl.locomds(mdata, keys)
sct.tl.consensus_map(mdata)
assert views(mdata, "consensus_map") == keys
assert sct.pp.split_counts(assays(), assays="all")["prot"].n_vars == 8

sct.pp.representations(adata := umis())
sct.tl.consensus_map(adata)
sct.tl.clusters(adata, resolution=1.0, key_added="ours")
assert adata.obs["ours"].nunique() == 3
table = sct.tl.audit_clusters(adata, "label", batch="batch", rng=1)
assert {"verdict", "confounder", "sentence"} <= set(table.columns)
sct.tl.project(query := umis(seed=1), adata, labels="label", gene_symbols=None)

with TemporaryDirectory() as name:
    folder = Path(name)
    sct.pl.audit_clusters(adata, groupby="label", show=False, save=folder / "clusters.png")
    sct.tl.locomds(adata := cells(*TRIO), TRIO)
    sct.pl.view_stress(adata, groupby="label", show=False, save=folder / "stress.png")
    sct.pl.view_weights(mdata, "consensus_map", show=False, save=folder / "weights.png")
    sct.report(adata, folder / "report.html", groupby="label")
    assert len(list(folder.iterdir())) == 4
