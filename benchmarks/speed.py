"""The published methods and the joint graph, each beside a peer or a smaller case."""

import os
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from anndata import AnnData
from scipy.spatial.distance import cdist

import sc_consensus as sct
from clocks import Row, Score, Timed, costs, faster, grows, memory, peak_gigabytes, race, timed
from common import EIGHT, public
from modalities import as_mudata, weighted_neighbors
from sc_consensus.core.base.graph import edge_matrix
from sc_consensus.core.base.neighbors import nearest_neighbors
from sc_consensus.core.base.parallel import threads
from sc_consensus.core.drawing.graphs import umap_layout
from scores import CPD, KNN, PURITY, drawn, mapped
from simulated import simulated_cells, simulated_embeddings


def mds_small() -> Iterator[Row]:
    from sklearn.manifold import smacof

    adata = public("duo8eq")
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)[:1600]].copy()
    distances, seeds = cdist(adata.obsm["X_umap"], adata.obsm["X_umap"]), iter(range(99))
    comds, locomds, theirs = race(
        mapped("comds", adata, EIGHT),
        mapped("locomds", adata, EIGHT),
        lambda: drawn(adata, smacof(distances, n_init=1, random_state=next(seeds))[0]),
        rounds=5,
    )
    for name, ours in [("comds", comds), ("locomds", locomds)]:
        peer = "scikit-learn's `smacof` of one view"
        yield faster(f"`{name}`, 1,600 cells of duo8eq with 8 maps", ours, peer, theirs, CPD)


def mds_stuart() -> Iterator[Row]:
    from umap import UMAP

    adata = public("stuart")
    x = np.hstack([(y - y.mean(axis=0)) / y.std() for y in adata.obsm.values()])
    UMAP().fit(x[:5000])
    (work := mapped("locomds", adata, EIGHT))()
    ours, theirs = race(work, lambda: drawn(adata, UMAP().fit_transform(x)), warm_up=False)
    yield faster(
        "`locomds`, stuart (30,672 cells, 8 maps)",
        ours,
        "UMAP of the concatenated maps",
        theirs,
        PURITY,
    )


def mds_million() -> Iterator[Row]:
    yield from _growth("locomds", partial(mapped, "locomds"), PURITY)


def eigenscores_million() -> Iterator[Row]:
    def work(adata: AnnData) -> Callable[[], float]:
        return lambda: sct.tl.eigenscores(adata) or adata.uns["eigenscores"]["mean"].max()

    yield from _growth("eigenscores", work, Score("The best view's score", float))


def multisne_memory() -> Iterator[Row]:
    sct.tl.multisne(simulated_cells(100_000, {"pca": 50, "other": 50}))
    yield memory("`multisne`, 100,000 simulated cells with 2 views")


def multisne_views() -> Iterator[Row]:
    for name in ("duo8eq", "stuart"):
        eight, one = race(
            *(mapped("multisne", public(name), keys) for keys in (EIGHT, "umap")), rounds=2
        )
        yield costs(f"`multisne`, {name} with 8 maps", eight, "`multisne` of one map", one, PURITY)


def steering() -> Iterator[Row]:
    adata = public("stephenson")
    adata.obs["stage"] = adata.obs["label"].cat.as_ordered().where(np.arange(adata.n_obs) % 10 == 0)
    plain, affinities, *steered = race(
        mapped("steer", adata, strength=0),
        mapped("dreams", adata, strength=1),  # shared by the two runs of `steer`
        *(mapped("steer", adata, toward=toward) for toward in ("pca", "stage")),
        rounds=2,
    )
    for name, both in zip(("the PCA", "ordered labels"), steered, strict=True):
        own = Timed(both.seconds - plain.seconds + affinities.seconds, both.result)
        case = f"`steer` toward {name}, stephenson, without the time of its unsteered map"
        yield costs(case, own, "the unsteered map", plain, KNN)


def metaspec_small() -> Iterator[Row]:
    adata = public("duo8eq")

    def dense() -> AnnData:
        rows = np.array([cdist(adata.obsm[key], adata.obsm[key]) for key in EIGHT])
        rows /= np.linalg.norm(rows, axis=2, keepdims=True)
        scores = np.abs(np.linalg.eigh(np.einsum("kij,lij->ikl", rows, rows))[1][:, :, -1])
        meta = np.einsum("ik,kij->ij", scores, rows)
        np.fill_diagonal(meta, np.inf)
        return _graph(adata, np.argpartition(meta + meta.T, 29, axis=1)[:, :29])

    ours, theirs = race(mapped("metaspec", adata, EIGHT, method=None), dense)
    yield faster(
        "`metaspec` scores and graph, duo8eq (3,994 cells, 8 maps)",
        ours,
        "dense NumPy",
        theirs,
        PURITY,
    )


def metaspec_kazer() -> Iterator[Row]:
    adata = public("kazer")
    (ours,) = race(mapped("metaspec", adata, method=None), rounds=1)
    case = "`metaspec` scores and graph, kazer (59,286 cells, 15 views)"
    yield memory(case)
    graph, start, rng = (
        adata.obsp["map_connectivities"],
        adata.obsm["X_umap"],
        np.random.default_rng(0),
    )
    umap_layout(graph[:2000][:, :2000], start[:2000], rng)
    theirs = timed(partial(umap_layout, graph, start, rng))
    yield costs(case, ours, "UMAP's layout of that graph", theirs, "")


def joint_graph() -> Iterator[Row]:
    mdata = as_mudata(cells := public("multiome"))

    def work(tool: Callable[..., None], key: str) -> Callable[[], AnnData]:
        return lambda: tool(mdata) or drawn(cells, None, mdata.obsp[key])

    ours = work(partial(sct.tl.neighbors, n_neighbors=21), "consensus_distances")
    ours, theirs = race(ours, work(weighted_neighbors, "distances"), rounds=1)
    yield faster(
        "`neighbors`, multiome (10,412 cells, 2 modalities)", ours, "muon's WNN", theirs, PURITY
    )


def joint_graph_growth() -> Iterator[Row]:
    for width in (8, 50):
        large, small = (
            mapped("neighbors", simulated_cells(n, {"rna": width, "atac": width}))
            for n in (100_000, 10_000)
        )
        small()
        times = race(large, small, rounds=2, warm_up=False)
        case = f"`neighbors`, 100,000 simulated cells with 2 views of {width} columns"
        yield costs(case, times[0], "10,000 cells", times[1], PURITY)


def joint_graph_memory() -> Iterator[Row]:
    yield _added_memory("neighbors", partial(simulated_cells, widths={"rna": 50, "atac": 50}))


def manifold() -> Iterator[Row]:
    adata = simulated_cells(50_000, {"rna": 30, "atac": 30})
    for name in ("multille", "multiisomap"):
        run = timed(mapped(name, adata))
        yield Row(
            f"`{name}`, 50,000 simulated cells with 2 views",
            f"{run.seconds:.1f} s",
            quality=PURITY(run),
        )
    yield memory("`multille` and `multiisomap`, 50,000 simulated cells with 2 views")


def stable_graph() -> Iterator[Row]:
    yield _added_memory("stable_neighbors", _with_embeddings, layout=None)
    adata = _with_embeddings(100_000)

    def search() -> AnnData:
        with threads(os.cpu_count()):
            return _graph(adata, nearest_neighbors(adata.obsm["X_pca"], 50).indices)

    ours, theirs = race(
        mapped("stable_neighbors", adata, layout=None), search, rounds=1, warm_up=False
    )
    yield costs(
        "`stable_neighbors` graph, 100,000 simulated cells with 10 maps",
        ours,
        "its neighbour search alone",
        theirs,
        PURITY,
    )


def _graph(adata: AnnData, indices: np.ndarray) -> AnnData:
    return drawn(adata, None, edge_matrix(indices, np.ones(indices.shape)))


def _added_memory(name: str, cells: Callable[[int], AnnData], **options: None) -> Row:
    peaks = []
    for n in (2000, 50_000, 100_000):
        getattr(sct.tl, name)(cells(n), **options)
        peaks.append(peak_gigabytes())
    half, whole = peaks[1] - peaks[0], peaks[2] - peaks[0]
    return grows(
        f"`{name}`, 100,000 simulated cells: added memory",
        whole,
        "50,000 cells",
        half,
    )


def _with_embeddings(n: int) -> AnnData:
    adata = simulated_cells(n, {"pca": 50})
    adata.obsm.update(simulated_embeddings(n, 10).obsm)
    return adata


def _growth(
    name: str, work: Callable[[AnnData], Callable[[], object]], score: Score
) -> Iterator[Row]:
    (small,) = race(work(simulated_embeddings(100_000, 8)), rounds=1)
    large = timed(work(simulated_embeddings(1_000_000, 8)))
    case = f"`{name}`, 1,000,000 simulated cells with 8 maps"
    peak = memory(case)
    yield costs(case, large, "100,000 cells", small, score)
    yield peak


CASES = [
    mds_small,
    mds_stuart,
    mds_million,
    multisne_memory,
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
