"""The report gives one answer about each fact, and methods that name every recorded step."""

import re
from collections import defaultdict

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from mudata import MuData

import sc_consensus as sct
from helpers.cells import annotated
from helpers.counts import counts
from helpers.reports import section
from helpers.storage import FIXTURES

pytest.importorskip("bokeh")
pytestmark = pytest.mark.extended

RELATIONS = "are mixed|are often neighbours|share a border|are seldom or never neighbours"


def with_mislabelled(n=1500):
    """Return three types, where 15 cells of the first carry the third's label, and two true maps."""
    rng, types = np.random.default_rng(0), np.arange(n) % 3
    pca, labels = 12 * np.eye(10)[types] + rng.normal(size=(n, 10)), types.copy()
    labels[:45:3], pca[:45:3, 9] = 2, pca[:45:3, 9] + 4
    places = 15 * np.column_stack(np.divmod(types, 2))
    return annotated(
        {"pca": pca, "umap": places + pca[:, 5:7], "tsne": places + pca[:, 8:]}, labels
    )


@pytest.mark.parametrize("basis", ["umap", "tsne"])
def test_mislabelled_cells_are_not_blamed_on_any_map(basis):
    table = sct.tl.audit(with_mislabelled(), basis, groupby="label")
    assert not table["severity"].any()
    assert table["sentence"].str.contains("those 15 cells carry another label.*mislabelled").any()


def test_cells_that_a_map_puts_among_another_type_are_still_its_fault():
    adata = with_mislabelled()
    adata.obsm["X_umap"][1:120:3, 1] -= 15
    false = sct.tl.audit(adata, "umap", groupby="label").query("severity > 0")
    assert {*false["verdict"]} == {"false_gap", "false_contact"}
    assert not false["sentence"].str.contains("mislabelled").any()


def test_no_two_sentences_disagree_about_a_pair(tmp_path):
    """Types 0 and 1 are halves of one population, which one map cuts apart. A thin bridge joins 2 and 3."""
    rng, labels = np.random.default_rng(0), np.arange(1600) % 4
    pca = 12 * np.eye(10)[labels // 2] + rng.normal(size=(1600, 10))
    pca[:, 4] = np.abs(pca[:, 4]) * np.array([1, -1, 0, 0])[labels] * 3
    pca[:, 5] += np.array([0, 0, 2, -2])[labels]
    whole = pca[:, [4, 5]] + 30 * (labels // 2)[:, None]
    cut = whole + 25 * np.column_stack([labels == 0, labels == 2])
    adata = annotated({"pca": pca, "umap": cut, "tsne": whole}, labels)
    sct.report(adata, path := tmp_path / "r.html", basis="umap", groupby="label")

    findings, said = section(path, "findings"), defaultdict(list)
    for *pair, relation in re.findall(rf"“(\d)” and “(\d)” [^.]*?({RELATIONS})", findings):
        said[frozenset(pair)].append(relation)
    assert len(said[frozenset("01")]) == len(said[frozenset("23")]) == 2
    assert all(len({*relations}) == 1 for relations in said.values())

    clusters = section(path, "clusters")
    assert "separate in the data" not in findings
    for first, second in re.findall(r"Clusters (\d) and (\d) have no clear gap", clusters):
        for rest in re.findall(rf"real gap “{first}” and “{second}” [^.]*\. ([^.]*)", findings):
            assert "the test of clusters does not confirm" in rest


def test_the_clusters_come_first_and_two_populations_in_one_are_named(tmp_path):
    adata = with_mislabelled()
    adata.obs["label"] = np.where(np.arange(adata.n_obs) % 3, "both", "one")
    sct.report(adata, path := tmp_path / "r.html", basis="umap", groupby="label")
    each, _ = section(path, "clusters").split("The pairs behind these verdicts")
    assert "it is itself two separate populations, of 500 and 500 cells" in each
    assert "“both” is itself two separate populations" in section(path, "summary")


def test_a_yes_does_not_hide_what_another_modality_shows(tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(900) % 3
    rna = 12 * np.eye(10)[labels // 2] + rng.normal(size=(900, 10))
    proteins = 12 * np.eye(10)[labels] + rng.normal(size=(900, 10))
    umap = 15 * (labels // 2)[:, None] + rna[:, 5:7]
    parts = {"rna": {"pca": rna, "umap": umap}, "prot": {"pca": proteins}}
    mdata = MuData({name: annotated(views, labels) for name, views in parts.items()})
    sct.report(mdata, path := tmp_path / "r.html", basis="rna:umap")
    answer = section(path, "answer")
    assert answer.startswith("Mostly.")
    assert re.search(r"Compared with RNA and proteins together, \d\d% of its cells", answer)


def test_the_methods_name_each_step_and_cite_only_those(tmp_path):
    pytest.importorskip("harmonypy")
    adata = counts()
    adata.obs["donor"] = np.where(np.arange(adata.n_obs) // 7 % 2, "a", "b")
    sct.tl.consensus_map(adata, sct.pp.representations(adata, batch="donor", n_comps=10))
    sct.report(adata, path := tmp_path / "r.html", groupby="label")
    text, references = section(path, "methods").split("References")
    steps = ["Pearson residuals varied most", "sequencing depth", "10 principal components"]
    steps += ["“donor” were corrected with Harmony", "computed from RNA by the consensus map"]
    steps += ["[To fill in: how the groups of “label” were defined.]", "tl.audit_clusters"]
    places = [text.index(step) for step in steps]
    assert places == sorted(places)
    cited = re.findall(r"\(([A-Za-z]+)[A-Za-z .]*, \d{4}\)", text)
    assert {*cited} == {"Lause", "Korsunsky", "van"}
    assert len(re.findall(r"\(\d{4}\)", references)) == 3
    assert "rep_" not in " ".join(
        section(path, name) for name in ("answer", "summary", "scores", "methods")
    )


def test_the_methods_do_not_describe_old_views_by_todays_normalisation(tmp_path):
    adata = ad.read_h5ad(FIXTURES / "stored_by_ae29623.h5ad")
    sct.report(adata, path := tmp_path / "r.html", basis="consensus_map")
    text = section(path, "methods")
    assert "[To fill in: how the genes were normalised, which an early release" in text
    assert "Pearson residuals varied most" not in text


def test_the_methods_follow_the_records_of_scanpy(tmp_path):
    adata = counts()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=100)
    sc.pp.pca(adata, 10)
    adata.obsm["X_tsne"] = adata.obsm["X_pca"][:, :2].copy()
    adata.uns["tsne"] = {"params": {"perplexity": 20, "use_rep": "X_pca"}}
    sct.report(adata, path := tmp_path / "r.html", basis="tsne")
    text = section(path, "methods")
    assert "[To fill in: how the counts were normalised for sequencing depth.]" in text
    assert "log-transformed (log1p). 100 genes were selected (highly variable" in text
    assert "from pca by t-SNE (van der Maaten and Hinton, 2008)" in text
    assert "at a perplexity of 20" in text
    assert "Harmony" not in text
