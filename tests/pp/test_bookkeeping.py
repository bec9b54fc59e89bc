"""Accidents of bookkeeping are not drawn as biology, and real biology is not taken for them."""

import sys
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from mudata import MuData
from scipy import sparse

import sc_consensus as sct
from helpers.counts import counts, in_one_matrix, noise, real_counts, with_peaks, with_proteins
from helpers.measures import nearest


def share_alike(x, values):
    values = np.asarray(values)
    return (values[nearest(x)] == values[:, None]).mean()


def outer_join(adata, lacking):
    """Join two random halves of the cells, of which the second lacks some features."""
    is_second = np.random.default_rng(0).random(adata.n_obs) < 0.5
    parts = adata[~is_second], adata[is_second, ~adata.var_names.isin(lacking)]
    both = ad.concat(parts, join="outer", fill_value=0)
    return both, np.arange(both.n_obs) >= len(parts[0])


def panel(rna, seed=0):
    """Return 14 antibodies, of which three are exclusive lineage markers and the rest graded."""
    fixed, labels = np.random.default_rng(3), rna.obs["label"].cat.codes.to_numpy()
    rates = 30 * np.exp(fixed.normal(size=(labels.max() + 1, 14)))
    rates[:, :3] = 5 + 500 * np.eye(3)[np.arange(len(rates)) % 3]
    x = np.random.default_rng(seed).poisson(rates[labels]).astype(np.float32)
    names = ["CD3", "CD19", "CD14", "CD4", "PD-1", *(f"marker {c}" for c in "abcdefghi")]
    return ad.AnnData(x, rna.obs.copy(), pd.DataFrame(index=names))


@pytest.mark.parametrize(("assay", "step"), [("rna", 10), ("protein", 4)])
def test_features_that_one_sample_lacks_are_left_out(assay, step):
    whole = counts(800) if assay == "rna" else panel(counts(800))
    lacking = whole.var_names[::step]
    both, is_second = outer_join(whole, lacking)
    with pytest.warns(UserWarning, match=f"no counts at all in {len(lacking)} .* are left out"):
        key = sct.pp.representations(both, assays=assay)[0]
    assert share_alike(both.obsm[key], is_second) < 0.6
    assert share_alike(both.obsm[key], both.obs["label"]) > 0.95
    sct.tl.consensus_map(both)
    sct.tl.project(whole, both, labels="label")
    assert (whole.obs["consensus_map_label"] == whole.obs["label"]).mean() > 0.95


def test_an_outer_join_is_noticed_through_a_real_batch_effect(data_file):
    blood = real_counts(data_file("pbmc_integrations.npz"))[::5].copy()
    is_kept = ~np.outer(blood.obs["batch"] == "zheng_sorted", np.arange(blood.n_vars) % 10 == 0)
    blood.X = blood.X.multiply(is_kept).tocsr()
    with pytest.warns(UserWarning, match="genes are left out"):
        sct.pp.representations(blood, batch="batch")


def test_the_markers_of_a_type_that_one_batch_lacks_are_kept():
    adata = counts(1200, batches=2)
    adata.X = adata.X.multiply(~np.outer(adata.obs["label"] != 0, np.arange(400) < 40)).tocsr()
    adata = adata[(adata.obs["label"] != 0) | (adata.obs["batch"] == 0)].copy()
    with warnings.catch_warnings(action="ignore"):  # Harmony may try to move that type
        sct.pp.representations(adata, batch="batch")
    assert len(adata.uns["representations"]["var_names"]) == 400


@pytest.mark.parametrize("n_types", [2, 4])
def test_exclusive_markers_of_a_type_are_kept(n_types):
    adata = counts(n_types=n_types)
    is_kept = ~np.outer(adata.obs["label"] != 0, np.arange(400) < 40)
    adata.X = adata.X.multiply(is_kept).tocsr()
    sct.pp.representations(adata)
    assert len(adata.uns["representations"]["var_names"]) == 400


@pytest.mark.parametrize("batch", [None, "sample"])
def test_peaks_that_were_called_in_each_sample(batch):
    whole = with_peaks(counts(400), depth=2000)
    first, second = whole[:200].copy(), whole[200:].copy()
    second.var_names = second.var_names.str.replace("10-", "27-")
    both = ad.concat([first, second], join="outer", label="sample")
    with pytest.warns(UserWarning, match="all samples in one set of peaks") as caught:
        sct.pp.representations(both, assays="atac", batch=batch)
    assert len(caught) == 1


def test_empty_droplets():
    cells, rng = counts(), np.random.default_rng(0)
    cells.X = cells.X + counts(seed=1).X + counts(seed=2).X
    shares = np.ravel(cells.X.sum(axis=0, dtype=float)) / cells.X.sum(dtype=float)
    droplets = rng.multinomial(rng.integers(1, 46, 3000), shares)
    both = ad.AnnData(sparse.vstack([cells.X, sparse.csr_matrix(droplets)], "csr", np.float32))
    with pytest.warns(
        UserWarning, match=r"83% of the barcodes .* empty droplets.*sc\.pp\.filter_cells"
    ):
        sct.pp.representations(both)


@pytest.mark.parametrize(("n_features", "depth"), [(8, 6), (300, 40), (20_000, 100)])
def test_shallow_cells_and_small_panels_get_no_warning(n_features, depth):
    rng, labels = np.random.default_rng(0), np.arange(900) % 3
    shares = np.exp(rng.normal(size=n_features) + 2 * (rng.random((3, n_features)) < 0.2))
    rates = (
        (shares / shares.sum(axis=1, keepdims=True))[labels] * depth * rng.lognormal(0, 1, (900, 1))
    )
    adata = ad.AnnData(sparse.csr_matrix(x := rng.poisson(rates), dtype=np.float32)[x.any(axis=1)])
    sct.pp.representations(adata, assays="atac" if n_features > 1000 else "rna")
    sct.tl.clusters(adata)
    assert adata.obs["clusters"].notna().all()


def with_tags(adata, names):
    rng = np.random.default_rng(1)
    is_tagged = np.eye(len(names))[rng.integers(len(names), size=adata.n_obs)]
    is_tagged[::12] += np.roll(is_tagged[::12], 1, axis=1)  # doublets
    tags = ad.AnnData(rng.poisson(8 + 400 * is_tagged).astype(np.float32), adata.obs[[]])
    tags.var_names = names
    return ad.concat([adata, tags], axis=1, merge="first")


@pytest.mark.parametrize(
    "names",
    [["C0251", "C0252"], ["HTOA", "HTOB", "HTOC", "HTOD"], [f"mouse {n}" for n in range(12)]],
)
def test_hashtags_are_known_by_their_counts(names):
    with pytest.warns(UserWarning, match=f"The antibodies {', '.join(names)} look like hashtags"):
        sct.pp.representations(with_tags(panel(counts()), names), assays="protein")


def test_hashtags_alone_are_known_beside_the_genes_and_lineage_markers_are_not():
    rna = counts(n_types=3)
    tags = with_tags(panel(rna)[:, []], ["SampleTag01_hs", "SampleTag02_hs", "SampleTag03_hs"])
    with pytest.warns(UserWarning, match="look like hashtags"):
        sct.pp.representations(in_one_matrix(rna, prot=tags), assays="all")
    for markers in (panel(rna), panel(rna)[:, :3]):
        sct.pp.representations(in_one_matrix(rna, prot=markers), assays="all")


@pytest.mark.parametrize("kind", ["Negative Control Codeword", "Custom", "Protein Expression"])
def test_a_modality_of_controls_is_no_view_and_gives_no_markers(kind):
    rna, rng = counts(n_types=3), np.random.default_rng(0)
    rna.var["feature_types"] = "Gene Expression"
    x = rng.poisson(2 + 50 * np.eye(8)[rng.integers(8, size=600)]).astype(np.float32)
    controls = ad.AnnData(x, rna.obs[[]], pd.DataFrame({"feature_types": kind}, list("stuvwxyz")))
    mdata = MuData({"Gene Expression": rna, kind: controls})
    sct.pp.representations(mdata, assays="all")
    sct.tl.clusters(mdata)
    assert mdata.obs["clusters"].nunique() == 3
    assert kind not in sct.tl.audit_clusters(mdata, "clusters").columns
    if kind == "Protein Expression":
        with pytest.raises(ValueError, match="intensities of stains, and not counts"):
            sct.pp.representations(mdata, assays="protein")


def test_intensities_are_left_out_with_the_reason(capsys):
    sc.settings.logfile = sys.stdout
    adata = in_one_matrix(rna := counts(), prot=with_proteins(rna))
    adata.var["feature_types"] = adata.var["feature_types"].replace(
        "Antibody Capture", "Protein Expression"
    )
    assert len(sct.pp.representations(adata, assays="all")) == 3
    assert "'Protein Expression' are intensities" in capsys.readouterr().out


def test_antibodies_in_obsm_are_named():
    adata = counts()
    adata.obsm["protein_expression"] = panel(adata).to_df()
    with pytest.warns(
        UserWarning, match=r"obsm\['protein_expression'\]` of the object seems to hold"
    ):
        sct.pp.representations(adata, assays="all")


@pytest.mark.parametrize("in_mudata", [False, True])
def test_a_mask_applies_to_each_assay_of_which_it_keeps_some(in_mudata):
    def used(is_kept_antibody):
        rna, prot = counts(200), panel(counts(200))
        rna.var["use"], prot.var["use"] = np.arange(400) < 300, is_kept_antibody
        data = MuData({"rna": rna, "prot": prot}) if in_mudata else in_one_matrix(rna, prot=prot)
        sct.pp.representations(data, assays="all", mask_var="use")
        rna, prot = (data["rna"], data["prot"]) if in_mudata else (data, data)
        genes = rna.uns["representations"]["model"]["genes"]
        return len(genes), len(prot.uns["representations_protein"]["model"]["antibodies"])

    assert used(np.arange(14) < 12) == (300, 12)
    assert used(False) == (300, 14)


@pytest.mark.parametrize("assay", ["rna", "atac"])
def test_copies_of_noise_are_named_and_make_no_clusters(assay):
    copies = ad.concat([noise(200, 500 if assay == "rna" else 3000)] * 5, index_unique="-")
    with pytest.warns(UserWarning, match="At least 80% of the cells of the object are duplicates"):
        sct.pp.representations(copies, assays=assay)
    with pytest.warns(UserWarning, match="800 cells are exact duplicates"):
        sct.tl.clusters(copies)
    assert copies.obs["clusters"].nunique() == 1
    copies.obs["some"] = np.arange(1000) % 200 // 10
    with pytest.warns(UserWarning, match="duplicates"):
        table = sct.tl.audit_clusters(copies, "some")
    assert not table["verdict"].isin(["distinct", "continuous"]).any()


@pytest.mark.parametrize(
    "name",
    [
        *("zheng_sorted", "pbmc10k_cite", "paul15_counts", "packer_counts", "snare_counts"),
        *("pbmc_integrations", "teaseq_cite", "kang_donors", "kang_conditions", "ercc_droplets"),
        "buenrostro_atac",
    ],
)
def test_the_public_counts_get_no_warning(name, data_file):
    with np.load(path := data_file(f"{name}.npz")) as file:
        assays = {"rna": real_counts(path)} if "counts_data" in file else {}
        assays |= {"atac": real_counts(path, "atac")} if "atac_data" in file else {}
        assays |= {"protein": ad.AnnData(file["adt_counts"])} if "adt_counts" in file else {}
    for assay, adata in assays.items():
        assert sct.pp.representations(adata[adata.X.sum(axis=1) > 0].copy(), assays=assay)


def projected_labels(query, reference, assays):
    sct.tl.consensus_map(reference, sct.pp.representations(reference, assays=assays))
    sct.tl.project(query, reference, labels="label")
    return (query.obs["consensus_map_label"] == query.obs["label"]).mean()


def test_names_of_antibodies_beat_running_numbers():
    reference, query = panel(counts()), panel(counts(seed=1), seed=1)[:, ::-1].copy()
    for own in (reference, query):
        own.var["gene_ids"] = [f"ADT{number:02}" for number in range(1, 15)]
    query.var_names = query.var_names.str.replace("marker i", "another name")
    with pytest.warns(UserWarning, match="only running numbers|lacks 1 of the 14") as caught:
        assert projected_labels(query, reference, "protein") > 0.95
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("assay", "rename"),
    [
        ("protein", lambda names: names.str.replace("^(CD4|CD14)$", r"\1-1", regex=True)),
        ("rna", lambda names: "GRCh38_" + names),
        ("rna", lambda names: "mm10___" + names),
        ("atac", lambda names: names.str.removeprefix("chr")),
    ],
)
@pytest.mark.parametrize("side", ["reference", "query"])
def test_names_in_another_style_are_matched(assay, rename, side):
    make = {"rna": lambda x: x, "protein": panel, "atac": with_peaks}[assay]
    both = {"reference": make(counts(300)), "query": make(counts(100, seed=1))}
    both[side].var_names = rename(both[side].var_names)
    assert projected_labels(both["query"], both["reference"], assay) > 0.9


def test_several_probes_for_each_gene_are_named_as_the_cause():
    cells = counts(100, seed=1)
    query = ad.AnnData(sparse.hstack([cells.X] * 3, "csr"), cells.obs)
    query.var_names = [f"{gene}|probe{number}" for number in range(3) for gene in cells.var_names]
    with pytest.raises(ValueError, match="several probes for each gene"):
        projected_labels(query, counts(300), "rna")
