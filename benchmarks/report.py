"""What a report says of ordinary UMAPs, and its time and size on a million cells.

`python benchmarks/report.py` prints the table of docs/report.md.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scanpy as sc
from anndata import AnnData

import sc_consensus as sct
from clocks import Row, amount, timed
from common import available, markdown
from sc_consensus import _io
from sc_consensus._report.answer import answer_for
from sc_consensus._report.audits import Audit
from sc_consensus._report.words import percent
from sc_consensus.pl._explore.maps import ShownMap
from sc_consensus.pl._explore.scene import ShownCells
from simulated import simulated_cells

_REPRESENTATIONS = {
    "paul15": "X_pca",
    "packer_neurons": "X_pca",
    "pbmc_multiome": "X_rna",
    "duo8eq": "X_pca",
    "worm_l2_neurons": "X_pca",
    "cbmc_cite": "X_rna",
    "stephenson": "X_pca",
    "snare_cortex": "X_rna",
    "pbmc_integrations": "X_harmony",
}
_HEADER = [
    "Data set",
    "Cells",
    "Groups",
    "Unreliable cells",
    "Serious or notable findings",
    "Correlation of distances",
    "Answer",
]


def ordinary_umaps() -> str:
    """Return the table from which `sc_consensus._report.normal` takes its figures."""
    rows = []
    for name, public in available(_REPRESENTATIONS):
        adata = AnnData(
            obs=public.obs[["label"]], obsm={"X_pca": public.obsm[_REPRESENTATIONS[name]]}
        )
        sc.pp.neighbors(adata, use_rep="X_pca")
        sc.tl.umap(adata)
        rows.append([name, *_checked(adata)])
    return markdown(_HEADER, rows)


def _checked(adata: AnnData) -> list[str]:
    where = dict.fromkeys(("layer", "use_raw", "gene_symbols"))
    shown = ShownCells.of(_io.describe(adata), [], adata.n_obs, 0, where)
    about, pca = shown.about, _io.common_reference(shown.about)
    umap = ShownMap.of(about, _io.resolve(about, "umap"), pca, is_named=False).scored(about, 0)
    audit = Audit.of(shown, about, "umap", umap, pca, "label", 0)
    return [
        f"{adata.n_obs:,}",
        str(adata.obs["label"].nunique()),
        percent(audit.share_unreliable),
        str(len(audit.important)),
        f"{sct.tl.evaluate(adata, 'umap')['cpd'].item():.2f}",
        answer_for(audit),
    ]


def report(n: int = 1_000_000) -> Iterator[Row]:
    adata, rng = simulated_cells(n, {"pca": 50}), np.random.default_rng(0)
    adata.obs_names = [
        f"{code:016X}-1" for code in rng.integers(2**63, size=n)
    ]  # as long as barcodes
    codes = adata.obs["label"].cat.codes.to_numpy()
    for name in ("umap", "tsne"):
        islands = 12 * rng.normal(size=(20, 2))
        adata.obsm[f"X_{name}"] = (islands[codes] + adata.obsm["X_pca"][:, :2]).astype(np.float32)
    case = f"`report`, {n:,} simulated cells with a PCA and two maps"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        sct.report(adata[:2000].copy(), path, groupby="label")  # compiles the kernels
        time = timed(partial(sct.report, adata, path, groupby="label")).seconds
        size = path.stat().st_size / 1e6
    yield amount(case, time, "s")
    yield amount(f"{case}: size of the file", size, "MB")


CASES = [report]

if __name__ == "__main__":
    print(ordinary_umaps())
