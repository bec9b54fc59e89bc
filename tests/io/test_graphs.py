"""Views that have only neighbours: graphs in `obsp`, and pynndescent's metrics."""

import multiprocessing
import os
import sys

import anndata as ad
import mudata as md
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs, modality
from helpers.measures import edge_purity, purity
from helpers.storage import frozen
from sc_consensus.core.base import foreign, nndescent
from sc_consensus.core.base.links import Links

N = 240


def graph_of(x, k=14):
    return sparse.csr_matrix(kneighbors_graph(x, k, mode="distance"))


def with_graphs(n=N, **options):
    adata = blobs(n, **options)
    adata.obsp["distances"] = distances = graph_of(adata.obsm["X_pca"])
    strengths = distances.copy()
    strengths.data = np.exp(-strengths.data)
    adata.obsp["connectivities"] = strengths.maximum(strengths.T)
    return adata


def share_in(found, graph):
    return (found > 0).multiply(graph > 0).sum() / found.nnz


def test_lists_hold_own_edges_and_then_the_shortest_paths():
    graph = graph_of(blobs(spread=0).obsm["X_pca"], 5)
    links, paths = Links.of(graph, 20), dijkstra(graph, directed=False)
    for cell, listed in enumerate(links.indices):
        own = graph[cell].indices[np.argsort(graph[cell].data)]
        others = [j for j in np.argsort(paths[cell]) if j != cell and j not in own]
        assert list(listed) == [*own, *others[:15]]
        np.testing.assert_allclose(links.distances[cell], paths[cell, listed], rtol=1e-5)
    cells = np.arange(90)
    others = np.random.default_rng(0).integers(90, size=(90, 30))
    same = others[:, :, None] == links.indices[:, None, :]
    expected = np.where(same.any(axis=2), same.argmax(axis=2), 20)
    np.testing.assert_array_equal(links.ranks(cells, others), expected)


def test_one_graph_gives_its_own_neighbours_back():
    adata = with_graphs()
    adata.obsp["a"], adata.obsp["b"] = adata.obsp["distances"], adata.obsp["connectivities"]
    adata.obsp["c"] = cdist(adata.obsm["X_pca"], adata.obsm["X_pca"])
    del adata.obsm["X_a"], adata.obsm["X_b"], adata.obsm["X_c"]
    for key in ("distances", sct.View("connectivities"), "a", "b", "c"):
        sct.tl.neighbors(adata, key)
        assert share_in(adata.obsp["consensus_distances"], adata.obsp["distances"]) == 1, key
    sct.tl.neighbors(adata, "distances")
    assert abs(adata.obsp["consensus_distances"] - adata.obsp["distances"]).max() < 1e-5


def test_a_joint_graph_uses_the_edges_of_both():
    rng = np.random.default_rng(0)
    centres = 3 * rng.normal(size=(2, 20))[np.arange(600) % 2]
    x, y = (centres + rng.normal(size=(600, 20)) for _ in range(2))
    adata = annotated({"x": x})
    adata.obsp["distances"] = graph_of(y)
    sct.tl.neighbors(adata, ["x", "distances"], weights="equal")
    for graph in (graph_of(x), graph_of(y)):  # thrice the chance within a type
        assert share_in(adata.obsp["consensus_distances"], graph) > 3 * 14 / 300


@pytest.mark.filterwarnings("ignore:The neighbour graph falls")
@pytest.mark.parametrize("key", ["distances", "connectivities"])
def test_maps_of_a_graph(key):
    adata = with_graphs(spread=6)
    sct.tl.multisne(adata, key, perplexity=10)
    sct.tl.multiisomap(adata, key)
    for basis in ("X_multisne", "X_multiisomap", *sct.pp.candidates(adata, "tsne", use_rep=key)):
        assert purity(adata.obsm[basis], adata.obs["label"]) > 0.95


def test_a_graph_as_the_reference():
    adata = with_graphs()
    adata.obsp["distances"] = graph_of(adata.obsm["X_pca"], 50)
    for tool, options in ((sct.tl.rashomon_set, {}), (sct.tl.stable_neighbors, {"layout": None})):
        found, expected = (
            tool(adata, FIVE, use_rep=key, copy=True, **options) for key in ("distances", "X_pca")
        )
        if options:
            assert (
                share_in(found.obsp["stable_distances"], expected.obsp["stable_distances"]) > 0.99
            )
        else:
            distances = (run.uns["rashomon_set"]["distances"] for run in (found, expected))
            np.testing.assert_allclose(*distances, atol=1e-3)
    for key in FIVE:
        adata.obsm[key][:20] = np.nan
    with pytest.warns(UserWarning, match="20 cells are missing"):
        sct.tl.stable_neighbors(adata, FIVE, use_rep=["connectivities", "pca"], layout=None)
    assert adata.obsp["stable_distances"][:, :20].nnz == 0


def test_small_pieces_isolated_cells_and_uneven_degrees(tmp_path):
    adata, rng = with_graphs(spread=6), np.random.default_rng(0)
    x = adata.obsm["X_pca"]
    rest = graph_of(x[8:], 30).multiply(rng.random((N - 8, N - 8)) < rng.random((N - 8, 1)) + 0.1)
    adata.obsp["distances"] = sparse.block_diag(
        [np.zeros((2, 2)), graph_of(x[2:8], 3), rest]
    ).tocsr()
    adata.obsp["distances"].eliminate_zeros()
    for tool in (sct.tl.neighbors, sct.tl.multisne):
        with pytest.warns(UserWarning, match="2 cells are missing from every view"):
            tool(adata, "distances")
    assert np.isnan(adata.obsm["X_multisne"][:2]).all()
    assert purity(adata.obsm["X_multisne"][2:], np.arange(2, N) < 8, k=5) == 1
    edges = adata.obsp["consensus_distances"]
    assert (np.diff(edges.indptr)[2:] == 14).all()
    assert adata.obsp["consensus_connectivities"][2:8, 8:].max() < 0.01
    sct.tl.multisne(adata, ["distances", "X_pca"])
    assert np.isfinite(adata.obs["multisne_kl"]).all()
    adata.write_h5ad(tmp_path / "saved.h5ad")
    assert frozen(ad.read_h5ad(tmp_path / "saved.h5ad").uns) == frozen(adata.uns)


def test_graphs_of_modalities_are_aligned_by_name():
    adata, rng = blobs(N, spread=6), np.random.default_rng(0)
    mods = {}
    for name in ("rna", "atac"):
        rows = rng.permutation(N)[:200]
        mods[name] = modality(adata.obsm["X_pca"][rows], adata.obs_names[rows], name)
        mods[name].obsp["distances"] = graph_of(mods[name].X)
    mdata = md.MuData(mods)
    keys, labels = ["rna:distances", "atac:distances"], adata.obs["label"][mdata.obs_names]
    sct.tl.neighbors(mdata, keys)
    sct.tl.multisne(mdata, keys)
    assert edge_purity(mdata.obsp["consensus_distances"], labels).mean() > 0.95
    assert purity(mdata.obsm["X_multisne"], labels) > 0.95


@pytest.mark.parametrize("key", ["connectivities", sct.View("X_pca", metric="manhattan")])
def test_tools_that_need_coordinates_name_those_that_work(key):
    adata = with_graphs()
    before = frozen(adata)
    tools = (sct.tl.comds, sct.tl.metaspec, sct.tl.dreams, sct.tl.steer, sct.tl.multille)
    for call in (
        *(lambda tool=tool: tool(adata, [key, "X_a"]) for tool in tools),
        lambda: sct.tl.evaluate(adata, use_rep=key),
        lambda: sct.pp.candidates(adata, "pca", use_rep=key),
    ):
        with pytest.raises(
            ValueError, match=r"coordinates are needed.*tl\.multisne.*tl\.neighbors"
        ):
            call()
    assert frozen(adata) == before


def test_bad_graphs_and_projection():
    adata = with_graphs()
    sct.tl.multisne(adata, "connectivities", perplexity=5)
    with pytest.raises(ValueError, match="no coordinates to find new cells in"):
        sct.tl.project(adata.copy(), adata, "multisne")
    with pytest.raises(ValueError, match="without `dims`"):
        sct.tl.neighbors(adata, sct.View("distances", dims=2))
    sct.tl.neighbors(adata, "distances")
    with pytest.raises(ValueError, match="overwrite 'consensus_distances'"):
        sct.tl.neighbors(adata, "consensus_distances")
    adata.obsp["empty"], adata.obsp["signed"] = sparse.csr_matrix((N, N)), -adata.obsp["distances"]
    for key, message in (("empty", "links 0 cells"), ("signed", "negative")):
        with pytest.raises(ValueError, match=message):
            sct.tl.neighbors(adata, key)


@pytest.mark.slow
def test_jaccard_on_peaks_too_many_to_be_dense():
    rng = np.random.default_rng(0)
    peaks = rng.random((N, 300)) < 0.05 + 0.3 * (np.arange(300) % 3 == np.arange(N)[:, None] % 3)
    x = sparse.csr_matrix(peaks, dtype=np.float32)
    x.resize(N, 400_000)
    adata = ad.AnnData(x)
    sct.tl.neighbors(adata, sct.View("X", metric="jaccard"))
    exact = np.sort(cdist(peaks, peaks, "jaccard"), axis=1)[:, 1:15]
    found = np.sort(adata.obsp["consensus_distances"].data.reshape(N, 14), axis=1)
    assert np.isclose(found, exact, atol=1e-5).mean() > 0.99


def test_a_neighbour_that_was_not_found_is_no_edge(monkeypatch):
    found = np.array([[0, 1, -1], [1, 0, 2], [2, -1, -1]]), np.array([[0, 1, 3e38]] * 3)
    found[1][1, 2] = 2
    monkeypatch.setattr(nndescent, "call_safely", lambda *_: found)
    edges = nndescent.searched_edges(np.zeros((3, 1)), "jaccard", 2)
    np.testing.assert_array_equal(edges.toarray(), [[0, 1, 0], [1, 0, 2], [0, 0, 0]])


def own_and_callees_process():
    return os.getpid(), foreign.call_safely(1, os.getpid)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Windows cannot fork, and macOS not safely")
@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork")
def test_a_forked_child_leaves_parallel_libraries_to_a_new_interpreter():
    assert len(set(own_and_callees_process())) == 1
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert len(set(pool.apply_async(own_and_callees_process).get(timeout=120))) == 2
