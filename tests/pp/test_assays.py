"""RNA, ATAC and proteins from raw counts."""

import anndata as ad
import mudata as md
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import sc_consensus as sct
from helpers.command import read, run
from helpers.counts import counts, in_one_matrix, with_hashtags, with_peaks, with_proteins
from helpers.marks import slow
from helpers.measures import mantel, purity
from helpers.representations import KEYS
from helpers.storage import FORMS, frozen, reopened

ALL = [*(f"rna:{key}" for key in KEYS), "atac:X_rep_atac", "prot:X_rep_protein"]
MAKERS = {"atac": with_peaks, "protein": with_proteins}


def trimodal(n=400, seed=0, **options):
    rna = counts(n, seed=seed, **options)
    mdata = md.MuData({"rna": rna, "atac": with_peaks(rna, seed=seed), "prot": with_proteins(rna)})
    mdata.obs["label"], mdata.obs["batch"] = rna.obs["label"], rna.obs["batch"]
    return mdata


def joined(mdata, **more):
    return in_one_matrix(mdata["rna"], atac=mdata["atac"], prot=mdata["prot"], **more)


def view(data, key):
    modality, _, entry = key.rpartition(":")
    return (data[modality] if modality else data).obsm[entry]


@pytest.fixture(scope="module")
def prepared():
    sct.pp.representations(mdata := trimodal(), assays="all")
    sct.tl.consensus_map(mdata)
    return mdata


@pytest.mark.parametrize("tool", ["consensus_map", "neighbors", slow("locomds"), slow("multisne")])
def test_two_calls_go_from_raw_counts_to_a_map(tool):
    mdata = trimodal()
    assert sct.pp.representations(mdata, assays="all") == ALL
    getattr(sct.tl, tool)(mdata, key_added="ours")
    assert list(mdata.uns["ours"]["views"]) == ALL
    weights = mdata.uns["ours"]["weights"]
    assert min(weights[:3].sum(), *weights[3:]) > 0.05
    assert all(purity(view(mdata, key), mdata.obs["label"]) > 0.9 for key in ALL)


@pytest.mark.extended
def test_one_matrix_gets_a_view_of_each_assay_and_none_of_its_tags(prepared, said):
    tags = with_hashtags(prepared["rna"])
    guides = ad.AnnData(tags.X[:, :2], tags.obs, pd.DataFrame(index=["sg1", "sg2"]))
    adata = joined(prepared, hto=tags, guides=guides)
    log = sc.settings.logfile
    keys = sct.pp.representations(adata, assays="all")
    assert "400 genes as rna, 3,000 peaks as atac, 10 antibodies as protein" in log.getvalue()
    assert "left out 6 hashtags or guides" in log.getvalue()
    for key, same in zip(keys, ALL, strict=True):
        np.testing.assert_allclose(adata.obsm[key], view(prepared, same), atol=1e-4)
    sct.tl.consensus_map(adata)
    np.testing.assert_allclose(
        *(x.uns["consensus_map"]["weights"] for x in (adata, prepared)), 1e-3
    )
    sct.tl.consensus_map(adata, weights=[2, 1, 1])
    np.testing.assert_allclose(adata.uns["consensus_map"]["weights"], [1 / 6] * 3 + [1 / 4] * 2)


@pytest.mark.extended
@pytest.mark.parametrize("by", ["ranges", "name", "types", "dict", "string"])
def test_peaks_are_recognised_or_named(by, prepared):
    peaks = with_peaks(rna := counts(400))
    if by != "ranges":
        peaks.var_names = [f"peak{j}" for j in range(peaks.n_vars)]
    if by == "types":
        peaks.var["feature_types"] = "Peaks"
    data = (
        peaks if by == "string" else md.MuData({"rna": rna, "ATAC" if by == "name" else "b": peaks})
    )
    assays = {"dict": {"b": "atac"}, "string": "atac"}.get(by, "all")
    key = sct.pp.representations(data, assays=assays)[-1]
    np.testing.assert_allclose(view(data, key), view(prepared, ALL[3]), atol=1e-4)


def test_genes_and_ranges_in_one_unmarked_matrix_are_told_apart_and_biotypes_are_no_assay(prepared):
    adata = in_one_matrix(prepared["rna"], atac=prepared["atac"])
    adata.var = pd.DataFrame({"feature_type": "protein_coding"}, adata.var_names)
    assert sct.pp.representations(adata, assays="all") == [*KEYS, "X_rep_atac"]
    np.testing.assert_allclose(adata.obsm[KEYS[0]], view(prepared, ALL[0]), atol=1e-4)


def test_without_assays_only_genes_are_prepared_with_a_warning(prepared):
    for data, prefix in [(trimodal(), "rna:"), (joined(prepared), "")]:
        with pytest.warns(UserWarning, match="peaks .* and the antibodies .* `assays='all'`"):
            assert sct.pp.representations(data) == [prefix + key for key in KEYS]
        np.testing.assert_allclose(view(data, prefix + KEYS[0]), view(prepared, ALL[0]), atol=1e-4)
        assert sct.pp.representations(data, assays="rna") == [prefix + key for key in KEYS]


def test_peaks_that_were_taken_for_genes_bring_a_warning_and_are_then_replaced():
    adata = with_peaks(counts(200))
    with pytest.warns(UserWarning, match="are peaks, but without `assays`"):
        assert sct.pp.representations(adata) == KEYS
    sct.pp.representations(adata, assays="atac")
    assert (list(adata.obsm), list(adata.uns)) == (["X_rep_atac"], ["representations_atac"])


def test_a_mask_of_only_antibodies_still_works_without_assays(prepared):
    adata = joined(prepared)
    with pytest.warns(UserWarning, match="are skipped"):
        sct.pp.representations(adata, mask_var=adata.var_names.str.startswith("p"))
    assert adata.uns["representations"]["params"]["n_top_genes"] == 10


def test_a_view_of_proteins_joins_the_users_own_pca_of_the_genes(prepared):
    adata = in_one_matrix(prepared["rna"], prot=prepared["prot"])
    adata.obsm["X_pca"] = view(prepared, ALL[0])
    sct.pp.representations(adata, assays="protein")
    sct.tl.neighbors(adata)
    assert list(adata.uns["consensus"]["views"]) == ["X_pca", "X_rep_protein"]


@pytest.mark.parametrize(
    ("assays", "error", "message"),
    [
        ("adt2", ValueError, "`assays` must be one of 'all', 'rna', 'atac', 'protein'"),
        ([], ValueError, "`assays` is empty"),
        ("atac", ValueError, "No peaks were recognised. Say what each modality holds"),
        ({"ran": "rna"}, KeyError, "no modality 'ran'. Did you mean 'rna'"),
        ({"rna": "genes"}, ValueError, r"`assays\['rna'\]` must be one of"),
        ("all", ValueError, "For the antibodies of the modality 'prot': No counts were found"),
    ],
)
def test_bad_assays_are_refused_and_nothing_is_written(assays, error, message):
    mdata = md.MuData({"rna": (rna := counts(100)), "prot": with_proteins(rna)})
    mdata["prot"].X = mdata["prot"].X - 50
    before = frozen(mdata)
    with pytest.raises(error, match=message):
        sct.pp.representations(mdata, assays=assays)
    assert frozen(mdata) == before


def test_a_modality_of_unknown_kind_is_named():
    mdata = md.MuData({"rna": (rna := counts(100)), "other": with_proteins(rna)})
    with pytest.warns(
        UserWarning, match="'other' was not recognised .* `assays={'other': 'atac'}`"
    ):
        assert len(sct.pp.representations(mdata, assays="all")) == 3


def test_fragments_cut_sites_and_binary_peaks_all_work(prepared):
    expected, adata = view(prepared, ALL[3]), with_peaks(counts(400))
    fragments = adata.X.copy()
    adata.X.data = 2 * fragments.data - (np.arange(fragments.nnz) % 10 == 0)
    np.testing.assert_allclose(
        view(adata, *sct.pp.representations(adata, assays="atac")), expected, atol=1e-4
    )
    split = sct.pp.split_counts(adata)
    assert not (split.X + split.layers["held_out"] != fragments).nnz
    adata.X = fragments > 0
    assert mantel(view(adata, *sct.pp.representations(adata, assays="atac")), expected) > 0.9
    with pytest.warns(UserWarning, match="all 0 or 1"):
        sct.pp.split_counts(adata)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.parametrize("form", ["lazy", "backed", "csc", "dense", "sparse dask"])
@pytest.mark.parametrize("assay", MAKERS)
def test_any_form_of_the_counts_gives_the_same_view(assay, form, prepared, tmp_path):
    adata = MAKERS[assay](counts(400))
    adata = FORMS[form](ad.AnnData(sparse.csr_matrix(adata.X)), tmp_path / "a.h5ad")
    (key,) = sct.pp.representations(adata, assays=assay)
    np.testing.assert_allclose(
        adata.obsm[key], view(prepared, ALL[3 + (assay != "atac")]), atol=1e-3
    )
    adata.file.close()


@pytest.mark.parametrize("assay", ["rna", "atac", "protein"])
def test_cells_beyond_the_fitted_sample_mix_with_it(assay, monkeypatch):
    monkeypatch.setattr("sc_consensus.pp._job._FITTED", 500)
    rna = counts(1000)
    adata = rna if assay == "rna" else MAKERS[assay](rna)
    x = adata.obsm[sct.pp.representations(adata, assays=assay)[0]]
    is_fitted = np.isin(np.arange(1000), np.random.default_rng(0).choice(1000, 500, replace=False))
    assert purity(x, rna.obs["label"]) > 0.9
    np.testing.assert_allclose(
        x[is_fitted, :3].std(axis=0), x[~is_fitted, :3].std(axis=0), rtol=0.2
    )
    assert purity(x, is_fitted) < 0.6


@pytest.mark.extended
def test_memory_follows_the_entries_and_not_the_features():
    import tracemalloc

    rng = np.random.default_rng(0)
    where = rng.integers(300, size=30_000), rng.integers(300_000, size=30_000)
    adata = ad.AnnData(sparse.csr_matrix((np.ones(30_000, np.float32), where), (300, 300_000)))
    sct.pp.representations(adata[:, :3000].copy()[adata.X[:, :3000].getnnz(axis=1) > 0].copy())
    tracemalloc.start()
    sct.pp.representations(adata, n_comps=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # one float32 table of depths × features takes 116 MB


def test_batches_are_corrected_in_every_assay():
    mdata = trimodal(600, batches=2)
    mdata["prot"].X[mdata.obs["batch"] == 1, 8] *= 3
    del mdata["atac"].obs["batch"]
    for batch, is_mixed in [(None, False), ("batch", True)]:
        sct.pp.representations(mdata, assays=["atac", "protein"], batch=batch)
        for key in ALL[3:]:
            assert (purity(view(mdata, key), mdata.obs["batch"]) < 0.7) == is_mixed


@pytest.mark.extended
def test_cells_that_lack_a_modality_are_mapped_by_the_others():
    whole = trimodal()
    mdata = md.MuData({"rna": whole["rna"][:300].copy(), "atac": whole["atac"][100:][::-1].copy()})
    adata = joined(whole)
    adata.X = adata.X.multiply(
        ~np.outer(np.arange(400) < 100, adata.var_names.str.startswith("chr"))
    ).tocsr()
    sct.pp.representations(mdata, assays="all")
    with pytest.warns(UserWarning, match="100 cells have no counts of peaks"):
        sct.pp.representations(adata, assays="all")
    for data in (mdata, adata):
        sct.tl.consensus_map(data)
        labels = whole.obs["label"].loc[data.obs_names]
        assert purity(data.obsm["X_consensus_map"], labels) > 0.9


@pytest.mark.extended
@pytest.mark.parametrize("as_one", [False, True], ids=["modalities", "one matrix"])
def test_every_assay_can_be_split_and_judged_by_the_rest(as_one):
    data = joined(trimodal()) if as_one else trimodal()
    split = sct.pp.split_counts(data, assays="all")
    assert type(split) is type(data)
    assert split.obs["label"].equals(data.obs["label"])
    sct.tl.consensus_map(split, sct.pp.representations(split, assays="all"))
    for name in ("rna", "atac", "protein" if as_one else "prot"):
        table = sct.tl.evaluate(split, "consensus_map", held_out=f"{name}:held_out")
        assert table["explained"].item() > 0.6


def test_a_split_remembers_what_unmarked_features_are():
    adata = ad.AnnData(with_peaks(counts(200)).X)
    split = sct.pp.split_counts(adata, assays="atac")
    assert sct.pp.representations(split, assays="all") == ["X_rep_atac"]
    assert adata.var.empty


def test_a_view_of_one_assay_can_judge_anothers_in_the_same_matrix(prepared):
    adata = joined(prepared)
    sct.pp.representations(adata, assays="all")
    assert sct.tl.evaluate(adata, KEYS[0], held_out="X_rep_protein")["explained"].item() > 0.5
    with pytest.warns(UserWarning, match="X_rep_log was made from"):
        sct.tl.evaluate(adata, KEYS[0], held_out=KEYS[1])


def right(query, reference, **options):
    found = sct.tl.project(query, reference, labels="label", copy=True, **options)
    is_right = found.obs["consensus_map_label"].to_numpy() == found.obs["label"].to_numpy()
    return [str(name) for name in found.uns["consensus_map"]["views"]], is_right.mean()


@pytest.mark.parametrize("suffix", [".h5mu", slow(".zarr")])
def test_a_saved_reference_places_raw_counts_of_any_of_its_assays(prepared, suffix, tmp_path):
    reference, query = reopened(prepared, tmp_path / f"a{suffix}"), trimodal(100, seed=1)
    assert right(query, reference) == (ALL, pytest.approx(1, abs=0.1))
    assert right(joined(query)[:, ::-1].copy(), reference) == (ALL, pytest.approx(1, abs=0.1))
    query["prot"].obs["label"] = query.obs["label"]
    query["atac"].var_names = query["atac"].var_names.str.replace("[:-]", "_", regex=True)
    query["atac"].X = 2 * query["atac"].X
    for name, keys in [("rna", ALL[:3]), ("atac", ALL[3:4]), ("prot", ALL[4:])]:
        assert right(query[name].copy(), reference) == (keys, pytest.approx(1, abs=0.1))


def test_a_query_with_other_peaks_is_refused_and_one_with_fewer_antibodies_is_placed(prepared):
    query = trimodal(100, seed=1)
    proteins = query["prot"][:, 2:].copy()
    proteins.obs["label"] = query.obs["label"]
    with pytest.warns(UserWarning, match="lacks 2 of the 10 antibodies"):
        assert right(proteins, prepared)[1] > 0.7
    query["atac"].var_names = query["atac"].var_names.str.replace("10-", "17-")
    with pytest.raises(ValueError, match=r"lacks .* peaks .* called on separate samples"):
        sct.tl.project(query, prepared)


def test_tags_are_no_default_view_and_raw_counts_get_the_right_advice(prepared):
    mdata = trimodal(200)
    with pytest.raises(ValueError, match=r"'rna' has no X_pca.* `sct.pp.representations\(mdata"):
        sct.tl.consensus_map(mdata)
    with pytest.raises(ValueError, match=r"`sct.pp.representations\(adata\)`"):
        sct.tl.locomds(mdata["rna"])
    sct.pp.representations(mdata, assays="rna")
    with pytest.raises(ValueError, match=r"'atac' has no X_pca.* assays='all'"):
        sct.tl.consensus_map(mdata)
    guides = with_peaks(mdata["rna"], 80)
    mods = {"rna": mdata["rna"], "hto": with_hashtags(mdata["rna"]), "gdo": guides}
    sct.tl.consensus_map(tagged := md.MuData(mods))
    assert list(tagged.uns["consensus_map"]["views"]) == ALL[:3]
    with pytest.warns(UserWarning, match="'prot:X' holds raw antibody counts"):
        sct.tl.neighbors(md.MuData({"rna": mdata["rna"], "prot": mdata["prot"]}))


@pytest.mark.filterwarnings("ignore:.*almost no structure")
def test_a_call_that_gave_the_hashtags_a_weight_still_runs(prepared):
    mdata = md.MuData({"rna": prepared["rna"].copy(), "hto": with_hashtags(prepared["rna"])})
    with pytest.warns(UserWarning, match="an earlier release's were used"):
        sct.tl.consensus_map(mdata, weights=[1, 0])
    assert mdata.uns["consensus_map"]["views"][-1] == "hto:X"


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["all"], ["rna", "atac"], ["rna=rna", "atac=atac"]])
def test_the_command_takes_assays_and_several_batches(flags, tmp_path):
    mdata, path = trimodal(batches=2), tmp_path / "a.h5mu"
    mdata.obs["lane"] = np.arange(mdata.n_obs) // 200
    reopened(mdata, path)
    options = [part for flag in flags for part in ("--assays", flag)]
    assert run("representations", *options, "--batch", "batch", "--batch", "lane", path, path) == 0
    record = read(path)["atac"].uns["representations_atac"]
    assert list(record["params"]["batch"]) == ["batch", "lane"]
    assert run("split_counts", path, tmp_path / "split.h5mu", *options) == 0
    assert "held_out" in read(tmp_path / "split.h5mu")["atac"].layers


@pytest.mark.parametrize(("name", "least"), [("buenrostro_atac", 0.68), ("snare_counts", 0.55)])
def test_real_peaks_beat_the_published_lsi(name, least, data_file):
    """muon's LSI has a purity of 0.53 and 0.36, and SnapATAC2's of 0.74 and 0.50."""
    with np.load(data_file(f"{name}.npz")) as file:
        parts = tuple(file[f"atac_{part}"] for part in ("data", "indices", "indptr"))
        adata, labels = (
            ad.AnnData(sparse.csr_matrix(parts, tuple(file["atac_shape"]))),
            file["labels"],
        )
    assert purity(view(adata, *sct.pp.representations(adata, assays="atac")), labels) > least
