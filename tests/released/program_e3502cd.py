"""Ordinary calls that ran with release e3502cd. This file is never changed."""

from objects import cells, cite, views, with_graph

import sc_consensus as sct

TRIO = ["X_pca", "X_pca_harmony", "X_umap"]

for name in ("consensus_map", "comds", "locomds", "multisne", "neighbors"):
    adata = cells(*TRIO, "velocity_umap")
    getattr(sct.tl, name)(adata, weights=[1, 2], key_added="ours")
    assert views(adata, "ours") == TRIO[1:]

sct.tl.consensus_map(adata := with_graph(cells(*TRIO), n_pcs=4))
assert views(adata, "consensus_map") == ["X_pca", "X_umap"]
assert list(sct.tl.evaluate(adata, labels="label").index) == ["X_umap", "X_consensus_map"]
assert "verdict" in sct.tl.audit(adata, "umap", groupby="label")
sct.tl.reliability(adata, "umap", weights=[1])
sct.tl.project(query := cells("X_pca"), adata, "consensus_map", labels="label")
assert (query.obs["consensus_map_label"] == query.obs["label"]).mean() > 0.7
sct.pl.project(query, adata, "consensus_map", show=False)

adata = with_graph(cells("X_pca", "X_umap"), metric="cosine")
adata.obsm["X_pca"][0] = 0
sct.tl.consensus_map(adata)
sct.tl.reliability(adata, "umap")
assert len(sct.tl.evaluate(adata)) == 2

sct.tl.dreams(mdata := cite())
assert views(mdata, "dreams") == ["X_totalVI"]

del mdata.obsm["X_totalVI"]
sct.tl.reliability(mdata, "rna:umap", weights=[1, 2])
assert views(mdata, "rna_umap_reliability") == ["rna:X_pca", "prot:X_pca"]
assert "verdict" in sct.tl.audit(mdata, "rna:umap", groupby="label", weights=[1, 2])
sct.pl.audit(mdata, "rna:umap", groupby="label", weights=[1, 2], show=False)
