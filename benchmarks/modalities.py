"""The joint graph and the maps on real modalities, beside one modality, concatenation and muon."""

import random
from collections.abc import Iterator

import igraph
import numpy as np
from anndata import AnnData
from mudata import MuData
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

import sc_consensus as sct
from common import available, markdown

SETS = ("scicar_a549", "snare_cortex", "cbmc_cite", "pbmc_multiome", "multiome")
_GRAPHS = [
    "RNA alone",
    "The other modality alone",
    "Both, concatenated",
    "muon's weighted nearest neighbours",
    "`neighbors`",
]
_MAPS = ["consensus_map", "multisne", "dreams", "locomds"]
_PAIRED = 0.1


def tables() -> Iterator[str]:
    """Yield Markdown sections on graphs, on maps, and on cells that lack a modality."""
    sets = {name: as_mudata(adata) for name, adata in available(SETS)}
    if not sets:
        return
    scores = {name: _graph_scores(mdata) for name, mdata in sets.items()}
    scores["Mean"] = np.mean(list(scores.values()), axis=0)
    rows = [[name, *(f"{p:.3f} / {a:.2f}" for p, a in row)] for name, row in scores.items()]
    title = "Neighbour graphs: purity / adjusted Rand index of Leiden clusters"
    yield f"### {title}\n\n{markdown(['Data set', *_GRAPHS], rows)}"
    header = [
        "Data set",
        "Weight that `consensus_map` gives RNA",
        "t-SNE of the better single modality",
        *(f"`{tool}`" for tool in _MAPS),
        "`locomds` of the better single modality",
    ]
    rows = [[name, *_map_scores(mdata)] for name, mdata in sets.items()]
    yield f"### Purity of maps of both modalities\n\n{markdown(header, rows)}"
    if "multiome" in sets:
        table = markdown(
            ["Tool", "Mixing of RNA-only and ATAC-only cells", "Purity"],
            list(_mosaic_rows(sets["multiome"])),
        )
        yield f"### multiome, when only a tenth of the cells have both modalities\n\n{table}"


def as_mudata(cells: AnnData) -> MuData:
    mods = {
        key.removeprefix("X_"): AnnData(
            obs=cells.obs[[]],
            obsm={"X_pca": x},
            X=x,
            var={"var_names": [f"{key}{j}" for j in range(x.shape[1])]},
        )
        for key, x in sorted(cells.obsm.items(), key=lambda item: item[0] != "X_rna")
    }
    mdata = MuData(mods)
    mdata.obs["label"] = cells.obs["label"]
    return mdata


def weighted_neighbors(mdata: MuData) -> None:
    import muon
    import scanpy as sc

    for modality in mdata.mod.values():
        sc.pp.neighbors(modality, n_neighbors=20, use_rep="X")
    muon.pp.neighbors(mdata, n_neighbors=20)


def _graph_scores(mdata: MuData) -> list[tuple[float, float]]:
    def ours(keys: str | None = None, **options: object) -> tuple[float, float]:
        sct.tl.neighbors(mdata, keys, n_neighbors=21, **options)
        return _purity_and_ari(mdata, "consensus_")

    alone = [ours(modality, denoise=False) for modality in mdata.mod]
    concatenated, joint = ours(weights="equal", denoise=False), ours()
    weighted_neighbors(mdata)
    return [*alone, concatenated, _purity_and_ari(mdata, ""), joint]


def _purity_and_ari(mdata: MuData, prefix: str) -> tuple[float, float]:
    labels, edges = mdata.obs["label"].to_numpy(), mdata.obsp[f"{prefix}distances"].tocoo()
    upper, aris = sparse.triu(mdata.obsp[f"{prefix}connectivities"]).tocoo(), []
    graph = igraph.Graph(len(labels), np.column_stack([upper.row, upper.col]).tolist())
    for seed in range(3):
        igraph.set_random_number_generator(random.Random(seed))
        found = [
            graph.community_leiden("modularity", upper.data.tolist(), resolution=r)
            for r in (0.3, 0.6, 1)
        ]
        aris.append(np.mean([adjusted_rand_score(labels, c.membership) for c in found]))
    others = edges.row != edges.col
    return np.mean((labels[edges.row] == labels[edges.col])[others]), np.median(aris)


def _map_scores(mdata: MuData) -> list[str]:
    labels = mdata.obs["label"].to_numpy()

    def purity(tool: str, keys: str | None = None, **options: float) -> float:
        return np.mean(labels[_nearest(mdata, tool, 10, keys, **options)] == labels[:, None])

    scores = [
        max(purity("dreams", modality, strength=0) for modality in mdata.mod),
        *(purity(tool, list(mdata.mod)) for tool in _MAPS),
        max(purity("locomds", modality) for modality in mdata.mod),
    ]
    return [f"{mdata.uns['consensus_map']['weights'][0]:.2f}", *(f"{s:.3f}" for s in scores)]


def _mosaic_rows(whole: MuData) -> Iterator[list[str]]:
    single = (1 - _PAIRED) / 2
    kinds = np.random.default_rng(0).choice(3, whole.n_obs, p=[_PAIRED, single, single])
    labels = whole.obs["label"].to_numpy()
    views = {
        f"X_{name}": np.where((kinds == lacking)[:, None], np.nan, modality.X)
        for lacking, (name, modality) in zip((2, 1), whole.mod.items(), strict=True)
    }
    for tool in ["neighbors", *_MAPS, "comds", "metaspec"]:
        found = _nearest(AnnData(obsm=dict(views)), tool, 15, list(views))
        mixing = (kinds[found] == 3 - kinds[:, None])[kinds > 0].mean() / single
        yield [
            f"`{tool}`",
            f"{mixing:.2f}",
            f"{np.mean(labels[found[:, :10]] == labels[:, None]):.3f}",
        ]


def _nearest(
    data: AnnData | MuData, tool: str, k: int, keys: str | list[str] | None, **options: float
) -> np.ndarray:
    if tool == "neighbors":
        sct.tl.neighbors(data, keys, n_neighbors=k + 1)
        search = NearestNeighbors(n_neighbors=k - 1, metric="precomputed")
        return search.fit(data.obsp["consensus_distances"]).kneighbors(return_distance=False)
    getattr(sct.tl, tool)(data, keys, **options)
    return (
        NearestNeighbors(n_neighbors=k)
        .fit(data.obsm[f"X_{tool}"])
        .kneighbors(return_distance=False)
    )
