"""Map 700 real blood cells, audit their UMAP, and write a report: `python examples/demo.py FOLDER`."""

import sys
from pathlib import Path

import sc_consensus as sct

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
cells, figure, report = (
    folder / name for name in ("pbmc700.h5ad", "comparison.png", "report.html")
)

adata = sct.datasets.pbmc700()  # an ordinary scanpy object, with a PCA and a UMAP

# A consensus of the embeddings that the object already has.
sct.tl.locomds(adata, keys=["X_pca", "X_umap"])

# A map that starts from the counts.
sct.pp.representations(adata)
sct.tl.consensus_map(adata)

# What can be trusted in the UMAP?
findings = sct.tl.audit(adata, "X_umap", groupby="bulk_labels")
sct.report(adata, report, groupby="bulk_labels")

adata.write_h5ad(cells)
shown = ["X_umap", "X_consensus_map"]
sct.pl.compare(adata, "locomds", keys=shown, color="bulk_labels", show=False, save=figure)
print("The first findings on the UMAP:", *findings["sentence"].head(3), sep="\n  ")
print(f"Wrote {cells}, {figure} and {report}")
