"""Ordinary calls that ran with release ae29623. This file is never changed."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from mudata import MuData
from objects import cells, cite, umis, views

import sc_consensus as sct

THREE = ["X_rep_log", "X_rep_scaled", "X_rep_pearson"]

log, scaled, pearson = sct.pp.representations(adata := umis())
assert [log, scaled, pearson] == THREE
sct.tl.consensus_map(adata)
assert views(adata, "consensus_map") == THREE
assert adata.uns["representations"]["params"]["n_comps"] == adata.obsm[log].shape[1]

sct.tl.project(query := umis(seed=1)[:, 20:].copy(), adata, "consensus_map", labels="label")
assert (query.obs["consensus_map_label"] == query.obs["label"]).mean() > 0.8

table = sct.tl.evaluate(adata, groupby="label", batch="batch")
assert {"purity", "broken", "mixing"} <= set(table.columns)
sct.tl.reliability(adata, "consensus_map", use_rep=pearson)
assert "verdict" in sct.tl.audit(adata, "consensus_map", groupby="label", use_rep=log)
sct.pl.audit(adata, "consensus_map", groupby="label", use_rep=log, show=False)

adata = umis()
adata.layers["umis"], adata.X = adata.X, adata.X.log1p()
adata.var["wanted"] = np.arange(adata.n_vars) >= 10
options = {"n_comps": 8, "n_top_genes": 100, "mask_var": "wanted", "rng": 1, "n_jobs": 1}
keys = sct.pp.representations(adata=adata, layer="umis", batch="batch", **options)
assert [adata.obsm[key].shape[1] for key in keys] == [8, 8, 8]
sct.tl.neighbors(adata, keys, weights=[1, 1, 2], denoise=False, key_added="ours")
assert views(adata, "ours") == THREE

mdata = MuData({"rna": umis(), "prot": cite()["prot"]})
keys = sct.pp.representations(mdata)
assert keys == [f"rna:{key}" for key in THREE]
sct.tl.consensus_map(mdata, [*keys, "prot"], weights=[1, 1, 1, 3], denoise=False)
assert sct.pp.split_counts(mdata).shape == mdata["rna"].shape

split = sct.pp.split_counts(adata=(adata := umis()), layer=None, share=0.7, rng=2)
assert (split.X + split.layers["held_out"] != adata.X).nnz == 0
sct.tl.consensus_map(split, sct.pp.representations(split))
table = sct.tl.evaluate(split, held_out="held_out")
assert table.loc[["X_consensus_map", *THREE], ["explained", "held_out_cpd"]].notna().all(axis=None)

with TemporaryDirectory() as name:
    folder = Path(name)
    sct.report(split, folder / "report.html", groupby="label", held_out="held_out")
    sct.tl.locomds(adata := cells("X_pca", "X_umap", "X_tsne"))
    sct.tl.reliability(adata, "umap")
    sct.pl.reliability(adata, "umap", groupby="label", show=False, save=folder / "trust.png")
    sct.pl.locomds(adata, color="label", show=False, save=folder / "map.png")
    sct.pl.compare(adata, show=False, save=folder / "maps.pdf")
    assert len(list(folder.iterdir())) == 4
    assert sct.pl.explore(adata, live=False) is not None
