"""From counts to three views, and those views in the middle of an analysis."""

import anndata as ad
import mudata as md
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from sklearn.decomposition import PCA

import sc_consensus as sct
from helpers.command import read, run
from helpers.counts import counts, with_proteins
from helpers.measures import mantel, nearest, purity
from helpers.representations import KEYS, views
from helpers.storage import FORMS, frozen, reopened


@pytest.fixture(scope="module")
def expected():
    return views(counts())


@pytest.mark.slow
def test_the_most_variable_genes_are_scanpys():
    adata = counts()
    sct.pp.representations(adata, n_top_genes=100)
    sc.experimental.pp.highly_variable_genes(adata, n_top_genes=100)
    assert (
        adata.var["highly_variable"].iloc[adata.uns["representations"]["model"]["genes"]].sum() > 95
    )


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_the_counts_gives_the_same_views(form, expected, tmp_path):
    adata = FORMS[form](counts(), tmp_path / "a.h5ad")
    np.testing.assert_allclose(views(adata), expected, atol=1e-3)
    adata.file.close()


@pytest.mark.parametrize(
    ("where", "said_of_it"),
    [
        ("layer", "in layers['counts']"),
        ("raw", "in .raw"),
        ("log", "recovered from the log1p-normalised .X"),
        ("log2", "recovered from the log2-normalised .X"),
        ("raw log", "recovered from the log1p-normalised .raw"),
    ],
)
def test_counts_are_found_or_recovered_and_nothing_is_changed(where, said_of_it, expected, said):
    adata = counts()
    if where == "layer":
        adata.layers["counts"] = adata.X.copy()
    if where == "raw":
        adata.raw = adata.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata, base=2 if where == "log2" else None)
    if where == "raw log":
        adata.raw, adata.X = adata.copy(), sc.pp.scale(adata.X.toarray())
        adata = adata[:, :100].copy()
    before = frozen(adata.X)
    np.testing.assert_allclose(views(adata), expected, atol=1e-3)
    assert said()[-1].endswith(said_of_it)
    assert frozen(adata.X) == before


def test_pbmc700s_counts_are_recovered():
    adata = sct.datasets.pbmc700()
    adata.layers.pop("counts", None)  # which scanpy has shipped since 1.13
    sct.tl.consensus_map(adata, sct.pp.representations(adata))
    assert adata.uns["representations"]["recovered"]
    assert purity(adata.obsm["X_consensus_map"], adata.obs["bulk_labels"]) > 0.7


@pytest.mark.parametrize(("value", "message"), [(-1, "negative"), (np.nan, "NaN")])
@pytest.mark.parametrize("rows", [slice(None), slice(599, None)], ids=["all", "the last"])
def test_what_is_no_counts_is_refused(value, message, rows):
    adata = counts()
    adata.X = adata.X.toarray()
    adata.X[rows, :50] = value * np.random.default_rng(0).uniform(1, 2, 50)
    before = frozen(adata)
    with pytest.raises(ValueError, match=f"No counts were found: .X .*{message}"):
        sct.pp.representations(adata)
    assert frozen(adata) == before


@pytest.mark.parametrize(("n", "n_genes"), [(600, 400), (12, 400), (600, 7), (4, 2)])
def test_empty_cells_constant_genes_and_small_objects(n, n_genes):
    x = counts(n, n_genes).X.toarray()
    x = np.column_stack([x, np.zeros(n), np.ones(n)])
    x[0] = 0
    with pytest.warns(UserWarning, match="1 cell has no counts"):
        found = views(ad.AnnData(x))
    assert np.isnan(found[0]).all()
    assert np.isfinite(found[1:]).all()


@pytest.mark.extended
def test_noise_is_shrunk_whatever_the_number_of_components_and_a_rare_type_is_kept():
    adata = counts(2000, rare=12)
    few, many = (views(adata, n_comps=count) for count in (20, 80))
    assert mantel(few, many) > 0.9
    assert (nearest(many, 5)[:12] < 12).mean() > 0.9


def test_the_order_of_cells_and_genes_hardly_matters(expected):
    assert mantel(views(counts()[::-1, ::-1].copy())[::-1], expected) > 0.99


def test_a_mask_limits_the_genes():
    adata = counts()
    adata.var["mine"] = np.arange(adata.n_vars) < 120
    sct.pp.representations(adata, mask_var="mine")
    assert adata.uns["representations"]["model"]["genes"].max() < 120
    with pytest.raises(ValueError, match="`mask_var` must be True or False"):
        sct.pp.representations(adata, mask_var=np.arange(5))


def analysed():
    adata = counts()
    adata.obsm["X_pca"] = PCA(10).fit_transform(np.log1p(adata.X.toarray()))
    adata.obsm["X_umap"] = adata.obsm["X_pca"][:, :2].copy()
    sct.pp.representations(adata)
    return adata


@pytest.mark.extended
def test_they_are_the_default_together_but_do_not_judge_the_users_umap(tmp_path):
    adata = reopened(analysed(), tmp_path / "a.h5ad")[::2].copy()
    for tool in ("consensus_map", "locomds", "multisne"):
        getattr(sct.tl, tool)(adata)
        assert set(adata.uns[tool]["views"]) == {*KEYS, "X_umap"}
        assert purity(adata.obsm[f"X_{tool}"], adata.obs["label"]) > 0.9
    assert sct.tl.audit(adata, "umap", groupby="label").attrs["judge"] == "X_pca"
    table = sct.tl.audit(adata, "consensus_map", groupby="label")
    assert table.attrs["judge"] == " + ".join(KEYS)
    assert table["views_agree"].between(0, 1).all()
    adata.obsm["X_scVI"] = adata.obsm["X_pca"] + 1
    sct.tl.locomds(adata)
    assert set(adata.uns["locomds"]["views"]) == {"X_scVI", "X_umap"}


def test_the_audit_names_the_normalisation_under_which_a_finding_fails():
    adata = analysed()
    adata.obsm["X_rep_scaled"] = np.random.default_rng(0).normal(size=(adata.n_obs, 50))
    adata.obsm["X_umap"] = (
        9 * np.eye(4, 2)[adata.obs["label"].cat.codes] + adata.obsm["X_pca"][:, 5:7]
    )
    table = sct.tl.audit(adata, "umap", use_rep=KEYS, groupby="label").query(
        "verdict == 'real_gap'"
    )
    np.testing.assert_allclose(table["views_agree"], [2 / 3] * 5)
    assert table["sentence"].str.endswith("when X_rep_scaled alone is the reference.").all()


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["neighbors", "consensus_map", "multisne", "locomds"])
def test_in_a_mudata_they_count_as_one_modality(tool):
    mdata = md.MuData({"rna": (rna := counts()), "prot": with_proteins(rna)})
    assert sct.pp.representations(mdata, assays="all")[:3] == [f"rna:{key}" for key in KEYS]

    def weights(*keys, **options):
        run = getattr(sct.tl, tool)(mdata, *keys, key_added="k", copy=True, **options)
        return run.uns["k"]["weights"]

    np.testing.assert_allclose(weights(["rna", "prot"], weights=[3, 1]), [0.25] * 4, atol=1e-6)
    assert weights()[:3].sum() == pytest.approx(weights(["rna:X_rep_log", "prot"])[0], abs=0.15)


@pytest.mark.extended
def test_harmony_mixes_the_batches_and_an_uncorrected_view_brings_a_warning():
    pytest.importorskip("harmonypy")
    adata = counts(batches=2)
    plain, corrected = views(adata), views(adata, batch="batch")
    assert purity(corrected, adata.obs["batch"]) < purity(plain, adata.obs["batch"]) - 0.2
    assert purity(corrected, adata.obs["label"]) > 0.9
    adata.obsm["X_pca"] = plain[:, :50].copy()
    sct.tl.consensus_map(adata)
    assert list(adata.uns["consensus_map"]["views"]) == KEYS
    with pytest.warns(UserWarning, match="not in X_pca, so batch effects will return"):
        sct.tl.locomds(adata, [*KEYS, "X_pca"])
    sct.tl.project(new := counts(seed=1), adata, "consensus_map", labels="label")
    assert (new.obs["consensus_map_label"] == new.obs["label"]).mean() > 0.9
    sct.tl.project(query := adata[:100].copy(), adata, "consensus_map")
    assert np.isfinite(query.obsm["X_consensus_map"]).all()


@pytest.mark.extended
@pytest.mark.parametrize("tool", ["consensus_map", "locomds"])
def test_a_query_needs_only_counts(tool, said, tmp_path):
    reference, query = analysed(), counts(200, seed=1)
    getattr(sct.tl, tool)(reference)
    reference = reopened(reference[:, :50].copy(), tmp_path / "reference.zarr")

    def placed(cells):
        found = sct.tl.project(cells, reference, tool, labels="label", copy=True)
        assert np.mean(found.obs[f"{tool}_label"].to_numpy() == found.obs["label"].to_numpy()) > 0.9
        return found.obsm[f"X_{tool}"]

    expected = placed(query)
    assert "it has all 400 genes" in said()[-2]
    others = ad.AnnData(np.ones((200, 30)), query.obs, pd.DataFrame(index=[*map(str, range(30))]))
    shuffled = ad.concat([others, query[:, ::-1]], axis=1, merge="first")
    np.testing.assert_allclose(placed(shuffled), expected, atol=1e-2)
    sct.pp.representations(query)  # of its own, which must not be used
    np.testing.assert_allclose(placed(query), expected, atol=1e-2)
    with pytest.warns(UserWarning, match="lacks 100 of the 400 genes"):
        assert mantel(placed(query[:, 100:].copy()), expected) > 0.9
    query.var_names = query.var_names.str.upper()
    with pytest.raises(ValueError, match=r"lacks 400 .* symbols"):
        placed(query)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".h5ad", ".h5mu"])
def test_the_command_goes_from_counts_to_held_out_scores(suffix, tmp_path, capsys):
    rna, source = counts(), tmp_path / f"in{suffix}"
    reopened(
        rna if suffix == ".h5ad" else md.MuData({"rna": rna, "prot": with_proteins(rna)}), source
    )
    assert run("representations", source, source, "--figure", tmp_path / "views.png") == 0
    assert set(KEYS) <= set(getattr(read(source), "mod", {"rna": read(source)})["rna"].obsm)
    split, table = tmp_path / "split.h5ad", tmp_path / "scores.csv"
    assert run("split_counts", source, split) == 0
    assert run("representations", split, split, "--n-comps", "20") == 0
    assert run("consensus_map", split, split) == 0
    assert run("evaluate", split, table, "--held-out", "held_out") == 0
    assert (pd.read_csv(table)["explained"] > 0.5).all()
    assert run("split_counts", split, split) == 1
    assert "is the input" in capsys.readouterr().err
