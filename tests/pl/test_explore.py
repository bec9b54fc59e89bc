import csv
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist

import sc_consensus as sct
from helpers.browser import AWKWARD, chromium, opened
from helpers.cells import blobs
from helpers.measures import mantel
from helpers.storage import frozen
from sc_consensus.pl._colors import default_palette
from sc_consensus.pl._explore.sample import Sample

pytest.importorskip("bokeh")

COLORS = ["#ff0000", "#00ff00", "#0000ff"]
TYPE, GENE, MAP = (f"{text} {kind}" for text, kind in zip(AWKWARD, "tgm", strict=True))


@pytest.fixture(scope="module")
def adata():
    plain = blobs(spread=12)
    obs = pd.DataFrame({TYPE: plain.obs["label"].cat.rename_categories(AWKWARD).array})
    obs.index = [f"{AWKWARD[i % 3]},{i}" for i in range(90)]
    obsm = {"X_pca": plain.obsm["X_pca"], "X_umap": plain.obsm["X_a"], MAP: plain.obsm["X_b"]}
    adata = ad.AnnData(np.arange(90.0)[:, None], obs, pd.DataFrame(index=[GENE]), obsm=obsm)
    adata.uns[f"{TYPE}_colors"] = COLORS
    sct.tl.comds(adata, ["X_umap", MAP])
    return adata


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def reader(browser, adata, tmp_path):
    output = sct.pl.explore(adata, ["X_umap", MAP], color=[TYPE, GENE])._repr_html_()
    (tmp_path / "notebook.html").write_text(f"<!doctype html>{output}", encoding="utf-8")
    with opened(browser, tmp_path / "notebook.html") as reader:
        yield reader


def cells_of(layout):
    return layout.select_one({"name": "cells"}).data


def menu_of(layout):
    return [title for _, title in layout.select_one({"name": "menu"}).options]


@pytest.mark.slow
def test_a_lasso_lights_the_same_cells_everywhere_and_saves_their_names(reader, adata):
    inside = np.arange(1, 90, 3)
    (left, bottom), (right, top) = np.percentile(reader.places(0)[inside], [0, 100], axis=0)
    gap = 0.02 * reader.model("map0", "x_range.end")
    left, bottom, right, top = left - gap, bottom - gap, right + gap, top + gap
    reader.drag(0, [(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)])
    reader.until_status("30 of 90 cells selected")
    assert reader.selected() == list(inside)
    for panel in (1, 2):
        shown = reader.colors_at(panel, np.arange(90))
        assert np.median(shown[inside], axis=0) == pytest.approx(to_rgb(COLORS[1]), abs=0.1)
        assert np.delete(shown, inside, axis=0).min() > 0.85
    with reader.page.expect_download() as download:
        reader.press("Save selected names")
    with download.value.path().open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [[f"'{name}"] for name in adata.obs_names[inside]]
    reader.press("Copy names")
    reader.until_status("Copied 30 names")
    reader.page.evaluate("document.body.append(document.createElement('textarea'))")
    reader.page.locator("textarea").press("ControlOrMeta+v")
    pasted = reader.page.locator("textarea").input_value()
    assert pasted.splitlines() == [f"'{name}" for name in adata.obs_names[inside]]


@pytest.mark.slow
def test_a_panel_says_when_its_colours_are_another_maps(reader):
    reader.find("select").select_option(label="comds: reliability")
    reader.find(".title").get_by_text("umap, coloured by the reliability of comds").wait_for()
    assert reader.find(".title").get_by_text("comds", exact=True).is_visible()
    reader.find("select").select_option(label=GENE)
    reader.find(".title").get_by_text("umap", exact=True).wait_for()


@pytest.mark.slow
def test_the_legend_the_tooltip_and_the_menu_keep_text_as_text(reader, adata):
    reader.page.mouse.move(*reader.pixels(0, reader.places(0)[0])[0])
    values = reader.find(".bk-tooltip-row-value")
    values.first.wait_for()
    name, label, reliability = values.all_inner_texts()
    assert label == adata.obs.loc[name, TYPE] == AWKWARD[0]
    assert 0 <= float(reliability) <= 1
    assert TYPE in reader.find(".bk-tooltip-row-label").nth(1).inner_text()
    assert reader.find(".title").get_by_text(MAP, exact=True).is_visible()

    for group, keys, count in [(0, [], 30), (2, [], 30), (1, ["Shift"], 60)]:
        reader.press(AWKWARD[group], modifiers=keys)
        reader.until_status(f"{count} of 90")
    assert reader.selected() == [cell for cell in range(90) if cell % 3]
    reader.press("Reset")
    reader.until_status("Draw around")
    assert reader.find(".legend .bk-active").count() == 0

    reader.find("select").select_option(label=GENE)
    reader.find(".ramp strong").get_by_text(GENE, exact=True).wait_for()
    pixels = reader.pixels(1, reader.places(1))
    alone = np.flatnonzero((cdist(pixels, pixels) < 6).sum(axis=1) == 1)
    expected = colormaps["viridis"](adata.X[alone, 0] / 89)[:, :3]
    assert len(alone) > 3
    np.testing.assert_allclose(reader.colors_at(1, alone), expected, atol=0.1)
    assert reader.find("b").count() == 0


@pytest.mark.slow
def test_a_click_colours_by_distance_in_the_data_and_the_maps_move(reader, adata):
    reader.find("select").select_option(label="distance in the data from a clicked cell")
    reader.until_status("Click a cell")
    cell = int(reader.places(1)[:, 0].argmax())
    reader.page.mouse.click(*reader.pixels(1, reader.places(1)[cell])[0])
    reader.until_status(f"Distance from {adata.obs_names[cell]}")
    true = np.linalg.norm(adata.obsm["X_pca"] - adata.obsm["X_pca"][cell], axis=1)
    assert np.corrcoef(reader.column("shown"), true)[0, 1] > 0.9999

    reach = reader.model("map0", "x_range.end")
    reader.press("Move and zoom")
    reader.drag(0, [(0, 0), (reach / 2, 0)])
    assert reader.model("map0", "x_range.end") < 0.8 * reach
    assert reader.selected() == []


@pytest.mark.extended
def test_it_shows_itself_aligned_and_changes_nothing(adata):
    formatters = pytest.importorskip("IPython.core.formatters")
    before = frozen(adata)
    layout = sct.pl.explore(adata, color=TYPE)
    assert formatters.DisplayFormatter().format(layout)[0]["text/html"].startswith("<iframe")
    assert frozen(adata) == before
    assert {TYPE, "comds: reliability", "comds: stress"} <= set(menu_of(layout))
    cells = cells_of(layout)
    lead, other = (np.column_stack([cells[f"x{i}"], cells[f"y{i}"]]) for i in (0, 1))
    assert mantel(lead, adata.obsm["X_comds"]) > 0.9999
    turn = orthogonal_procrustes(other - other.mean(axis=0), lead - lead.mean(axis=0))[0]
    np.testing.assert_allclose(turn, np.eye(2), atol=1e-3)


@pytest.mark.parametrize("n_types", [3, 15, 25, 40])
def test_default_colours_are_scanpys(n_types):
    adata = blobs(n_types=n_types)
    sc.pl.embedding(adata, "X_a", color="label", show=False)
    assert default_palette(n_types) == [to_hex(color) for color in adata.uns["label_colors"]]


def test_a_sample_keeps_rare_groups_and_unreliable_cells():
    codes = np.r_[np.zeros(99_000, int), np.ones(990, int), np.full(10, 2)]
    unreliable = np.arange(100_000) % 400 == 0
    sample = Sample.draw(2000, [codes], unreliable, np.random.default_rng(0))
    assert len(np.unique(sample.rows)) == 2000
    assert np.bincount(codes[sample.rows])[2] == 10
    assert np.bincount(codes[sample.rows])[1] >= 200
    assert unreliable[sample.rows].sum() == 250
    assert unreliable[np.setdiff1d(sample.rows, sample.extra)].mean() < 0.01


def test_a_sample_of_a_mosaic_stays_aligned_and_says_so():
    mdata = sct.datasets.multiome(300)
    mdata.mod["rna"] = mdata["rna"][:49:-1].copy()
    views = ["rna", sct.View("atac", dims=10)]
    layout = sct.pl.explore(mdata, views, use_rep=views, color="rna:gene3", max_cells=150)
    cells = cells_of(layout)
    gene = pd.Series(mdata["rna"][:, "gene3"].X.toarray().ravel(), mdata["rna"].obs_names)
    np.testing.assert_array_equal(cells["c0"], gene.reindex(cells["name"]))
    first = pd.Series(mdata["rna"].obsm["X_pca"][:, 0], mdata["rna"].obs_names)
    np.testing.assert_allclose(
        cells["x0"] - np.nanmean(cells["x0"]),
        first.reindex(cells["name"]) - first.reindex(cells["name"]).mean(),
        atol=0.02,
    )
    assert "150 of the 300 cells" in layout.select_one({"name": "note"}).text


def test_maps_alone_are_enough():
    adata = blobs()
    del adata.obsm["X_pca"]
    assert menu_of(sct.pl.explore(adata))[0] == "label"


def test_without_bokeh_the_error_names_the_command(adata, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(ImportError, match=r"pip install 'sc-consensus\[report\]'"):
        sct.pl.explore(adata)
