"""What else can part cells: conditions, dying cells, covariates and saturated peaks."""

import anndata as ad
import numpy as np
import pytest
from mudata import MuData
from scipy import sparse
from sklearn.metrics import roc_auc_score

import sc_consensus as sct
from helpers.counts import counts, noise, study, with_proteins
from helpers.storage import reopened
from sc_consensus.core.clusters.covariates import auroc
from sc_consensus.core.counts.saturation import desaturated


def prepared(adata, **options):
    sct.pp.representations(adata, n_comps=15, **options)
    return adata


def by_pair(adata, groupby, **options):
    return sct.tl.audit_clusters(adata, groupby, **options).set_index(["group", "other"])


def by_cluster(adata, groupby, **options):
    return sct.tl.audit_clusters(adata, groupby, by="cluster", **options).set_index("group")


@pytest.fixture(scope="module")
def treated():
    adata = prepared(study(), batch="sample", condition="treatment")
    adata.obs["state"] = adata.obs["label"].astype(str) + adata.obs["treatment"].astype(str)
    return adata


def test_a_split_that_goes_with_the_condition_is_a_finding(treated):
    table = by_pair(treated, "state")
    for label in "01":
        row = table.loc[f"{label}ctrl", f"{label}stim"]
        assert (row["verdict"], row["confounder"]) == ("distinct", "")
        assert "goes with treatment (treatment is ctrl in 100% of" in row["sentence"]
        assert "this is its response" in row["sentence"]
    assert table["sentence"].str.contains("goes with").sum() == 2
    sct.tl.clusters(found := treated.copy())  # with no warning of a batch effect
    assert found.obs["clusters"].nunique() == 4


def test_a_cluster_of_one_sample_is_no_finding_about_its_condition(treated):
    adata = treated[treated.obs["label"] == 0].copy()
    adata.obs["own"] = np.where(adata.obs["sample"] == "stim A", "sample", "control")
    adata.obs["own"] = adata.obs["own"].where(adata.obs["sample"] != "stim B")
    (row,) = sct.tl.audit_clusters(adata, "own").itertuples()
    assert (row.verdict, row.confounder) == ("untested", "sample")


def with_dying_cells(names):
    """Every cell has 4% mitochondrial counts, and 80 of type 0 have 60%."""
    adata, rng = counts(n_types=2), np.random.default_rng(0)
    is_dying = (adata.obs["label"] == 0).to_numpy() & (np.arange(600) < 160)
    odds = np.where(is_dying, 1.5, 0.04)[:, None] * np.asarray(adata.X.sum(axis=1))
    x = np.hstack([adata.X.toarray(), rng.poisson(odds / 10, (600, 10))]).astype(np.float32)
    x[is_dying] = rng.binomial(x[is_dying].astype(int), 0.4)  # so that their depth is usual
    adata = ad.AnnData(x, adata.obs)
    adata.var_names = [f"g{j}" for j in range(400)] + [f"{names}{j}" for j in range(10)]
    adata.obs["cluster"] = np.where(is_dying, "dying", adata.obs["label"].astype(str))
    return prepared(adata)


@pytest.mark.parametrize("shown_by", ["MT-", "mt-", "symbols", "pct_counts_mt", "percent_mito"])
def test_dying_cells_are_named(shown_by):
    adata = with_dying_cells(shown_by if shown_by.endswith("-") else "ENSG")
    shares = adata.X[:, 400:].sum(axis=1) / adata.X.sum(axis=1)
    if shown_by == "symbols":
        adata.var["symbol"] = adata.var_names.str.replace("ENSG", "MT-ND")
    elif not shown_by.endswith("-"):
        adata.obs[shown_by] = shares * (100 if shown_by == "pct_counts_mt" else 1)
    table = by_pair(adata, "cluster")
    row = table.loc["0", "dying"]
    assert row["confounder"] == "mitochondria"
    assert (
        "60% of the counts of dying are mitochondrial, against 4% in cluster 0" in row["sentence"]
    )
    assert "keep them apart" not in row["sentence"]
    rows = by_cluster(adata, "cluster")
    assert rows["confounder"].to_dict() == {"0": "", "1": "", "dying": "mitochondria"}


def test_covariates_are_named_only_where_they_go_with_a_split():
    adata, rng = prepared(counts(n_types=3)), np.random.default_rng(0)
    is_odd = (adata.obs["label"] == 2).to_numpy()
    adata.obs["doublet_score"] = rng.random(600) + 2 * is_odd
    adata.obs["phase"] = np.where(is_odd, "S", rng.choice(["G1", "G2M", None], 600))
    adata.obs["unrelated"] = rng.random(600)
    options = {"covariates": ["doublet_score", "phase", "unrelated"]}
    for pair, row in by_pair(adata, "label", **options).iterrows():
        assert row["confounder"] == ("doublet_score, phase" if "2" in pair else "")
    assert by_cluster(adata, "label", **options)["confounder"].tolist() == [
        *("", "", "doublet_score, phase")
    ]
    with pytest.raises(KeyError, match="Did you mean 'phase'"):
        sct.tl.audit_clusters(adata, "label", covariates="phases")


def test_each_cluster_gets_one_row_and_two_populations_are_found():
    adata = prepared(counts(900, n_types=3, rare=40))
    names = adata.obs["label"].map({0: "A", 1: "B", 2: "C", 3: "C"}).astype(str)
    adata.obs["cluster"] = names.mask((names == "A") & (np.arange(900) % 2 == 0), "A2")
    rows = by_cluster(adata, "cluster")
    assert rows["n_cells"].to_dict() == adata.obs["cluster"].value_counts().to_dict()
    assert rows["merge_with"].to_dict() == {"A": "A2", "A2": "A", "B": "", "C": ""}
    assert rows["has_two_populations"].tolist() == [False, False, False, True]
    assert "two separate populations, of 287 and 40 cells" in rows.loc["C", "sentence"]
    assert rows.loc["B", "sentence"].endswith("keep it.")
    with pytest.raises(ValueError, match="`by` must be one of 'pair', 'cluster'"):
        sct.tl.audit_clusters(adata, "cluster", by="clusters")


@pytest.mark.parametrize("kind", ["noise", "gradient"])
def test_noise_and_a_gradient_are_one_population(kind):
    rng, adata = np.random.default_rng(0), noise(theta=5)
    if kind == "gradient":
        logs = rng.normal(size=400) + np.outer(rng.random(800) - 0.5, rng.normal(size=400))
        adata = ad.AnnData(rng.poisson(np.exp(logs)).astype(np.float32))
    adata.obs["all"] = "one"
    assert not by_cluster(prepared(adata), "all")["has_two_populations"].any()


def test_the_auroc_says_which_modality_separates_two_clusters():
    rna = counts(n_types=1)
    rna.obs["label"] = (np.arange(600) % 2).astype(str)
    rna.obs["label"] = rna.obs["label"].astype("category")
    mdata = MuData({"rna": rna, "prot": with_proteins(rna)})
    prepared(mdata, assays="all")
    (row,) = sct.tl.audit_clusters(mdata, "rna:label").itertuples()
    assert row.prot_auroc > 0.99
    assert abs(row.rna_auroc - 0.5) < 0.12


def test_the_auroc_is_scikit_learns():
    first, second = np.random.default_rng(0).integers([[5], [8]], size=(2, 50))
    expected = roc_auc_score(np.arange(100) >= 50, np.r_[first, second])
    assert auroc(first, second) == pytest.approx(expected)


@pytest.mark.parametrize("marker", [-1, "", " "])
def test_unassigned_cells_are_no_cluster(marker):
    adata = prepared(counts(n_types=2))
    labels = adata.obs["label"].astype(type(marker))
    adata.obs["cluster"] = labels.mask(np.arange(600) % 7 == 0, marker)
    (row,) = sct.tl.audit_clusters(adata, "cluster").itertuples()
    assert (row.group, row.other, row.n_group + row.n_other) == ("0", "1", 514)


def fragments(n_types, n=400, n_peaks=20_000, seed=0):
    """Return counts in peaks of very unequal shares, at log-normal depths."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    shares = np.exp(1.5 * fixed.normal(size=n_peaks) + (fixed.random((n_types, n_peaks)) < 0.1))
    depths, labels = 3000 * np.exp(0.8 * rng.normal(size=n)), np.arange(n) % n_types
    rates = depths[:, None] * (shares / shares.sum(axis=1, keepdims=True))[labels]
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
    adata.obs["label"], adata.obs["is_deep"] = labels.astype(str), depths > 3000
    return adata


def binary(adata):
    return ad.AnnData((adata.X > 0).astype(np.float32), adata.obs)


def test_saturation_is_undone():
    whole = fragments(1)
    found = desaturated(binary(whole).X)
    ratios = np.ravel(found.sum(axis=1)) / np.ravel(whole.X.sum(axis=1))
    assert abs(np.median(ratios[whole.obs["is_deep"]]) - 1) < 0.05
    assert np.median(whole.X.getnnz(axis=1) / np.ravel(whole.X.sum(axis=1))) < 0.8


@pytest.mark.parametrize("form", [binary, lambda adata: adata], ids=["binary", "counts"])
def test_depth_alone_does_not_replicate_in_peaks(form):
    adata = prepared(form(fragments(1)), assays="atac")
    (row,) = sct.tl.audit_clusters(adata, "is_deep").itertuples()
    assert (row.verdict, row.confounder) == ("unsupported", "depth")
    sct.tl.clusters(adata)
    assert adata.obs["clusters"].nunique() == 1


@pytest.mark.extended
def test_binary_peaks_keep_their_types_and_take_new_cells(tmp_path):
    atlas = prepared(binary(fragments(2)), assays="atac")
    assert by_pair(atlas, "label")["verdict"].tolist() == ["distinct"]
    sct.tl.consensus_map(atlas)
    atlas, query = reopened(atlas, tmp_path / "atlas.h5ad"), fragments(2, 100, seed=1)
    sct.tl.project(query, atlas, labels="label")
    assert (query.obs["consensus_map_label"] == query.obs["label"]).mean() > 0.95
