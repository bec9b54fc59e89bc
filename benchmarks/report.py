"""The time and size of a report on a million cells."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sc_consensus as sct
from clocks import Row, timed, within
from simulated import simulated_cells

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
        time = timed(partial(sct.report, adata, path, groupby="label")).seconds
        size = path.stat().st_size / 1e6
    yield within(case, time, _SECONDS, "s")
    yield within("The same: the file", size, _MEGABYTES, "MB")


CASES = [report]
