import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.stats import rankdata, spearmanr

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs
from helpers.measures import (
    edge_purity,
    finite_differences,
    knn,
    nearest,
    purity,
    relative_error,
    standardised,
)
from sc_consensus.core.sne.steering import TowardConcept, TowardDirections


def edge_lengths(adata, keys, edges):
    return np.array(
        [
            np.linalg.norm(y[:, None] - y[edges], axis=2)
            for y in (standardised(adata.obsm[key]) for key in keys)
        ]
    )


def nonlinear(adata):
    return [key for key in adata.obsm if "pca" not in key]


def test_soft_jaccard_matches_the_twin():
    adata = blobs(400)
    sct.tl.rashomon_set(adata, gamma=0.01)
    squared = edge_lengths(adata, FIVE, nearest(adata.obsm["X_pca"])) ** 2 + 0.01
    w = squared / (squared + 1)
    expected = [
        [1 - (np.minimum(a, b) / (a + b)).sum() / (np.maximum(a, b) / (a + b)).sum() for a in w]
        for b in w
    ]
    np.testing.assert_allclose(adata.uns["rashomon_set"]["distances"], expected, atol=1e-4)


@pytest.mark.parametrize("source", ["simulated", "three simulated", "duo8eq"])
def test_a_shuffled_embedding_is_left_out(public, source):
    adata = public(source) if source == "duo8eq" else blobs(400)
    good = nonlinear(adata)[: 2 if source == "three simulated" else None]
    adata.obsm["X_shuffled"] = np.random.default_rng(0).permutation(adata.obsm[good[0]])
    sct.tl.rashomon_set(adata, [*good, "shuffled"])
    members = adata.uns["rashomon_set"]["members"]
    assert list(members) == good
    sct.tl.comds(adata, members)
    with pytest.warns(UserWarning, match="No embedding is within"):
        sct.tl.rashomon_set(adata, good, epsilon=0)


def test_the_set_by_loss():
    adata = blobs(300, n_types=6)
    for name, strength in [("plain", 0), ("mild", 0.05), ("rigid", 1)]:
        sct.tl.dreams(adata, strength=strength, key_added=name)
    sct.tl.rashomon_set(adata, definition="loss")
    assert list(adata.uns["rashomon_set"]["members"]) == ["plain", "mild"]
    sct.tl.comds(adata, "pca")
    with pytest.raises(ValueError, match="cannot be compared"):
        sct.tl.rashomon_set(adata, ["plain", "comds"], definition="loss")
    with pytest.raises(ValueError, match="'X_a' has no recorded loss"):
        sct.tl.rashomon_set(adata, ["plain", "a"], definition="loss")


@pytest.mark.parametrize("aggregate", ["mean", "rank"])
def test_stable_neighbours_match_the_twin(aggregate):
    adata = blobs(300)
    sct.tl.stable_neighbors(adata, penalty=0.5, aggregate=aggregate, layout=None)
    candidates = nearest(adata.obsm["X_pca"], 50)
    calibration, scoring = (
        edge_lengths(adata, keys, candidates) for keys in (FIVE[::2], FIVE[1::2])
    )
    mu = calibration.mean(axis=0)
    psi = np.where(mu < mu.mean(), scoring, calibration.max(axis=0)) + 0.5 * calibration.std(axis=0)
    order = (
        (rankdata(psi, axis=2) if aggregate == "rank" else psi)
        .mean(axis=0)
        .argsort(axis=1, kind="stable")
    )
    ranked = np.take_along_axis(psi, order[None], 2)
    kept, margins, log = (
        ranked[:, :, :10].mean(axis=0),
        ranked[:, :, :10] - ranked[:, :, [10]],
        np.log(20),
    )
    bound = (
        margins.mean(axis=0)
        + np.abs(margins).max(axis=0) * log / 6
        + np.sqrt(margins.var(axis=0, ddof=1) * log)
    )
    np.testing.assert_allclose(
        np.sort(adata.obsp["stable_distances"].data.reshape(300, 10)), np.sort(kept), atol=1e-4
    )
    np.testing.assert_allclose(
        adata.obs["stable_score"], mu.mean() / (mu.mean() + kept.mean(axis=1)), atol=1e-4
    )
    assert adata.uns["stable"]["certified"] == pytest.approx(np.mean(bound < 0), abs=2e-3)


def test_stable_neighbours_on_duo8eq(public):
    adata = public("duo8eq")
    sct.tl.stable_neighbors(adata, nonlinear(adata))
    plain = purity(adata.obsm["X_pca"], adata.obs["label"])
    assert len(adata.uns["stable"]["views"]) == 19
    assert edge_purity(adata.obsp["stable_distances"], adata.obs["label"]).mean() >= plain + 0.035
    assert purity(adata.obsm["X_stable"], adata.obs["label"]) > plain


def test_too_few_embeddings_point_to_candidates():
    with pytest.raises(ValueError, match=r"at least 5.*pp\.candidates"):
        sct.tl.stable_neighbors(blobs(), FIVE[:4])


def test_the_direction_penalty_and_its_gradient():
    y, reference = np.random.default_rng(0).normal(size=(2, 30, 2)).astype(np.float32)
    near = np.eye(30, k=1) + np.eye(30, k=-1)
    i, j = np.nonzero(near + np.eye(30) == 0)

    def loss(y):
        a, b = y[i] - y[j], reference[i] - reference[j]
        return np.mean(
            (1 - (a * b).sum(axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)) ** 2
        )

    penalty = TowardDirections(reference, sparse.csr_matrix(near), 1, np.random.default_rng(0))
    value, gradient = penalty.loss(y)
    assert value == pytest.approx(loss(y), rel=1e-5)
    assert relative_error(gradient, finite_differences(loss, y)) < 1e-4


def test_the_concept_penalty_and_its_gradient():
    rng = np.random.default_rng(0)
    y, concept = rng.normal(size=(30, 2)), rng.normal(size=30)

    def loss(axis):
        error = axis / axis.std() - concept / concept.std()
        return np.mean((error[:, None] - error) ** 2)

    value, gradient = TowardConcept(y, concept, 1).loss(y)
    assert value == pytest.approx(loss(y[:, 0]), rel=1e-5)
    assert relative_error(gradient, finite_differences(loss, y[:, 0])) < 1e-4


@pytest.fixture
def unsteered():
    rng = np.random.default_rng(0)
    labels, centres = rng.integers(10, size=1000), rng.normal(size=(10, 12)) * np.linspace(5, 1, 12)
    adata = annotated({"pca": centres[labels] + rng.normal(size=(1000, 12))}, labels)
    sct.tl.steer(adata, strength=0, key_added="plain")
    return adata


@pytest.mark.extended
def test_the_first_axis_follows_a_sparsely_labelled_concept(unsteered):
    adata, stage = unsteered, unsteered.obs["label"].cat.as_ordered()
    adata.obs["stage"] = stage.where(np.random.default_rng(0).random(adata.n_obs) < 0.1)
    sct.tl.steer(adata, toward="stage")
    x, y, record = adata.obsm["X_pca"], adata.obsm["X_steer"], adata.uns["steer"]
    assert record["misalignment"] < record["misalignment_unsteered"]
    assert spearmanr(y[:, 0], stage.cat.codes)[0] >= 0.8
    assert knn(y, x) >= 0.93 * knn(adata.obsm["plain"], x)
    assert record["loss_unsteered"] == pytest.approx(adata.uns["plain"]["loss"], rel=0.01)


def test_pca_steering_raises_the_triplet_score(unsteered):
    sct.tl.steer(unsteered)
    plain, steered = sct.tl.evaluate(unsteered, ["plain", "steer"], labels="label").iloc
    assert steered["triplet_pca"] > plain["triplet_pca"]
    assert steered["knn"] >= 0.93 * plain["knn"]


def test_steering_too_hard_leaves_the_set():
    adata = blobs(400)
    adata.obs["chance"] = pd.array(np.random.default_rng(0).integers(100, size=400), dtype="Int64")
    with pytest.warns(UserWarning, match="fits the data worse|has collapsed") as caught:
        sct.tl.steer(adata, toward="chance", strength=500)
    assert any("fits the data worse" in str(warning.message) for warning in caught)
    assert not adata.uns["steer"]["in_rashomon_set"]


def test_concepts_that_no_axis_can_follow():
    adata = blobs(120)
    adata.obs["flat"] = 1.0
    for column, message in [
        ("label", "unordered.*ordered=True"),
        ("flat", "two different values"),
        ("lable", "Did you mean 'label'"),
    ]:
        with pytest.raises(ValueError, match=message):
            sct.tl.steer(adata, toward=column)
