"""Speed and memory, each beside a peer or a smaller case in the same process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from anndata import AnnData
from scipy.spatial.distance import cdist

import sc_consensus as sct
from common import (
    EIGHT,
    Row,
    compiled_seconds,
    costs,
    faster,
    memory,
    peak_gigabytes,
    public,
    seconds,
    simulated_cells,
    simulated_embeddings,
    simulated_views,
    warm_seconds,
)
from modalities import as_mudata, weighted_neighbors
from sc_consensus.core.base.neighbors import nearest_neighbors
from sc_consensus.core.base.parallel import threads

_FIRST_CALL = """
import time, numpy as np, anndata
start = time.perf_counter()
import sc_consensus as sct
imported = time.perf_counter()
sct.settings.progress_bar = False
adata = anndata.AnnData(obsm={f"X_{i}": np.random.default_rng(i).normal(size=(200, 2)) for i in range(3)})
sct.tl.locomds(adata)
print(imported - start, time.perf_counter() - imported)
"""


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        run = partial(subprocess.check_output, [sys.executable, "-c", _FIRST_CALL], env=environment)
        (_, cold), (imported, cached) = (map(float, run().split()) for _ in range(2))
    yield Row("Import, beyond anndata's", f"{imported:.2f} s", aim="< 1 s", met=imported < 1)
    yield Row(
        "First `locomds` after installing (compiles)", f"{cold:.1f} s", aim="< 20 s", met=cold < 20
    )
    yield Row("First `locomds` in a later process", f"{cached:.1f} s")


def mds_small() -> Iterator[Row]:
    from sklearn.manifold import smacof

    adata = public("duo8eq")
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)[:1600]].copy()
    distances = cdist(adata.obsm["X_umap"], adata.obsm["X_umap"])
    theirs = float(
        np.median(
            [seconds(partial(smacof, distances, n_init=1, random_state=seed)) for seed in range(5)]
        )
    )
    for name, aim in [("comds", 10), ("locomds", 4)]:
        ours = warm_seconds(partial(getattr(sct.tl, name), adata, EIGHT), 7)
        yield faster(
            f"`{name}`, 1,600 cells × 8 views",
            ours,
            "scikit-learn's `smacof`, one view",
            theirs,
            aim,
        )


def mds_stuart() -> Iterator[Row]:
    adata = public("stuart")
    ours = warm_seconds(partial(sct.tl.locomds, adata, EIGHT))
    yield faster(
        "`locomds`, stuart (30,672 × 8)",
        ours,
        "one UMAP of as many cells",
        _umap_seconds(adata.n_obs),
        5,
    )


def mds_million() -> Iterator[Row]:
    yield from _growth("locomds", 8, 2)


def eigenscores_million() -> Iterator[Row]:
    yield from _growth("eigenscores", 8, 2)


def tsne() -> Iterator[Row]:
    for name, aims in [("stephenson", {0: 5, 0.15: 3}), ("genomes", {0: 3})]:
        adata = public(name)
        theirs = _opentsne_seconds(adata)
        for strength, aim in aims.items():
            ours = warm_seconds(partial(sct.tl.dreams, adata, strength=strength))
            yield faster(
                f"`dreams`, strength {strength}, {name} ({adata.n_obs:,})",
                ours,
                "openTSNE",
                theirs,
                aim,
            )


def tsne_large() -> Iterator[Row]:
    sct.tl.dreams(simulated_cells(20_000, {"pca": 50}), strength=0)
    adata = simulated_cells(100_000, {"pca": 50, "other": 50})
    seconds(partial(sct.tl.multisne, adata))
    yield memory("`multisne`, 100,000 simulated × 2 views", 2)
    ours = seconds(partial(sct.tl.dreams, adata, strength=0))
    yield faster(
        "`dreams`, strength 0, 100,000 simulated", ours, "openTSNE", _opentsne_seconds(adata), 3
    )


def multisne_views() -> Iterator[Row]:
    for name in ("duo8eq", "stuart"):
        one, eight = (
            warm_seconds(partial(sct.tl.multisne, public(name), keys)) for keys in ("umap", EIGHT)
        )
        yield costs(f"`multisne`, {name}, 8 views", eight, "one view", one, 3)


def steering() -> Iterator[Row]:
    adata = public("stephenson")
    adata.obs["stage"] = adata.obs["label"].cat.as_ordered().where(np.arange(adata.n_obs) % 10 == 0)
    plain = warm_seconds(partial(sct.tl.dreams, adata, strength=0), 5)
    affinities = warm_seconds(partial(sct.tl.dreams, adata, strength=1), 5)  # shared by both runs
    for toward in ("pca", "stage"):
        both = warm_seconds(partial(sct.tl.steer, adata, toward=toward), 5)
        yield costs(
            f"`steer` toward {toward}, stephenson, less its unsteered run",
            both - plain + affinities,
            "plain t-SNE",
            plain,
            1.5,
        )


def metaspec_small() -> Iterator[Row]:
    adata = public("duo8eq")

    def dense() -> None:
        rows = np.array([cdist(adata.obsm[key], adata.obsm[key]) for key in EIGHT])
        rows /= np.linalg.norm(rows, axis=2, keepdims=True)
        scores = np.abs(np.linalg.eigh(np.einsum("kij,lij->ikl", rows, rows))[1][:, :, -1])
        meta = np.einsum("ik,kij->ij", scores, rows)
        np.argpartition(meta + meta.T, 30, axis=1)

    ours = warm_seconds(partial(sct.tl.metaspec, adata, EIGHT, method=None), 7)
    yield faster(
        "`metaspec` scores and graph, duo8eq (3,994 × 8)",
        ours,
        "dense NumPy",
        seconds(dense, 3),
        20,
    )


def metaspec_kazer() -> Iterator[Row]:
    from sc_consensus.core.drawing.graphs import umap_layout

    adata = public("kazer")
    ours = warm_seconds(partial(sct.tl.metaspec, adata, method=None), 1)
    yield memory("`metaspec` scores and graph, kazer", 1.5)
    graph, start, rng = (
        adata.obsp["metaspec_connectivities"],
        adata.obsm["X_umap"],
        np.random.default_rng(0),
    )
    umap_layout(graph[:2000][:, :2000], start[:2000], rng)
    theirs = seconds(partial(umap_layout, graph, start, rng))
    yield faster(
        "`metaspec` scores and graph, kazer (59,286 × 15)",
        ours,
        "UMAP's layout of that graph",
        theirs,
        1,
    )


def consensus_map() -> Iterator[Row]:
    for name in ("paul15", "stephenson"):
        adata = public(name)
        sct.pp.candidates(adata)
        ours, plain = (
            warm_seconds(partial(tool, adata, **options), 5)
            for tool, options in [(sct.tl.consensus_map, {}), (sct.tl.dreams, {"strength": 0})]
        )
        case = f"`consensus_map`, {name} ({adata.n_obs:,}), a PCA and six maps"
        yield costs(case, ours, "plain t-SNE", plain, 1.5)


def consensus_map_growth() -> Iterator[Row]:
    yield _added_memory("consensus_map", lambda n: _with_embeddings(n, 2))
    adata = _with_embeddings(100_000, 2)
    ours, plain = (
        seconds(partial(sct.tl.consensus_map, adata)),
        seconds(partial(sct.tl.dreams, adata, strength=0)),
    )
    yield costs(
        "`consensus_map`, 100,000 simulated, a PCA and two maps", ours, "plain t-SNE", plain, 1.5
    )


def joint_graph() -> Iterator[Row]:
    mdata = as_mudata(public("multiome"))
    ours = warm_seconds(partial(sct.tl.neighbors, mdata, n_neighbors=21))
    theirs = compiled_seconds(partial(weighted_neighbors, mdata))
    yield faster("`neighbors`, multiome (10,412 × 2)", ours, "muon, less compiling", theirs, 10)


def joint_graph_memory() -> Iterator[Row]:
    yield _added_memory("neighbors", partial(simulated_cells, widths={"rna": 50, "atac": 50}))


def joint_graph_growth() -> Iterator[Row]:
    for width in (8, 50):
        small, large = (
            warm_seconds(
                partial(sct.tl.neighbors, simulated_cells(n, {"rna": width, "atac": width})),
                repeats,
            )
            for n, repeats in [(10_000, 5), (100_000, 1)]
        )
        yield costs(
            f"`neighbors`, 100,000 simulated × 2 views of {width} columns",
            large,
            "10,000",
            small,
            15,
        )


def manifold() -> Iterator[Row]:
    adata = simulated_cells(50_000, {"rna": 30, "atac": 30})
    for name in ("multille", "multiisomap"):
        yield Row(
            f"`{name}`, 50,000 simulated × 2 views",
            f"{seconds(partial(getattr(sct.tl, name), adata)):.1f} s",
        )
    yield memory("Both of them", 2)


def stable_graph() -> Iterator[Row]:
    sct.tl.stable_neighbors(_with_embeddings(500), layout=None)
    base, peaks = peak_gigabytes(), []
    for n in (50_000, 100_000):
        adata = _with_embeddings(n)
        ours = seconds(partial(sct.tl.stable_neighbors, adata, layout=None))
        peaks.append(peak_gigabytes() - base)
    with threads(-1):
        search = seconds(partial(nearest_neighbors, adata.obsm["X_pca"], 50))
    yield costs(
        "`stable_neighbors` graph, 100,000 simulated × 10", ours, "its neighbour search", search, 2
    )
    growth = peaks[1] / peaks[0]
    yield Row(
        "The same: added memory",
        f"{peaks[1]:.2f} GB",
        f"50,000: {peaks[0]:.2f} GB",
        f"{growth:.2f}×",
        "linear",
        growth < 2.2,
    )


def _added_memory(name: str, cells: Callable[[int], AnnData]) -> Row:
    tool, peaks = getattr(sct.tl, name), []
    for n in (2000, 50_000, 100_000):
        tool(cells(n))
        peaks.append(peak_gigabytes())
    half, whole = peaks[1] - peaks[0], peaks[2] - peaks[0]
    case, growth = f"`{name}`, 100,000 simulated: added memory", whole / half
    return Row(
        case, f"{whole:.2f} GB", f"50,000: {half:.2f} GB", f"{growth:.2f}×", "linear", growth < 2.2
    )


def _with_embeddings(n: int, n_maps: int = 10) -> AnnData:
    adata = simulated_cells(n, {"pca": 50})
    adata.obsm.update({f"X_{name}": x for name, x in simulated_views(n, n_maps).items()})
    return adata


def _growth(name: str, n_views: int, gigabytes: float) -> Iterator[Row]:
    tool = getattr(sct.tl, name)
    small = warm_seconds(partial(tool, simulated_embeddings(100_000, n_views)))
    large = seconds(partial(tool, simulated_embeddings(1_000_000, n_views)))
    yield costs(f"`{name}`, 1,000,000 simulated × {n_views}", large, "100,000", small, 10)
    yield memory("The same", gigabytes)


def _umap_seconds(n: int) -> float:
    from umap import UMAP

    x = simulated_cells(n, {"pca": 50}).obsm["X_pca"]
    UMAP().fit(x[:5000])
    return seconds(partial(UMAP().fit, x))


def _opentsne_seconds(adata: AnnData) -> float:
    from openTSNE import TSNE

    return seconds(partial(TSNE(n_jobs=2, random_state=0).fit, adata.obsm["X_pca"]))


CASES = [
    start_up,
    consensus_map,
    consensus_map_growth,
    mds_small,
    mds_stuart,
    mds_million,
    tsne,
    tsne_large,
    multisne_views,
    steering,
    metaspec_small,
    metaspec_kazer,
    eigenscores_million,
    joint_graph,
    joint_graph_growth,
    joint_graph_memory,
    manifold,
    stable_graph,
]
