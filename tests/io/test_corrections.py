"""A combination of views that would bring a batch effect back gets a warning, and no other does."""

import re
from functools import partial

import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData

import sc_consensus as sct
from helpers.cells import annotated
from helpers.counts import counts
from helpers.graphs import record_graph
from helpers.reports import section

N = 240
NAMED = r"corrected in X_umap \(made from X_pca_harmony\), but not in X_pca, .* 'X_pca_harmony'"
COMBINING = {
    "consensus_map": sct.tl.consensus_map,
    "comds": sct.tl.comds,
    "locomds": sct.tl.locomds,
    "multisne": partial(sct.tl.multisne, perplexity=10),
    "dreams": partial(sct.tl.dreams, perplexity=10, strength=1),
    "steer": partial(sct.tl.steer, perplexity=10, strength=0),
    "metaspec": partial(sct.tl.metaspec, method=None),
    "multille": partial(sct.tl.multille, n_neighbors=130),
    "multiisomap": partial(sct.tl.multiisomap, n_neighbors=130),
    "neighbors": sct.tl.neighbors,
    "clusters": sct.tl.clusters,
    "candidates": lambda adata, keys: sct.pp.candidates(adata, "pca", use_rep=keys),
}


def integrated(drawn_from="X_pca_harmony", graph_of="X_pca_harmony"):
    """Return cells in a plane, a PCA that parts two batches, its correction, and a map of either."""
    rng = np.random.default_rng(0)
    plane, batch = rng.uniform(0, 10, (N, 2)), np.arange(N) % 2
    harmony = np.hstack([plane, 0.1 * rng.normal(size=(N, 4))])
    adata = annotated({"pca": harmony + 20 * np.outer(batch, np.eye(6)[0]), "pca_harmony": harmony})
    adata.obsm["X_umap"] = adata.obsm[drawn_from][:, :2] + 0.05 * rng.normal(size=(N, 2))
    if graph_of:
        record_graph(adata, adata.obsm[graph_of], use_rep=graph_of)
    return adata


@pytest.mark.extended
@pytest.mark.parametrize("tool", COMBINING)
def test_every_tool_that_combines_views_names_the_corrected_key(tool):
    with pytest.warns(UserWarning, match=NAMED):
        COMBINING[tool](integrated(), ["X_pca", "X_umap"])


@pytest.mark.extended
def test_so_do_those_that_take_the_pca_as_another_argument():
    adata, rng = integrated(), np.random.default_rng(1)
    with pytest.warns(UserWarning, match="corrected in X_pca_harmony, but not in X_pca,"):
        sct.tl.dreams(adata, "X_pca_harmony", reference="X_pca", strength=1)
    for run in range(4):
        adata.obsm[f"X_tsne{run}"] = adata.obsm["X_umap"] + 0.05 * rng.normal(size=(N, 2))
    with pytest.warns(UserWarning, match="made from X_pca_harmony.* but not in X_pca,"):
        sct.tl.stable_neighbors(adata, use_rep="X_pca", layout=None)


@pytest.mark.parametrize("graph_of", ["X_pca_harmony", "X_pca", None])
def test_a_map_is_known_by_its_neighbours_whatever_graph_is_left(graph_of):
    with pytest.warns(UserWarning, match=NAMED):
        sct.tl.neighbors(integrated("X_pca_harmony", graph_of), ["X_pca", "X_umap"])
    sct.tl.neighbors(integrated("X_pca_harmony", graph_of), ["X_pca_harmony", "X_umap"])
    sct.tl.neighbors(integrated("X_pca", graph_of), ["X_pca", "X_umap"])
    with pytest.warns(UserWarning, match=r"but not in X_umap \(made from X_pca\)"):
        sct.tl.neighbors(integrated("X_pca", graph_of), ["X_pca_harmony", "X_umap"])


def test_a_correction_is_compared_with_its_own_pca_and_not_with_an_lsi_beside_it():
    adata = integrated("X_pca", "X_pca")
    adata.obsm["X_lsi"] = np.random.default_rng(1).normal(size=(N, 6))
    sct.tl.neighbors(adata, ["X_pca", "X_umap"])


def test_the_graph_decides_where_the_correction_changed_little():
    adata = integrated()
    adata.obsm["X_pca"] = adata.obsm["X_pca_harmony"] + 1e-3 * adata.obsm["X_pca"]
    with pytest.warns(UserWarning, match=NAMED):
        sct.tl.neighbors(adata, ["X_pca", "X_umap"], copy=True)
    del adata.uns["neighbors"]
    sct.tl.neighbors(adata, ["X_pca", "X_umap"])


def test_the_corrected_representation_its_graph_and_our_map_of_it_count_too():
    adata = integrated()
    sct.tl.comds(adata, "X_pca_harmony")
    for key in ("X_pca_harmony", "connectivities", "X_comds"):
        with pytest.warns(UserWarning, match=rf"corrected in {key}\b.*but not in X_pca,") as caught:
            sct.tl.neighbors(adata, ["X_pca", key], weights="equal")
        assert "X_pca_harmony" in str(caught[0].message)


@pytest.mark.extended
def test_a_map_of_our_corrected_views_names_them():
    pytest.importorskip("harmonypy")
    adata = counts(300, batches=2)
    sct.pp.representations(adata, n_comps=10)
    adata.obsm["X_pca"] = adata.obsm["X_rep_log"].copy()
    sct.tl.consensus_map(adata)
    sct.tl.comds(adata, ["X_pca", "X_consensus_map"])
    sct.pp.representations(adata, n_comps=10, batch="batch")
    sct.tl.consensus_map(adata)
    with pytest.warns(UserWarning, match=r"X_consensus_map \(made from X_rep_log, .*not in X_pca,"):
        sct.tl.comds(adata, ["X_pca", "X_consensus_map"])


def test_nothing_is_said_without_a_correction_or_by_tools_that_only_compare():
    plain = integrated("X_pca", "X_pca")
    del plain.obsm["X_pca_harmony"]
    sct.tl.comds(plain, ["X_pca", "X_umap"])
    for tool in (sct.tl.evaluate, sct.tl.mantel, sct.tl.eigenscores, sct.tl.rashomon_set):
        tool(integrated(), ["X_pca", "X_pca_harmony", "X_umap"])


def test_two_maps_that_were_each_made_from_the_other_can_be_combined():
    adata = integrated()
    sct.tl.comds(adata, "X_umap", key_added="first")
    sct.tl.comds(adata, "first", key_added="second")
    sct.tl.comds(adata, "second", key_added="first")
    sct.tl.comds(adata, ["first", "second"])
    assert np.isfinite(adata.obsm["X_comds"]).all()


@pytest.mark.extended
def test_a_report_says_so_of_the_consensus_that_it_draws(tmp_path):
    with pytest.warns(UserWarning, match=NAMED):
        sct.report(integrated(), path := tmp_path / "r.html", ["X_pca", "X_umap"])
    assert re.search(f"{NAMED} instead. This concerns only the consensus", section(path, "answer"))


def test_after_bbknn_there_is_no_corrected_key_to_name():
    adata = integrated(graph_of=None)
    del adata.obsm["X_pca_harmony"]
    record_graph(adata, adata.obsm["X_umap"], use_rep="X_pca", bbknn={"trim": 0})
    with pytest.warns(UserWarning, match=r"X_umap \(made from a BBKNN graph\).* out of `keys`\.$"):
        sct.tl.comds(adata)
    adata.obs["half"] = adata.obsm["X_umap"][:, 0] > 5
    assert sct.tl.audit_clusters(adata, "half").attrs["use_rep"] == "X_pca"


def test_on_real_batches(data_file):
    with np.load(data_file("pbmc_integrations.npz")) as file:
        adata = AnnData(obsm={"X_pca": file["pca"][::4], "X_pca_harmony": file["harmony"][::4]})
    sc.pp.neighbors(adata, use_rep="X_pca")
    sc.tl.umap(adata)
    sct.tl.locomds(adata, ["X_pca", "X_umap"])
    sc.pp.neighbors(adata, use_rep="X_pca_harmony")
    sct.tl.locomds(adata, ["X_pca", "X_umap"])  # the UMAP is still that of the PCA
    sc.tl.umap(adata)
    sct.tl.locomds(adata, ["X_pca_harmony", "X_umap"])
    with pytest.warns(UserWarning, match=NAMED):
        sct.tl.locomds(adata, ["X_pca", "X_umap"])
