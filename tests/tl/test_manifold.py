import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.datasets import make_s_curve
from sklearn.manifold import Isomap, LocallyLinearEmbedding

import sc_consensus as sct
from helpers.cells import annotated, blobs
from helpers.measures import mantel, nearest
from sc_consensus.core.base.views import Views
from sc_consensus.core.spectral.isomap import joint_lengths


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("multille", LocallyLinearEmbedding(n_neighbors=11, eigen_solver="dense")),
        ("multiisomap", Isomap(n_neighbors=11)),
    ],
)
def test_one_view_agrees_with_scikit_learn(name, theirs):
    x = make_s_curve(600, noise=0.02, random_state=0)[0]
    adata = annotated({"x": x})
    getattr(sct.tl, name)(adata, n_neighbors=12)
    for ours, expected in zip(adata.obsm[f"X_{name}"].T, theirs.fit_transform(x).T, strict=True):
        assert abs(np.corrcoef(ours, expected)[0, 1]) > 0.9999


def test_every_edge_is_measured_in_every_view():
    rng = np.random.default_rng(0)
    views = Views.standardised([rng.normal(size=(60, 2)), rng.normal(size=(60, 5))])
    edges, expected = joint_lengths(views, np.array([0.75, 0.25]), 5)[0].tocoo(), 0
    for x, weight in zip(views.arrays, (0.75, 0.25), strict=True):
        unit = np.linalg.norm(x[:, None] - x[nearest(x, 5)], axis=2).mean()
        expected += weight * np.linalg.norm(x[edges.row] - x[edges.col], axis=1) / unit
        assert np.take_along_axis(edges.toarray(), nearest(x, 5), 1).all()
    np.testing.assert_allclose(edges.data, expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["multille", "multiisomap"])
def test_landmarks_unroll_a_large_sheet(name):
    (x, position), rng = make_s_curve(8000, random_state=0), np.random.default_rng(0)
    adata = annotated({view: x + 0.01 * rng.normal(size=x.shape) for view in "ab"})
    getattr(sct.tl, name)(adata)
    assert adata.uns[name]["params"]["n_landmarks"] < 8000
    assert abs(spearmanr(adata.obsm[f"X_{name}"][:, 0], position)[0]) > 0.98


def test_isomaps_landmarks_match_its_exact_map():
    adata = annotated({"x": make_s_curve(1500, random_state=0)[0]})
    exact, rough = (
        sct.tl.multiisomap(adata, n_landmarks=count, copy=True).obsm["X_multiisomap"]
        for count in (None, 200)
    )
    assert mantel(exact, rough) > 0.999


@pytest.mark.parametrize("name", ["multille", "multiisomap"])
def test_a_graph_in_pieces_is_reported(name):
    # Pieces so far apart are drawn as points, which gets a warning of its own.
    with (
        pytest.warns(UserWarning, match="has collapsed"),
        pytest.warns(UserWarning, match="disconnected pieces.*n_neighbors"),
    ):
        getattr(sct.tl, name)(blobs(spread=100))


@pytest.mark.parametrize("seed", range(3))
def test_far_outliers_do_not_shrink_isomap(seed):
    x, rng = make_s_curve(600, random_state=0)[0], np.random.default_rng(seed)
    adata = annotated({view: x + 0.01 * rng.normal(size=x.shape) for view in "ab"})
    clean = sct.tl.multiisomap(adata, copy=True).obsm["X_multiisomap"]
    adata.obsm["X_a"][:3] += 100 * rng.normal(size=(3, 3))
    y = sct.tl.multiisomap(adata, copy=True).obsm["X_multiisomap"]
    assert mantel(y[3:], clean[3:]) > 0.99
    assert np.ptp(y[3:], axis=0).max() > 0.5 * np.ptp(y, axis=0).max()
