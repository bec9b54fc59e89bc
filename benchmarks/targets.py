"""The papers' figures, and results whose margins are too thin for a test.

Each function measures one run, with the cells shuffled by its seed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

import peers
import sc_consensus as sct
from common import EIGHT, available, main_key, markdown
from sc_consensus.core.base.views import Views
from sc_consensus.core.measures.disagreement import NOTABLE, balanced_sample, disagreement
from sc_consensus.core.measures.metrics import mantel

Figures = Iterator[tuple[str, float]]  # what is measured, and its value
_RUNS = 5
_OF_MODALITIES = ("scicar_a549", "snare_cortex", "cbmc_cite", "pbmc_multiome", "multiome")


def tables() -> Iterator[str]:
    """Yield one table, with each figure's median and range."""
    found = defaultdict(list)
    for measure, names in _TARGETS.items():
        for name, adata in available(names):
            for seed in range(_RUNS):
                cells = adata[np.random.default_rng(seed).permutation(adata.n_obs)].copy()
                for what, value in measure(cells, seed):
                    found[what, name].append(value)
    rows = [
        [
            what,
            name,
            f"{np.median(values):.3f}",
            f"{min(values):.3f} to {max(values):.3f}",
        ]
        for (what, name), values in found.items()
    ]
    yield markdown(["Measure", "Data set", "Median", "Range"], rows)


def _scored(adata: AnnData, tool: str, keys: object = None, **options: object) -> pd.Series:
    getattr(sct.tl, tool)(adata, keys, key_added="map", **options)
    return _scores(adata, "map")


def _scores(adata: AnnData, key: str) -> pd.Series:
    reference = "X_pca" if "X_pca" in adata.obsm else key
    return sct.tl.evaluate(adata, key, use_rep=reference, groupby="label").iloc[0]


def _digits(adata: AnnData, seed: int) -> Figures:
    """Measure against the multi-SNE paper, which gives each method at its best neighbourhood."""
    keys = list(adata.obsm)
    yield (
        "`multisne`: NMI of k-means clusters with the labels",
        _scored(adata, "multisne", keys, rng=seed)["nmi"],
    )
    for tool, k, published in [("multille", 20, 0.645), ("multiisomap", 15, 0.631)]:
        yield (
            f"`{tool}`: NMI of k-means clusters with the labels (published: {published})",
            _scored(adata, tool, keys, n_neighbors=k, rng=seed)["nmi"],
        )


def _dreams(adata: AnnData, seed: int) -> Figures:
    scores = _scored(adata, "dreams", "X_pca", rng=seed)
    yield "`dreams`: KNN (published: 0.353)", scores["knn"]
    yield "`dreams`: CPD (published: 0.78)", scores["cpd"]
    adata.obsm["theirs"] = peers.opentsne(adata.obsm["X_pca"], seed)
    ours = _scored(adata, "dreams", "X_pca", strength=0, rng=seed)
    yield (
        "Our t-SNE: its KNN divided by that of openTSNE",
        ours["knn"] / _scores(adata, "theirs")["knn"],
    )


def _of_maps(adata: AnnData, seed: int) -> Figures:
    best = max(_scores(adata, key)["purity"] for key in EIGHT)
    purity = _scored(adata, "consensus_map", EIGHT, rng=seed)["purity"]
    yield (
        "`consensus_map` of eight maps: its purity minus that of the best input map",
        purity - best,
    )
    if "X_pca" in adata.obsm:
        purity = _scored(adata, "dreams", EIGHT, reference="comds", rng=seed)["purity"]
        case = "`dreams` of eight maps with `reference='comds'`"
        yield f"{case}: its purity minus that of the best input map", purity - best


def _robustness(adata: AnnData, seed: int) -> Figures:
    keys = ["X_pca", "X_umap", "X_tsne"]
    robust, plain = (_scored(adata, "locomds", keys, robust=r, rng=seed) for r in (True, False))
    yield (
        "`locomds` on data without faults: its purity minus that with `robust=False`",
        (robust - plain)["purity"],
    )

    x, before = adata.obsm["X_pca"], sct.tl.locomds(adata, keys, rng=seed, copy=True)
    adata.obsm["more"] = np.random.default_rng(seed).normal(x, 0.3 * x.var(axis=0).mean() ** 0.5)
    sct.tl.locomds(adata, [*keys, "more"], rng=seed)
    alike = mantel(before.obsm["X_locomds"][::4], adata.obsm["X_locomds"][::4])
    yield (
        "`locomds`: Mantel correlation of the maps with and without a noisier copy of the PCA",
        alike,
    )


def _misplaced(adata: AnnData, seed: int) -> Figures:
    """Put 60 B cells in one clump among the CD4 T cells of a t-SNE."""
    adata = adata[:5000].copy()
    sct.tl.dreams(adata, "X_pca", strength=0, key_added="X_tsne", rng=seed)
    sct.tl.metaspec(adata, "X_pca", n_neighbors=15, key_added="X_umap", rng=seed)  # a plain UMAP
    moved, hosts = (np.flatnonzero(adata.obs["label"] == name)[:60] for name in ("B_cell", "CD4"))
    y = adata.obsm["X_tsne"]
    y[moved] = np.random.default_rng(seed).normal(y[hosts[0]], 0.05, (60, 2))
    sct.tl.locomds(adata, ["X_pca", "X_umap", "X_tsne"], n_landmarks=1000, rng=seed)
    is_moved = np.isin(np.arange(adata.n_obs), moved)
    yield (
        "`locomds`: AUROC of its stress for 60 cells that one input misplaces together",
        roc_auc_score(is_moved, adata.obs["locomds_stress"]),
    )


def _steering(adata: AnnData, seed: int) -> Figures:
    stage, is_known = adata.obs["label"].cat.as_ordered(), np.arange(adata.n_obs) % 10 == 0
    adata.obs["stage"] = stage.where(is_known)
    plain, steered = (
        _scored(adata, "steer", "X_pca", rng=seed, **o) for o in ({"strength": 0}, {})
    )
    gain = steered["triplet_pca"] - plain["triplet_pca"]
    yield "`steer` toward the PCA: `triplet_pca` minus that of the unsteered map", gain
    yield (
        "`steer` toward the PCA: KNN divided by that of the unsteered map",
        steered["knn"] / plain["knn"],
    )
    steered = _scored(adata, "steer", "X_pca", toward="stage", rng=seed)
    order = spearmanr(adata.obsm["map"][:, 0], stage.cat.codes)[0]
    case = "`steer` toward ordered labels on a tenth of the cells"
    yield f"{case}: rank correlation of the first axis with all labels", order
    yield f"{case}: KNN divided by that of the unsteered map", steered["knn"] / plain["knn"]


def _modalities(adata: AnnData, seed: int) -> Figures:
    keys = list(adata.obsm)
    better = max(keys, key=lambda key: _scores(adata, key)["purity"])
    tsne = _scored(adata, "dreams", better, strength=0, rng=seed)["purity"]
    for tool in ("consensus_map", "multisne"):
        gain = _scored(adata, tool, keys, rng=seed)["purity"] - tsne
        yield (
            f"`{tool}` of all modalities: its purity minus that of the best modality's t-SNE",
            gain,
        )
    both, one = (_scored(adata, "locomds", views, rng=seed)["purity"] for views in (keys, better))
    yield (
        "`locomds` of all modalities: its purity minus that of the best modality's `locomds`",
        both - one,
    )


def _odd_one_out(adata: AnnData, seed: int) -> Figures:
    """Move one type in one input, onto a distant type or past it into empty space."""
    keys, rng = [main_key(adata), "X_umap", "X_tsne"], np.random.default_rng(seed)
    sct.tl.metaspec(adata, keys[0], n_neighbors=15, key_added="X_umap", rng=seed)  # a plain UMAP
    sct.tl.dreams(adata, keys[0], strength=0, key_added="X_tsne", rng=seed)
    codes = adata.obs["label"].cat.codes.to_numpy()
    cells = balanced_sample(codes, rng)
    codes, clean = (
        np.unique(codes[cells], return_inverse=True)[1],
        [adata.obsm[k][cells] for k in keys],
    )
    quiet = disagreement(Views.of(clean), codes).score.max(axis=1) < NOTABLE
    yield (
        "`pl.view_stress`: share of cell types that are not marked when nothing was moved",
        quiet.mean(),
    )
    for where, reach in [("onto another type", 1), ("into empty space", 2.5)]:
        found = []
        for view, x in enumerate(clean):
            centres = np.array([np.median(x[codes == c], axis=0) for c in range(codes.max() + 1)])
            moved = rng.integers(len(centres))
            steps = centres - centres[moved]
            step = reach * steps[np.linalg.norm(steps, axis=1).argmax()]
            faulty = [*clean[:view], x + np.outer(codes == moved, step), *clean[view + 1 :]]
            scores = disagreement(Views.of(faulty), codes).score[moved]
            found.append(scores.argmax() == view and scores[view] >= NOTABLE)
        yield (
            f"`pl.view_stress`: share of moved cell types that are marked, when moved {where}",
            np.mean(found),
        )


_TARGETS: dict[Callable[[AnnData, int], Figures], tuple[str, ...]] = {
    _digits: ("digits",),
    _dreams: ("genomes",),
    _of_maps: ("duo8eq", "stuart"),
    _robustness: ("duo8eq",),
    _misplaced: ("stephenson",),
    _steering: ("duo8eq", "stephenson"),
    _odd_one_out: ("paul15", "packer_neurons", "genomes"),
    _modalities: _OF_MODALITIES,
}
