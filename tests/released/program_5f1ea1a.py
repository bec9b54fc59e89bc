"""Ordinary calls that ran with release 5f1ea1a. This file is never changed."""

from objects import cells, cite, views

import sc_consensus as sct

TRIO = ["X_pca", "X_pca_harmony", "X_umap"]
MAPS = ["X_umap", "X_tsne", "X_phate", "X_pacmap"]

for name in ("comds", "locomds", "multisne", "neighbors", "multiisomap"):
    adata = cells(*TRIO)
    getattr(sct.tl, name)(adata, weights=[1, 1, 2], key_added="ours")
    assert views(adata, "ours") == TRIO

for pair in (TRIO[:2], ["X_scores", "X_tsne"]):
    sct.tl.eigenscores(adata := cells(*pair))
    assert adata.obsm["eigenscores"].shape[1] == 2
    sct.pl.eigenscores(adata, show=False)

sct.tl.stable_neighbors(adata := cells(*TRIO[:2], *MAPS), n_candidates=30)
assert views(adata, "stable") == ["X_pca_harmony", *MAPS]

sct.tl.rashomon_set(adata := cells(*TRIO))
assert views(adata, "rashomon_set") == TRIO[1:]

sct.tl.reliability(adata := cells(*TRIO, "X_tsne"), "umap", weights=[2, 1, 1])
assert views(adata, "umap_reliability") == [*TRIO[:2], "X_tsne"]
sct.pl.reliability(adata, "umap", show=False)

sct.tl.dreams(mdata := cite(), weights=[1, 2])
assert views(mdata, "dreams") == ["rna:X_pca", "prot:X_pca"]

sct.tl.locomds(adata := cells(*TRIO), percentile=[0.2, 0.4])
sct.pl.compare(adata, color="label", show=False)
assert sct.tl.evaluate(adata, labels="label").loc["X_locomds", "purity"] > 0.5
assert sct.tl.mantel(adata).loc["X_umap", "X_locomds"] > 0.5
sct.tl.project(query := cells(*TRIO), adata)
assert query.obsm["X_locomds"].shape == (adata.n_obs, 2)
