import re

import anndata as ad
import mudata as md
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_consensus as sct
from helpers.browser import AWKWARD, chromium, opened
from helpers.cells import annotated, blobs, paired
from helpers.counts import counts
from helpers.reports import section, split_umap
from helpers.storage import frozen
from sc_consensus.cli import main

pytest.importorskip("bokeh")

TYPE, TITLE, MAP = f"{AWKWARD[1]} type", f"</title>{AWKWARD[0]}", f"X_umap {AWKWARD[0]}"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    adata, path = split_umap(), tmp_path_factory.mktemp("report") / "report.html"
    adata.obs[TYPE] = adata.obs.pop("label").cat.rename_categories(AWKWARD)
    adata.obs["patient"] = "Confidential"
    adata.obs_names = [f"{AWKWARD[0]}{i}" for i in range(adata.n_obs)]
    adata.obsm[MAP] = adata.obsm.pop("X_umap")
    before = frozen(adata)
    sct.report(adata, path, groupby=TYPE, title=TITLE)
    assert frozen(adata) == before
    return adata, path


@pytest.mark.extended
def test_it_opens_with_the_users_map_and_names_no_winner(written):
    adata, path = written
    summary = section(path, "summary")
    assert section(path, "answer").startswith(f"No. {MAP[2:]} places too many cells wrongly.")
    right, wrong, worst = re.split("is misleading|Groups with many unreliable cells", summary)
    assert f"false split, serious The 200 cells of “{AWKWARD[0]}” are drawn as 2 separate" in wrong
    assert "Treat these pieces as one population" in wrong
    assert "next to similar cells in 2 of the 3 groups" in right
    assert re.match(rf" {re.escape(AWKWARD[0])} \d\d+%", worst)
    assert "No best map can be named." in summary
    assert "sample" not in summary
    assert "Confidential" not in path.read_text("utf-8")
    leading, folded = section(path, "scores").split("More measures")
    table = sct.tl.evaluate(adata, MAP, labels=TYPE)
    assert "cannot show which is best" in leading
    assert 'class="best"' not in path.read_text("utf-8")
    assert (
        len(
            re.findall(
                r"\d\.\d{3} in (the data itself|the first two principal components)", leading
            )
        )
        == 5
    )
    assert re.search(rf" cpd [^.]+\. {table['cpd'].item():.3f}", leading)
    assert f"correlation of {table['cpd'].item():.2f} with those in pca." in summary
    assert " knn " in folded
    assert "eigenscore" not in folded
    methods = section(path, "methods")
    for fact in ("tl.consensus_map", "strength = ", sct.__version__, "van der Maaten"):
        assert fact in methods
    assert section(path, "contributions") is None


@pytest.mark.slow
def test_in_a_browser_a_finding_selects_its_cells_and_text_stays_text(written):
    adata, path = written
    with chromium() as browser, opened(browser, path) as reader:
        assert reader.page.title() == reader.find("h1").inner_text() == TITLE
        reader.find("#findings .finding", has_text="false split, serious").first.click()
        reader.until_status("200 of 600 cells selected")
        assert list(reader.column("name")[reader.selected()]) == list(adata.obs_names[::3])
        assert AWKWARD[0] in reader.find("#caption").inner_text()
        reader.press("Reset")
        reader.find("#caption").wait_for(state="hidden")
        reader.find("#summary a").first.click()
        reader.until_status("200 of 600 cells selected")
        reader.find("#summary .bars a").first.click()
        reader.find("#caption", has_text="that are unreliable").wait_for()
        assert not np.any(np.array(reader.selected()) % 3)
        assert reader.find("b").count() == 0
        for width in (1300, 380):
            reader.page.set_viewport_size({"width": width, "height": 800})
            reader.page.wait_for_function("() => document.body.scrollWidth <= innerWidth")
            box = reader.find(".map").first.bounding_box()
            assert box["width"] == pytest.approx(box["height"], abs=2)


def test_a_sample_is_stated_and_islands_stand_in_for_groups(tmp_path):
    adata = split_umap(900)
    del adata.obs["label"]
    sct.tl.reliability(adata, "umap", "pca")
    sct.report(adata, tmp_path / "report.html", basis="umap", max_cells=450)
    assert "had been marked as unreliable, and were left out" in section(
        tmp_path / "report.html", "methods"
    )
    summary = section(tmp_path / "report.html", "summary")
    counts = re.search(r"a sample of (\d+) of the 900 cells.* also show (\d+) further", summary)
    assert int(counts[1]) + int(counts[2]) == 450
    assert re.search("false gap, serious “island .” and “island", summary)


@pytest.mark.extended
def test_a_types_splits_are_one_finding_and_misplaced_cells_are_no_island(tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(1800) % 3
    pca, islands = 12 * np.eye(10)[labels] + rng.normal(size=(1800, 10)), labels.copy()
    islands[::3] = rng.choice([0, 3, 4, 5], 600)
    islands[1:45:3] = 2
    corners = np.column_stack(np.divmod(islands, 3))
    adata = annotated({"pca": pca, "umap": 15 * corners + pca[:, 3:5]}, labels)
    sct.report(adata, path := tmp_path / "report.html", basis="umap")
    summary, findings = section(path, "summary"), section(path, "findings")
    assert summary.count("of “0” are") == findings.count("“0” are drawn as 4 separate pieces") == 1
    assert "misplaced" not in summary
    assert "misplaced cells, slight 15 of the 600 cells of “1” are drawn away" in findings
    sentences = sct.tl.audit(adata, "umap", groupby="label")["sentence"]
    assert sentences.str.startswith("15 misplaced cells of 1 and 585 other cells").any()


@pytest.mark.extended
def test_held_out_molecules_come_first_and_may_name_a_winner(tmp_path):
    split = sct.pp.split_counts(counts())
    sct.pp.representations(split)
    split.obsm["X_umap"] = np.random.default_rng(0).normal(size=(split.n_obs, 2))
    sct.report(split, path := tmp_path / "report.html")
    assert "consensus_map is the best map." in section(path, "summary")
    scores, table = section(path, "scores"), sct.tl.evaluate(split, "umap", held_out="held_out")
    assert scores.index("Independent scores, on the held-out") < scores.index(
        "cannot show which is best"
    )
    shown = re.search(r"Random neighbours give 0\. (\S+) \S+ \S+ in RNA", scores)[1]
    assert float(shown) == pytest.approx(table["explained"].item(), abs=0.05)


@pytest.mark.slow
def test_another_modality_scores_only_the_maps_that_were_made_without_it(tmp_path):
    made, path = split_umap(), tmp_path / "report.html"
    other = made.obsm["X_pca"] + np.random.default_rng(1).normal(size=(600, 10))
    mdata = paired(annotated({"rna": made.obsm["X_pca"], "atac": other}, made.obs["label"].array))
    mdata["rna"].obsm["X_umap"] = made.obsm["X_umap"]
    sct.report(mdata, path, max_cells=400)
    assert "No best map can be named. Only rna:umap could be scored on atac:pca" in section(
        path, "summary"
    )
    assert re.search(r"give 0\. 0\.[789]\d\d not scored", section(path, "scores"))
    sct.report(mdata, path, held_out="atac")
    assert "not scored" not in section(path, "scores")
    assert "computed for this report from RNA and rna:umap" in section(path, "methods")
    sct.tl.consensus_map(mdata)
    with pytest.warns(UserWarning, match="consensus_map was made from the held-out data"):
        sct.report(mdata, path, held_out="atac")


@pytest.mark.extended
def test_modalities_get_their_contributions(tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(240) % 3
    views = {
        name: 10 * np.outer(labels == own, np.eye(6)[0]) + rng.normal(size=(240, 6))
        for own, name in enumerate(["rna", "atac"])
    }
    mdata = paired(annotated(views, labels))
    before = frozen(mdata)
    sct.report(mdata, tmp_path / "report.html", groupby="label")
    assert frozen(mdata) == before
    summary = section(tmp_path / "report.html", "summary")
    assert re.search(r"For “0”[^.]*, it is RNA\. For “1”[^.]*, it is ATAC\.", summary)
    assert "RNA ATAC 0" in section(tmp_path / "report.html", "contributions")


def test_maps_alone_are_compared_with_each_other(tmp_path):
    adata = blobs()
    del adata.obsm["X_pca"]
    sct.report(adata, tmp_path / "report.html", ["a", "b"], basis="c")
    assert "not the data behind them" in section(tmp_path / "report.html", "answer")
    assert "as far as the other maps can tell" in section(tmp_path / "report.html", "answer")


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("cells.h5ad", {}, "must end in .html"),
        ("missing/report.html", {}, "does not exist"),
        ("report.html", {"groupby": "lable"}, "Did you mean 'label'"),
        ("report.html", {"keys": "tsne"}, "no view 'tsne'"),
        ("report.html", {"held_out": "prot"}, "neither a layer nor an embedding"),
        ("report.html", {"max_cells": 0}, "`max_cells`"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, name, options, error):
    monkeypatch.delattr("sc_consensus._report.study.consensus_of")
    (tmp_path / "report.html").write_text("old")
    with pytest.raises((ValueError, OSError), match=error):
        sct.report(blobs(), tmp_path / name, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_command_replaces_a_report_and_keeps_its_mode(tmp_path):
    plain = blobs()
    obs = pd.DataFrame({"cluster": np.arange(90) % 3, "1": ["u", "v"] * 45}, plain.obs_names)
    obsm = {key: plain.obsm[key] for key in ("X_pca", "X_a")}
    adata = ad.AnnData(sparse.random(90, 60, 0.5, "csr"), obs, obsm=obsm)
    adata.write_h5ad(source := tmp_path / "cells.h5ad")
    (target := tmp_path / "report.html").write_text("old")
    target.chmod(0o600)
    mode = target.stat().st_mode  # Windows keeps only part of it
    flags = ["--groupby", "cluster", "--color", "1", "59", "--title", "2024", "--basis", "a"]
    flags += ["--batch", "1"]
    assert main(["report", str(source), str(target), *flags]) == 0
    assert "<h1>2024</h1>" in target.read_text("utf-8")
    assert "3 groups in “cluster”" in target.read_text("utf-8")
    assert "Batch mixing" in section(target, "scores")
    assert target.stat().st_mode == mode
    assert main(["report", str(source), str(source)]) == 1
    assert sorted(tmp_path.iterdir()) == [source, target]


@pytest.mark.slow
@pytest.mark.parametrize("axis", [1, -1])
def test_a_mudata_of_samples_keeps_its_axis(axis, tmp_path):
    made = split_umap()
    whole = ad.AnnData(made.obsm["X_pca"], obs=made.obs)
    parts = {"a": whole[:250], "b": whole[250:]} if axis == 1 else {"a": whole, "b": whole}
    mdata = md.MuData({name: part.copy() for name, part in parts.items()}, axis=axis)
    mdata.obsm["X_scVI"], mdata.obsm["X_umap"] = made.obsm["X_pca"], made.obsm["X_umap"]
    sct.report(mdata, path := tmp_path / "report.html", groupby="label")
    assert "“0” are drawn as 2 separate pieces" in section(path, "summary")
    assert sct.pl.explore(mdata, color="label") is not None


def clustered():
    """Two types, of which the first is cut at random."""
    adata = counts(300, n_types=2)
    sct.pp.representations(adata, n_comps=10)
    adata.obsm["X_umap"] = adata.obsm["X_rep_log"][:, :2]
    adata.obs["label"] = np.array(["<a>", "b", "c", "b"])[np.arange(300) % 4]
    return adata


def test_the_clusters_of_a_sample_are_tested_with_their_own_counts(tmp_path):
    sct.tl.neighbors(adata := clustered(), ["X_rep_log", "X_rep_scaled", "X_rep_pearson"])
    sct.report(adata, path := tmp_path / "r.html", basis="umap", max_cells=240)
    text = section(path, "clusters")
    assert "<a> and c show no difference that replicates" in text
    assert "keep them apart. Higher in" in text
    assert "can be doublets or dying cells" in text
    assert "Some clusters may not be real." in section(path, "summary")
    assert section(path, "contributions") is None  # three normalisations are no modalities
    assert "tl.audit_clusters" in section(path, "methods")
    assert "<a>" not in path.read_text("utf-8").partition('<section id="clusters">')[2]


@pytest.mark.slow
def test_a_pair_of_clusters_is_selected_by_a_click_and_depth_is_in_the_menu(tmp_path):
    adata = clustered()
    sct.report(adata, path := tmp_path / "r.html", basis="umap")
    with chromium() as browser, opened(browser, path) as reader:
        reader.find("#clusters .finding", has_text="unsupported").click()
        reader.until_status("150 of 300 cells selected")
        assert list(reader.column("name")[reader.selected()]) == list(adata.obs_names[::2])
        reader.find("select").first.select_option(label="depth (log10 counts)")
        reader.frame.get_by_text(f"{np.log10(adata.X.sum(axis=1).max()):.3g}").wait_for()


def test_what_stops_the_test_of_clusters_does_not_stop_the_report(tmp_path):
    adata = clustered()
    adata.obs["donor"] = ["a", "b", None] * 100
    sct.report(adata, path := tmp_path / "r.html", basis="umap", batch="donor")
    assert "could not be tested. 100 cells have no 'donor'" in section(path, "clusters")
