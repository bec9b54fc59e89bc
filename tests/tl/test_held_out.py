"""The judge that a map never saw."""

import mudata as md
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import sc_consensus as sct
from helpers.cells import annotated
from helpers.counts import counts, with_proteins
from helpers.measures import nearest
from helpers.storage import frozen
from sc_consensus.core.counts.held_out import HeldOut


def test_the_split_keeps_every_molecule_and_no_embedding():
    adata = counts()
    sct.pp.representations(adata)
    before = frozen(adata), frozen(adata.X)
    split = sct.pp.split_counts(adata, share=0.7)
    assert (frozen(adata), frozen(adata.X)) == before
    assert not (split.X + split.layers["held_out"] - adata.X).nnz
    assert split.X.sum() / adata.X.sum() == pytest.approx(0.7, abs=0.01)
    assert split.obs.equals(adata.obs)
    assert not split.obsm
    adata.X = adata.X.toarray()
    assert not (sct.pp.split_counts(adata, share=0.7).X - split.X).nnz
    with pytest.raises(ValueError, match="`share` must be below 1"):
        sct.pp.split_counts(adata, share=1)


def test_the_distances_and_the_score_match_numpy():
    a, b = (counts(80, seed=seed).X for seed in range(2))
    held, cells = HeldOut(a, b), np.arange(80)
    a, b = a.toarray(), b.toarray()
    true = ((a[:, None] - a) * (b[:, None] - b)).sum(axis=2)
    np.testing.assert_allclose(held.distances(cells), squareform(true), rtol=1e-5)
    near = nearest(a)
    expected = 1 - np.take_along_axis(true, near, 1).mean() / squareform(true).mean()
    assert held.explained(cells, near) == pytest.approx(expected, abs=1e-5)


@pytest.fixture
def split():
    found = sct.pp.split_counts(counts(1000))
    sct.tl.consensus_map(found, sct.pp.representations(found))
    found.obsm["X_umap"] = np.random.default_rng(0).permutation(found.obsm["X_consensus_map"])
    return found


@pytest.mark.extended
def test_maps_and_representations_are_scored_and_chance_explains_nothing(split):
    table = sct.tl.evaluate(split, held_out="held_out", groupby="label")
    assert list(table.columns[:2]) == ["explained", "held_out_cpd"]
    assert (table.drop("X_umap")["explained"] > 0.7).all()
    assert len(table) == 5
    assert table.loc["X_umap", ["explained", "held_out_cpd"]].abs().max() < 0.1
    alone = sct.tl.evaluate(split, "consensus_map", held_out="held_out")
    assert alone["explained"].item() == pytest.approx(table.loc["X_consensus_map", "explained"])


@pytest.mark.slow
def test_a_sample_of_the_cells_gives_about_the_same_score(split, monkeypatch):
    expected = sct.tl.evaluate(split, "consensus_map", held_out="held_out")["explained"].item()
    monkeypatch.setattr("sc_consensus.tl._held_out._QUERIES", 400)
    found = sct.tl.evaluate(split, "consensus_map", held_out="held_out")["explained"].item()
    assert found == pytest.approx(expected, abs=0.1)


def test_proteins_judge_a_map_of_rna_and_not_one_that_saw_them():
    mdata = md.MuData({"rna": (rna := counts()), "prot": with_proteins(rna)})
    sct.tl.consensus_map(mdata, sct.pp.representations(mdata, assays="rna"), key_added="of_rna")
    found = sct.tl.evaluate(mdata, "of_rna", use_rep="rna", held_out="prot")["explained"].item()
    x = np.log1p(mdata["prot"].X)
    x -= x.mean(axis=1, keepdims=True)
    near = np.square(x[:, None] - x[nearest(mdata.obsm["of_rna"])]).sum(axis=2).mean()
    assert found == pytest.approx(1 - near / pdist(x, "sqeuclidean").mean(), abs=1e-3)
    sct.pp.representations(mdata, assays="protein")
    sct.tl.consensus_map(mdata)
    with pytest.warns(UserWarning, match="^X_consensus_map was made from the held-out data"):
        sct.tl.evaluate(mdata, ["of_rna", "consensus_map"], held_out="prot")


@pytest.mark.slow
@pytest.mark.parametrize("leak", ["a copied map", "the same layer", "the whole counts", "logs"])
def test_a_map_that_saw_the_molecules_is_named(leak):
    whole = counts()
    sct.tl.consensus_map(whole, sct.pp.representations(whole))
    data = sct.pp.split_counts(whole)
    if leak == "logs":
        data.X = data.X + data.layers["held_out"]
        sc.pp.log1p(data)
    if leak == "the whole counts":
        data.X = sparse.csr_matrix(whole.X)
    keys = sct.pp.representations(data, layer="held_out" if leak == "the same layer" else None)
    sct.tl.consensus_map(data, keys, key_added="X_umap")
    if leak == "a copied map":
        data.obsm["X_tsne"] = whole.obsm["X_consensus_map"]
    with pytest.warns(UserWarning, match="was made from the held-out data"):
        sct.tl.evaluate(data, "tsne" if leak == "a copied map" else "umap", held_out="held_out")


def test_an_unknown_name_lists_the_layers(split):
    with pytest.raises(KeyError, match="Layers: held_out"):
        sct.tl.evaluate(split, held_out="heldout")


def test_broken_counts_the_cells_outside_a_types_largest_patch():
    rng, labels = np.random.default_rng(0), np.arange(2000) % 2
    y = rng.random((2000, 2)) + 3 * labels[:, None]
    y[:400:2, 0] += 3
    table = sct.tl.evaluate(
        annotated({"pca": np.hstack([y, y]), "umap": y}, labels), labels="label"
    )
    assert table["broken"].item() == pytest.approx(0.1)
