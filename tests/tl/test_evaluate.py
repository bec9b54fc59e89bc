from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_score

import sc_consensus as sct
from helpers.cells import FIVE, blobs
from helpers.measures import cpd, fill, kmeans_nmi, knn, mantel, nearest, overlap, purity, torn
from helpers.storage import frozen


def test_measures_agree_with_other_libraries():
    pytest.importorskip("zadu")
    from zadu.measures import local_continuity_meta_criteria

    adata = blobs(300, n_types=6, spread=5)
    before, x, labels = frozen(adata), adata.obsm["X_pca"], adata.obs["label"].to_numpy()
    table = sct.tl.evaluate(adata, labels="label")
    assert frozen(adata) == before
    assert list(table.index) == FIVE

    def centroid_distances(y):
        centroids = [y[labels == label].mean(axis=0) for label in range(6)]
        return cdist(centroids, centroids)

    for key, row in table.iterrows():
        y = adata.obsm[key]
        a, b = centroid_distances(y), centroid_distances(PCA(2).fit_transform(x))
        kept = [(a[i, j] < a[i, k]) == (b[i, j] < b[i, k]) for i, j, k in combinations(range(6), 3)]
        orders = [
            np.sign(d[:, :, None] - d[:, None, :]) for d in (cdist(x[:60], x), cdist(y[:60], y))
        ]
        assert row["knn"] == pytest.approx(knn(y, x), abs=1e-3)
        assert row["lcmc"] == pytest.approx(
            local_continuity_meta_criteria.measure(x, y, k=10)["lcmc"], abs=1e-3
        )
        assert row["cpd"] == pytest.approx(cpd(y, x), abs=1e-5)
        assert row["triplet"] == pytest.approx(np.mean(orders[0] == orders[1]), abs=0.01)
        assert row["triplet_pca"] == pytest.approx(np.mean(kept))
        assert row["purity"] == pytest.approx(purity(y, labels), abs=1e-3)
        assert row["silhouette"] == pytest.approx(silhouette_score(y, labels), abs=1e-4)
        assert row["nmi"] == pytest.approx(kmeans_nmi(y, labels), abs=0.02)
        assert sct.tl.mantel(adata, ["pca", key]).iloc[0, 1] == pytest.approx(
            mantel(x, y), abs=1e-5
        )
    pair = table[["knn", "cpd"]]
    np.testing.assert_allclose(
        table["local_global"], ((pair - pair.min()) / (pair.max() - pair.min())).mean(axis=1)
    )
    np.testing.assert_allclose(
        table["eigenscore"],
        sct.tl.eigenscores(adata, FIVE, copy=True).uns["eigenscores"]["mean"],
        atol=1e-5,
    )


def test_the_table_includes_our_maps_and_skips_unlabelled_cells():
    adata = blobs(200, spread=20)
    adata.obs.loc[adata.obs_names[:50], "label"] = np.nan
    sct.tl.comds(adata, FIVE)
    table = sct.tl.evaluate(adata, labels="label")
    assert list(table.index) == [*FIVE, "X_comds"]
    np.testing.assert_allclose(table[["purity", "nmi", "ari"]], 1)


@pytest.mark.extended
def test_sampling_at_scale():
    adata = blobs(30_000)
    row, y, x = sct.tl.evaluate(adata, "a").iloc[0], adata.obsm["X_a"], adata.obsm["X_pca"]
    assert row["knn"] == pytest.approx(knn(y, x), abs=0.003)
    assert row["cpd"] == pytest.approx(cpd(y, x), abs=0.01)


def test_measures_of_all_scales_of_the_picture_and_of_batches():
    adata = blobs(300, n_types=6, spread=5)
    adata.obs["donor"] = np.random.default_rng(0).choice(["x", "y", None], 300)
    x, y, k = adata.obsm["X_pca"], adata.obsm["X_a"], np.arange(1, 299)
    row = sct.tl.evaluate(adata, "a", batch="label").iloc[0]
    recalls = np.array(
        [overlap(nearest(x, 298)[:, :size], nearest(y, 298)[:, :size]) for size in k[:40]]
    )
    ranks = [cdist(z, z).argsort(axis=1).argsort(axis=1) for z in (x, y)]
    kept = np.array([((np.maximum(*ranks) <= size).sum() - 300) / (300 * size) for size in k])
    np.testing.assert_allclose(kept[:40], recalls)
    assert row["auc"] == pytest.approx(
        np.average((299 * kept - k) / (299 - k), weights=1 / k), abs=1e-4
    )
    assert row["fill"] == pytest.approx(fill(y), abs=1e-3)
    assert row["torn"] == pytest.approx(torn(y, x), abs=1e-3)
    assert row["mixing"] == pytest.approx(
        (1 - purity(y, adata.obs["label"])) / (250 / 299), abs=1e-3
    )
    assert sct.tl.evaluate(adata, "a", batch="donor")["mixing"].item() == pytest.approx(1, abs=0.08)
    assert sct.tl.evaluate(adata, "pca")["auc"].item() == pytest.approx(1)
