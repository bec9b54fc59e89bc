"""The waits that a user has: importing, compiling, the README's example, and making candidates."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scanpy as sc
from anndata import AnnData

import sc_consensus as sct
from clocks import Row, Score, amount, costs, race
from common import public
from scores import KNN, drawn

_FIRST_CALL = """
import time, numpy as np, anndata
start = time.perf_counter()
import sc_consensus as sct
imported = time.perf_counter()
adata = anndata.AnnData(obsm={f"X_{i}": np.random.default_rng(i).normal(size=(200, 2)) for i in range(3)})
sct.tl.locomds(adata)
print(imported - start, time.perf_counter() - imported)
"""
_CLOCKED = "import time; start = time.perf_counter()\n{}\nprint(time.perf_counter() - start)"
_DRAW = "import io, matplotlib.pyplot as plt; plt.savefig(io.BytesIO())"
_SMALL = """
import scanpy as sc, sc_consensus as sct
adata = sct.datasets.pbmc700()
{}
print(sct.tl.evaluate(adata, "{}", use_rep="X_pca")["knn"].item())
"""


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        (_, cold), (imported, cached) = (
            map(float, _python(_FIRST_CALL, cache).split()) for _ in range(2)
        )
    yield amount("Importing the package, after anndata has been imported", imported, "s")
    yield amount("First `locomds` after installing (compiles)", cold, "s")
    yield Row("First `locomds` in a later process (already compiled)", f"{cached:.1f} s")


def first_example() -> Iterator[Row]:
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    code = _CLOCKED.format(readme.partition("```python")[2].partition("```")[0] + _DRAW)
    with tempfile.TemporaryDirectory() as cache:
        first = float(_python(code, cache))
        sides = code, _CLOCKED.format("import scanpy")
        later, floor = np.median(
            [[float(_python(s, cache)) for s in sides] for _ in range(3)], axis=0
        )
    yield amount("The README's first example, imports included (compiles)", first, "s")
    row = amount("The README's first example in a later process, imports included", later, "s")
    yield replace(row, peer=f"`import scanpy` alone: {floor:.3g} s")


def candidates() -> Iterator[Row]:
    for name in ("stephenson", "asap_batches"):
        sc.pp.neighbors(adata := public(name), use_rep="X_pca", transformer="sklearn")
        sides = partial(_candidates, adata), partial(_umap, adata)
        ours, theirs = race(*sides, rounds=2, warm_up=name == "stephenson")
        score = Score("KNN of the UMAP", KNN.of)
        case = f"`pp.candidates`, {name} ({adata.n_obs:,} cells)"
        yield costs(case, ours, "one `sc.tl.umap`", theirs, score)
    calls = [("sct.pp.candidates(adata)", "X_cand_umap15"), ("sc.tl.umap(adata)", "X_umap")]
    ours, theirs = race(*(partial(_python, _SMALL.format(*call)) for call in calls), rounds=1)
    score = Score("KNN of the UMAP", float)
    yield costs(
        "`pp.candidates`, 700 cells, as a whole process", ours, "`sc.tl.umap`", theirs, score
    )


def _candidates(adata: AnnData) -> AnnData:
    maps = {key: adata.obsm.pop(key) for key in sct.pp.candidates(adata, use_rep="X_pca")}
    return drawn(adata, maps["X_cand_umap15"])


def _umap(adata: AnnData) -> AnnData:
    sc.tl.umap(adata)
    return drawn(adata, adata.obsm["X_umap"])


def _python(code: str, cache: str | None = None) -> bytes:
    environment = os.environ | {"MPLBACKEND": "agg"} | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    return subprocess.check_output(
        [sys.executable, "-c", code], env=environment, stderr=subprocess.DEVNULL
    )


CASES = [start_up, first_example, candidates]
