"""`split_by`: a panel for each condition, on the same axes and colours."""

import anndata as ad
import numpy as np
import pytest
from mudata import MuData

import sc_consensus as sct
from helpers.cells import blobs


@pytest.fixture(scope="module")
def adata():
    cells = blobs()
    is_treated = np.arange(cells.n_obs) % 3 == 0
    gene = np.where(is_treated, 10, 1) * np.random.default_rng(0).random(cells.n_obs)
    adata = ad.AnnData(gene[:, None], cells.obs, obsm=dict(cells.obsm))
    adata.var_names, adata.obs["treatment"] = ["ISG15"], np.where(is_treated, "$stim$", "ctrl")
    adata.obsm["X_umap"] = adata.obsm["X_pca"][:, :2].copy()
    return adata


def shown(points):
    return np.ma.filled(points.get_offsets(), np.nan)[
        ~np.ma.getmaskarray(points.get_offsets())[:, 0]
    ]


@pytest.mark.parametrize("in_mudata", [False, True])
def test_panels_share_their_axes_colours_and_legend(adata, in_mudata):
    data, prefix = (MuData({"rna": adata.copy()}), "rna:") if in_mudata else (adata, "")
    colors = [f"{prefix}label", f"{prefix}ISG15"]
    axes = sct.pl.embedding(data, f"{prefix}umap", color=colors, split_by="treatment", show=False)
    axes[0].figure.canvas.draw()
    assert [ax.get_title() for ax in axes] == [
        f"{c}: {v}" for c in colors for v in ("$stim$", "ctrl")
    ]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) == 1
    assert [ax.get_legend() is not None for ax in axes] == [False, True, False, False]
    assert len(axes[0].figure.axes) == 5  # with one colour bar
    for ax, value in zip(axes[2:], ("$stim$", "ctrl"), strict=True):
        grey, coloured = ax.collections
        own = adata.obsm["X_umap"][adata.obs["treatment"] == value]
        np.testing.assert_allclose(
            np.sort(shown(coloured), axis=0), np.sort(own, axis=0), rtol=1e-5
        )
        assert len(shown(grey)) == adata.n_obs - len(own)
        assert coloured.get_clim() == pytest.approx((adata.X.min(), adata.X.max()))


@pytest.mark.parametrize(
    "options", [{}, {"color": "label", "legend_loc": "on data"}, {"color": "ISG15", "vmax": "p90"}]
)
def test_it_combines_with_other_options(adata, options):
    first, second = sct.pl.embedding(adata, "umap", split_by="treatment", show=False, **options)
    assert first.collections[-1].get_clim() == second.collections[-1].get_clim()


@pytest.mark.extended
def test_the_other_plots_pass_it_on(adata):
    adata = adata.copy()
    sct.tl.locomds(adata, ["pca", "umap"])
    sct.tl.reliability(adata, "umap")
    sct.tl.project(query := adata[::2].copy(), adata, key_added="new")
    options = {"split_by": "treatment", "show": False}
    for axes, n_maps in (
        (sct.pl.locomds(adata, color="label", **options), 2),
        (sct.pl.compare(adata, color="label", **options), 6),
        (sct.pl.reliability(adata, "umap", groupby="label", **options), 2),
        (sct.pl.audit(adata, "umap", groupby="label", **options), 2),
        (sct.pl.audit_clusters(adata, "umap", groupby="label", **options), 2),
        (sct.pl.view_stress(adata, basis="umap", **options), 4),
        (sct.pl.project(query, adata, "new", color="label", **options), 2),
    ):
        assert sum(ax.get_title().endswith(("ctrl", "$stim$")) for ax in axes) == n_maps


def test_a_column_of_measurements_is_refused(adata):
    adata = ad.concat([adata] * 3, index_unique="-")
    adata.obs["score"] = np.arange(adata.n_obs) / 2
    with pytest.raises(ValueError, match="at most 100 panels"):
        sct.pl.embedding(adata, "umap", split_by="score")
