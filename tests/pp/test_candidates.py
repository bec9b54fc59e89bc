import numpy as np
import pytest
from scipy.spatial.distance import pdist

import sc_consensus as sct
from helpers.cells import annotated, blobs, paired
from helpers.marks import slow
from helpers.measures import purity
from helpers.storage import frozen
from sc_consensus.pp import _candidates, _methods


def test_the_default_set_shares_one_search(monkeypatch):
    searches, search = [], _methods.nearest_neighbors
    monkeypatch.setattr(
        _methods,
        "nearest_neighbors",
        lambda *args, **kw: searches.append(args) or search(*args, **kw),
    )
    keys = sct.pp.candidates(blobs(200))
    assert [key.removeprefix("X_cand_") for key in keys] == [
        "pca",
        "diffmap",
        "tsne15",
        "tsne50",
        "umap15",
        "umap50",
    ]
    assert len(searches) == 1


@pytest.mark.parametrize(
    "method", [slow(k) if m.package else k for k, m in _methods.METHODS.items()]
)
@pytest.mark.parametrize("spread", [3, 100])
def test_every_method_keeps_clusters(method, spread):
    if package := _methods.METHODS[method].package:
        pytest.importorskip(package)
    adata = blobs(200, spread=spread)
    for key in sct.pp.candidates(adata, method):
        assert adata.obsm[key].shape == (200, 2)
        assert purity(adata.obsm[key], adata.obs["label"]) > (0.5 if method == "hlle" else 0.85)


def test_sammon_lowers_sammons_stress():
    adata = annotated({"pca": np.random.default_rng(0).normal(size=(100, 5))})
    target = pdist(adata.obsm["X_pca"]) / np.sqrt(adata.obsm["X_pca"].var(axis=0).sum())
    pca, sammon = (
        np.sum((target - pdist(adata.obsm[key])) ** 2 / target)
        for key in sct.pp.candidates(adata, ["pca", "sammon"])
    )
    assert sammon < 0.7 * pca


def test_seeds_differ_and_nothing_is_overwritten():
    adata = blobs(200)
    adata.obsm["X_cand_pca"] = mine = np.ones((200, 2))
    keys = sct.pp.candidates(adata, ["pca", "tsne"], n_seeds=2)
    assert keys == [
        "X_cand_pca_2",
        "X_cand_tsne15",
        "X_cand_tsne15_seed1",
        "X_cand_tsne50",
        "X_cand_tsne50_seed1",
    ]
    assert not np.allclose(adata.obsm[keys[1]], adata.obsm[keys[2]])
    assert sct.pp.candidates(adata, ["pca", "tsne"], n_seeds=2) == keys
    np.testing.assert_array_equal(adata.obsm["X_cand_pca"], mine)


@pytest.mark.parametrize("n", [3, 10, 31])
def test_few_cells(n):
    adata = blobs(n)
    with pytest.warns(UserWarning, match="too large"):
        keys = sct.pp.candidates(adata)
    assert all(np.isfinite(adata.obsm[key]).all() for key in keys)


def test_a_mosaic_mudata_and_a_view_of_it():
    adata = blobs(300, spread=6)
    adata.obsm["X_rna"], adata.obsm["X_atac"] = adata.obsm["X_pca"], adata.obsm["X_a"]
    parent = paired(adata, mosaic=True)
    before, view = frozen(parent), parent[parent.obs_names[:50:-1]]
    for key in sct.pp.candidates(view, ["pca", "tsne"]):
        assert purity(view.obsm[key], view.obs["label"]) > 0.95
    assert frozen(parent) == before


def test_cells_without_the_representation_get_nan():
    adata = blobs()
    adata.obsm["X_pca"][:4] = np.nan
    with pytest.warns(UserWarning, match="4 cells are missing"):
        (key,) = sct.pp.candidates(adata, "pca")
    assert np.isnan(adata.obsm[key]).any(axis=1).sum() == 4


def test_errors_come_before_any_work(monkeypatch):
    adata = blobs(30_000)
    before = frozen(adata)
    with pytest.raises(KeyError, match="Did you mean 'isomap'"):
        sct.pp.candidates(adata, ["pca", "izomap"])
    with pytest.raises(ValueError, match=r"'sammon'.*GB.*limited to 10,000"):
        sct.pp.candidates(adata, ["pca", "sammon"])
    monkeypatch.setattr(_candidates, "find_spec", lambda _: None)
    with pytest.raises(ImportError, match=r"pip install 'sc-consensus\[candidates\]'"):
        sct.pp.candidates(adata, ["pca", "phate"])
    assert frozen(adata) == before
