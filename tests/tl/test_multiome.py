"""The joint graph, and RNA with ATAC in every map."""

import warnings

import numpy as np
import pytest
import scanpy as sc
from scipy.stats import multivariate_normal
from sklearn.metrics import roc_auc_score

import sc_consensus as sct
from helpers.cells import annotated, paired, rotation
from helpers.measures import edge_purity, nearest, purity
from sc_consensus.core.joint.failures import _ViewModel


@pytest.fixture(params=["simulated", "multiome"])
def cells(request, public):
    if request.param == "multiome":
        return public("multiome")
    rng = np.random.default_rng(0)
    labels = rng.integers(8, size=3000)
    views = {
        name: 1.2 * rng.normal(size=(8, width))[labels] + rng.normal(size=(3000, width))
        for name, width in (("rna", 20), ("atac", 12))
    }
    return annotated(views, labels)


def graph_purity(data, keys=None):
    sct.tl.neighbors(data, keys, n_neighbors=21)
    return edge_purity(data.obsp["consensus_distances"], data.obs["label"])


def test_one_view_gives_its_plain_neighbours(cells):
    sct.tl.neighbors(cells, "rna", denoise=False)
    found = cells.obsp["consensus_distances"].indices.reshape(-1, 14)
    assert np.mean(np.sort(found) == np.sort(nearest(cells.obsm["X_rna"], 14))) > 0.999


@pytest.mark.extended
@pytest.mark.parametrize(("spoiled", "good"), [("X_rna", "X_atac"), ("X_atac", "X_rna")])
def test_noise_in_half_of_the_cells_loses_its_weight(cells, spoiled, good):
    rng, x = np.random.default_rng(0), cells.obsm[spoiled]
    noisy = rng.random(len(x)) < 0.5
    x[noisy] = rng.normal(x.mean(axis=0), x.std(axis=0), x[noisy].shape)
    alone, joint = graph_purity(cells, good), graph_purity(cells, [spoiled, good])
    np.testing.assert_allclose(cells.obsm["consensus_weights"].sum(axis=1), 1, atol=1e-5)
    assert roc_auc_score(noisy, -cells.obsm["consensus_weights"][:, 0]) >= 0.9
    assert joint[noisy].mean() >= alone[noisy].mean() - 0.03


@pytest.mark.extended
def test_few_columns_earn_no_weight(cells):
    rng, rna = np.random.default_rng(1), cells.obsm["X_rna"]
    cells.obsm["X_noise"] = rng.normal(size=(len(rna), 2))
    cells.obsm["X_padded"] = np.pad(rna, ((0, 0), (0, 50 - rna.shape[1]))) @ rotation(rng, 50)
    assert (
        graph_purity(cells, ["noise", "rna"]).mean()
        >= graph_purity(cells.copy(), "rna").mean() - 0.01
    )
    assert cells.uns["consensus"]["weights"][0] < 0.1
    plain, padded = (
        sct.tl.neighbors(cells, [key, "atac"], copy=True).uns["consensus"]["weights"]
        for key in ("rna", "padded")
    )
    np.testing.assert_allclose(plain, padded, atol=0.02)


def test_given_weights_are_used(cells):
    sct.tl.neighbors(cells, weights=[3, 1])
    np.testing.assert_allclose(cells.obsm["consensus_weights"] - [0.75, 0.25], 0, atol=1e-6)


def test_a_states_evidence_matches_scipy():
    rng = np.random.default_rng(0)
    x, means, variances = (
        rng.normal(size=(20, 3)),
        rng.normal(size=(2, 3)),
        rng.uniform(0.1, 2, (2, 3)),
    )
    chance = np.array([[0.9], [0.4]])
    densities = [multivariate_normal(m, v).pdf(x) for m, v in zip(means, variances, strict=True)]
    signal = chance * densities / multivariate_normal(np.zeros(3)).pdf(x)
    logs, chances = _ViewModel(chance, means, variances).log_densities(x)
    np.testing.assert_allclose(logs, np.log(signal + 1 - chance))
    np.testing.assert_allclose(chances, signal / (signal + 1 - chance))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["locomds", "multisne", "neighbors"])
def test_mosaic_cells_sit_among_their_own_type(cells, name):
    def neighbours(mdata):
        getattr(sct.tl, name)(mdata)
        found = (
            mdata.obsp["consensus_distances"].indices.reshape(-1, 14)
            if name == "neighbors"
            else nearest(mdata.obsm[f"X_{name}"])
        )
        labels = mdata.obs["label"].to_numpy()
        return found, (labels[found] == labels[:, None]).mean(axis=1)

    mosaic = paired(cells, mosaic=True)
    whole, (found, pure) = neighbours(paired(cells))[1].mean(), neighbours(mosaic)
    assert pure.mean() >= whole - 0.06
    for modality, other in (("rna", "X_atac"), ("atac", "X_rna")):
        lacking = ~mosaic.obs_names.isin(mosaic[modality].obs_names)
        assert pure[lacking].mean() >= purity(cells.obsm[other], cells.obs["label"]) - 0.06
        assert lacking[found[lacking]].mean() < 0.45, "a fifth by chance, and all on an island"


@pytest.mark.slow
def test_from_raw_counts_with_no_arguments():
    mdata = sct.datasets.multiome()
    with warnings.catch_warnings(action="ignore"):
        muon = pytest.importorskip("muon")
        sc.pp.normalize_total(mdata["rna"])
        sc.pp.log1p(mdata["rna"])
        sc.pp.pca(mdata["rna"])
        muon.atac.pp.tfidf(mdata["atac"])
        muon.atac.tl.lsi(mdata["atac"])
    labels = mdata.obs["cell_type"]
    for name in ("locomds", "multisne"):
        with pytest.warns(UserWarning, match="sequencing depth"):
            getattr(sct.tl, name)(mdata)
        assert list(mdata.uns[name]["views"]) == ["rna:X_pca", "atac:X_lsi"]
        assert purity(mdata.obsm[f"X_{name}"], labels) > max(
            0.8, purity(mdata["atac"].obsm["X_lsi"], labels)
        )
