"""Each published method against its paper's figure, and the consensus map against itself.

The bounds leave room for another processor's rounding, which acts as another seed does. The figures
themselves are in `benchmarks/targets.py`. CoMDS, LoCoMDS and Meta-Spec are held to the authors' R
programs in `test_mds_engine.py` and `test_metaspec.py`.
"""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import spearmanr

import sc_consensus as sct
from helpers.measures import cpd, kmeans_nmi, knn, mantel, purity

pytestmark = pytest.mark.slow


def drawn(tool, adata, keys, **options):
    getattr(sct.tl, tool)(adata, keys, key_added="map", **options)
    return adata.obsm.pop("map")


@pytest.mark.parametrize(
    ("tool", "options", "published"),
    [
        ("multisne", {}, 0.88),
        ("multille", {"n_neighbors": 20}, 0.645),
        ("multiisomap", {"n_neighbors": 15}, 0.631),
    ],
)
def test_the_digits_cluster_as_in_the_multisne_paper(public, tool, options, published):
    adata = public("digits")
    y = drawn(tool, adata, list(adata.obsm), **options)
    assert kmeans_nmi(y, adata.obs["label"]) > published - 0.03


def test_dreams_keeps_the_neighbours_and_distances_of_its_paper(public):
    adata = public("genomes")
    y, pca = drawn("dreams", adata, "X_pca"), adata.obsm["X_pca"]
    assert knn(y, pca) > 0.353 - 0.015
    assert np.mean([cpd(y, pca, seed) for seed in range(5)]) > 0.78 - 0.05


def test_steering_orders_a_concept_at_little_cost_as_in_the_rashomon_paper(public):
    adata = public("stephenson")[::2].copy()
    stage, pca = adata.obs["label"].cat.as_ordered(), adata.obsm["X_pca"]
    adata.obs["stage"] = stage.where(np.arange(adata.n_obs) % 10 == 0)
    plain, steered = (
        drawn("steer", adata, "X_pca", **o) for o in ({"strength": 0}, {"toward": "stage"})
    )
    assert spearmanr(steered[:, 0], stage.cat.codes)[0] > 0.8
    assert knn(steered, pca) > 0.93 * knn(plain, pca)


@pytest.mark.parametrize("name", ["duo8eq", "paul15"])
def test_the_consensus_map_is_stable_over_seeds_and_orders_of_the_cells(public, name):
    adata, maps = public(name), []
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(adata.n_obs)
        maps.append(drawn("consensus_map", adata[order].copy(), "X_pca", rng=seed)[order.argsort()])
    alike = min(mantel(a[::3], b[::3]) for a, b in combinations(maps, 2))
    spread = np.ptp([purity(y, adata.obs["label"]) for y in maps])
    assert alike > 0.9
    assert spread < 0.03
