"""`tl.audit_clusters` and `tl.clusters`, on cells whose truth is known."""

import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.text import Text
from mudata import MuData
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import sc_consensus as sct
from helpers.cells import annotated
from helpers.counts import counts, with_proteins
from helpers.storage import frozen, reopened
from sc_consensus._feedback import ConsensusWarning
from sc_consensus.cli import main


def prepared(adata):
    sct.pp.representations(adata, n_comps=15)
    return adata


@pytest.fixture(scope="module")
def _types():
    return prepared(counts(n_types=3, rare=40))


@pytest.fixture
def types(_types):
    """Three types of about 190 cells, and the rare type 3."""
    return _types.copy()


def by_pair(table):
    return table.set_index(["group", "other"]).sort_index()


def cut(adata, is_cut):
    """Move some cells of type 0 to a cluster of their own."""
    adata.obs["cut"] = adata.obs["label"].astype(str).mask(is_cut & (adata.obs["label"] == 0), "0b")
    return adata


def gradient(n=900):
    rng = np.random.default_rng(0)
    time = rng.random(n)
    rates = np.exp(rng.normal(size=400) + np.outer(time - 0.5, rng.normal(size=400)))
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
    adata.obs["third"] = (3 * time).astype(int)
    return prepared(adata)


def test_types_are_distinct_and_every_one_has_a_row(types):
    before = frozen(types)
    table = sct.tl.audit_clusters(types, "label")
    assert frozen(types) == before
    assert list(table.columns[:6]) == ["group", "other", "verdict", "confounder", "markers", "rna"]
    assert {*table["group"], *table["other"]} == {"0", "1", "2", "3"}
    assert (table["verdict"] == "distinct").all()
    assert table["rna"].all()
    assert (table["confounder"] == "").all()
    assert table["sentence"].str.endswith("keep them apart.").all()
    assert table.query("other == '3'")["n_other"].iloc[0] == 40


def test_markers_are_among_scanpys_and_may_be_symbols(types):
    types.var["symbol"] = types.var_names.str.upper()
    row = sct.tl.audit_clusters(types, "label", gene_symbols="symbol").iloc[0]
    sc.pp.normalize_total(types), sc.pp.log1p(types)
    types.obs["label"] = types.obs["label"].cat.rename_categories(str)
    sides = dict(side.split(": ") for side in row["markers"].split("; "))
    for own, other in ((row["group"], row["other"]), (row["other"], row["group"])):
        sc.tl.rank_genes_groups(types, "label", groups=[own], reference=other, method="t-test")
        best = types.uns["rank_genes_groups"]["names"][own][:8]
        assert len(sides[own].split(", ")) == 3
        assert set(sides[own].split(", ")) <= {name.upper() for name in best}


def test_clusters_of_noise_are_unsupported_and_we_find_one():
    adata = prepared(counts(n_types=1))
    adata.obs["kmeans"] = KMeans(4, random_state=0).fit_predict(adata.obsm["X_rep_log"])
    table = sct.tl.audit_clusters(adata, "kmeans")
    assert (table["verdict"] == "unsupported").all()
    assert (table["markers"] == "").all()
    sct.tl.clusters(adata, resolution=1.5)
    assert adata.obs["clusters"].nunique() == 1
    assert adata.uns["clusters"]["n_merged"] > 1
    (row,) = sct.tl.audit_clusters(adata, "clusters").itertuples()
    assert (row.group, row.other, row.verdict, row.n_group) == ("0", "", "untested", 600)


def test_a_type_too_small_for_a_gap_is_not_called_continuous(types):
    first, second = (np.flatnonzero(types.obs["label"] == label) for label in (0, 1))
    few = types[np.r_[first, second[:8]]].copy()
    (row,) = sct.tl.audit_clusters(few, "label").itertuples()
    assert (row.verdict, row.rna, row.n_other) == ("untested", True, 8)
    assert "seem to lie apart, but there are too few cells to confirm a gap" in row.sentence
    assert row.valley == 1


def test_cuts_of_a_gradient_are_continuous():
    table = by_pair(sct.tl.audit_clusters(gradient(), "third"))
    assert table["verdict"].to_dict() == {("0", "1"): "continuous", ("1", "2"): "continuous"}


def test_a_gap_that_depth_made_is_unsupported_and_depth_is_named():
    adata, rng = counts(n_types=1, n_genes=1000), np.random.default_rng(0)
    adata.obs["thin"] = np.arange(600) % 2 == 1
    deep = rng.poisson(np.asarray(adata.X.mean(axis=0)) * np.where(adata.obs[["thin"]], 1, 6))
    adata.X = sparse.csr_matrix(deep, dtype=np.float32)
    sc.pp.normalize_total(adata, target_sum=1e4), sc.pp.log1p(adata), sc.pp.pca(adata, 10)
    (row,) = sct.tl.audit_clusters(adata, "thin").itertuples()
    assert row.valley < 0.1
    assert (row.verdict, row.confounder, row.markers) == ("unsupported", "depth", "")
    assert "False has 6.0 times as many counts" in row.sentence


def test_a_type_cut_by_batch_cannot_be_told_from_a_batch_effect():
    adata = prepared(counts(800, n_types=2, batches=2))
    cut(adata, adata.obs["batch"] == 1).obs.rename(columns={"batch": "donor"}, inplace=True)
    assert by_pair(sct.tl.audit_clusters(adata, "cut")).loc[("0", "0b"), "rna"]
    table = by_pair(sct.tl.audit_clusters(adata, "cut", batch="donor"))
    row = table.loc["0", "0b"]
    assert (row["verdict"], row["confounder"]) == ("untested", "donor")
    assert "no batch of donor holds both" in row["sentence"]
    assert (table.drop(("0", "0b"))["verdict"] == "distinct").all()

    cut(adata, (adata.obs["donor"] == 1) ^ (np.arange(800) % 7 == 0))
    adata.obs["lane"] = "only"
    row = by_pair(sct.tl.audit_clusters(adata, "cut", batch=["donor", "lane"])).loc["0", "0b"]
    assert (row["verdict"], row["confounder"]) == ("unsupported", "donor + lane")


def test_clusters_warns_of_uncorrected_batches():
    adata = counts(n_types=2)
    adata.obs["batch"] = adata.obs["label"]
    with pytest.warns(ConsensusWarning, match="1 pair of neighbouring .* share no batch"):
        sct.tl.clusters(prepared(adata), batch="batch")
    assert sct.tl.audit_clusters(adata, "clusters")["confounder"].tolist() == ["batch"]


def test_the_corrected_batches_are_the_default():
    pytest.importorskip("harmonypy")
    adata = counts(300, n_types=2, batches=2)
    sct.pp.representations(adata, batch="batch", n_comps=5)
    assert "within batches" in sct.tl.audit_clusters(adata, "label")["sentence"][0]


def one_sees_each(n=450):
    """Only the RNA sets type 1 apart, and only the proteins type 2."""
    labels = np.arange(n) % 3
    rna = counts(2 * n, n_types=2)[2 * np.arange(n) + (labels == 1)].copy()
    rna.obs["label"] = pd.Categorical(labels == 2)
    rng = np.random.default_rng(0)
    prot = with_proteins(rna)
    prot.X = rng.poisson(20 + 80 * np.outer(labels == 2, np.arange(10) < 4)).astype(np.float32)
    prot.obsm["X_pca"] = np.log1p(prot.X)
    mdata = MuData({"rna": prepared(rna), "prot": prot})
    mdata.obs["type"] = labels
    return mdata


def test_the_modality_that_sees_a_split_is_named():
    mdata = one_sees_each()
    table = by_pair(sct.tl.audit_clusters(mdata, "type"))
    assert (table["verdict"] == "distinct").all()
    assert table.loc[("0", "1"), ["rna", "prot"]].tolist() == [True, False]
    assert table.loc[("0", "2"), ["rna", "prot"]].tolist() == [False, True]
    assert "differ in prot (not in rna)" in table.loc[("0", "2"), "sentence"]
    assert "2: p" in table.loc[("0", "2"), "markers"]


def test_the_total_of_an_antibody_panel_is_depth_only_if_there_is_no_other():
    mdata = one_sees_each()
    assert by_pair(sct.tl.audit_clusters(mdata, "type")).loc[("0", "2"), "confounder"] == ""
    proteins = mdata["prot"].copy()
    proteins.obs["type"] = mdata.obs["type"]
    assert "depth" in sct.tl.audit_clusters(proteins, "type")["confounder"].tolist()


def test_clusters_of_a_mudata_are_stored_on_it(types):
    prot = with_proteins(types)
    prot.obsm["X_pca"] = np.log1p(prot.X)
    mdata = MuData({"rna": types, "prot": prot})
    sct.tl.clusters(mdata)
    assert adjusted_rand_score(types.obs["label"], mdata.obs["clusters"]) > 0.98
    assert sct.tl.audit_clusters(mdata, "clusters")[["rna", "prot"]].all(axis=None)


def test_a_modality_that_was_never_reduced_still_supports_a_split(types):
    peaks = counts(n_types=3, rare=40, seed=1)
    peaks.obs_names, peaks.var_names = types.obs_names, [f"chr1:{j}00-{j}50" for j in range(1, 401)]
    table = sct.tl.audit_clusters(MuData({"rna": types, "atac": peaks}), "rna:label")
    assert table["atac"].all()
    assert "atac" not in table.attrs["use_rep"]


def test_the_assays_of_one_matrix_are_told_apart_and_hashtags_ignored():
    mdata = one_sees_each()
    tags = ad.AnnData(np.tile(200 * np.eye(6, dtype=np.float32), (75, 1)) + 1, mdata["rna"].obs[[]])
    parts = {"Gene Expression": mdata["rna"], "Antibody Capture": mdata["prot"], "HTO": tags}
    adata = ad.concat(parts, axis=1, label="feature_types")
    adata.obs["type"] = mdata.obs["type"].mask(np.arange(450) % 6 == 0, 3)
    sct.pp.representations(adata, assays="all", n_comps=10)
    table = by_pair(sct.tl.audit_clusters(adata, "type"))
    assert table.select_dtypes("boolean").columns.tolist() == ["rna", "protein"]
    assert table.loc[("0", "3"), "verdict"] == "unsupported"
    assert table.query("group == '2' or other == '2'")["protein"].all()


def test_a_modality_without_counts_is_not_overruled_by_the_others():
    mdata = one_sees_each()
    mdata["prot"].X = mdata["prot"].X - 30
    mdata.obs["halved"] = mdata.obs["type"].mask(np.arange(450) % 6 == 0, 3)
    table = by_pair(sct.tl.audit_clusters(mdata, "type"))
    assert table.loc[("0", "2"), ["verdict", "rna", "prot"]].tolist() == ["distinct", False, True]
    row = by_pair(sct.tl.audit_clusters(mdata, "halved")).loc["0", "3"]
    assert (row["verdict"], row["prot"]) == ("untested", pd.NA)
    assert "no counts of prot" in row["sentence"]


def test_modalities_may_lack_cells_and_differ_in_order():
    whole = one_sees_each()
    mdata = MuData({"rna": whole["rna"][60:].copy(), "prot": whole["prot"][389::-1].copy()})
    mdata.obs["type"] = whole.obs["type"]
    table = by_pair(sct.tl.audit_clusters(mdata, "type"))
    assert table.loc[[("0", "1"), ("0", "2")], "prot"].tolist() == [False, True]
    assert table["n_group"].iloc[0] == 150


def test_a_representation_alone_shows_only_gaps(types):
    adata = annotated({"pca": types.obsm["X_rep_log"]}, types.obs["label"])
    adata.obs["total_counts"] = np.where(np.arange(600) % 2, 1000, 3000)
    table = by_pair(sct.tl.audit_clusters(cut(adata, np.arange(600) % 2 == 0), "cut"))
    assert table.loc[("0", "0b"), ["verdict", "confounder"]].tolist() == ["untested", "depth"]
    assert (table.drop(("0", "0b"))["verdict"] == "distinct").all()
    assert table["replication"].isna().all()
    assert table["sentence"].str.contains("no counts").all()


def with_matrix(adata, x):
    return ad.AnnData(x, adata.obs, obsm={"X_pca": adata.obsm["X_rep_log"]})


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("value", [0, 1])
def test_a_placeholder_matrix_is_no_evidence(types, value, form):
    adata = with_matrix(types, form(np.full((600, 50), value, np.float32)))
    table = sct.tl.audit_clusters(adata, "label")
    assert (table["verdict"] == "distinct").all()
    assert table["sentence"].str.contains("there are no counts to test").all()
    sct.tl.clusters(adata)
    assert adjusted_rand_score(adata.obs["label"], adata.obs["clusters"]) > 0.98


def test_counts_that_only_the_last_cells_of_a_file_have_are_no_placeholder(
    types, tmp_path, monkeypatch
):
    monkeypatch.setattr("sc_consensus._io.base.counts._SPARSE_ROWS", 50)
    adata = with_matrix(types, sparse.vstack([sparse.csr_matrix((100, 400)), types.X[100:]], "csr"))
    adata.write_h5ad(tmp_path / "a.h5ad")
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    assert sct.tl.audit_clusters(backed, "label")["replication"].max() > 4.5
    backed.file.close()


def test_the_sentence_gives_the_true_reason_why_there_was_no_test(types):
    cut(types, np.arange(600) % 2 == 0)
    table = sct.tl.audit_clusters(with_matrix(types, types.X[:, :4]), "cut")
    assert table["sentence"].str.contains("there are too few features to test").all()

    prot = with_proteins(types)[:, :4].copy()
    prot.obsm["X_pca"] = np.log1p(prot.X)
    table = by_pair(sct.tl.audit_clusters(MuData({"rna": types, "prot": prot}), "rna:cut"))
    assert "there are too few features in prot to test" in table.loc[("0", "0b"), "sentence"]

    emptied = sparse.diags((types.obs["label"] != 1).to_numpy(np.float32)) @ types.X
    table = sct.tl.audit_clusters(with_matrix(types, emptied), "label")
    is_emptied = (table[["group", "other"]] == "1").any(axis=1)
    assert is_emptied.any()
    assert table["sentence"].str.contains("too few cells with counts").equals(is_emptied)


def _logs(adata):
    sc.pp.normalize_total(adata), sc.pp.log1p(adata)


def _logs_of_estimates(adata):
    adata.X.data *= np.random.default_rng(0).uniform(0.7, 1, adata.X.nnz).astype(np.float32)
    _logs(adata)


def _scaled_beside_raw(adata):
    _logs(adata)
    adata.raw, adata.X = adata.copy(), adata.X.toarray()
    sc.pp.scale(adata)


@pytest.mark.parametrize("change", [_logs, _logs_of_estimates, _scaled_beside_raw])
def test_logs_give_the_verdicts_of_counts(types, change):
    change(cut(types, np.arange(600) % 2 == 0))
    table = by_pair(sct.tl.audit_clusters(types, "cut"))
    assert table.loc[("0", "0b"), "verdict"] == "unsupported"
    assert table.drop(("0", "0b"))["rna"].all()


def test_imputed_values_are_no_evidence():
    adata = prepared(counts(200, n_genes=600, n_types=1))
    adata.obs["side"] = adata.obsm["X_rep_log"][:, 0] > 0
    adata.X = np.exp(0.1 * adata.obsm["X_rep_log"] @ np.random.default_rng(0).random((15, 600)))
    assert sct.tl.audit_clusters(adata, "side")["verdict"].tolist() == ["untested"]


def test_a_handful_of_cells_is_untested(types):
    types.obs["cut"] = types.obs["label"].astype(str).mask(np.arange(600) < 2, "few")
    table = sct.tl.audit_clusters(types, "cut").query("other == 'few'")
    assert set(table["verdict"]) == {"untested"}
    assert table["sentence"].str.contains("too few cells").all()


def test_verdicts_depend_on_no_order_and_ignore_unlabelled_cells(types):
    cut(types, np.arange(600) % 2 == 0).obs.loc[types.obs_names[-30:], "cut"] = None
    expected = by_pair(sct.tl.audit_clusters(types, "cut"))
    shuffled = types[np.random.default_rng(0).permutation(600)].copy()[:, ::-1].copy()
    shuffled.obs["cut"] = pd.Categorical(shuffled.obs["cut"], ["3", "2", "1", "0b", "0"])
    found = sct.tl.audit_clusters(shuffled, "cut").rename(
        columns={"group": "other", "other": "group"}
    )
    assert by_pair(found)["verdict"].to_dict() == expected["verdict"].to_dict()
    assert expected.loc[("0", "0b"), ["n_group", "n_other"]].sum() == 176


def test_clusters_finds_the_types_and_splits_a_coarse_start_at_its_gaps(types):
    sct.tl.clusters(types)
    assert adjusted_rand_score(types.obs["label"], types.obs["clusters"]) > 0.98
    assert types.obs["clusters"].value_counts(sort=False).is_monotonic_decreasing

    rng, labels = np.random.default_rng(0), np.arange(600) % 2
    adata = annotated({"pca": rng.normal(size=(600, 10)) + 5 * np.outer(labels, np.eye(10)[0])})
    sct.tl.clusters(adata, resolution=1e-4)
    assert adata.uns["clusters"]["n_split"] == 1
    assert adjusted_rand_score(labels, adata.obs["clusters"]) > 0.9
    offsets, confidence = np.abs(adata.obsm["X_pca"][:, 0] - 2.5), adata.obs["clusters_confidence"]
    assert confidence[offsets < 0.7].mean() + 0.05 < confidence[offsets > 2].mean()


def test_the_audit_follows_the_run_through_a_file_a_subset_and_a_change(types, tmp_path):
    types.obsm["X_mine"], types.layers["umis"] = types.obsm["X_rep_log"].copy(), types.X
    types.X = None
    sct.tl.clusters(types, "X_mine", layer="umis", batch="batch", key_added="mine")
    loaded = reopened(types, tmp_path / "saved.h5ad")
    table = sct.tl.audit_clusters(loaded[loaded.obs["mine"] != "0"], "mine")
    assert table.attrs["use_rep"] == "X_mine"
    assert {*table["group"], *table["other"]} == {"1", "2", "3"}
    assert table["sentence"].str.contains("differ within batches").all()
    loaded.obsm["X_mine"] = 2 * loaded.obsm["X_mine"]
    with pytest.warns(ConsensusWarning, match="out of date"):
        sct.tl.audit_clusters(loaded, "mine")
    del loaded.obsm["X_mine"]
    assert "X_rep_log" in sct.tl.audit_clusters(loaded, "mine").attrs["use_rep"]


def test_a_backed_file_gives_the_same_table(types, tmp_path):
    types.write_h5ad(tmp_path / "a.h5ad")
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    pd.testing.assert_frame_equal(*(sct.tl.audit_clusters(own, "label") for own in (types, backed)))
    backed.file.close()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groupby": "lable"}, "Did you mean 'label'"),
        ({"groupby": "score"}, "too many to be groups"),
        ({"layer": "umis"}, "no layer 'umis'"),
        ({"layer": "scaled"}, "negative values"),
        ({"batch": "score"}, "too many to be batches"),
        ({"batch": "partial"}, "300 cells have no 'partial'"),
        ({"gene_symbols": "symbol"}, "no column of `var` 'symbol'"),
    ],
)
def test_bad_arguments_are_named(types, options, message):
    types.obs["score"], types.obs["partial"] = np.linspace(0, 1, 600), ["a", None] * 300
    types.layers["scaled"] = -types.X
    with pytest.raises(ValueError, match=message):
        sct.tl.audit_clusters(types, **{"groupby": "label"} | options)


def test_a_map_as_the_representation_is_warned_of(types):
    types.obsm["X_umap"] = types.obsm["X_rep_log"][:, :2]
    with pytest.warns(ConsensusWarning, match="maps draw gaps"):
        sct.tl.audit_clusters(types, "label", use_rep="umap")


def test_clusters_without_igraph_names_the_extra(types, monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    with pytest.raises(ImportError, match=r"sc-consensus\[clusters\]"):
        sct.tl.clusters(types)


def test_the_plot_joins_the_middles_of_each_pair_in_its_verdicts_style(types):
    with pytest.raises(ValueError, match="no map to draw"):
        sct.pl.audit_clusters(types, groupby="label")
    types.obsm["X_umap"] = types.obsm["X_rep_log"][:, :2]
    table = sct.tl.audit_clusters(cut(types, np.arange(600) % 2 == 0), "cut")
    panel, beside = sct.pl.audit_clusters(types, groupby="cut", show=False)
    middles = pd.DataFrame(types.obsm["X_umap"]).groupby(types.obs["cut"].to_numpy()).median()
    (heavy,) = [line for line in panel.lines if line.get_linewidth() > 3]
    np.testing.assert_allclose(heavy.get_xydata(), middles.loc[["0", "0b"]], atol=1e-5)
    assert sum(line.get_linestyle() == "--" for line in panel.lines) == len(table) - 1
    written = " ".join(text.get_text() for text in beside.findobj(Text)).replace("\n", " ")
    assert "Unsupported (1)" in written
    assert table["sentence"][0] in written


@pytest.mark.extended
def test_the_command_clusters_and_keeps_names_as_text(types, tmp_path):
    types.obs["lane"] = "only"
    types.obs["named"] = "=" + types.obs["label"].astype(str)
    types.var["symbol"] = types.var_names.str.upper()
    types.obsm["X_umap"] = types.obsm["X_rep_log"][:, :2]
    types.write_h5ad(source := tmp_path / "in.h5ad")
    assert main(["clusters", "--batch", "batch", "--batch", "lane", str(source), str(source)]) == 0
    assert ad.read_h5ad(source).obs["clusters"].nunique() == 4
    flags = ["--groupby", "named", "--gene-symbols", "symbol", "--color", "G1", "--figure"]
    paths = [str(tmp_path / name) for name in ("in.h5ad", "out.csv", "out.png")]
    assert main(["audit_clusters", *paths[:2], *flags, paths[2]]) == 0
    table = pd.read_csv(paths[1])
    assert all(table[name].str.startswith("'=").all() for name in ("group", "markers", "sentence"))
    assert table["markers"].str.contains(": G").all()


def test_sorted_blood_cells(data_file):
    with np.load(data_file("zheng_sorted.npz")) as file:
        parts = tuple(file[f"counts_{part}"] for part in ("data", "indices", "indptr"))
        adata = ad.AnnData(sparse.csr_matrix(parts, tuple(file["counts_shape"]), np.float32))
        adata.obs["label"], adata.var_names = file["labels"], file["genes"]
    sct.pp.representations(adata)
    table = by_pair(sct.tl.audit_clusters(adata, "label"))
    assert table["rna"].all()
    assert table.loc[("CD4+ T Helper2", "CD4+/CD25 T Reg"), "verdict"] == "continuous"
    assert table.loc[("CD8+ Cytotoxic T", "CD56+ NK"), "verdict"] == "distinct"
    assert "GNLY" in table.loc[("CD8+ Cytotoxic T", "CD56+ NK"), "markers"]
    sct.tl.clusters(adata)
    assert adjusted_rand_score(adata.obs["label"], adata.obs["clusters"]) > 0.6
