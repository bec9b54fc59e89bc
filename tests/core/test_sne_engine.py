"""The t-SNE kernels against dense NumPy twins, and the whole against openTSNE."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import xlogy

import sc_consensus as sct
from helpers.cells import annotated
from helpers.measures import finite_differences, knn, relative_error
from sc_consensus.core.base.views import Views
from sc_consensus.core.sne.affinities import view_affinities
from sc_consensus.core.sne.attraction import Attraction
from sc_consensus.core.sne.forces import Forces
from sc_consensus.core.sne.loss import Loss
from sc_consensus.core.sne.mesh import mesh_repulsion, mesh_shape
from sc_consensus.core.sne.optimiser import _descend
from sc_consensus.core.sne.tree import OPENINGS, Tree, build


def cauchy(y):
    q = 1 / (1 + cdist(y, y, "sqeuclidean"))
    np.fill_diagonal(q, 0)
    return q


def dense_kl(p, y):
    q = cauchy(y)
    return (xlogy(p, p) - xlogy(p, q / q.sum())).sum()


def pulled(weights, y):
    return weights.sum(axis=1)[:, None] * y - weights @ y


def clustered(n, width, scale, seed=0):
    rng = np.random.default_rng(seed)
    return (
        scale
        * (rng.normal(size=(8, width))[rng.integers(8, size=n)] + 0.2 * rng.normal(size=(n, width)))
    ).astype(np.float32)


def test_affinities_match_opentsne():
    pytest.importorskip("openTSNE")
    from openTSNE.affinity import PerplexityBasedNN

    x = clustered(400, 10, 3)
    expected = PerplexityBasedNN(x, 20, method="exact").P.toarray()
    found = view_affinities(Views.standardised([x]), 20)[0].toarray() / 400
    assert np.abs(found - expected).sum() < 1e-3


@pytest.mark.parametrize("p", [1, 2, 3, 5])
def test_forces_are_the_gradient_of_the_weighted_loss(p):
    views, weights = (
        Views.standardised([clustered(50, 4, 1, seed) for seed in (0, 1)]),
        np.array([0.7, 0.3]),
    )
    matrices, y = view_affinities(views, 5), clustered(50, p, 2)
    pull, push, total = Forces(50, p)(Attraction.of(matrices, weights, views.present), y)

    def losses(y):
        return np.array([dense_kl(m.toarray().astype(float) / 50, y) for m in matrices])

    assert (
        relative_error(
            4 * (pull / 50 - push / total), finite_differences(lambda y: weights @ losses(y), y)
        )
        < 1e-4
    )
    np.testing.assert_allclose(
        Loss(matrices, views.present).by_view(y, total), losses(y), rtol=1e-4
    )


def test_kl_per_cell_matches_the_twin():
    views, y = Views.standardised([clustered(80, 4, 1)]), clustered(80, 2, 3)
    matrices = view_affinities(views, 5)
    p, q = (x / x.sum(axis=1, keepdims=True) for x in (matrices[0].toarray(), cauchy(y)))
    found = Loss(matrices, views.present).by_cell(y, Forces(*y.shape).sums(y), np.ones(1))
    np.testing.assert_allclose(found, (xlogy(p, p) - xlogy(p, q)).sum(axis=1), rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-4, 1, 20])
@pytest.mark.parametrize(
    ("method", "p"),
    [("exact", 2), ("exact", 4), ("mesh", 2), ("tree", 1), ("tree", 2), ("tree", 3)],
)
def test_repulsion_matches_the_twin(method, p, scale):
    y = clustered(3000, p, scale)
    y[:200] = y[0]
    if method == "mesh" and scale < 1:
        y *= 3000  # smaller layouts are never sent to the mesh
    if method == "mesh":
        forces, sums = mesh_repulsion(y, *mesh_shape(y))
    else:
        tree = Tree.empty(*y.shape, OPENINGS[p] if method == "tree" else 0)
        forces, sums = tree.repulsion(y, build(tree, y))
    q = cauchy(y)
    assert relative_error(forces, pulled(q * q, y)) < (1e-4 if method == "exact" else 0.02)
    assert np.sum(sums) == pytest.approx(q.sum(), rel=1e-4 if method == "exact" else 5e-3)


def test_thinning_is_symmetric_and_unbiased():
    views = Views.standardised([clustered(1500, 2, 1, seed) for seed in range(6)])
    matrices, dense = view_affinities(views, 30), np.zeros((1500, 1500))
    attraction = Attraction.of(matrices, np.full(6, 1 / 6), views.present, floor=1 / 240)
    for block, (ends, columns, weights) in enumerate(attraction.blocks):
        rows = block * attraction.size + np.repeat(np.arange(len(ends) - 1), np.diff(ends))
        dense[rows, columns] = weights
    full = sum(matrices).toarray() / 6
    np.testing.assert_allclose(dense, dense.T, rtol=1e-5)
    assert np.count_nonzero(dense) <= 240 * 1500 < np.count_nonzero(full)
    light = full < 1 / 240
    assert dense[light].sum() == pytest.approx(full[light].sum(), rel=0.02)
    np.testing.assert_allclose(dense[~light], full[~light], rtol=1e-5)


@pytest.mark.parametrize("density", [0.005, 0.2, 1])
@pytest.mark.parametrize("p", [2, 3])
def test_rows_of_any_length_pull_as_the_twin(p, density):
    edges, y = sparse.random(80, 80, density, "csr", np.float32, 0), clustered(80, p, 3)
    attraction = Attraction.of([edges], np.ones(1), np.ones((80, 1), bool))
    attraction.pull(0, y, found := np.empty_like(y))
    assert relative_error(found, pulled(edges.toarray() * cauchy(y), y)) < 1e-5


def test_the_update_matches_the_twin():
    pull, push, update = np.random.default_rng(0).normal(0, 2, (3, 60, 2)).astype(np.float32)
    gains, slope = np.full_like(pull, 1.5), pull - 0.5 * push
    new_gains = np.where(np.sign(update) != np.sign(slope), gains + 0.2, gains * 0.8 + 0.01)
    step = 0.8 * update - new_gains * slope
    step *= np.minimum(1, 5 / np.linalg.norm(step, axis=1, keepdims=True))
    _descend(pull, push, np.float32([0.5, 0.8, 0.2, 0.8]), gains, update)
    np.testing.assert_allclose(gains, new_gains, rtol=1e-5)
    np.testing.assert_allclose(update, step, atol=1e-5)


@pytest.mark.slow
def test_plain_tsne_is_as_good_as_opentsnes():
    openTSNE = pytest.importorskip("openTSNE")

    adata = annotated({"pca": clustered(1000, 10, 3)})
    x = adata.obsm["X_pca"]
    affinities = openTSNE.affinity.PerplexityBasedNN(x, 30, method="exact")
    theirs = np.asarray(openTSNE.TSNE(n_jobs=2, random_state=0).fit(x, affinities=affinities))
    p, scores = affinities.P.toarray(), []
    for seed in range(3):
        sct.tl.dreams(adata, strength=0, rng=seed)
        scores.append((dense_kl(p, adata.obsm["X_dreams"]), knn(adata.obsm["X_dreams"], x)))
        assert adata.uns["dreams"]["loss"] == pytest.approx(scores[-1][0], rel=5e-3)
    kl, recall = np.median(scores, axis=0)
    assert kl <= 1.01 * dense_kl(p, theirs)
    assert recall >= 0.99 * knn(theirs, x)
