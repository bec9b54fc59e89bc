"""Which entries of `obsm` we take when the user names none."""

import subprocess
import sys
import warnings
from functools import partial

import anndata as ad
import mudata as md
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import softmax

import sc_consensus as sct
from helpers.cells import FIVE, blobs, modality
from helpers.measures import nearest
from sc_consensus import _io

N = 240


def corrected(key="X_pca_harmony"):
    adata = blobs(N)
    adata.obsm[key] = adata.obsm["X_pca"].copy()
    adata.obsm["X_pca"][::2, 5] += 30
    return adata


def keys_of(rule, data, **options):
    return [source.key for source in rule(_io.describe(data), **options)]


default_keys = partial(keys_of, _io.defaults.inputs)
main_keys = partial(keys_of, _io.defaults.main_views)
map_keys = partial(keys_of, _io.defaults.users_maps)


def read_views(data, keys):
    return _io.read_views(_io.describe(data), keys, _io.Needs())


def with_graph(adata, use_rep=None, key="neighbors"):
    params = {"n_neighbors": 15} | ({"use_rep": use_rep} if use_rep else {})
    adata.uns[key] = {"connectivities_key": "connectivities", "params": params}
    return adata


def test_what_is_no_embedding_is_left_out_and_named(said):
    adata, rng = blobs(N), np.random.default_rng(1)
    x, labels = adata.obsm["X_pca"], adata.obs["label"].cat.codes.to_numpy()
    junk = {
        "velocity_umap": adata.obsm["X_a"] / 9,
        "_scvi_extra_categorical_covs": np.eye(3)[labels] * 2,
        "term_states_fwd_memberships": x[:, :3].copy(),
        "X_umap_failed": np.full((N, 2), np.nan),
        "X_soft": softmax(x[:, :3], axis=1),
        "X_nn": nearest(x),
        "X_pca_nn": np.sort(cdist(x, x), axis=1)[:, :10],
        "X_noise": rng.normal(size=(N, 2)),
        "donor_and_age": np.column_stack([labels, rng.normal(size=N)]),
        "assembly": rng.normal(size=(N, 9)),
        "heatmap": pd.DataFrame(x, index=adata.obs_names),
        "X_pseudotime": x[:, :1].copy(),
    }
    for key, matrix in junk.items():
        one = blobs(N)
        one.obsm[key] = matrix
        assert default_keys(one) == ["X_pca", *FIVE], key
        read_views(one, None)
        (line,) = said()
        assert key in line.split("left out")[1]


@pytest.mark.parametrize("key", ["scANVI", "mofa", "X_spectral", "wnnUMAP", "spatial_pca", "mine"])
def test_embeddings_are_known_by_word_or_by_their_neighbours(key):
    adata = blobs(N)
    adata.obsm[key] = adata.obsm.pop("X_pca")
    assert key in default_keys(adata)
    assert map_keys(adata) == FIVE


@pytest.mark.parametrize("key", ["X_PCA", "PCA", "pca", "X_spectral", "mofa"])
def test_the_main_representation_in_any_spelling(key):
    adata = blobs()
    adata.obsm[key] = adata.obsm.pop("X_pca")
    adata.obsm["diffmap"] = adata.obsm[key].copy()
    assert main_keys(adata) == [key]
    assert _io.resolve(about := _io.describe(adata), key.lower()).key == key
    assert _io.read_matrix(about, _io.resolve(about, "diffmap")).shape[1] == 5


def test_the_users_graph_then_a_correction_then_the_pca():
    assert main_keys(corrected()) == ["X_pca_harmony"]
    assert default_keys(corrected("scANVI")) == [*FIVE, "scANVI"]
    assert main_keys(corrected("X_pca_before_harmony")) == ["X_pca"]
    assert main_keys(with_graph(corrected())) == ["X_pca"]
    assert main_keys(with_graph(corrected(), "X_gone")) == ["X_pca_harmony"]
    assert main_keys(with_graph(with_graph(corrected("own")), "own", "second")) == ["own"]
    assert default_keys(with_graph(corrected("own"), "own")) == [*FIVE, "own"]
    adata = corrected()
    sct.tl.neighbors(adata, "X_pca", key_added="neighbors")
    assert main_keys(adata) == ["X_pca_harmony"]


def test_there_may_be_no_main_representation_or_no_map():
    adata = blobs()
    only_pca = ad.AnnData(obs=adata.obs, obsm={"X_pca": adata.obsm.pop("X_pca")})
    assert main_keys(adata, required=False) == map_keys(only_pca) == []
    with pytest.raises(ValueError, match="no X_pca"):
        main_keys(adata)
    only_pca.obsm["X_ica"] = only_pca.obsm["X_pca"][:, :5]
    assert list(sct.tl.evaluate(only_pca).index) == ["X_ica"]


@pytest.mark.parametrize(
    "call",
    [
        lambda adata: sct.pp.candidates(adata, "pca"),
        lambda adata: sct.tl.dreams(adata, strength=1),
        lambda adata: sct.tl.steer(adata, strength=0, perplexity=5),
        lambda adata: sct.tl.rashomon_set(adata, FIVE),
        sct.tl.evaluate,
        sct.tl.eigenscores,
        sct.tl.mantel,
    ],
)
def test_a_choice_is_said_in_one_line(call, said):
    call(corrected())
    (line,) = said()
    taken, left = line.split("left out")
    assert "X_pca_harmony" in taken
    assert "X_pca (superseded" in left


def test_nothing_is_said_of_named_views_or_at_the_default_verbosity(said):
    sct.tl.evaluate(blobs(), FIVE, use_rep="X_pca")
    sc.settings.verbosity = 1
    sct.tl.evaluate(blobs())
    assert not said()


def test_only_a_choice_that_may_surprise_is_a_warning(said):
    sc.settings.verbosity, adata = 1, corrected()
    sct.tl.consensus_map(adata)
    sct.tl.reliability(adata, "consensus_map")
    sct.tl.evaluate(adata)
    assert not said()
    adata.obsm["X_scVI"] = adata.obsm["X_pca_harmony"] + 1
    sct.tl.consensus_map(adata)
    (line,) = said()
    assert line.startswith("WARNING")
    assert "not needed" in line


@pytest.mark.slow
def test_the_line_needs_no_scanpy():
    code = (
        "import sys, anndata, numpy, sc_consensus\n"
        "x = numpy.random.default_rng(0).normal(size=(60, 5))\n"
        "sc_consensus.tl.consensus_map(anndata.AnnData(x, obsm={'X_scVI': x, 'X_harmony': x}))\n"
        "assert 'scanpy' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "not needed" in done.stderr


def test_evaluate_judges_maps_and_our_results_are_no_inputs():
    adata = corrected()
    adata.obsm["X_scanorama"] = adata.obsm["X_pca_harmony"] * 2
    before = default_keys(adata)
    for key in ("X_consensus_map", "consensus_map_pull", "consensus_contribution", "stable_rep"):
        adata.obsm[key] = adata.obsm["X_a"] + 1
    assert default_keys(adata) == before
    assert list(sct.tl.evaluate(adata).index) == [*FIVE, "X_consensus_map"]


def test_modalities_without_a_pca_or_a_matrix_and_nested_ones(said):
    adata = blobs()
    rna, atac = (modality(adata.obsm["X_pca"], adata.obs_names, name) for name in ("g", "p"))
    atac.obsm["X_spectral"] = atac.obsm.pop("X_pca")
    with warnings.catch_warnings(action="ignore"):
        inner = md.MuData({"rna": rna, "atac": atac})
        mdata = md.MuData({"both": inner, "airr": ad.AnnData(obs=adata.obs[[]])})
    sources = read_views(mdata, None).sources
    assert [source.key for source in sources] == ["both:rna:X_pca", "both:atac:X_spectral"]
    assert [source.modality for source in sources] == ["both:rna", "both:atac"]
    assert "airr (no matrix)" in said()[0]
    sources = read_views(mdata, ["both:atac", sct.View("both:rna:pca", dims=2)]).sources
    assert [source.role for source in sources] == ["representation", "map"]


def test_lsi_warns_only_if_it_tracks_depth_or_there_is_none():
    rng = np.random.default_rng(0)
    depth = rng.lognormal(size=N)
    counts = sparse.csr_matrix(rng.poisson(depth[:, None], (N, 60)))
    clean = rng.normal(size=(N, 6))
    tracking = np.column_stack([-np.log(depth), clean])

    def read(x, lsi, **obs):
        adata = ad.AnnData(x, obs=pd.DataFrame(obs, index=blobs(N).obs_names), obsm={"X_lsi": lsi})
        read_views(adata, "lsi")

    for x, obs in ((counts, {}), (counts * 0.37, {"nCount_ATAC": depth})):
        read(x, clean, **obs)
        with pytest.warns(UserWarning, match=r"tracks sequencing depth \(rank correlation"):
            read(x, tracking, **obs)
    with pytest.warns(UserWarning, match="no `total_counts` to check"):
        read(counts * 0.37, clean, nCount_RNA=depth)


@pytest.mark.parametrize(
    "name",
    [
        *("duo8eq", "stuart", "kazer", "digits", "multiome", "pbmc_multiome", "snare_cortex"),
        *("scicar_a549", "cbmc_cite", "genomes", "paul15", "packer_neurons", "stephenson"),
    ],
)
def test_no_public_embedding_is_left_out(name, public):
    adata = public(name)
    assert default_keys(adata) == list(adata.obsm)


def test_batch_correction_is_not_undone(public, data_file):
    adata = public("asap_batches")[::10].copy()
    batch = np.load(data_file("asap_batches.npz"))["batch"][::10]

    def same_batch(x):
        return (batch[nearest(x)] == batch[:, None]).mean()

    assert default_keys(adata) == ["X_harmony", "X_scanorama"]
    sct.tl.dreams(adata)
    assert same_batch(adata.obsm["X_dreams"]) < same_batch(adata.obsm["X_harmony"]) + 0.1
    assert same_batch(adata.obsm["X_dreams"]) < same_batch(adata.obsm["X_pca"]) - 0.25
