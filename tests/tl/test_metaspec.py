import numpy as np
import pytest
from scipy.spatial.distance import cdist

import sc_consensus as sct
from helpers.cells import EIGHT, FIVE, annotated, blobs, rotation
from helpers.mds import r_results
from helpers.measures import overlap, purity


def unit_rows(x, rows=slice(None)):
    distances = cdist(x[rows], x)
    return distances / np.linalg.norm(distances, axis=1, keepdims=True)


def dense_scores(rows):
    return np.abs(np.linalg.eigh(np.einsum("kij,lij->ikl", rows, rows))[1][:, :, -1])


def dense_distances(arrays, equal=False):
    rows = np.array([unit_rows(x) for x in arrays])
    scores = np.full((rows.shape[1], len(rows)), len(rows) ** -0.5) if equal else dense_scores(rows)
    directed = np.einsum("ik,kij->ij", scores, rows)
    return (directed + directed.T) / 2


def test_scores_and_distances_match_r(r_case):
    arrays, stored = r_case[0], r_case[1]["metaspec"]
    adata = annotated(dict(enumerate(arrays)))
    sct.tl.eigenscores(adata)
    sct.tl.metaspec(adata, method=None, n_neighbors=adata.n_obs)
    for key in ("eigenscores", "metaspec_eigenscores"):
        np.testing.assert_allclose(adata.obsm[key], stored["eigenscores"], atol=1e-4)
    np.testing.assert_allclose(
        adata.obsp["metaspec_distances"][:5].toarray(),
        stored["meta_distance_first_rows"],
        rtol=1e-4,
        atol=1e-6,
    )


@pytest.mark.parametrize("weights", ["eigenscore", "equal"])
def test_the_graph_matches_the_twin(weights):
    adata, keys = blobs(700), ["X_pca", *FIVE]
    sct.tl.metaspec(adata, keys, method=None, weights=weights)
    expected = np.sort(
        dense_distances([adata.obsm[key] for key in keys], weights == "equal"), axis=1
    )[:, 1:30]
    np.testing.assert_allclose(
        np.sort(adata.obsp["metaspec_distances"].data.reshape(700, 29)), expected, rtol=1e-4
    )


def test_kernel_pca_matches_the_twin():
    arrays = [np.array(x) for x in r_results()["views"]]
    adata, distances = annotated(dict(enumerate(arrays))), dense_distances(arrays)
    sct.tl.metaspec(adata, method="kpca")
    expected = np.linalg.eigh(np.exp(-np.square(distances / np.median(distances))))[1][:, [-2, -3]]
    np.testing.assert_allclose(
        np.abs(adata.obsm["X_metaspec"]) / 120**0.5, np.abs(expected), atol=1e-4
    )


@pytest.mark.parametrize(("method", "n"), [("umap", 300), ("tsne", 300), ("kpca", 4000)])
def test_layouts_separate_clusters(method, n):
    adata = blobs(n, spread=5)
    sct.tl.metaspec(adata, FIVE, method=method)
    assert purity(adata.obsm["X_metaspec"], adata.obs["label"]) > 0.98


@pytest.mark.extended
@pytest.mark.parametrize("source", ["simulated", "stuart"])
def test_sampling_stays_close_to_exact(public, source):
    adata, keys = (
        (blobs(12_000, n_types=6), FIVE) if source == "simulated" else (public(source)[::2], EIGHT)
    )
    exact, sampled = (
        sct.tl.metaspec(adata, keys, method=None, n_landmarks=count, copy=True)
        for count in (None, "auto")
    )
    assert sampled.uns["metaspec"]["params"]["n_landmarks"] == 2000
    assert (
        np.abs(exact.obsm["metaspec_eigenscores"] - sampled.obsm["metaspec_eigenscores"]).max()
        <= 0.01
    )
    assert (
        overlap(*(x.obsp["metaspec_distances"].indices.reshape(-1, 29) for x in (exact, sampled)))
        >= 0.95
    )


@pytest.mark.slow
def test_scores_track_the_true_concordance_on_the_papers_mixture():
    rng = np.random.default_rng(0)
    signal = 7 * rotation(rng, 500)[:6][rng.integers(6, size=900)]
    adata = annotated({"raw": signal + rng.normal(size=signal.shape)})
    keys = sct.pp.candidates(
        adata,
        ["pca", "diffmap", "tsne", "umap", "kpca", "isomap", "lle", "laplacian"],
        use_rep="raw",
    )
    adata.obsm["X_shuffled"] = rng.permutation(adata.obsm[keys[2]])
    sct.tl.eigenscores(adata, keys := [*keys, "X_shuffled"])
    truth = np.column_stack(
        [(unit_rows(adata.obsm[key]) * unit_rows(signal)).sum(axis=1) for key in keys]
    )
    assert (
        np.mean((adata.obsm["eigenscores"] * truth).sum(axis=1) / np.linalg.norm(truth, axis=1))
        >= 0.98
    )
    assert adata.uns["eigenscores"]["ranking"][-1] == "X_shuffled"
    assert list(adata.obs["eigenscores_best"]) == [
        keys[view] for view in adata.obsm["eigenscores"].argmax(axis=1)
    ]


@pytest.mark.parametrize("method", ["tsne", "kpca"])
def test_the_record_names_the_method_that_was_used(method):
    adata = sct.tl.metaspec(blobs(), method=method, copy=True)
    assert adata.uns["metaspec"]["params"]["method"] == method
