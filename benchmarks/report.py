"""The time and size of a report on a million cells."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sc_consensus as sct
from common import Row, seconds, simulated_cells

_SECONDS, _MEGABYTES = 30, 15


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
        time = seconds(partial(sct.report, adata, path, groupby="label"))
        size = path.stat().st_size / 1e6
    yield Row(case, f"{time:.1f} s", aim=f"< {_SECONDS} s", met=time < _SECONDS)
    yield Row(
        "The same: the file", f"{size:.1f} MB", aim=f"< {_MEGABYTES} MB", met=size < _MEGABYTES
    )


CASES = [report]
