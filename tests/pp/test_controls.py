"""Negative controls: depth, noise and batches are not drawn as cell types."""

import anndata as ad
import mudata as md
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from scipy.stats import spearmanr
from sklearn.decomposition import PCA

import sc_consensus as sct
from helpers.counts import counts, noise, real_counts, with_peaks, with_thinned_half
from helpers.marks import slow
from helpers.measures import nearest, purity
from helpers.storage import frozen


def mixing(y, groups):
    codes = np.unique(groups, return_inverse=True)[1]
    return (codes[nearest(y)] != codes[:, None]).mean() / (
        1 - np.mean(np.bincount(codes)[codes] / len(y))
    )


def mapped(adata, **options):
    sct.tl.consensus_map(adata, sct.pp.representations(adata, **options))
    return adata.obsm["X_consensus_map"]


def scanpys_umap(adata):
    adata = ad.AnnData(adata.X.copy())
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.pca(adata)
    sc.pp.neighbors(adata)
    sc.tl.umap(adata)
    return adata.obsm["X_umap"]


@pytest.mark.extended
@pytest.mark.parametrize("assay", ["rna", "atac"])
@pytest.mark.parametrize("theta", [None, 5])
def test_no_axis_of_a_map_of_noise_follows_depth(theta, assay):
    adata = noise(theta=theta, n_genes=500 if assay == "rna" else 5000)
    y = mapped(adata, assays=assay)
    assert max(abs(spearmanr(axis, adata.obs["depth"])[0]) for axis in y.T) < 0.3


def offset(y, labels, halves):
    """Return the largest distance between the centres of a type's two halves, in its own radii."""
    found = []
    for label in np.unique(labels):
        own, half = y[np.asarray(labels) == label], np.asarray(halves, bool)[labels == label]
        apart = np.median(own[half], axis=0) - np.median(own[~half], axis=0)
        found.append(
            np.linalg.norm(apart) / np.median(np.linalg.norm(own - np.median(own, axis=0), axis=1))
        )
    return max(found)


@pytest.mark.extended
@pytest.mark.parametrize("assay", ["rna", "atac"])
def test_a_thinned_half_is_drawn_with_the_rest_of_its_type(assay):
    rna = counts(1000)
    adata = with_thinned_half(rna if assay == "rna" else with_peaks(rna, depth=1000))
    y = mapped(adata, assays=assay)
    assert offset(y, adata.obs["label"], adata.obs["thinned"]) < 0.7  # side by side would be 1.5
    assert purity(y, adata.obs["label"]) > 0.9


@pytest.mark.extended
@pytest.mark.parametrize("n_types", [1, 4], ids=["beside one type", "beside four"])
def test_the_deep_and_the_shallow_cells_of_a_rare_type_stay_together(n_types):
    adata = with_thinned_half(counts(2000, n_types=n_types, rare=60, effect=2))
    for key in sct.pp.representations(adata):
        assert offset(adata.obsm[key][:60], np.zeros(60), adata.obs["thinned"][:60]) < 1


@pytest.mark.slow
@pytest.mark.parametrize("column", ["thinned", "batch"])
def test_depth_and_corrected_batches_are_drawn_apart_no_more_than_by_scanpy(column):
    adata = counts(1000, batches=2) if column == "batch" else with_thinned_half(counts(1000))
    maps = mapped(adata, batch="batch"), scanpys_umap(adata)
    ours, theirs = (offset(y, adata.obs["label"], adata.obs[column]) for y in maps)
    assert ours < max(0.7, theirs / 2)


def test_a_gradient_gets_no_gap():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=400) + np.outer(
        time := rng.uniform(-1, 1, 1500), rng.normal(size=400) / 2
    )
    rates = (
        np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True) * rng.uniform(200, 2000, (1500, 1))
    )
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
    for key in sct.pp.representations(adata):
        assert abs(spearmanr(adata.obsm[key][:, 0], time)[0]) > 0.95
        held = np.histogram(adata.obsm[key][:, 0], 8)[0][1:-1]
        assert held.min() > 0.5 * held.max()


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize("theta", [None, 2])
def test_in_one_cell_type_there_is_nothing_to_explain(theta, seed):
    split = sct.pp.split_counts(noise(500, theta=theta, seed=seed))
    key = sct.pp.representations(split)[0]
    with pytest.warns(UserWarning, match="nothing to explain"):
        table = sct.tl.evaluate(split, key, held_out="held_out")
    assert table[["explained", "held_out_cpd"]].isna().all(axis=None)


@pytest.mark.extended
def test_a_map_of_depth_explains_nothing():
    split = sct.pp.split_counts(with_thinned_half(counts(1000)))
    keys = sct.pp.representations(split)
    depths = np.log(split.X.sum(axis=1).A) + np.random.default_rng(0).normal(0, 0.01, (1000, 2))
    split.obsm["X_depth"] = depths
    table = sct.tl.evaluate(split, ["X_depth", keys[0]], held_out="held_out")
    assert abs(table.loc["X_depth", "explained"]) < 0.05 < 0.6 < table.loc[keys[0], "explained"]


@pytest.mark.extended
def test_two_columns_of_batches_are_both_corrected():
    adata = counts(1200, batches=2)
    adata.obs["chemistry"] = np.where(is_new := np.arange(1200) % 16 < 8, "v3", "v2")
    x = adata.X.toarray()
    x[is_new, :40] += np.random.default_rng(0).poisson(1.5, (600, 40))
    adata.X = x
    one, both = (mapped(adata, batch=batch) for batch in ("batch", ["batch", "chemistry"]))
    assert mixing(one, adata.obs["chemistry"]) < 0.3
    assert min(mixing(both, adata.obs[name]) for name in ("batch", "chemistry")) > 0.7
    assert purity(both, adata.obs["label"]) > 0.9
    assert list(adata.uns["representations"]["params"]["batch"]) == ["batch", "chemistry"]


def test_the_correction_is_the_same_on_any_number_of_threads_and_for_a_square_matrix():
    adata = counts(60, batches=2)  # three views of 20 components side by side
    found = []
    for n_jobs in (1, 2):
        keys = sct.pp.representations(adata, batch="batch", n_comps=20, n_jobs=n_jobs)
        found.append(np.hstack([adata.obsm[key] for key in keys]))
    np.testing.assert_array_equal(*found)
    assert (
        adata.obs["label"].to_numpy() == adata.obs["label"].to_numpy()[nearest(found[0], 3)].T
    ).mean() > 0.9


def test_batches_that_stay_apart_bring_a_warning():
    adata = counts(effect=2.5)
    with pytest.warns(UserWarning, match="batches in 'label' are still apart after Harmony"):
        sct.pp.representations(adata, batch="label")


@pytest.mark.parametrize(
    ("n", "batch", "error", "message"),
    [
        (12, "batch", ValueError, "at least 16 cells with counts, and the object has 12"),
        (60, ["batch", "donor"], KeyError, "no column of `obs` called 'donor'"),
        (60, ["batch", 3], TypeError, "or a list of such names"),
    ],
)
def test_bad_batches_are_refused(n, batch, error, message):
    before = frozen(adata := counts(n, batches=2))
    with pytest.raises(error, match=message):
        sct.pp.representations(adata, batch=batch)
    assert frozen(adata) == before


@pytest.mark.extended
@pytest.mark.parametrize("in_mudata", [False, True])
def test_a_correction_that_was_stored_as_the_pca_is_not_superseded_in_silence(in_mudata):
    adata = counts(batches=2)
    x, batch = np.log1p(adata.X.toarray()), adata.obs["batch"].to_numpy()
    adata.X = adata.X.multiply(np.where(np.outer(batch, np.arange(400) < 40), 3, 1)).tocsr()
    adata.obsm["X_pca"] = PCA(3, random_state=0).fit_transform(x) @ np.eye(3, 8)
    data = md.MuData({"rna": adata}) if in_mudata else adata
    if in_mudata:
        data.obs["donor"] = adata.obs.pop("batch")
    name = "donor" if in_mudata else "batch"
    with pytest.warns(UserWarning, match=f"X_pca mixes .* `batch='{name}'`"):
        sct.pp.representations(data)
    sct.pp.representations(data, batch=name)
    adata.obsm["X_pca"] = PCA(20, random_state=0).fit_transform(np.log1p(adata.X.toarray()))
    sct.pp.representations(data)  # an uncorrected PCA loses nothing


def test_real_cells_thinned_by_half_are_drawn_once(data_file):
    adata = with_thinned_half(real_counts(data_file("pbmc10k_cite.npz"))[::2])
    assert mixing(mapped(adata), adata.obs["thinned"]) > 0.8


def test_real_t_cells_mix_after_a_subset_and_a_type_of_one_batch_stays_apart(data_file):
    adata = real_counts(data_file("pbmc_integrations.npz"))[::2].copy()
    y, labels = mapped(adata, batch="batch"), adata.obs["label"].to_numpy()
    # A tenth of the sorted cells are B cells or monocytes, with or without a correction.
    assert (labels[nearest(y)][labels == "CD34"] == "CD34").mean() > 0.8
    t_cells = adata[adata.obs["label"].isin(["CD4 T", "CD8 T"])].copy()
    y = mapped(t_cells, batch="batch")
    assert mixing(y, t_cells.obs["batch"]) > 0.7
    assert purity(y, t_cells.obs["label"]) > 0.93
