"""Our t-SNE and the consensus map beside the fastest peers, and on a million cells."""

import os
from collections.abc import Callable, Iterator

import numpy as np
from anndata import AnnData

import sc_consensus as sct
import sheets
from clocks import Row, Timed, costs, faster, memory, race, timed
from common import public
from sc_consensus.core.base.neighbors import nearest_neighbors
from sc_consensus.core.base.parallel import threads
from scores import KNN, PURITY, drawn, mapped, nearest, overlap, sampled
from simulated import like_stephenson

_PLAIN = "t-SNE (`dreams`, strength 0)"


def tsne() -> Iterator[Row]:
    adata = public("stephenson")
    umap = adata.obsm[sct.pp.candidates(adata, "umap")[0]]
    adata.obsm = {"X_pca": adata.obsm["X_pca"], "X_umap": umap}
    yield from _beside_intelex(adata, "stephenson (10,000 cells)", rounds=5)
    for name, peer in {"scranpy": _scranpy, "openTSNE": _opentsne}.items():
        ours, theirs = race(_plain(adata), peer(adata), rounds=1, warm_up=False)
        yield faster(f"{_PLAIN}, stephenson (10,000 cells)", ours, name, theirs, KNN)


def tsne_large() -> Iterator[Row]:
    yield from _beside_intelex(like_stephenson(100_000), "100,000 cells like stephenson", rounds=2)


def consensus_beside_umap() -> Iterator[Row]:
    small = public("stephenson")
    umap = small.obsm[sct.pp.candidates(small, "umap")[0]]
    small.obsm = {"X_pca": small.obsm["X_pca"], "X_umap": umap}
    mapped("consensus_map", small)()
    cases = [
        ("stephenson (10,000 cells)", small, 3),
        ("100,000 cells like stephenson", like_stephenson(100_000), 1),
    ]
    for name, adata, rounds in cases:
        sides = mapped("consensus_map", adata), _manifolds_rs(adata)
        ours, theirs = race(*sides, rounds=rounds, warm_up=False)
        yield faster(f"`consensus_map`, {name}", ours, "manifolds-rs's UMAP", theirs, PURITY)


def consensus_million() -> Iterator[Row]:
    small, large = like_stephenson(100_000), like_stephenson(1_000_000)
    mapped("consensus_map", small[:40_000].copy())()
    before, whole, after = (
        timed(mapped("consensus_map", cells)) for cells in (small, large, small)
    )
    case = "`consensus_map`, 1,000,000 cells like stephenson with a PCA and a map"
    yield memory(case)
    tenth = Timed((before.seconds + after.seconds) / 2, after.result)
    yield costs(case, whole, "100,000 cells", tenth, PURITY)
    sheets.draw("million", large, [sheets.Panel("consensus_map", whole.result.uns["map"])])
    for effort, k, user in [("rough", 90, "t-SNE"), ("usual", 14, "a graph")]:
        recalls = (f"{_recall(cells.obsm['X_pca'], k, effort):.3f}" for cells in (large, small))
        yield Row(
            f"Share of the true {k} nearest neighbours found for {user}, 1,000,000 cells",
            next(recalls),
            f"100,000 cells: {next(recalls)}",
        )


def _beside_intelex(adata: AnnData, name: str, rounds: int) -> Iterator[Row]:
    def sides(cells: AnnData) -> list[Callable[[], AnnData]]:
        return [_plain(cells), mapped("consensus_map", cells), _intelex(cells)]

    race(*sides(adata[:8000].copy()), rounds=1, warm_up=False)
    plain, consensus, theirs = race(*sides(adata), rounds=rounds, warm_up=False)
    yield faster(f"{_PLAIN}, {name}", plain, "scikit-learn-intelex", theirs, KNN)
    yield faster(f"`consensus_map`, {name}", consensus, "scikit-learn-intelex", theirs, PURITY)


def _recall(x: np.ndarray, k: int, effort: str) -> float:
    with threads(os.cpu_count()):
        found = nearest_neighbors(x, k, rows=sampled(len(x)), effort=effort)
    return overlap(found.indices, nearest(x, k))


def _plain(adata: AnnData) -> Callable[[], AnnData]:
    return mapped("dreams", adata, "X_pca", strength=0)


def _intelex(adata: AnnData) -> Callable[[], AnnData]:
    from sklearnex.manifold import TSNE

    model = TSNE(n_jobs=os.cpu_count(), random_state=0)
    return lambda: drawn(adata, model.fit_transform(adata.obsm["X_pca"]))


def _manifolds_rs(adata: AnnData) -> Callable[[], AnnData]:
    from manifolds_rs import UMAP

    return lambda: drawn(adata, UMAP().fit_transform(adata.obsm["X_pca"]))


def _scranpy(adata: AnnData) -> Callable[[], AnnData]:
    from scranpy import run_tsne

    x = adata.obsm["X_pca"].astype(np.float64)
    return lambda: drawn(adata, run_tsne(x.T, num_threads=os.cpu_count()))


def _opentsne(adata: AnnData) -> Callable[[], AnnData]:
    from openTSNE import TSNE

    model = TSNE(n_jobs=os.cpu_count(), random_state=0)
    return lambda: drawn(adata, np.array(model.fit(adata.obsm["X_pca"])))


CASES = [tsne, tsne_large, consensus_beside_umap, consensus_million]
