"""A map is compared with what it was made from, and no verdict is one that chance explains."""

import warnings

import anndata as ad
import mudata as md
import numpy as np
import pytest
import scanpy as sc

import sc_consensus as sct
from helpers.cells import annotated, blobs, modality
from helpers.faults import misplace
from helpers.graphs import record_graph
from helpers.measures import nearest
from helpers.references import judged, two_structures
from helpers.reports import section

pytestmark = pytest.mark.extended

N = 600


def test_a_map_is_compared_with_the_columns_of_its_graph(said):
    adata = two_structures()
    assert judged(adata) == ("X_pca", pytest.approx(1, abs=0.1))
    record_graph(adata, adata.obsm["X_pca"][:, :5], n_pcs=5)
    name = "X_pca (first 5 of 10 columns)"
    assert judged(adata) == (name, pytest.approx(0, abs=0.1))
    assert name in said()[-1]
    assert sct.tl.audit(adata, "umap", groupby="label").attrs["judge"] == name
    assert sct.tl.evaluate(adata).attrs["judge"] == name
    assert judged(adata, "umap", "X_pca")[0] == "X_pca"


def test_of_two_graphs_each_map_gets_its_own(tmp_path):
    adata = two_structures()
    record_graph(adata, adata.obsm["X_pca"])
    record_graph(adata, adata.obsm["X_pca"][:, :5], "few", n_pcs=5)
    assert judged(adata)[0] == "X_pca (first 5 of 10 columns)"
    assert judged(adata, "umap_of_all")[0] == "X_pca"
    sct.report(adata, path := tmp_path / "report.html")
    assert "Compared with pca (first 5 of 10 columns), " in section(path, "answer")


def test_scanpys_own_record_is_followed(public):
    adata = public("stephenson")[::5].copy()
    sc.pp.neighbors(adata, n_pcs=15, metric="cosine", use_rep="X_pca")
    assert sct.tl.evaluate(adata).attrs["judge"] == "X_pca (first 15 of 50 columns, cosine)"


def test_default_views_follow_a_recorded_metric_or_say_that_they_cannot():
    adata = blobs()
    record_graph(adata, adata.obsm["X_pca"], metric="cosine")
    for tool in (sct.tl.comds, sct.tl.consensus_map):
        frames = tool(adata, copy=True).uns[tool.__name__]["frames"].values()
        assert [f["metric"] for f in frames if f["key"] == "X_pca"] == ["cosine"]
    record_graph(adata, adata.obsm["X_pca"], metric="manhattan")
    with pytest.warns(UserWarning, match="'manhattan', which cannot be followed"):
        sct.tl.comds(adata)


@pytest.mark.parametrize("has_graph", [True, False])
def test_ten_proteins_are_compared_with_themselves_and_not_with_their_picture(has_graph):
    made = two_structures()
    adata = ad.AnnData(x := made.obsm["X_pca"], obs=made.obs)
    adata.obsm["X_umap"], adata.obsm["X_pca"] = made.obsm["X_umap_of_all"], x[:, :2].copy()
    if has_graph:
        record_graph(adata, x)
    assert judged(adata) == ("X", pytest.approx(0, abs=0.1))
    table = sct.tl.evaluate(adata)
    assert (table.attrs["judge"], table["knn"].idxmax()) == ("X", "X_umap")


def test_a_graph_of_the_pca_outlives_a_cut_to_few_genes():
    made = two_structures()
    adata = ad.AnnData(np.ones((N, 20)), obs=made.obs, obsm=dict(made.obsm))
    record_graph(adata, adata.obsm["X_pca"])
    assert judged(adata)[0] == "X_pca"


def test_a_graph_of_positions_in_tissue_chooses_no_representation():
    adata = blobs()
    adata.obsm["X_pca_harmony"] = adata.obsm["X_pca"] + 1
    adata.uns["spatial_neighbors"] = {
        "connectivities_key": "spatial_connectivities",
        "distances_key": "spatial_distances",
        "params": {"n_neighbors": 6, "coord_type": "generic", "radius": None, "transform": None},
    }
    assert judged(adata, "a")[0] == "X_pca_harmony"
    assert "X_pca" not in sct.tl.consensus_map(adata, copy=True).uns["consensus_map"]["views"]


def test_a_modalitys_map_is_not_blamed_for_what_another_holds(tmp_path):
    made = two_structures()
    x, names = made.obsm["X_pca"], made.obs_names
    mdata = md.MuData(
        {m: modality(x[:, c : c + 5], names, m) for m, c in [("rna", 0), ("atac", 5)]}
    )
    mdata["rna"].obsm["X_umap"] = made.obsm["X_umap"]
    assert judged(mdata, "rna:umap") == ("rna:X_pca", pytest.approx(0, abs=0.1))
    with pytest.warns(UserWarning, match="share almost no structure"):
        assert judged(mdata, "rna:umap", ["rna", "atac"])[1] > 0.9
    with pytest.warns(UserWarning, match="share almost no structure"):
        sct.report(mdata, path := tmp_path / "report.html")
    assert "rna:umap does not show all modalities" in section(path, "summary")


def test_after_bbknn_the_reference_is_called_uncorrected(tmp_path):
    adata = two_structures()
    record_graph(adata, adata.obsm["X_pca"][:, :5], use_rep="X_pca", bbknn={"trim": 0})
    for tool in (sct.tl.reliability, sct.tl.audit):
        with pytest.warns(UserWarning, match="X_pca, which is uncorrected"):
            tool(adata, "umap")
    with pytest.warns(UserWarning, match="uncorrected"):
        sct.report(adata, path := tmp_path / "report.html")
    assert section(path, "answer").startswith("Read this first. BBKNN")


def test_a_report_lists_the_modalities_and_cells_that_it_left_out(tmp_path):
    made = two_structures()
    rna = modality(made.obsm["X_pca"], made.obs_names, "gene")
    rna.obsm["X_umap"] = np.where(np.arange(N)[:, None] < 100, made.obsm["X_umap_of_all"], np.nan)
    peaks = ad.AnnData(np.ones((N, 60)), obs=rna.obs)
    with warnings.catch_warnings(action="ignore"):
        sct.report(md.MuData({"rna": rna, "atac": peaks}), path := tmp_path / "report.html")
    summary = section(path, "summary")
    assert "left out: the modality atac (no reduction such as X_pca)" in summary
    assert "500 of the 600 cells in rna:umap" in summary


@pytest.mark.parametrize("n_labels", [2, 20, 100, 300])
@pytest.mark.parametrize("source", ["simulated", "duo8eq"])
def test_labels_dealt_at_random_have_no_gaps_and_no_false_verdict(public, source, n_labels):
    adata = blobs(3000, n_types=6, spread=8) if source == "simulated" else public(source)
    adata.obs["guide"] = np.random.default_rng(0).integers(n_labels, size=adata.n_obs).astype(str)
    table = sct.tl.audit(adata, "a" if source == "simulated" else "umap", "X_pca", groupby="guide")
    assert set(table["verdict"]) <= {"real_contact"}


@pytest.mark.parametrize("order", ["as they are", "reversed", "shuffled"])
def test_cells_parked_at_one_point_are_unreliable_in_any_order(order):
    adata = two_structures()
    adata = adata[adata.obs["label"].argsort(kind="stable")].copy()
    adata.obs["parked"] = np.arange(N) < 0.8 * N
    adata.obsm["X_umap_of_all"][adata.obs["parked"]] = -30
    rows = {"as they are": np.arange(N), "reversed": np.arange(N)[::-1]}
    adata = adata[rows.get(order, np.random.default_rng(0).permutation(N))].copy()
    sct.tl.reliability(adata, "umap_of_all")
    assert not adata.obs.query("parked")["umap_of_all_reliable"].any()


def test_unscored_cells_are_masked_counted_and_drawn_apart():
    adata = two_structures()
    adata.obsm["X_umap_of_all"][:50] = np.nan
    with pytest.warns(UserWarning, match="50 cells are missing"):
        sct.tl.reliability(adata, "umap_of_all", key_added="m")
    record = adata.uns["m_reliability"]
    assert adata[adata.obs["m_reliable"]].n_obs == round(record["share_reliable"] * (N - 50))
    assert record["n_unscored"] == 50
    for ax, entry in [
        (sct.pl.reliability(adata, "umap", key="m", show=False), "unscored (50 cells)"),
        (sct.pl.embedding(adata, "umap", color="m_reliable", show=False), "unscored"),
    ]:
        assert entry in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_cell_moved_into_the_next_type_ranks_below_the_well_placed(public):
    adata, rng = public("duo8eq"), np.random.default_rng(0)
    y, labels = adata.obsm["X_umap"], adata.obs["label"].cat.codes.to_numpy()
    contacts = np.zeros((labels.max() + 1,) * 2)
    np.add.at(contacts, (labels[:, None], labels[nearest(y)]), 1)
    a, b = np.unravel_index(np.triu(contacts, 1).argmax(), contacts.shape)
    adata.obsm["X_umap"], moved = misplace(y, labels == a, labels == b, rng, count=20)
    sct.tl.reliability(adata, "umap", "X_pca")
    assert adata.obs["umap_reliability"].rank(pct=True)[moved].median() < 0.2


def test_a_cell_moved_along_a_continuum_scores_lowest():
    rng = np.random.default_rng(0)
    y = rng.uniform(size=(2000, 2))
    adata = annotated({"pca": np.hstack([y, 0.01 * rng.normal(size=(2000, 4))]), "umap": y.copy()})
    adata.obsm["X_umap"][cell := np.linalg.norm(y - 0.5, axis=1).argmin()] += 0.1
    sct.tl.reliability(adata, "umap")
    assert adata.obs["umap_reliability"].argmin() == cell
