import html
import re

import anndata as ad
import mudata as md
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_consensus as sct
from browser import AWKWARD, chromium, opened
from sc_consensus.cli import main
from support import annotated, blobs, frozen, paired

pytest.importorskip("bokeh")

TYPE, TITLE, MAP = f"{AWKWARD[1]} type", f"</title>{AWKWARD[0]}", f"X_umap {AWKWARD[0]}"


def split_umap(n=600):
    """Three types, of which the map splits the first into two islands at random."""
    rng, labels = np.random.default_rng(0), np.arange(n) % 3
    pca = 12 * np.eye(10)[labels] + rng.normal(size=(n, 10))
    islands = np.where(np.arange(n) % 6 == 3, 3, labels)
    umap = 15 * np.array([[0, 0], [1, 0], [0, 1], [1.5, 1.5]])[islands] + pca[:, 3:5]
    return annotated({"pca": pca, "umap": umap}, labels)


def section(path, name):
    """Return the plain text of one section."""
    found = re.search(f'<section id="{name}">(.*?)</section>', path.read_text("utf-8"), re.S)
    return found and " ".join(html.unescape(re.sub("<[^>]*>", " ", found[1])).split())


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


def test_it_names_the_faithful_map_and_the_false_gap(written):
    adata, path = written
    summary = section(path, "summary")
    assert "The most faithful of the 2 maps is consensus_map." in summary
    assert f"In {MAP[2:]}, do not believe the split of “{AWKWARD[0]}”" in summary
    assert "sample" not in summary
    assert "Confidential" not in path.read_text("utf-8")
    scores, table = section(path, "scores"), sct.tl.evaluate(adata, MAP, labels=TYPE)
    for column in table:
        assert re.search(rf" {column} [A-Z][^.]+\.", scores), f"{column} is not explained"
    assert re.search(rf" knn [^.]+\. \S+ {table['knn'].item():.3f}", scores)
    methods = section(path, "methods")
    for fact in ("tl.consensus_map", "strength = ", sct.__version__, "Rodosthenous"):
        assert fact in methods
    assert section(path, "contributions") is None


def test_in_a_browser_a_finding_selects_its_cells_and_text_stays_text(written):
    adata, path = written
    with chromium() as browser, opened(browser, path) as reader:
        assert reader.page.title() == reader.find("h1").inner_text() == TITLE
        reader.find("#findings .finding", has_text="false gap").first.click()
        reader.until_status("200 of 600 cells selected")
        assert list(reader.column("name")[reader.selected()]) == list(adata.obs_names[::3])
        assert AWKWARD[0] in reader.find("#caption").inner_text()
        reader.press("Reset")
        reader.find("#caption").wait_for(state="hidden")
        reader.find("#summary a").first.click()
        reader.until_status("200 of 600 cells selected")
        assert reader.find("b").count() == 0
        for width in (1300, 380):
            reader.page.set_viewport_size({"width": width, "height": 800})
            reader.page.wait_for_function("() => document.body.scrollWidth <= innerWidth")
            box = reader.find(".map").first.bounding_box()
            assert box["width"] == pytest.approx(box["height"], abs=2)


def test_a_sample_is_stated_and_islands_stand_in_for_groups(tmp_path):
    adata = split_umap(900)
    sct.tl.reliability(adata, "umap", "pca")
    sct.report(adata, tmp_path / "report.html", basis="umap", max_cells=450)
    assert "added for being flagged, were not scored" in section(
        tmp_path / "report.html", "methods"
    )
    summary = section(tmp_path / "report.html", "summary")
    assert "a sample of 450 of the 900 cells" in summary
    assert "In umap, do not believe the gap between" in summary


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
    assert re.search(r"For “0”[^.]*, it is rna\. For “1”[^.]*, it is atac\.", summary)
    assert "rna atac 0" in section(tmp_path / "report.html", "contributions")


def test_maps_alone_are_held_against_each_other(tmp_path):
    adata = blobs()
    del adata.obsm["X_pca"]
    sct.report(adata, tmp_path / "report.html", ["a", "b"], basis="c")
    assert "not the data behind them" in section(tmp_path / "report.html", "summary")


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [
        ("cells.h5ad", {}, "must end in .html"),
        ("missing/report.html", {}, "does not exist"),
        ("report.html", {"groupby": "lable"}, "Did you mean 'label'"),
        ("report.html", {"keys": "tsne"}, "no view 'tsne'"),
        ("report.html", {"max_cells": 0}, "`max_cells`"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, name, options, error):
    monkeypatch.delattr(sct.tl, "consensus_map")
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
    assert "3 groups of cluster" in target.read_text("utf-8")
    assert "Batch mixing" in section(target, "scores")
    assert target.stat().st_mode == mode
    assert main(["report", str(source), str(source)]) == 1
    assert sorted(tmp_path.iterdir()) == [source, target]


@pytest.mark.parametrize("axis", [1, -1])
def test_a_mudata_of_samples_keeps_its_axis(axis, tmp_path):
    made = split_umap()
    whole = ad.AnnData(made.obsm["X_pca"], obs=made.obs)
    parts = {"a": whole[:250], "b": whole[250:]} if axis == 1 else {"a": whole, "b": whole}
    mdata = md.MuData({name: part.copy() for name, part in parts.items()}, axis=axis)
    mdata.obsm["X_scVI"], mdata.obsm["X_umap"] = made.obsm["X_pca"], made.obsm["X_umap"]
    sct.report(mdata, path := tmp_path / "report.html", groupby="label")
    assert "the split of “0”" in section(path, "summary")
    assert sct.pl.explore(mdata, color="label") is not None
