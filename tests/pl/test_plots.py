import io
from functools import partial
from itertools import combinations

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import to_hex
from matplotlib.text import Text
from scipy.linalg import orthogonal_procrustes

import sc_consensus as sct
from helpers.cells import FIVE, blobs
from helpers.every_tool import TOOLS
from helpers.measures import mantel
from helpers.storage import frozen
from sc_consensus.pl._canvas import INK
from sc_consensus.pl._colors import BAD

AWKWARD = [r"$\nope$", "_hidden", "5$ or 6$"]
MAPS = [
    "comds",
    "locomds",
    "multisne",
    "dreams",
    "metaspec",
    "multille",
    "multiisomap",
    "steer",
    "stable_neighbors",
    "consensus_map",
]
PLOTS = {name: partial(getattr(sct.pl, name), color="$type$") for name in [*MAPS, "compare"]} | {
    "embedding": partial(
        sct.pl.embedding, basis=r"$\view$", color=["$type$", "comds_stress"], legend_loc="on data"
    ),
    "reliability": partial(sct.pl.reliability, basis="pca", color="$type$"),
    "reliability by group": partial(sct.pl.reliability, basis="pca", groupby="$type$"),
    "audit": partial(sct.pl.audit, basis="comds", groupby="$type$"),
    "audit_clusters": partial(sct.pl.audit_clusters, basis="comds", groupby="$type$"),
    "view_stress": partial(sct.pl.view_stress, groupby="$type$"),
    "eigenscores": sct.pl.eigenscores,
    "view_weights": partial(sct.pl.view_weights, basis="comds", groupby="$type$"),
    "weight history": partial(sct.pl.view_weights, key="multisne"),
    "weight bars": partial(sct.pl.view_weights, key="locomds"),
    "project": lambda data, **options: sct.pl.project(data, data, color="$type$", **options),
    "tuning": sct.pl.tuning,
    "tradeoff": sct.pl.tradeoff,
    "rashomon_set": sct.pl.rashomon_set,
}


@pytest.fixture(scope="module")
def results():
    adata, keys = blobs(), [*FIVE[:4], r"X_$\view$"]
    adata.obsm[keys[4]] = adata.obsm.pop("X_e")
    adata.obs["$type$"] = adata.obs["label"].cat.rename_categories(AWKWARD)
    for tool in TOOLS:
        tool.run(adata, keys)
    sct.tl.locomds(adata, keys, percentile=[0.2, 0.4])
    return adata


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def test_every_plot_is_covered():
    assert set(sct.pl.__all__) <= {*PLOTS, "explore"}


@pytest.mark.extended
@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_saves_what_it_shows_as_literal_text_and_changes_nothing(results, name, tmp_path):
    before = frozen(results)
    with plt.rc_context({"savefig.dpi": 40}):
        figure = PLOTS[name](results, return_fig=True, save=tmp_path / "saved.png")
        figure.savefig(tmp_path / "shown.png", bbox_inches="tight")
    saved, shown = (plt.imread(tmp_path / f"{file}.png") for file in ("saved", "shown"))
    np.testing.assert_allclose(saved.shape, shown.shape, atol=2)  # the layout settles by a pixel
    np.testing.assert_allclose(saved.mean(), shown.mean(), atol=0.005)
    assert frozen(results) == before
    assert name == "tuning" or any("$" in text for text in texts(figure))
    if name in (*MAPS, "compare", "reliability"):
        assert set(AWKWARD) <= texts(figure)


@pytest.mark.extended
@pytest.mark.parametrize("name", PLOTS)
def test_ax_show_and_return_fig(results, name, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(1))
    assert PLOTS[name](results) is None
    n_panels = np.size(PLOTS[name](results, show=False))
    figure, axes = plt.subplots(1, n_panels, squeeze=False)
    drawn = PLOTS[name](results, ax=axes[0, 0] if n_panels == 1 else axes)
    assert list(np.ravel(drawn)) == list(axes.flat)
    assert all(ax.has_data() for ax in axes.flat)
    figure.savefig(io.BytesIO())
    assert shown == [1]


@pytest.mark.parametrize(
    "name", sorted(PLOTS.keys() - {"audit", "audit_clusters", "embedding", "tradeoff"})
)
def test_a_missing_result_says_what_to_run(name):
    with pytest.raises(KeyError, match=r"Run `sct\.tl\."):
        PLOTS[name](blobs())


@pytest.mark.parametrize("name", PLOTS)
def test_after_a_subset_or_a_concatenation(results, name):
    assert PLOTS[name](results[:50], return_fig=True).axes
    joined = ad.concat([results[:40], results[40:]])
    if name in ("tuning", "rashomon_set", "weight history", "weight bars"):
        with pytest.raises(KeyError, match="concatenated"):
            PLOTS[name](joined)
    else:
        assert PLOTS[name](joined, return_fig=True).axes


def test_a_map_is_drawn_true_and_in_the_users_colours(results):
    adata = results.copy()
    adata.uns["label_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    ax = sct.pl.locomds(adata, color="label", show=False)
    (points,) = ax.collections
    assert (ax.get_aspect(), ax.get_xlabel()) == (1, "locomds 1")
    np.testing.assert_allclose(points.get_offsets(), adata.obsm["X_locomds"])
    assert [to_hex(colour) for colour in points.get_facecolors()[:3]] == adata.uns["label_colors"]


def test_compare_turns_its_inputs_and_has_one_legend(results):
    figure = sct.pl.compare(results, "comds", color="label", return_fig=True)
    consensus, *inputs = (np.asarray(ax.collections[0].get_offsets()) for ax in figure.axes)
    assert (len(inputs), len(figure.legends)) == (5, 1)
    assert not any(ax.get_legend() for ax in figure.axes)
    assert mantel(inputs[0], results.obsm["X_a"]) > 0.99999
    for points in inputs:
        np.testing.assert_allclose(
            orthogonal_procrustes(points, consensus)[0], np.eye(2), atol=1e-4
        )


def test_genes_and_columns_of_a_modality():
    mdata = sct.datasets.multiome(100)
    mdata.mod["rna"] = mdata["rna"][:19:-1].copy()
    sct.tl.comds(mdata, ["rna", sct.View("atac", dims=10)])
    *genes, _ = sct.pl.comds(
        mdata, color=["gene3", "rna:gene3", "rna:cell_type"], sort_order=False, show=False
    )
    expected = pd.Series(
        mdata["rna"][:, "gene3"].X.toarray().ravel(), mdata["rna"].obs_names
    ).reindex(mdata.obs_names)
    for ax in genes:
        np.testing.assert_array_equal(np.ma.filled(ax.collections[0].get_array(), np.nan), expected)
    with pytest.raises(KeyError, match="Did you mean 'gene3'"):
        sct.pl.comds(mdata, color="Gene3")


def test_many_cells_are_rasterised():
    assert sct.pl.embedding(blobs(20_000), "a", show=False).collections[0].get_rasterized()


def test_shared_axes(results):
    figure, axes = plt.subplots(1, 2, sharex=True, sharey=True)
    sct.pl.comds(results, color=["label", "comds_stress"], ax=axes)
    figure.savefig(io.BytesIO())
    assert [ax.get_aspect() for ax in axes] == [1, 1]


def test_three_dimensions(results):
    ax = sct.pl.embedding(results, "pca", color="label", projection="3d", show=False)
    assert ax.get_zlabel() == "pca 3"


def test_save_follows_scanpys_settings(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sct.pl.locomds(results, color=["label", "comds_stress"], save="_two.png", show=False)
    sct.pl.tuning(results, save=True, show=False)
    sct.pl.comds(results, save=f"{tmp_path}/own/place.svg", show=False)
    sc.settings.autosave = True
    try:
        sct.pl.compare(results, "comds", show=False)
    finally:
        sc.settings.autosave = False
    written = {file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*.*")}
    names = {"locomds_two.png", "tuning.pdf", "compare.pdf"}
    assert written == {"own/place.svg", *(f"figures/{name}" for name in names)}


@pytest.fixture
def forty():
    adata = blobs(400)
    names = [f"CD{i} positive, alpha-beta memory T cell of the lung" for i in range(40)]
    adata.obs["long"] = pd.Categorical(np.resize(names, 400))
    return adata


@pytest.mark.extended
@pytest.mark.parametrize("where", ["right margin", "on data"])
def test_a_long_legend_leaves_the_frame_square_and_is_whole(forty, where):
    ax = sct.pl.embedding(forty, "a", color="long", legend_loc=where, show=False)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.width == pytest.approx(ax.bbox.height)
    assert legend.width < ax.bbox.width
    assert all(ax.figure.bbox.contains(*corner) for corner in legend.corners())
    assert set(forty.obs["long"]) <= texts(ax.figure)


@pytest.mark.parametrize(("color", "first"), [("long", "1"), ("few", "naive T")])
def test_names_on_the_data_do_not_overlap(forty, color, first):
    forty.obs["few"] = pd.Categorical(np.resize(["naive T", "regulatory T", "tired T"], 400))
    ax = sct.pl.embedding(forty, "a", color=color, legend_loc="on data", show=False)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert (len(boxes), ax.texts[0].get_text()) == (forty.obs[color].nunique(), first)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_bad_has_one_colour_and_lies_on_top(results):
    adata = results.copy()
    adata.obs["oxidative_stress"] = adata.obs["comds_stress"]
    adata.obs["pca_reliability"] = np.linspace(0, 1, adata.n_obs)
    del adata.uns["pca_reliability"]["fingerprints"]
    colors = ["comds_stress", "multisne_kl", "pca_reliability", "oxidative_stress"]
    *ours, users = sct.pl.comds(adata, color=colors, show=False)
    for ax in ours:
        points = ax.collections[0]
        assert to_hex(points.to_rgba(points.get_array()[-1])) == BAD[-1]
    assert users.collections[0].cmap.name == "viridis"
    for plot, worst in [(sct.pl.view_stress, 1.0), (sct.pl.eigenscores, 0.0)]:
        cmap = plot(adata, basis="comds", show=False)[0].collections[0].cmap
        assert (to_hex(cmap(worst)), to_hex(cmap(1 - worst))) == (BAD[-1], BAD[0])


@pytest.mark.parametrize(("what", "best"), [("reliability", 1.0), ("torn", 0.0), ("stress", 0.0)])
def test_a_faultless_map_is_grey(what, best):
    adata = blobs()
    adata.obs[f"a_{what}"] = best
    points = sct.pl.embedding(adata, "a", color=f"a_{what}", show=False).collections[0]
    assert to_hex(points.to_rgba(best)) == BAD[0]


def test_one_poor_view_does_not_take_the_eigenscores_whole_scale(results):
    adata = results.copy()
    adata.obsm["eigenscores"][:, 0] /= 5
    del adata.uns["eigenscores"]["fingerprints"]
    good = [ax.collections[0] for ax in sct.pl.eigenscores(adata, basis="a", show=False)[:-1]]
    shades = np.concatenate([points.norm(points.get_array()).data for points in good])
    assert np.subtract(*np.percentile(shades, [75, 25])) > 0.3


@pytest.mark.parametrize("entry", ["contribution", "weights"])
def test_each_group_has_a_bar_split_among_the_views(results, entry):
    adata = results.copy()
    if entry == "weights":
        del adata.obsm["consensus_contribution"]
    ax = sct.pl.view_weights(adata, groupby="label", show=False)
    means = (
        pd.DataFrame(adata.obsm[f"consensus_{entry}"]).groupby(adata.obs["label"].to_numpy()).mean()
    )
    rows = [label.get_text() for label in ax.get_yticklabels()]
    widths = np.transpose([bars.datavalues for bars in ax.containers])
    np.testing.assert_allclose(widths, means.rename(index=str).loc[rows], atol=1e-6)
    assert entry.removesuffix("s") in ax.get_xlabel()


def test_compare_leads_with_the_consensus_map_if_there_is_one(results):
    adata = results.copy()
    assert sct.pl.compare(adata, keys="a", show=False)[0].get_title() == "consensus_map"
    del adata.obsm["X_consensus_map"]
    assert sct.pl.compare(adata, keys="a", show=False)[0].get_title() == "locomds"


def test_an_outlier_does_not_squash_a_high_dimensional_input():
    adata = blobs(1000)
    adata.obsm["X_pca"][0] *= 100
    ax = sct.pl.compare(adata, "a", keys="pca", show=False)[1]
    ax.figure.draw_without_rendering()
    bulk = np.ptp(ax.collections[0].get_offsets()[1:], axis=0).max()
    assert np.ptp(ax.get_xlim()) < 2 * bulk
    assert ax.get_title() == f"pca (2 of {adata.obsm['X_pca'].shape[1]} dimensions)"


def test_a_gene_in_another_case_is_the_first_guess():
    adata = ad.AnnData(
        np.ones((90, 2)), var=pd.DataFrame(index=["TTC3", "CD3D"]), obsm=blobs().obsm
    )
    with pytest.raises(KeyError, match="Did you mean 'CD3D'"):
        sct.pl.embedding(adata, "a", color="Cd3d")


def test_a_name_on_the_data_does_not_hide_a_small_type():
    adata = blobs(300, spread=6)
    adata.obs["label"] = pd.Categorical(["rare type"] * 8 + ["common"] * 292)
    adata.obsm["X_a"][:8] = 0.03 * np.random.default_rng(0).normal(size=(8, 2))
    ax = sct.pl.embedding(adata, "a", color="label", legend_loc="on data", show=False)
    ax.figure.canvas.draw()
    cells = ax.transData.transform(adata.obsm["X_a"][:8])
    assert not any(text.get_window_extent().count_contains(cells) > 2 for text in ax.texts)


def test_in_three_dimensions_the_legend_clears_the_z_label():
    ax = sct.pl.embedding(blobs(), "pca", color="label", projection="3d", show=False)
    ax.figure.canvas.draw()
    assert ax.zaxis.label.get_window_extent().x1 < ax.get_legend().get_window_extent().x0


def test_an_audit_of_hundreds_of_groups_has_colours_and_no_legend():
    adata = blobs(900)
    adata.obs["clone"] = pd.Categorical((np.arange(900) % 300).astype(str))
    ax, _ = sct.pl.audit(adata, "a", "pca", groupby="clone", show=False)
    assert ax.get_legend() is None
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) > 100


@pytest.mark.parametrize("where", ["right margin", "on data", "best"])
def test_a_category_called_na_beside_missing_values(where):
    adata = blobs()
    adata.obs["label"] = pd.Categorical(["NA", "T", None] * 30)
    ax, _ = sct.pl.audit(adata, "a", "pca", groupby="label", legend_loc=where, show=False)
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) == 3


def test_the_tradeoff_knows_which_measures_are_better_when_low():
    table = pd.DataFrame({"knn": [0.5, 0.3], "torn": [0.01, 0.2]}, ["good", "poor"])
    table.attrs["judge"] = "X_scVI"
    ax = sct.pl.tradeoff(table, x="torn", show=False)
    assert [to_hex(color) == INK for color in ax.collections[0].get_facecolors()] == [True, False]
    assert "X_scVI" in ax.get_title()
    with pytest.raises(ValueError, match="nothing to plot"):
        sct.pl.tradeoff(table.assign(torn=np.nan), x="torn")


def test_a_collapsed_map_is_shown_outside_the_rashomon_set():
    adata = blobs(300)
    adata.obsm["X_line"] = adata.obsm["X_a"][:, :1] * np.ones(2)
    sct.tl.rashomon_set(adata, [*FIVE, "X_line"], epsilon=1)
    assert set(adata.uns["rashomon_set"]["members"]) == set(FIVE)
    ax = sct.pl.rashomon_set(adata, show=False)
    red = [label.get_text() for label in ax.get_yticklabels() if label.get_color() != "black"]
    assert (red, ax.get_title()[:6]) == (["line"], "5 of 6")


@pytest.mark.parametrize("name", ["embedding", "reliability", "audit"])
def test_colours_may_be_a_pandas_index(results, name):
    colors = pd.Index(["label", "comds_stress"])
    axes = getattr(sct.pl, name)(results, "pca", color=colors, show=False)
    assert set(colors) <= {ax.get_title() for ax in axes}


def test_crosses_follow_the_components_that_are_drawn():
    adata = blobs()
    adata.obs["pca_reliability"] = np.linspace(0, 1, adata.n_obs)
    adata.obs["pca_reliable"] = adata.obs["pca_reliability"] > 0.1
    cells, crosses = sct.pl.reliability(adata, "pca", components="2,3", show=False).collections
    expected = adata.obsm["X_pca"][~adata.obs["pca_reliable"], 1:3]
    np.testing.assert_allclose(crosses.get_offsets(), expected)
    assert cells.colorbar.ax.get_ylabel() == "reliability (1 is best)"


def test_a_map_that_only_ranks_neighbours_is_not_shown_as_unused():
    adata = blobs()
    sct.tl.consensus_map(adata, ["X_pca", "X_a"])
    ax = sct.pl.view_weights(adata, show=False)
    record = adata.uns["consensus_map"]
    widths = [bars.datavalues for bars in ax.containers]
    np.testing.assert_allclose(widths, [record["weights"], record["votes"]])
    assert widths[1][1] > 0


@pytest.mark.parametrize(("own", "is_kept"), [("#123456", True), ("#ff0000", False)])
def test_a_type_that_only_the_query_has_keeps_its_colour_if_that_is_free(results, own, is_kept):
    atlas, query = results.copy(), results[:30].copy()
    atlas.uns["label_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    query.obs["label"], query.uns["label_colors"] = pd.Categorical(["new"] * 30), [own]
    ax = sct.pl.project(query, atlas, "comds", color="label", show=False)
    *known, new = (to_hex(dot.get_color()) for dot in ax.get_legend().legend_handles)
    assert known == atlas.uns["label_colors"]
    assert new not in known
    assert (new == own) == is_kept


def test_findings_about_names_in_capitals_are_not_cut_off():
    adata = blobs(300)
    names = [f"CD4+/CD45RO+ MEMORY T CELL, GROUP {number}" for number in range(3)]
    adata.obs["label"] = adata.obs["label"].cat.rename_categories(names)
    _, table = sct.pl.audit(adata, "a", "pca", groupby="label", show=False)
    table.figure.draw_without_rendering()
    assert any("MEMORY" in text.get_text() for text in table.texts)
    assert max(text.get_window_extent().x1 for text in table.texts) < table.figure.bbox.x1
