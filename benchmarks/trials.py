"""What the rules are tried on: real sets, and planted faults. Each trial gives figures for a seed.

Higher is better in every figure. A figure that is measured on several sets is their mean.
"""

import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.spatial import KDTree

import controls
import peers
import sc_consensus as sct
import study
from common import EIGHT, annotated, main_key, peaks, public, with_thinned_half
from consensus import SETS
from held_out import some_cells
from modalities import SETS as PAIRED
from sc_consensus.core.measures import metrics
from scores import all_nearest, mixing, purity
from simulated import like_stephenson

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import counts as counted
from helpers import faults

Figures = dict[str, float]
TRIO = ["X_pca", "X_umap", "X_tsne"]
_WHOLE = "share of each type in one piece"
_SMALL = ("stephenson", "duo8eq", "paul15", "worm_l2_neurons", "packer_neurons")
_DUO = {"large": "cd14.monocytes", "small": "b.cells", "other": "cd56.nk"}


@cache
def _loaded(name: str) -> AnnData:
    adata = public(name)
    if key := main_key(adata):
        x = adata.obsm[key]
        adata.obsm = {"X_pca": x, "X_umap": peers.umap(x, 0)}
        sct.tl.dreams(adata, "X_pca", strength=0, key_added="X_tsne")
    return adata


def _cells(name: str, seed: int) -> AnnData:
    adata = _loaded(name)
    return adata[np.random.default_rng(seed).permutation(adata.n_obs)].copy()


def _mean(names: Iterable[str], seed: int, measure: Callable[[AnnData], Figures]) -> Figures:
    return pd.DataFrame([measure(_cells(name, seed)) for name in names]).mean().to_dict()


def _map(tool: str, adata: AnnData, keys: object, seed: int, **options: object) -> np.ndarray:
    getattr(sct.tl, tool)(adata, keys, key_added="map", rng=seed, **options)
    return adata.obsm.pop("map")


def _graph(adata: AnnData, seed: int) -> np.ndarray:
    sct.tl.neighbors(adata, ["X_rna", next(k for k in adata.obsm if k != "X_rna")], rng=seed)
    return adata.obsp["consensus_distances"].indices.reshape(adata.n_obs, -1)


def _nearest(y: np.ndarray) -> np.ndarray:
    return KDTree(y).query(y, 11)[1][:, 1:]


def _pure(adata: AnnData, nearest: np.ndarray) -> np.ndarray:
    labels = adata.obs["label"].cat.codes.to_numpy()
    return (labels[nearest] == labels[:, None]).mean(axis=1)


def _cpd(y: np.ndarray, x: np.ndarray) -> float:
    rows = np.argsort(x[:, 0])[:: len(x) // metrics.PAIRED_CELLS + 1]  # the same in any order
    return metrics.correlation(metrics.distance_ranks(y[rows]), metrics.distance_ranks(x[rows]))


def _picture(adata: AnnData, y: np.ndarray) -> Figures:
    whole = 1 - metrics.broken(y, adata.obs["label"].cat.codes.to_numpy())
    purity, cpd = _pure(adata, _nearest(y)).mean(), _cpd(y, adata.obsm["X_pca"])
    return {
        _WHOLE: whole,
        "purity": purity,
        "distance correlation": cpd,
        "share of the plot filled": metrics.fill(y),
    }


def count_maps(seed: int) -> Figures:
    """Map three of the count sets, from split molecules and with a thinned half."""
    figures = []
    for name in ("pbmc10k_cite", "zheng_sorted", "packer_counts"):
        whole = some_cells(public(name), seed)
        split, thinned = sct.pp.split_counts(whole, rng=seed), with_thinned_half(whole, seed)
        y = controls.our_map(thinned, seed)
        split.obsm["map"] = controls.our_map(split, seed)
        row = sct.tl.evaluate(split, "map", held_out="held_out", groupby="label").iloc[0]
        found = {"purity": row["purity"], "held-out variance explained": row["explained"]}
        found |= {"held-out distance correlation": row["held_out_cpd"]}
        figures.append(found | {"mixing of deep and shallow cells": mixing(y, thinned.obs["half"])})
    return pd.DataFrame(figures).mean().to_dict()


def peak_views(seed: int) -> Figures:
    figures = []
    for adata in map(peaks, ("buenrostro_atac", "snare_counts")):
        thinned = with_thinned_half(adata, seed)
        (key,) = sct.pp.representations(adata, assays="atac", rng=seed)
        y = controls.our_map(thinned, seed, assays="atac")
        found = {"purity of the ATAC view": purity(adata.obsm[key], adata.obs["label"])}
        found["mixing of deep and shallow cells in ATAC maps"] = mixing(y, thinned.obs["half"])
        figures.append(found)
    return pd.DataFrame(figures).mean().to_dict()


def noise_of_any_depth(seed: int) -> Figures:
    adata = counted.noise(2000, 1000, seed=seed)
    is_deep = adata.obs["depth"] > adata.obs["depth"].median()
    y = controls.our_map(adata, seed)
    return {"mixing of deep and shallow cells in pure noise": mixing(y, is_deep)}


def thinned_rare_type(seed: int) -> Figures:
    adata = with_thinned_half(counted.counts(6000, rare=60, effect=1.2, seed=seed), seed)
    x = np.hstack([adata.obsm[key][:60] for key in sct.pp.representations(adata, rng=seed)])
    halves = pd.DataFrame(np.linalg.norm(x, axis=1)).groupby(adata.obs["half"].to_numpy()[:60])
    shallow, deep = halves.median()[0]
    return {"separation of a rare type's shallow cells, relative to its deep cells": shallow / deep}


def t_cells(seed: int) -> Figures:
    adata = controls.batch_sets()["T cells of pbmc_integrations"]
    y = controls.our_map(adata, seed, batch="batch")
    return {"purity": purity(y, adata.obs["label"]), "batch mixing": mixing(y, adata.obs["batch"])}


def types_in_different_batches(seed: int) -> Figures:
    only = {"NK cells": "a", "CD4 T cells": "b"}
    adata = study.dealt(public("kang_donors")[::3].copy(), only, seed)
    is_nk = (adata.obs["label"] == "NK cells").to_numpy()
    nearest = all_nearest(study.ours(adata, seed, batch="batch"))
    return {"purity of NK cells that only one batch has": is_nk[nearest[is_nk]].mean()}


def consensus_maps(seed: int) -> Figures:
    return _mean(SETS, seed, lambda a: _picture(a, _map("consensus_map", a, TRIO[:2], seed)))


def many_cells(seed: int) -> Figures:
    y = _map("consensus_map", adata := like_stephenson(100_000), "X_pca", seed)
    return {f"{name} at 100,000 cells": value for name, value in _picture(adata, y).items()}


def platelets(seed: int) -> Figures:
    y = _map("consensus_map", adata := _cells("stephenson", seed), "X_pca", seed)
    codes = np.where(adata.obs["label"] == "Platelets", 0, -1)
    return {"share of platelets in one piece": 1 - metrics.broken(y, codes)}


def branches(seed: int) -> Figures:
    y = _map("consensus_map", adata := _cells("packer_neurons", seed), TRIO[:2], seed)
    return {"share of each lineage of packer_neurons in one piece": _picture(adata, y)[_WHOLE]}


def informed_maps(seed: int) -> Figures:
    """Combine the first four columns of a PCA with eight maps that were made from all its columns."""
    adata = public("duo8eq")
    adata.obsm["X_few"] = adata.obsm["X_pca"][:, :4]
    y = _map("consensus_map", adata, ["X_few", *EIGHT], seed)
    return {
        "purity when the maps hold more information than the PCA": _pure(adata, _nearest(y)).mean()
    }


def false_gap(seed: int) -> Figures:
    adata, rng = _cells("duo8eq", seed), np.random.default_rng(seed)
    own = (adata.obs["label"] == _DUO["large"]).to_numpy()
    split = faults.split(adata.obsm["X_umap"], own, rng)[0]
    halves, adata.obsm["X_umap"] = (split != adata.obsm["X_umap"]).any(axis=1)[own], split
    y = _map("consensus_map", adata, TRIO[:2], seed)[own]
    mixing = 2 * np.mean(halves[_nearest(y)] != halves[:, None])
    return {"mixing of a type that an input map falsely splits": mixing}


def maps_alone(seed: int) -> Figures:
    found = {}
    for name in ("duo8eq", "stuart"):
        y = _map("consensus_map", adata := public(name), EIGHT, seed)
        found[f"purity on {name}"] = _pure(adata, _nearest(y)).mean()
    adata, moved = _with_moved_cells(seed)
    adata.obsm["X_pca2"] = adata.obsm["X_pca"][:, :2]
    y = _map("consensus_map", adata, ["X_pca2", "X_umap", "X_tsne"], seed)
    return found | {
        "purity of cells that one input map misplaces": _purity_among_others(adata, y, moved)
    }


def locomds_maps(seed: int) -> Figures:
    return _mean(_SMALL, seed, lambda a: _picture(a, _map("locomds", a, TRIO, seed)))


def locomds_of_maps(seed: int) -> Figures:
    adata = public("duo8eq")
    found = _picture(adata, _map("locomds", adata, EIGHT, seed))
    return {f"{name} from eight maps": value for name, value in found.items()}


def one_scale(seed: int) -> Figures:
    return _mean(_SMALL, seed, lambda a: _picture(a, _map("locomds", a, "X_pca", seed, reach=5)))


def small_maps(seed: int) -> Figures:
    adata = sct.datasets.pbmc700()
    adata = adata[np.random.default_rng(seed).permutation(adata.n_obs)].copy()
    y = _map("locomds", adata, TRIO[:2], seed)
    return {"distance correlation on pbmc700": _cpd(y, adata.obsm["X_pca"])}


def stray_cells(seed: int) -> Figures:
    y = _map("locomds", _cells("snare_cortex", seed), ["X_rna", "X_atac"], seed)
    gaps = KDTree(y).query(y, 6)[0][:, -1]
    return {"share of cells that are not drawn in empty space": np.mean(gaps < 6 * np.median(gaps))}


def rare_types(seed: int) -> Figures:
    """Measure the types of stephenson that have 10 to 100 cells, beside the map's width."""
    adata = _cells("stephenson", seed)
    y, labels = _map("locomds", adata, TRIO, seed), adata.obs["label"]
    sizes = labels.value_counts()
    rare = (y[(labels == name).to_numpy()] for name in sizes.index[sizes.between(10, 100)])
    radii = [np.median(np.linalg.norm(own - np.median(own, axis=0), axis=1)) for own in rare]
    return {"median radius of the rare types, in % of the map": 100 * np.median(radii) / np.ptp(y)}


def _with_moved_cells(seed: int) -> tuple[AnnData, np.ndarray]:
    adata, rng = _cells("duo8eq", seed), np.random.default_rng(seed)
    guests, hosts = ((adata.obs["label"] == _DUO[kind]).to_numpy() for kind in ("small", "large"))
    adata.obsm["X_umap"], moved = faults.misplace(adata.obsm["X_umap"], guests, hosts, rng)
    return adata, moved


def _purity_among_others(adata: AnnData, y: np.ndarray, cells: np.ndarray) -> float:
    """Return the purity of some cells among the others."""
    labels = adata.obs["label"].to_numpy()
    return np.mean(labels[~cells][KDTree(y[~cells]).query(y[cells], 10)[1]] == labels[cells, None])


def misplaced(seed: int) -> Figures:
    adata, moved = _with_moved_cells(seed)
    y = _map("locomds", adata, TRIO, seed)
    return {"purity of cells that one input map misplaces": _purity_among_others(adata, y, moved)}


def useless_views(seed: int) -> Figures:
    """Add two maps of noise. A single one would be imputed from the other views, cell by cell."""
    adata = _cells("duo8eq", seed)
    noise = np.random.default_rng(seed).normal(size=(2, adata.n_obs, 2))
    adata.obsm["X_a"], adata.obsm["X_b"] = noise
    clean, y = (_map("locomds", adata, TRIO[1:] + more, seed) for more in ([], ["X_a", "X_b"]))
    similarity = metrics.mantel(y[::4], clean[::4])
    return {"similarity of the maps made with and without two views of noise": similarity}


def far_cells(seed: int) -> Figures:
    x = (adata := _cells("duo8eq", seed)).obsm["X_umap"]
    x[:3] += 1000 * x.std() * np.random.default_rng(seed).normal(size=(3, 2))
    y = _map("comds", adata, TRIO[:2], seed)
    return {
        "purity of `comds` when three cells are extreme outliers": _pure(adata, _nearest(y)).mean()
    }


def far_tail(seed: int) -> Figures:
    y = _map("dreams", _cells("stephenson", seed), "X_pca", seed)
    return {"share of the plot filled by `dreams` on stephenson": metrics.fill(y)}


def missing_maps(seed: int) -> Figures:
    def measure(adata: AnnData) -> Figures:
        lacking = np.arange(adata.n_obs) % 3 == 0
        adata.obsm["X_umap"][lacking] = adata.obsm["X_tsne"][lacking] = np.nan
        y = _map("locomds", adata, TRIO, seed)
        return {"purity of cells that the input maps lack": _purity_among_others(adata, y, lacking)}

    return _mean(_SMALL[:2], seed, measure)


def noisy_pairs(seed: int) -> Figures:
    rng, labels = np.random.default_rng(0), np.arange(2000) % 6
    views = 1.5 * rng.normal(size=(2, 6, 8))[:, labels] + rng.normal(size=(2, 2000, 8))
    found = _tenth_paired(annotated({"rna": views[0], "atac": views[1]}, labels), seed)
    return {f"{name}, in noisy simulated data": value for name, value in found.items()}


def few_pairs(seed: int) -> Figures:
    return _tenth_paired(_cells("multiome", seed), seed)


def _tenth_paired(adata: AnnData, seed: int) -> Figures:
    kinds = np.random.default_rng(seed).choice(3, adata.n_obs, p=[0.1, 0.45, 0.45])
    adata.obsm["X_rna"][kinds == 2] = adata.obsm["X_atac"][kinds == 1] = np.nan
    nearest = _nearest(_map("locomds", adata, ["X_rna", "X_atac"], seed))
    mixing = np.mean((kinds[nearest] == 3 - kinds[:, None])[kinds > 0]) / 0.45
    return {
        "purity when a tenth of cells have both modalities": _pure(adata, nearest).mean(),
        "mixing of RNA-only and ATAC-only cells": mixing,
    }


def rare_landmarks(seed: int) -> Figures:
    rng, labels = (
        np.random.default_rng(seed),
        np.r_[np.repeat(3 + np.arange(6), 10), np.arange(30_000) % 3],
    )
    truth = np.random.default_rng(0).normal(size=(9, 10))[labels] * 3 + rng.normal(
        size=(len(labels), 10)
    )
    adata = annotated({v: truth + 0.2 * rng.normal(size=truth.shape) for v in "ab"}, labels)
    y = _map("locomds", adata, None, seed, n_landmarks=500)
    found = {"purity of 10-cell types among 30,000 cells": _pure(adata, _nearest(y))[:60].mean()}
    _map("comds", adata := public("stuart"), EIGHT, seed, n_landmarks=300)
    return found | {
        "negated stress on stuart with 300 landmarks": -100 * adata.obs["map_stress"].mean()
    }


def joint_graphs(seed: int) -> Figures:
    return _mean(PAIRED, seed, lambda a: {"purity": _pure(a, _graph(a, seed)).mean()})


def joint_maps(seed: int) -> Figures:
    def measure(adata: AnnData) -> Figures:
        y = _map("multisne", adata, list(adata.obsm), seed)
        whole = 1 - metrics.broken(y, adata.obs["label"].cat.codes.to_numpy())
        return {"purity in maps": _pure(adata, _nearest(y)).mean(), _WHOLE: whole}

    digits = measure(_cells("digits", seed))["purity in maps"]
    return _mean(PAIRED, seed, measure) | {"purity on digits": digits}


def cell_lines(seed: int) -> Figures:
    rng, labels = np.random.default_rng(seed), np.arange(1000) % 2
    rna = rng.normal(size=(1000, 10)) + 6 * np.outer(labels, np.eye(10)[0])
    adata = annotated({"rna": rna, "atac": rng.normal(size=(1000, 4)) * [3, 2, 1, 1]}, labels)
    _graph(adata, seed)
    weight = adata.uns["consensus"]["weights"][0]
    return {"weight of a modality that separates two types, beside one of noise": weight}


def own_types(seed: int) -> Figures:
    rng, labels = np.random.default_rng(seed), np.arange(240) % 3
    rna, atac = (
        rng.normal(size=(240, 6)) + 10 * np.outer(labels == own, np.eye(6)[0]) for own in range(2)
    )
    _graph(adata := annotated({"rna": rna, "atac": atac}, labels), seed)
    share = adata.obsm["consensus_contribution"][labels == 1, 1].mean()
    return {"contribution credited to ATAC for a type that only ATAC separates": share}


def failed_cells(seed: int) -> Figures:
    x = (adata := _cells("multiome", seed)).obsm["X_atac"]
    x[::2] = np.random.default_rng(seed).normal(x.mean(axis=0), x.std(axis=0), x[::2].shape)
    return {"purity of cells whose ATAC failed": _pure(adata, _graph(adata, seed))[::2].mean()}


def hidden_type(seed: int) -> Figures:
    rng, adata = np.random.default_rng(seed), _cells("paul15", seed)
    adata.obsm = {"X_rna": adata.obsm["X_pca"], "X_atac": rng.normal(size=(adata.n_obs, 20))}
    adata.obsm["X_atac"][:20, 0] += 8
    share = np.mean(_graph(adata, seed)[:20] < 20)
    return {"purity of a rare type that only a weak ATAC view separates": share}


def _scores(adata: AnnData, seed: int, key: str = "X_umap") -> pd.DataFrame:
    sct.tl.reliability(adata, key, "X_pca", key_added="map", rng=seed)
    return adata.obs.rename(columns=lambda name: name.removeprefix("map_"))


def clean_maps(seed: int) -> Figures:
    def measure(adata: AnnData) -> Figures:
        shares = [_scores(adata, seed, key)["reliable"].mean() for key in TRIO[1:]]
        return {"reliable cells in maps without a planted fault": np.mean(shares)}

    return _mean(_SMALL, seed, measure)


def dominant_type(seed: int) -> Figures:
    rng, labels, found = np.random.default_rng(seed), np.arange(2000) % 10 == 0, {}
    for shape, spread in [("beside a small one", 1), ("with a trail of cells", 0)]:
        x = rng.normal(size=(2000, 20))
        x[labels, 2] += 14 * (spread or rng.random(labels.sum()))
        adata = annotated({"pca": x, "umap": x[:, :2] + np.outer(x[:, 2] * labels, [1, 0])}, labels)
        share = _scores(adata, seed)["reliable"].mean()
        found[f"reliable cells in a well-drawn large cluster {shape}"] = share
    return found


def uneven_types(seed: int) -> Figures:
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(5), [2400, 400, 60, 12, 5])
    x = rng.normal(size=(len(labels), 10)) + 15 * np.eye(10)[labels]
    adata = annotated({"pca": x}, labels)
    sct.tl.dreams(adata, "X_pca", strength=0, key_added="X_umap", rng=seed)
    passed = _scores(adata, seed)["reliable"].groupby(labels).mean()
    adata.obsm["X_umap"][labels == 0] = 0
    parked = _scores(adata, seed)["reliable"][labels == 0]
    return {
        "reliable cells in a well-drawn type of 2,400 cells": passed[0],
        "reliable cells in a well-drawn type of five cells": passed[4],
        "detection of a type that is drawn at a single point": 1 - parked.mean(),
    }


def planted_faults(seed: int) -> Figures:
    adata, rng = _cells("duo8eq", seed), np.random.default_rng(seed)
    y, of = adata.obsm["X_umap"], {k: (adata.obs["label"] == v).to_numpy() for k, v in _DUO.items()}
    is_parked = np.arange(adata.n_obs) < 0.6 * adata.n_obs
    cases = {
        "a type that is falsely split": faults.split(y, of["large"], rng),
        "a type that is drawn over another": faults.overlay(y, of["small"], of["other"], rng),
        "mixed types that are drawn at a single point": (
            np.where(is_parked[:, None], y.min(axis=0) - 5, y),
            is_parked,
        ),
    }
    found = {}
    for name, (adata.obsm["X_umap"], cells) in cases.items():
        found[f"detection of {name}"] = 1 - _scores(adata, seed)["reliable"][cells].mean()
    own, next_type = ((adata.obs["label"] == t).to_numpy() for t in ("memory.t", "regulatory.t"))
    adata.obsm["X_umap"], moved = faults.misplace(y, own, next_type, rng, count=20)
    rank = _scores(adata, seed)["reliability"].rank(pct=True)[moved].median()
    return found | {"share of cells that score above those moved into a similar type": 1 - rank}


def projections(seed: int) -> Figures:
    def measure(adata: AnnData) -> Figures:
        is_new = np.arange(adata.n_obs) % 4 == 0
        reference, query = adata[~is_new].copy(), adata[is_new].copy()
        y = np.empty((adata.n_obs, 2))
        sct.tl.consensus_map(reference, "X_pca", rng=seed)
        sct.tl.project(query, reference, "consensus_map", labels="label")
        y[~is_new], y[is_new] = (part.obsm["X_consensus_map"] for part in (reference, query))
        is_right = query.obs["consensus_map_label"].astype(str) == query.obs["label"].astype(str)
        return {
            "share of transferred labels that are correct": is_right.mean(),
            "purity": _purity_among_others(adata, y, is_new),
        }

    return _mean(_SMALL, seed, measure)
