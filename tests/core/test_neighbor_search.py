import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from helpers.measures import overlap
from sc_consensus.core.base import graph, neighbors
from sc_consensus.core.base.leaves import nearest_centre
from sc_consensus.core.base.mosaic import filled
from sc_consensus.core.base.neighbors import distances_to, mean_over, nearest_neighbors
from sc_consensus.core.base.views import Views
from sc_consensus.core.projection.modes import Modes


@pytest.mark.parametrize("width", [1, 2, 5, 50])
@pytest.mark.parametrize("k", [1, 15, 899])
def test_search_matches_the_twin(width, k):
    rng = np.random.default_rng(0)
    x, query = (rng.normal(size=(n, width)).astype(np.float32) for n in (900, 50))
    x[:30] = x[0]
    dense = cdist(x, x) + np.diag(np.full(900, np.inf))
    rows = np.arange(0, 900, 7)
    for options, true in [
        ({}, dense),
        ({"rows": rows}, dense[rows]),
        ({"query": query}, cdist(query, x)),
    ]:
        found = nearest_neighbors(x, k, **options)
        np.testing.assert_allclose(found.distances, np.sort(true, axis=1)[:, :k], atol=1e-4)
        np.testing.assert_allclose(
            found.distances, np.take_along_axis(true, found.indices, 1), atol=1e-4
        )
        assert (np.diff(np.sort(found.indices, axis=1)) > 0).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_the_mean_over_neighbours_is_numpys(dtype):
    rng = np.random.default_rng(0)
    x, nearest = (10 * rng.random((50, 7))).astype(dtype), rng.integers(50, size=(30, 4))
    np.testing.assert_allclose(mean_over(x, nearest), x[nearest].mean(axis=1), rtol=1e-5)


def test_distances_to_matches_the_twin():
    rng = np.random.default_rng(0)
    x, indices = rng.normal(size=(50, 7)), rng.integers(50, size=(50, 4))
    np.testing.assert_allclose(
        distances_to(x, x, indices), np.linalg.norm(x[:, None] - x[indices], axis=2), atol=1e-5
    )


@pytest.mark.slow
def test_approximate_search_recalls_clustered_neighbours():
    rng, n = np.random.default_rng(0), 2 * neighbors.ALWAYS_EXACT
    x = (2 * rng.normal(size=(15, 30))[rng.integers(15, size=n)] + rng.normal(size=(n, 30))).astype(
        np.float32
    )
    true = np.argsort(cdist(x[:200], x), axis=1)[:, 1:16]
    assert overlap(nearest_neighbors(x, 15).indices[:200], true) > 0.95


@pytest.mark.parametrize("effort", ["rough", "usual"])
def test_duplicates_beyond_a_leaf_and_a_far_query(effort):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(7000, 6)).astype(np.float32)
    x[:900] = x[0]
    found = nearest_neighbors(x, 40, effort=effort)
    assert not found.distances[:900].any()
    assert (found.indices != np.arange(7000)[:, None]).all()
    assert (np.diff(np.sort(found.indices, axis=1)) > 0).all()
    query = x[-50:] + np.float32(30)
    found = nearest_neighbors(x, 5, query=query, effort=effort)
    assert overlap(found.indices, np.argsort(cdist(query, x))[:, :5]) > 0.95


@pytest.mark.parametrize("width", [2, 7])
def test_modes_match_the_twin(width):
    rng = np.random.default_rng(0)
    rows, nearest = 3 * rng.normal(size=(80, width)), rng.integers(80, size=(30, 12))
    pull = rng.dirichlet(np.ones(12), 30).astype(np.float32)
    unit = np.median(np.sort(cdist(rows, rows))[:, 10])
    around = rows[nearest] / unit
    losses = (
        np.log1p(np.square(around[:, :5, None] - around[:, None]).sum(axis=3)) @ pull[..., None]
    )
    y = around[np.arange(30), losses.argmin(axis=1)[:, 0]]
    for _ in range(20):
        hold = pull / (1 + np.square(around - y[:, None]).sum(axis=2))
        y = np.einsum("ik,ikc->ic", hold / hold.sum(axis=1, keepdims=True), around)
    np.testing.assert_allclose(Modes(rows)(nearest, pull), y * unit, atol=1e-3)


@pytest.mark.slow
def test_connectivities_match_umaps():
    from umap.umap_ import fuzzy_simplicial_set

    x = np.random.default_rng(0).normal(size=(200, 5)).astype(np.float32)
    found = nearest_neighbors(x, 14)
    lists = {
        "knn_indices": np.c_[np.arange(200), found.indices],
        "knn_dists": np.pad(found.distances, ((0, 0), (1, 0))),
    }
    expected = fuzzy_simplicial_set(x, 15, None, "euclidean", **lists)[0]
    np.testing.assert_allclose(
        graph.Graph.of(found).connectivities.toarray(), expected.toarray(), atol=1e-3
    )


def test_bridges_are_a_minimum_spanning_tree_of_the_pieces():
    x = (np.repeat([0, 10, 25, 100, 120], 4) + np.tile(np.arange(4), 5))[:, None].astype(np.float32)
    found = nearest_neighbors(x, 3)
    edges = graph.edge_matrix(found.indices, found.distances)
    assert connected_components(edges)[0] == 5
    assert {tuple(sorted(pair)) for pair in graph.bridges(edges, x).tolist()} == {
        (3, 4),
        (7, 8),
        (11, 12),
        (15, 16),
    }


def test_missing_rows_are_borrowed_along_a_chain_of_views():
    t = np.random.default_rng(0).uniform(-1, 1, (900, 1))
    truth = [t, 2 * t, -t]
    arrays = [x.copy() for x in truth]
    arrays[0][450:] = arrays[1][:200] = arrays[1][700:] = arrays[2][:450] = np.nan
    for found, true in zip(filled(Views.of(arrays)).arrays, truth, strict=True):
        assert np.corrcoef(found[:, 0], true[:, 0])[0, 1] > 0.99


def test_a_thorough_search_of_many_cells_is_all_but_exact():
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(60_000, 12)) / np.arange(1, 13) ** 0.5).astype(np.float32)
    rows = rng.choice(len(x), 250, replace=False)
    found = nearest_neighbors(x, 10, rows=rows, effort="thorough").indices
    expected = np.argpartition(cdist(x[rows], x), 10, axis=1)[:, :11]
    assert (found[:, :, None] == expected[:, None]).any(axis=2).mean() > 0.998


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_nearest_centre_matches_the_twin_far_from_the_origin(dtype):
    x = (1000 + np.random.default_rng(0).normal(size=(2500, 7))).astype(dtype)
    distances = cdist(x, x[:40])
    found = distances[np.arange(len(x)), nearest_centre(x, x[:40])]
    np.testing.assert_allclose(found, distances.min(axis=1), atol=1e-3)
