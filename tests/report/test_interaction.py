"""The report in a browser, on a desktop and on a phone."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.spatial.distance import cdist

import sc_consensus as sct
from helpers.browser import MODEL, PHONE, chromium, opened
from helpers.cells import annotated

pytest.importorskip("bokeh")
pytestmark = pytest.mark.slow

COLORS = ["#1f77b4", "#ffbb78", "#2ca02c", "#9467bd"]
MISPLACED = np.arange(1, 60, 3)
RARE = np.arange(2, 120, 3)
DISTANCE = "distance in the data from a clicked cell"


@pytest.fixture(scope="module")
def adata():
    """Three dense types. A few cells of the second lie in a corner, and a rare type on the third."""
    rng, labels = np.random.default_rng(0), np.arange(6000) % 3
    islands = labels.copy()
    islands[MISPLACED], labels[RARE] = 3, 3
    pca = 12 * np.eye(10)[labels] + rng.normal(size=(6000, 10))
    adata = annotated(
        {"pca": pca, "umap": 15 * np.column_stack(np.divmod(islands, 2)) + pca[:, 5:7]}, labels
    )
    adata.uns["label_colors"] = COLORS
    return adata


@pytest.fixture(scope="module")
def path(adata, tmp_path_factory):
    sct.report(adata, path := tmp_path_factory.mktemp("report") / "report.html", basis="umap")
    return path


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def reader(browser, path):
    with opened(browser, path) as reader:
        yield reader


def select_misplaced(reader):
    reader.find("#findings details").first.evaluate("folded => { folded.open = true }")
    reader.find("#findings .finding", has_text="misplaced cells").click()
    reader.until_status("20 of 6,000 cells selected")


@pytest.mark.parametrize(
    ("screen", "share"), [({"viewport": {"width": 1366, "height": 720}}, 1), (PHONE, 0.9)]
)
def test_the_answer_and_the_map_are_on_the_first_screen(browser, path, screen, share):
    with opened(browser, path, **screen) as reader:
        answer, plot = (reader.find(part).first.bounding_box() for part in ("#answer", ".map"))
        assert answer["y"] + answer["height"] < plot["y"]
        assert plot["y"] + share * plot["height"] <= screen["viewport"]["height"]
        assert plot["width"] > 300


def test_on_a_laptop_the_legend_is_on_the_first_screen_below_the_map(browser, path):
    with opened(browser, path, viewport={"width": 1366, "height": 768}) as reader:
        plot, legend = (reader.find(part).first.bounding_box() for part in (".map", ".legend"))
        assert plot["y"] + plot["height"] <= legend["y"]
        assert legend["y"] + legend["height"] <= 769


def test_after_a_zoom_a_finding_shows_its_misplaced_cells_and_their_names_are_saved(reader, adata):
    reach = reader.model("map0", "x_range.end")
    reader.press("Move and zoom")
    reader.page.mouse.move(*reader.pixels(0, reader.places(0)[0])[0])
    for _ in range(3):
        reader.page.mouse.wheel(0, -400)
    reader.settle()
    assert reader.model("map0", "x_range.end") < reader.places(0)[MISPLACED, 0].min()
    select_misplaced(reader)
    for end, sign in [("x_range.start", -1), ("x_range.end", 1), ("y_range.end", 1)]:
        assert reader.model("map0", end) == pytest.approx(sign * reach)
    with reader.page.expect_download() as download:
        reader.press("Save selected names")
    assert download.value.path().read_text().split() == list(adata.obs_names[MISPLACED])


def test_a_few_selected_cells_are_large_and_keep_their_colour(reader):
    select_misplaced(reader)
    for panel in (0, 1):  # on an island of their own, and among the other cells of their type
        for shift in [(0, 0), (2, 0), (-2, 0), (0, 2), (0, -2)]:
            shown = reader.colors_at(panel, MISPLACED, shift)
            np.testing.assert_allclose(shown, np.tile(to_rgb(COLORS[1]), (20, 1)), atol=0.06)
    outermost = MISPLACED[[reader.places(0)[MISPLACED, 0].argmax()]]
    assert min(reader.colors_at(0, outermost, (step, 0)).max() for step in (4, 5, 6)) < 0.6


def test_the_small_side_of_a_finding_is_not_hidden_by_the_large_one(reader):
    reader.find("#findings .finding", has_text="false contact").click()
    reader.until_status("2,000 of 6,000 cells selected")
    for shift in [(0, 0), (2, 0), (0, -2)]:
        shown = reader.colors_at(0, RARE, shift)
        np.testing.assert_allclose(shown, np.tile(to_rgb(COLORS[3]), (len(RARE), 1)), atol=0.06)
    reader.press("0")
    reader.page.wait_for_function("() => document.getElementById('caption').hidden")
    assert sorted(reader.model("chosen", "indices")) == reader.selected() == list(range(0, 6000, 3))


def test_a_selection_does_not_make_the_nearest_cells_look_far(reader, adata):
    reader.find("select").select_option(label=DISTANCE)
    reader.page.mouse.click(*reader.pixels(0, reader.places(0)[0])[0])
    reader.until_status("Distance from")
    reader.page.mouse.move(0, 0)  # or the tooltip would cover some cells
    near, far = np.arange(0, 6000, 3), np.arange(2, 6000, 3)
    before = reader.colors_at(0, near)
    assert before.mean() < reader.colors_at(0, far).mean() - 0.3
    select_misplaced(reader)
    reader.until_status("Distance from")
    assert reader.colors_at(0, near).mean() == pytest.approx(before.mean(), abs=0.03)


def test_the_tooltip_names_the_cell_that_a_click_takes(reader, adata):
    reader.find("select").select_option(label=DISTANCE)
    pixels = reader.pixels(0, reader.places(0))
    crowded = np.argsort(-(cdist(pixels[:300], pixels) < 2).sum(axis=1))[:40:8]
    for point in pixels[crowded].round():
        reader.page.mouse.move(*point)
        reader.settle()
        (named,) = {*reader.find(".bk-tooltip-row-value").all_inner_texts()} & {*adata.obs_names}
        reader.page.mouse.click(*point)
        reader.until_status(f"Distance from {named}.")
        assert np.linalg.norm(pixels[adata.obs_names.get_loc(named)] - point) < 2
        reader.page.wait_for_timeout(400)  # or Bokeh takes the next click for a double click


def test_on_a_phone_a_swipe_scrolls_until_the_lasso_is_chosen(browser, path):
    with opened(browser, path, **PHONE) as reader:
        reach = 0.9 * reader.model("map0", "x_range.end")
        reader.swipe(0, [(0, -reach / 2), (0, reach / 2)])
        reader.page.wait_for_function("() => scrollY > 50")
        assert reader.selected() == []

        reader.press("Lasso")
        reader.swipe(0, reach * np.array([(0, 0), (0, 1.1), (1.1, 1.1), (1.1, 0), (0, 0)]))
        reader.until_status("20 of 6,000 cells selected")
        assert reader.selected() == list(MISPLACED)


def test_a_click_in_the_legend_undoes_a_zoom(reader):
    start = reader.model("map0", "x_range.start")
    reader.model("map0", "x_range.setv({start: 0, end: 1})")
    reader.find(".legend .bk-btn").first.click()
    reader.until_status("of 6,000 cells selected")
    assert reader.model("map0", "x_range.start") == start


def test_beside_a_selection_unreliable_cells_keep_their_colour(reader):
    select_misplaced(reader)
    others = "renderers[0].nonselection_glyph.fill_color.field"
    assert reader.model("map0", others) is None
    reader.find("select").select_option(label="umap: unreliable cells")
    reader.frame.wait_for_function(f"() => ({MODEL})('map0').{others} == 'shown'")


def test_after_a_click_on_a_pair_the_legend_is_on_the_screen(browser, path):
    with opened(browser, path, viewport={"width": 1366, "height": 500}) as reader:
        reader.find("#clusters details").first.evaluate("folded => { folded.open = true }")
        reader.find("#clusters .finding").first.click()
        reader.until_status("cells selected")
        legend = reader.find(".legend").first.bounding_box()
        assert 0 < legend["y"] + legend["height"] <= 501
