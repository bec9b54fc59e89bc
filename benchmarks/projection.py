"""Queries from another batch: their labels, their spread in the map, and types that the atlas lacks."""

import logging
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier

import sc_consensus as sct
from clocks import Row, costs, race
from common import DATA, SEEDS, by_half, marked, peaks, public, with_batch_effect
from counts import like_pbmc

_TEASEQ = {"B.": "B", "NK": "NK", "T.CD4": "CD4 T", "T.CD8": "CD8 T", "Mono.CD14": "CD14 monocyte"}
_KEY = "consensus_map"
# A reference, the arguments that prepare it, and a query.
Case = tuple[AnnData, dict[str, str], AnnData]


def tables() -> Iterator[str]:
    """Yield the tables of labels and of new types."""
    if not DATA.is_dir():
        return
    rows = {name: _median(partial(_of_labels, case)) for name, case in _cases().items()}
    table = by_half(pd.DataFrame(rows).T, [*rows][:6]).drop("All")
    yield marked("Labels", table, {name: name for name in table}, rows_are="Reference, and query")
    rows = {name: _median(partial(_of_part, *part)) for name, part in _parts()}
    table = pd.DataFrame(rows).T
    title = "Queries of one type or of few cells: share of right labels"
    yield marked(title, table, {name: name for name in table}, rows_are="Query")
    rows = {name: _of_new_types(case) for name, case in _cases().items() if name in _LEFT_OUT}
    table = pd.DataFrame({name: own.mean() for name, own in rows.items()}).T
    table.loc["The 14 cases of the first three rows"] = pd.concat([*rows.values()][:3]).mean()
    title = "One type at a time is taken out of the reference"
    yield marked(title, table, {name: name for name in table}, rows_are="Reference, and query")


_LEFT_OUT = (
    "v3, and sorted",
    "Sorted, and v3",
    "Four donors of kang_donors, and the fifth",
    "v3, and teaseq_cite",
    "Control, and stimulated (kang_conditions)",
    "buenrostro_atac, and a third with a simulated effect",
    "v3, and other cells of v3",
)


@cache
def _cases() -> dict[str, Case]:
    blood, kang, teaseq = public("pbmc_integrations"), public("kang_donors"), public("teaseq_cite")
    blood.obsm.clear(), teaseq.obsm.clear()
    blood, kang = blood[::2], kang[::2]
    v3, by_sorting = (blood[blood.obs["batch"] == name] for name in ("10x_v3_cite", "zheng_sorted"))
    types = teaseq.obs["label"].astype(str).str.extract(f"^({'|'.join(_TEASEQ)})")[0].map(_TEASEQ)
    teaseq.obs["label"] = types
    teaseq = teaseq[types.notna(), teaseq.var_names.isin(blood.var_names)]
    is_fifth, treated = kang.obs["batch"].astype(str) == "1488", public("kang_conditions")
    is_control, corrected = treated.obs["condition"] == "ctrl", {"batch": "batch"}
    return {
        "v3, and sorted": (v3, {}, by_sorting),
        "Sorted, and v3": (by_sorting, {}, v3),
        "Four donors of kang_donors, and the fifth": (kang[~is_fifth], corrected, kang[is_fifth]),
        "v3, and teaseq_cite": (v3, {}, teaseq),
        "v3 and sorted with `batch`, and teaseq_cite": (blood, corrected, teaseq),
        "Sorted, and teaseq_cite": (by_sorting, {}, teaseq),
        "teaseq_cite, and v3": (teaseq, {}, v3),
        "Control, and stimulated (kang_conditions)": (
            treated[is_control],
            {},
            treated[~is_control],
        ),
        "snare_counts, and a third with a simulated effect": _split(
            public("snare_counts")[::2], {}
        ),
        "buenrostro_atac, and a third with a simulated effect": _split(
            peaks("buenrostro_atac"), {"assays": "atac"}
        ),
        "v3, and other cells of v3": (v3[::2], {}, v3[1::2]),
    }


def _split(adata: AnnData, options: dict[str, str]) -> Case:
    adata = adata.copy()
    adata.obs["is_query"] = is_query = np.arange(adata.n_obs) % 3 == 0
    return adata[~is_query], options, with_batch_effect(adata[is_query], "is_query", 0)


def _median(measure: Callable[[int], dict[str, float]]) -> pd.Series:
    return pd.DataFrame([measure(seed) for seed in SEEDS]).median()


def _mapped(cells: AnnData, options: dict[str, str], seed: int) -> AnnData:
    atlas = cells.copy()
    sct.tl.consensus_map(atlas, sct.pp.representations(atlas, rng=seed, **options), rng=seed)
    return atlas


def _projected(query: AnnData, atlas: AnnData, **options: object) -> AnnData:
    """Return the projected cells of those types that the atlas has, and whether each is right."""
    found = sct.tl.project(query, atlas, labels="label", copy=True, **options)
    found.obs["is_right"] = found.obs[f"{_KEY}_label"].astype(str) == found.obs["label"].astype(str)
    return found[found.obs["label"].isin(atlas.obs["label"])]


def _of_labels(case: Case, seed: int) -> dict[str, float]:
    atlas = _mapped(*case[:2], seed)
    ours, plain = (_projected(case[2], atlas, correct=own) for own in ("auto", False))
    is_confident = ours.obs[f"{_KEY}_confidence"] > 0.9
    return {
        "Right labels": ours.obs["is_right"].mean(),
        "With `correct=False`": plain.obs["is_right"].mean(),
        "symphonypy": np.nan if "assays" in case[1] else _symphony(case, seed),
        "Confidence above 0.9": is_confident.mean(),
        "Right among those": ours.obs["is_right"][is_confident].mean(),
        "Marked as new": ours.obs[f"{_KEY}_is_new"].mean(),
        "Spread": _spread(ours, atlas, seed),
    }


def _spread(query: AnnData, atlas: AnnData, seed: int) -> float:
    """Return the squares of a grid that the query fills, over those that as many atlas cells fill."""
    y, rng = atlas.obsm[f"X_{_KEY}"], np.random.default_rng(seed)
    filled = np.zeros(2)
    for label in query.obs["label"].unique():
        sides = [own.obsm[f"X_{_KEY}"][own.obs["label"] == label] for own in (query, atlas)]
        for side, cells in enumerate(sides):
            some = rng.permutation(cells)[: min(map(len, sides))]
            filled[side] += len(np.unique((50 * some // np.ptp(y, axis=0).max()), axis=0))
    return filled[0] / filled[1]


def _symphony(case: Case, seed: int) -> float:
    """Use 30 PCs of scaled logs. It needs Harmony, so a single batch is dealt into two at random."""
    import symphonypy

    logging.getLogger("symphonypy").setLevel(logging.ERROR)
    atlas, query = (AnnData(own.X.copy(), own.obs.copy(), own.var[[]]) for own in case[::2])
    sc.pp.filter_genes(atlas, min_cells=1)
    for own in (atlas, query):
        sc.pp.normalize_total(own, target_sum=1e4)
        sc.pp.log1p(own)
    atlas.var["highly_variable"] = True
    sc.pp.scale(atlas, max_value=10)
    sc.pp.pca(atlas, 30)
    if "batch" not in case[1]:
        atlas.obs["batch"] = np.random.default_rng(seed).choice(["a", "b"], atlas.n_obs)
    symphonypy.pp.harmony_integrate(atlas, key="batch", random_seed=seed)
    symphonypy.tl.map_embedding(query, atlas)
    vote = KNeighborsClassifier(10).fit(atlas.obsm["X_pca_harmony"], atlas.obs["label"])
    is_right = vote.predict(query.obsm["X_pca_harmony"]) == query.obs["label"]
    return is_right[query.obs["label"].isin(atlas.obs["label"])].mean()


def _parts() -> Iterator[tuple[str, tuple[Case, AnnData]]]:
    for name in ("v3, and sorted", "Sorted, and v3", "v3, and teaseq_cite"):
        query = (case := _cases()[name])[2]
        yield f"{name}: T cells", (case, query[query.obs["label"].isin(["CD4 T", "CD8 T"])])
        yield f"{name}: NK cells", (case, query[query.obs["label"] == "NK"])
        yield (
            f"{name}: 20 cells",
            (case, query[np.random.default_rng(0).permutation(query.n_obs)[:20]]),
        )


def _of_part(case: Case, query: AnnData, seed: int) -> dict[str, float]:
    atlas = _mapped(*case[:2], seed)
    ways = {"Right labels": "auto", "With `correct=False`": False}
    return {
        way: _projected(query, atlas, correct=x).obs["is_right"].mean() for way, x in ways.items()
    }


def _of_new_types(case: Case) -> pd.DataFrame:
    """Score the query with the reference's counts, and again without them."""
    cells, options, query = case
    query, rows = query[query.obs["label"].isin(cells.obs["label"])], []
    for label in query.obs["label"].unique():
        atlas = _mapped(
            cells[cells.obs["label"] != label], options if "assays" in options else {}, 0
        )
        is_absent, row = (query.obs["label"] == label).to_numpy(), {}
        for remark in ("", " (reference without counts)"):
            atlas.X = None if remark else atlas.X
            obs = sct.tl.project(query, atlas, copy=True).obs
            row[f"AUROC{remark}"] = roc_auc_score(is_absent, obs[f"{_KEY}_novelty"])
            row[f"Its cells marked{remark}"] = obs[f"{_KEY}_is_new"][is_absent].mean()
            row[f"Other cells marked{remark}"] = obs[f"{_KEY}_is_new"][~is_absent].mean()
        rows.append(row)
    return pd.DataFrame(rows)


def projection_cost() -> Iterator[Row]:
    cells = like_pbmc(51_000)
    atlas, query = cells[1000:].copy(), cells[:1000].copy()
    query.obs["lab"] = "other"
    query = with_batch_effect(query, "lab", 0)

    def map_atlas() -> None:
        sct.tl.consensus_map(atlas, sct.pp.representations(atlas))

    theirs, ours = race(map_atlas, lambda: _projected(query, atlas))
    case = "`project`, 1,000 cells of another batch into 50,000 like pbmc10k_cite"
    right = f"Right labels {ours.result.obs['is_right'].mean():.3f}"
    yield costs(case, ours, "mapping that atlas from its counts", theirs, right)


CASES = [projection_cost]
