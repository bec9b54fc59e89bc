"""A query from another batch: its correction, its new types, and the opposite controls."""

import anndata as ad
import dask.array as da
import numpy as np
import pytest
from mudata import MuData
from scipy import sparse
from sklearn.metrics import roc_auc_score

import sc_consensus as sct
from helpers.counts import counts, real_counts, study, with_peaks, with_proteins
from helpers.storage import FIXTURES, frozen, reopened

KEY = "consensus_map"


def of_another_lab(adata, strength=1.2, seed=0):
    """Keep a share of each feature's counts that differs from feature to feature."""
    rng, x = np.random.default_rng(seed), sparse.csr_matrix(adata.X, copy=True)
    chances = np.minimum(rng.lognormal(-strength, strength, adata.n_vars), 1)
    x.data[:] = rng.binomial(x.data.astype(int), chances[x.indices])
    return ad.AnnData(x, adata.obs.copy(), adata.var.copy())


def mapped(adata, tool="consensus_map", **options):
    getattr(sct.tl, tool)(
        adata, sct.pp.representations(adata, n_comps=15, **options), key_added=KEY
    )
    return adata


def projected(query, atlas, labels="label", **options):
    return sct.tl.project(query, atlas, KEY, labels=labels, copy=True, **options)


def share_right(found, labels="label"):
    return (found.obs[f"{KEY}_{labels}"].astype(str) == found.obs[labels].astype(str)).mean()


def deep(n, seed, n_types=4, effect=0.8):
    adata = counts(n, n_types=n_types, seed=seed, effect=effect)
    adata.X = adata.X + sum(
        counts(n, n_types=n_types, seed=seed + 10 * k, effect=effect).X for k in (1, 2)
    )
    return adata


@pytest.fixture(scope="module")
def atlas():
    return mapped(deep(800, 0))


@pytest.fixture(scope="module")
def query():
    # With seed 0, from which `counts` draws the genes' levels, the effect would only sharpen those.
    return of_another_lab(deep(400, 1), seed=3)


def test_a_batch_effect_is_removed_and_nothing_is_new(atlas, query):
    before = frozen(atlas)
    found, plain = (projected(query, atlas, correct=own) for own in ("auto", False))
    assert share_right(found) > 0.95
    assert found.uns[KEY]["is_corrected"]
    assert not plain.uns[KEY]["is_corrected"]
    assert found.obs[f"{KEY}_is_new"].mean() < 0.05
    assert found.obs[f"{KEY}_fit"].median() > plain.obs[f"{KEY}_fit"].median()
    assert frozen(atlas) == before


@pytest.mark.parametrize("cells", [slice(None), slice(None, None, 4), slice(20), slice(3)])
def test_cells_of_the_atlass_own_batch_are_left_where_they_are(atlas, cells):
    own = deep(400, 1)[cells].copy()
    found, plain = (projected(own, atlas, correct=x) for x in ("auto", False))
    np.testing.assert_array_equal(found.obsm[KEY], plain.obsm[KEY])
    assert not found.obs[f"{KEY}_is_new"].any()


@pytest.mark.parametrize("cells", [slice(None, None, 4), slice(20)], ids=["one type", "20 cells"])
def test_a_part_of_a_query_is_not_dragged_onto_other_types(atlas, query, cells):
    found = projected(query[cells].copy(), atlas)
    assert share_right(found) >= min(
        0.9, share_right(projected(query[cells].copy(), atlas, correct=False))
    )


@pytest.mark.parametrize("is_shifted", [False, True])
@pytest.mark.parametrize("tool", ["consensus_map", "locomds"])
def test_a_type_that_the_atlas_lacks_is_marked_and_gets_no_confidence(tool, is_shifted, tmp_path):
    whole, query = deep(1000, 0, 5, effect=2), deep(500, 1, 5, effect=2)
    atlas = mapped(whole[whole.obs["label"] != 4].copy(), tool)
    query = of_another_lab(query, 0.5) if is_shifted else query
    found = reopened(projected(query, atlas), tmp_path / "query.h5ad")
    is_absent, is_new = found.obs["label"] == 4, found.obs[f"{KEY}_is_new"]
    assert is_new[is_absent].mean() > 0.8
    assert is_new[~is_absent].mean() < 0.05
    assert (found.obs[f"{KEY}_confidence"][is_new] == 0).all()
    assert share_right(found[~is_absent]) > 0.95

    labels, novelty = sct.pl.project(found, atlas, show=False)
    assert len(labels.collections[-1].get_offsets()) == is_new.sum()
    assert f"{is_new.sum()} new cells" in labels.get_xlabel()
    assert novelty.get_title() == f"{KEY}_novelty"


def test_each_of_several_batches_is_corrected_by_itself(atlas):
    parts = {"own": deep(200, 1), "other": of_another_lab(deep(200, 2))}
    both = ad.concat(parts, label="lab")[np.random.default_rng(0).permutation(400)].copy()
    found = projected(both, atlas, batch="lab")
    own = both[both.obs["lab"] == "own"].copy()
    np.testing.assert_array_equal(found[own.obs_names].obsm[KEY], projected(own, atlas).obsm[KEY])
    assert share_right(found) > 0.95


def test_an_atlas_with_conditions_gives_a_query_its_condition():
    atlas = mapped(study(), batch="sample", condition="treatment")
    query = of_another_lab(study(400, seed=1), 0.4)
    for column in ("label", "treatment"):
        assert share_right(projected(query, atlas, column), column) > 0.9


@pytest.mark.extended
@pytest.mark.parametrize("assay", ["atac", "protein", "all"])
def test_every_assay_is_corrected(assay):
    def measured(seed):
        rna = counts(600, seed=seed)
        found = {
            "rna": rna,
            "atac": with_peaks(rna, depth=2000, seed=seed),
            "protein": with_proteins(rna),
        }
        found = {name: of_another_lab(x, 0.8) if seed else x for name, x in found.items()}
        data = MuData(found) if assay == "all" else found[assay]
        data.obs["label"] = rna.obs["label"]
        return data

    found = projected(measured(1), mapped(measured(0), assays=assay))
    assert found.uns[KEY]["is_corrected"]
    assert share_right(found) > 0.95
    assert found.obs[f"{KEY}_is_new"].mean() < 0.05


@pytest.mark.extended
def test_views_without_counts_are_corrected_in_memory_and_in_dask():
    rng, labels = np.random.default_rng(0), np.arange(1200) % 4
    x = rng.normal(size=(1200, 20)) + 6 * np.eye(20)[labels]
    atlas, query = (ad.AnnData(obs={"label": labels[:600].astype(str)}) for _ in range(2))
    atlas.obsm["X_scVI"], query.obsm["X_scVI"] = (
        x[:600],
        x[600:] + 3 * np.eye(20)[[0, 10, 11]].sum(0),
    )
    sct.tl.consensus_map(atlas, key_added=KEY)
    found = projected(query, atlas)
    assert found.uns[KEY]["is_corrected"]
    assert share_right(found) > 0.97
    query.obsm["X_scVI"] = da.from_array(query.obsm["X_scVI"], chunks=(256, -1))
    np.testing.assert_allclose(projected(query, atlas).obsm[KEY], found.obsm[KEY], atol=1e-3)


def test_a_corrected_atlas_of_release_5ce065f_takes_counts():
    atlas = ad.read_h5ad(FIXTURES / "corrected_by_5ce065f.h5ad")
    query = ad.AnnData(atlas.X.copy(), atlas.obs[["label"]], atlas.var[[]])
    assert share_right(sct.tl.project(query, atlas, labels="label", copy=True)) > 0.9


def test_a_bad_argument_is_refused(atlas, query):
    with pytest.raises(ValueError, match="`correct` must be True, False or 'auto'"):
        projected(query, atlas, correct="no")
    with pytest.raises(KeyError, match="no column of `obs` called 'lab'"):
        projected(query, atlas, batch="lab")


def test_real_cells_of_another_protocol(data_file):
    blood = real_counts(data_file("pbmc_integrations.npz"))[::3]
    v3, by_sorting = (blood[blood.obs["batch"] == name] for name in ("10x_v3_cite", "zheng_sorted"))
    query = v3[v3.obs["label"].isin(by_sorting.obs["label"])].copy()
    found = projected(query, mapped(by_sorting.copy()))
    assert share_right(found) > 0.8  # 0.65 without the correction
    assert share_right(found[found.obs[f"{KEY}_confidence"] > 0.9]) > 0.9
    query = by_sorting[by_sorting.obs["label"] != "CD34"].copy()
    found = projected(query, mapped(v3[v3.obs["label"] != "B"].copy()))
    assert roc_auc_score(query.obs["label"] == "B", found.obs[f"{KEY}_novelty"]) > 0.95
