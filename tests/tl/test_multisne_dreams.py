import numpy as np
import pytest
from sklearn.decomposition import PCA

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs
from helpers.measures import kmeans_nmi, mantel, purity


def three_views(n=300):
    """The paper's scenario: each view sets one cluster apart from the other two."""
    rng, labels = np.random.default_rng(0), np.arange(n) % 3
    views = {
        f"v{m}": rng.normal(0, 2**0.5, (n, 100)) + 1.5 * (labels == m)[:, None] for m in range(3)
    }
    return annotated(views | {"noise": rng.normal(size=(n, 100))}, labels)


@pytest.mark.parametrize("pretrain", ["auto", "pca", "cca", None])
def test_clusters_that_no_view_separates(pretrain):
    adata = three_views()
    sct.tl.multisne(adata, ["v0", "v1", "v2"], pretrain=pretrain)
    assert kmeans_nmi(adata.obsm["X_multisne"], adata.obs["label"]) > 0.95
    sct.tl.multisne(adata, "v0", pretrain=None)
    assert kmeans_nmi(adata.obsm["X_multisne"], adata.obs["label"]) < 0.7


def test_the_papers_weights_follow_each_views_loss():
    adata = three_views()
    sct.tl.multisne(adata, weights="kl")
    record = adata.uns["multisne"]
    history = record["history"]
    assert record["weights"].argmin() == record["kl"].argmax() == 3
    np.testing.assert_allclose(history["weights"][history["step"] < 100], 0.25)
    np.testing.assert_allclose(
        history["weights"][-2], (1 - history["kl"][-2] / history["kl"][-2].sum()) / 3
    )


@pytest.mark.parametrize(("weights", "expected"), [("equal", [0.5, 0.5]), ([9, 1], [0.9, 0.1])])
def test_fixed_weights_stay_fixed(weights, expected):
    adata = three_views()
    sct.tl.multisne(adata, ["v0", "noise"], weights=weights)
    np.testing.assert_allclose(
        adata.uns["multisne"]["history"]["weights"] - expected, 0, atol=1e-12
    )


def test_auto_pretraining_leaves_embeddings_alone():
    adata = three_views()
    adata.obsm["X_pca"] = adata.obsm["X_v0"]
    adata.obsm["components"] = PCA(50).fit_transform(adata.obsm["X_v1"])
    sct.tl.multisne(adata, ["pca", "components"])
    assert adata.uns["multisne"]["params"]["pretrain"] == "none"
    for reduced in ("pca", "components"):
        sct.tl.multisne(adata, [reduced, "v2"])
        assert list(adata.uns["multisne"]["pretrain_maps"]) == ["1"]


@pytest.mark.extended
@pytest.mark.parametrize(("p", "n"), [(1, 2000), (3, 4000), (5, 300)])
def test_other_dimensions(p, n):
    adata = blobs(n, spread=6)
    sct.tl.multisne(adata, FIVE[:2], n_components=p)
    assert adata.obsm["X_multisne"].shape == (n, p)
    assert purity(adata.obsm["X_multisne"], adata.obs["label"]) > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["pca", "mds", "comds", "decoder", "X_b"])
def test_strength_leads_from_tsne_to_the_reference(reference):
    adata = blobs(400, n_types=8, spread=6)
    if reference in ("mds", "comds"):
        target = sct.tl.comds(adata, "pca", copy=True).obsm["X_comds"]
    else:
        target = (
            adata.obsm[reference]
            if reference == "X_b"
            else PCA(2).fit_transform(adata.obsm["X_pca"])
        )
    agreement = []
    for strength in (0, 0.15, 0.9, 1):
        sct.tl.dreams(adata, reference=reference, strength=strength)
        agreement.append(mantel(adata.obsm["X_dreams"], target))
    assert agreement[0] < min(agreement[1:])
    assert agreement[-1] > 0.99999
    assert adata.obs["dreams_displacement"].max() < 1e-4


def test_a_reference_that_lacks_cells():
    adata = blobs(200)
    adata.obsm["X_b"][:20] = np.nan
    sct.tl.dreams(adata, reference="b")
    assert mantel(adata.obsm["X_dreams"], adata.obsm["X_pca"]) > 0.9
    assert adata.obs["dreams_displacement"].isna().sum() == 20
    with pytest.raises(KeyError, match="may also be pca, mds"):
        sct.tl.dreams(adata, reference="isomap")
