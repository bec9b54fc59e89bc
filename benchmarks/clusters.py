"""The verdicts of `audit_clusters` where the truth is known, and `clusters` beside scanpy's Leiden."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from mudata import MuData
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.model_selection import cross_val_score

import planted
import sc_consensus as sct
from clocks import Row, costs, memory, race, timed
from common import DATA, available, by_half, markdown, marked, public
from counts import like_pbmc
from sc_consensus.core.clusters.replication import REPLICATED

SEEDS = range(10)
COUNT_SETS = ("zheng_sorted", "packer_counts", "pbmc10k_cite", "snare_counts", "paul15_counts")
CHOSEN_ON = (
    *("zheng_sorted", "packer_counts", "stephenson"),
    *("worm_l2_neurons", "cbmc_cite", "multibench_latent"),
)
SETS = (
    *CHOSEN_ON,
    *("pbmc10k_cite", "snare_counts", "duo8eq", "asap_batches", "pbmc_multiome", "multiome"),
)
_VIEWS = {
    "asap_batches": ["X_harmony"],
    "multibench_latent": ["X_latent"],
    "cbmc_cite": ["X_rna", "X_adt"],
    "pbmc_multiome": ["X_rna", "X_atac"],
    "multiome": ["X_rna", "X_atac"],
}
_EVERY = {"asap_batches": 2, "multibench_latent": 3}  # of the cells is used
_VERDICTS = ["distinct", "continuous", "unsupported", "untested"]
_SUPPORTED = _VERDICTS[:2]
_SMALLEST_TYPE, _SMALLEST_HALF, _HALVED_CELLS = 15, 50, 4000


def _leiden(adata: AnnData, resolution: float, seed: int, **graph: str) -> pd.Series:
    options = {"flavor": "igraph", "n_iterations": 2, "random_state": seed}
    sc.tl.leiden(adata, resolution=resolution, **options, **graph)
    return adata.obs["leiden"]


def _usual_pca(counts: AnnData) -> np.ndarray:
    """Normalise and reduce as scanpy's tutorial does."""
    adata = AnnData(counts.X.copy())
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    if adata.n_vars > 2000:
        sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata)
    return adata.obsm["X_pca"]


def _with_graph(adata: AnnData, x: np.ndarray) -> AnnData:
    """Return the cells with a representation, and scanpy's graph of it."""
    adata = AnnData(adata.X, adata.obs.copy(), adata.var, obsm={"X_pca": x})
    sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
    return adata


def _audit(adata: AnnData, groupby: str, seed: int, **options: str) -> pd.DataFrame:
    """Audit, and add whether a t-test of the log counts finds any gene at a false discovery rate of 5%."""
    table = sct.tl.audit_clusters(adata, groupby, rng=seed, **options).query("other != ''")
    logs = sc.pp.log1p(sc.pp.normalize_total(AnnData(adata.X), copy=True), copy=True).X
    labels = adata.obs[groupby].astype(str).to_numpy()

    def moments(name: str) -> tuple[np.ndarray, np.ndarray, int]:
        x = logs[labels == name].astype(np.float64)
        mean, squares = (np.asarray(own.mean(axis=0)).ravel() for own in (x, x.power(2)))
        return mean, np.sqrt(np.maximum(squares - mean**2, 0)), x.shape[0]

    def differ(first: str, second: str) -> bool:
        p = stats.ttest_ind_from_stats(*moments(first), *moments(second), equal_var=False).pvalue
        return stats.false_discovery_control(np.nan_to_num(p, nan=1)).min() < 0.05

    return table.assign(t_test=list(map(differ, table["group"], table["other"])))


def _of_leiden(adata: AnnData, seed: int, resolutions: tuple[float, ...] = (1,)) -> pd.DataFrame:
    """Audit Leiden's clusters of our graph, and those of scanpy's usual steps."""
    theirs = _with_graph(adata, _usual_pca(adata))
    sct.tl.neighbors(adata, sct.pp.representations(adata))
    tables = []
    for own, graph in ((adata, {"neighbors_key": "consensus"}), (theirs, {})):
        for resolution in resolutions:
            _leiden(own, resolution, seed, **graph)
            tables.append(_audit(own, "leiden", seed))
    return pd.concat(tables)


def _finds(adata: AnnData, seed: int) -> pd.Series:
    sct.tl.clusters(adata, rng=seed)
    return adata.obs["clusters"]


def noise(seed: int, dispersion: float, n_genes: int = planted.GENES) -> tuple[pd.DataFrame, bool]:
    adata = planted.noise(seed, dispersion, n_genes)
    return _of_leiden(adata, seed), _finds(adata, seed).nunique() == 1


def droplets(seed: int) -> tuple[pd.DataFrame, bool]:
    adata = public("ercc_droplets")
    return _of_leiden(adata, seed), _finds(adata, seed).nunique() == 1


def halves(seed: int, kept: float) -> tuple[pd.DataFrame, None]:
    """Cut each type of one count set at random, and keep a share of the molecules in one half."""
    adata, rng = public(COUNT_SETS[seed % len(COUNT_SETS)]), np.random.default_rng(seed)
    adata = adata[rng.permutation(adata.n_obs)[:_HALVED_CELLS]].copy()
    is_thin = rng.random(adata.n_obs) < 0.5
    chances = np.repeat(np.where(is_thin, kept, 1), np.diff(adata.X.indptr))
    adata.X.data[:] = rng.binomial(adata.X.data.astype(int), chances)
    adata.X.eliminate_zeros()
    adata.obs["half"] = adata.obs["label"].astype(str) + np.where(is_thin, "|b", "|a")
    sct.pp.representations(adata)
    table = _audit(adata, "half", seed)
    is_one_type = table["group"].str[:-2] == table["other"].str[:-2]
    return table[is_one_type & (table.filter(like="n_").min(axis=1) >= _SMALLEST_HALF)], None


def gradient(seed: int, *, curved: bool) -> tuple[pd.DataFrame, None]:
    adata = planted.gradient(seed, curved=curved)
    tables = [_of_leiden(adata, seed, (0.3, 1))]
    for count in (2, 3, 5):
        adata.obs["cut"] = (adata.obs["time"] * count).astype(int)
        tables.append(_audit(adata, "cut", seed))
    return pd.concat(tables), None


def six_types(seed: int) -> tuple[pd.DataFrame, bool]:
    adata = planted.types(seed)
    sct.pp.representations(adata)
    found = _finds(adata, seed)
    are_found = found.nunique() == 6 and _matches(adata.obs["label"], found).min() > 0.9
    return _audit(adata, "clusters", seed), are_found


def labelled(seed: int, fewest: int) -> tuple[pd.DataFrame, None]:
    table = _labelled_pairs(seed)
    return table[table.filter(like="n_").min(axis=1) >= fewest], None


@cache
def _labelled_pairs(seed: int) -> pd.DataFrame:
    return pd.concat(
        _audit(_with_views(name), "label", seed).assign(set=name) for name in COUNT_SETS
    )


@cache
def _with_views(name: str) -> AnnData:
    adata = public(name)
    adata = adata[adata.obs["label"] != "unknown"].copy()
    sct.pp.representations(adata)
    return adata


def _classified(name: str, first: str, second: str) -> float:
    """Return the AUROC of a classifier that is given the labels, on cells that it was not fitted to."""
    adata = _with_views(name)
    adata = adata[adata.obs["label"].isin([first, second])]
    is_first = (adata.obs["label"] == first).to_numpy()
    logs = sc.pp.log1p(sc.pp.normalize_total(AnnData(adata.X.copy()), copy=True), copy=True).X
    model = LogisticRegression(class_weight="balanced", max_iter=1000)
    return cross_val_score(model, logs, is_first, cv=5, scoring="roc_auc").mean()


def _not_supported() -> str:
    """List the labelled pairs that are not supported, and whether their counts differ at all."""
    table = pd.concat(map(_labelled_pairs, SEEDS))
    rows = [
        [
            f"{first} and {second} in {name}",
            str(own.filter(like="n_").to_numpy().min()),
            f"`{own['verdict'].mode()[0]}`",
            f"{(own['replication'] >= REPLICATED).sum()} of {len(own)}",
            f"{_classified(name, first, second):.2f}",
        ]
        for (name, first, second), own in table.groupby(["set", "group", "other"])
        if not own["verdict"].isin(_SUPPORTED).all()
    ]
    header = ["Cell types", "Cells in the smaller one", "Commonest verdict"]
    header += ["Seeds in which the difference replicates", "AUROC of a trained classifier"]
    return f"### Labelled types that are not supported\n\n{markdown(header, rows)}"


@dataclass(frozen=True)
class Control:
    """Pairs of clusters whose truth is known."""

    title: str
    run: Callable[[int], tuple[pd.DataFrame, bool | None]]


CONTROLS = [
    Control("Leiden's clusters in Poisson noise", partial(noise, dispersion=0)),
    Control(
        "Leiden's clusters in overdispersed noise",
        partial(noise, dispersion=0.5),
    ),
    Control(
        "Leiden's clusters in noise of 300 genes",
        partial(noise, dispersion=0.1, n_genes=300),
    ),
    Control(
        "Leiden's clusters in noise of 14 features, as in an antibody panel",
        partial(noise, dispersion=0.2, n_genes=14),
    ),
    Control(
        "Leiden's clusters in droplets without cells (ercc_droplets)",
        droplets,
    ),
    Control("Random halves of a real type", partial(halves, kept=1)),
    Control(
        "Random halves of a real type, one thinned to 25% of its counts",
        partial(halves, kept=0.25),
    ),
    Control("Cuts of a simulated straight gradient", partial(gradient, curved=False)),
    Control("Cuts of a simulated curved gradient", partial(gradient, curved=True)),
    Control("Six simulated types, down to 30 of 2,000 cells", six_types),
    Control("Labelled types of the five count sets", partial(labelled, fewest=1)),
    Control("Labelled types of 30 cells or more", partial(labelled, fewest=30)),
]


def _control_row(control: Control) -> list[str]:
    tables, successes = zip(*map(control.run, SEEDS), strict=True)
    table = pd.concat(tables)
    return [
        control.title,
        f"{len(table):,}",
        *(f"{(table['verdict'] == own).mean():.1%}" for own in _VERDICTS),
        f"{table['t_test'].mean():.0%}",
        "" if successes[0] is None else f"{sum(successes)} of {len(successes)}",
    ]


def _stored(name: str, key: str) -> np.ndarray:
    with np.load(DATA / f"{name}.npz") as file:
        return file[key]


def cut_by_donor(seed: int) -> list[bool]:
    """Cut each type of kang_donors between two random sets of donors."""
    adata, rng = public("kang_donors"), np.random.default_rng(seed)
    adata.obs["donor"] = _stored("kang_donors", "batch").astype(str)
    is_first = adata.obs["donor"].isin(rng.choice(adata.obs["donor"].unique(), 2, replace=False))
    adata.obs["cut"] = adata.obs["label"].astype(str) + np.where(is_first, "|a", "|b")
    sct.pp.representations(adata)
    table = sct.tl.audit_clusters(adata, "cut", batch="donor", rng=seed)
    table = table[table["group"].str[:-2] == table["other"].str[:-2]]
    return [*(table["confounder"].str.contains("donor") & (table["verdict"] == "untested"))]


def across_batches(seed: int) -> list[bool]:
    """Audit the types of two strong batches in their uncorrected PCA."""
    adata = public("pbmc_integrations")
    adata.obs["study"] = _stored("pbmc_integrations", "batch").astype(str)
    table = sct.tl.audit_clusters(adata, "label", use_rep="X_pca", batch="study", rng=seed)
    studies = adata.obs.groupby("label", observed=True)["study"].agg(set)
    share = [bool(studies[row.group] & studies[row.other]) for row in table.itertuples()]
    return [*(table["verdict"].isin(_SUPPORTED) == share)]


def simulated_modalities(seed: int) -> list[bool]:
    mdata = planted.seen_by_one(seed)
    sct.pp.representations(mdata, assays="all")
    table = sct.tl.audit_clusters(mdata, "label", rng=seed).set_index(["group", "other"])
    rows = {"atac": table.loc["atac", "base"], "rna": table.loc["base", "rna"]}
    return [[m for m in rows if row[m]] == [name] for name, row in rows.items()]


def only_in_proteins(seed: int) -> list[bool]:
    """Shuffle the RNA among the CD4 and CD8 T cells of pbmc10k_cite."""
    rna = public("pbmc10k_cite")
    rna = rna[rna.obs["label"].isin(["CD4+ T cells", "CD8+ T cells"])]
    proteins = AnnData(rna.obsm["X_adt_counts"].astype(np.float32), rna.obs)
    shuffled = AnnData(rna.X[np.random.default_rng(seed).permutation(rna.n_obs)], rna.obs, rna.var)
    mdata = MuData({"rna": shuffled, "prot": proteins})
    sct.pp.representations(mdata, assays="all")
    row = sct.tl.audit_clusters(mdata, "rna:label", rng=seed).iloc[0]
    return [bool(row["prot"] and not row["rna"])]


NAMINGS = {
    "A type of kang_donors, cut by donor: `untested`, and the donor is named": cut_by_donor,
    "Types of pbmc_integrations: supported if a batch holds both, and only then": across_batches,
    "A simulated type that differs only in RNA or only in ATAC: that modality alone is named": (
        simulated_modalities
    ),
    "CD4 and CD8 T cells with shuffled RNA: the proteins alone are named": only_in_proteins,
}


def _naming_row(title: str) -> list[str]:
    found = [right for seed in SEEDS for right in NAMINGS[title](seed)]
    return [title, f"{sum(found)} of {len(found)}"]


def _matches(labels: pd.Series, found: pd.Series) -> np.ndarray:
    """Return the F1 score of the best cluster for each type that is large enough."""
    both = pd.crosstab(labels, found).to_numpy()
    sizes = both.sum(axis=1)
    return (2 * both / (sizes[:, None] + both.sum(axis=0))).max(axis=1)[sizes >= _SMALLEST_TYPE]


def _quality(labels: pd.Series, found: pd.Series) -> np.ndarray:
    labels, found = labels[labels != "unknown"], found[labels != "unknown"]
    return np.array([adjusted_rand_score(labels, found), _matches(labels, found).mean()])


def against_leiden(name: str) -> pd.Series:
    """Return the means over the seeds. scanpy gets the usual PCA, or else the first of our views."""
    adata = public(name)[:: _EVERY.get(name, 1)].copy()
    keys = sct.pp.representations(adata) if adata.n_vars else _VIEWS.get(name, ["X_pca"])
    theirs = _with_graph(adata, _usual_pca(adata) if adata.n_vars else adata.obsm[keys[0]])
    labels, runs = adata.obs["label"], []
    for seed in SEEDS:
        sct.tl.clusters(adata, keys, rng=seed)
        found = adata.obs["clusters"]
        ours, usual, coarse = (
            _quality(labels, own)
            for own in (found, _leiden(theirs, 1, seed), _leiden(theirs, 0.3, seed))
        )
        runs.append([*ours, *(ours - usual), *(ours - coarse), _foretold(adata.obs)])
    return pd.DataFrame(runs, columns=[*_QUALITY, *_GAINS, "foretold"]).mean()


def _foretold(obs: pd.DataFrame) -> float:
    """Return the AUROC of the confidence, for whether a cell has the commonest label of its cluster."""
    obs = obs[obs["label"] != "unknown"]
    commonest = pd.crosstab(obs["clusters"], obs["label"]).idxmax(axis=1).astype(str)
    is_right = obs["label"].astype(str) == obs["clusters"].astype(str).map(commonest.rename(str))
    return roc_auc_score(is_right, obs["clusters_confidence"])


_QUALITY = {"ari": "ARI", "f1": "Type F1"}
_GAINS = {
    "ari_gain": "Gain in ARI over Leiden at resolution 1",
    "f1_gain": "Gain in type F1 over Leiden at resolution 1",
    "ari_coarse": "Gain in ARI over Leiden at resolution 0.3",
    "f1_coarse": "Gain in type F1 over Leiden at resolution 0.3",
}


def tables() -> Iterator[str]:
    header = [
        "The clusters that are tested",
        "Pairs, over ten seeds",
        *(f"`{own}`" for own in _VERDICTS),
    ]
    header += [
        "Pairs for which a t-test finds markers",
        "Seeds in which `clusters` finds the true clusters",
    ]
    yield f"### Verdicts\n\n{markdown(header, list(map(_control_row, CONTROLS)))}"
    yield _not_supported()
    rows = list(map(_naming_row, NAMINGS))
    header = ["Case, and the right answer", "Answered rightly"]
    yield f"### Batches and modalities\n\n{markdown(header, rows)}"
    table = pd.DataFrame({name: against_leiden(name) for name, _ in available(SETS)}).T
    table, gains = by_half(table, CHOSEN_ON), [*_GAINS.items()]
    columns = _QUALITY | {
        "foretold": "AUROC of `clusters_confidence` for a correctly clustered cell"
    }
    yield marked("`clusters` against the published labels", table, columns)
    yield marked("`clusters` against scanpy's Leiden", table, dict(gains[:2]), "+")
    yield marked(
        "`clusters` against Leiden at our starting resolution", table, dict(gains[2:]), "+"
    )


def _clustered(n_cells: int) -> AnnData:
    """Return cells like pbmc10k_cite with our views, in 30 clusters of k-means."""
    from sklearn.cluster import KMeans

    adata = like_pbmc(n_cells)
    x = adata.obsm[sct.pp.representations(adata)[0]]
    adata.obs["cluster"] = pd.Categorical(KMeans(30, n_init=1, random_state=0).fit_predict(x))
    return adata


def audit_of_clusters() -> Iterator[Row]:
    adata = _clustered(100_000)
    sct.tl.audit_clusters(adata[:3000].copy(), "cluster")
    audit = partial(sct.tl.audit_clusters, adata, "cluster")
    ours, theirs = race(audit, partial(_usual_pca, adata), warm_up=False)
    case = "`audit_clusters`, 100,000 cells like pbmc10k_cite in 30 clusters"
    yield costs(case, ours, "scanpy's normalising and PCA", theirs, f"{len(ours.result)} pairs")


def clusters_million() -> Iterator[Row]:
    """Audit near copies of 50,000 cells, with the counts in a store and the views in memory."""
    import zarr

    chunk, copies = _clustered(50_000), 20
    with tempfile.TemporaryDirectory() as folder:
        ad.AnnData(shape=(copies * chunk.n_obs, chunk.n_vars)).write_zarr(
            path := Path(folder) / "a.zarr"
        )
        store = zarr.open_group(path, use_consolidated=False)
        chunk.X.indptr = chunk.X.indptr.astype(np.int64)
        ad.io.write_elem(store, "X", chunk.X)
        for seed in range(copies - 1):
            # Some counts are raised, since exact copies would be tested only once.
            other = chunk.X.copy()
            other.data += np.random.default_rng(seed).random(other.nnz, np.float32) < 0.02
            other.indptr = other.indptr.astype(np.int64)
            ad.io.sparse_dataset(store["X"]).append(other)
        atlas = AnnData(ad.io.sparse_dataset(store["X"]), var=chunk.var)
        atlas.obsm = {key: np.tile(x, (copies, 1)) for key, x in chunk.obsm.items()}
        atlas.obs["cluster"] = pd.Categorical(np.tile(chunk.obs["cluster"], copies))
        atlas.uns = chunk.uns
        seconds = timed(partial(sct.tl.audit_clusters, atlas, "cluster")).seconds
    case = "`audit_clusters` from zarr, 1,000,000 cells in 30 clusters"
    yield Row(case, f"{seconds:.0f} s")
    yield memory(case)


CASES = [audit_of_clusters, clusters_million]
