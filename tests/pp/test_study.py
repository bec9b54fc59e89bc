"""A correction of batches must keep cell types and conditions, and say what it removed."""

import sys

import anndata as ad
import harmonypy
import numpy as np
import pytest
import scanpy as sc
from mudata import MuData

import sc_consensus as sct
from helpers.counts import counts, real_counts, study, with_peaks, with_proteins
from helpers.measures import nearest, purity
from helpers.storage import frozen, reopened
from sc_consensus.core.base.leaves import grouped
from sc_consensus.core.base.soft_groups import SoftGroups
from sc_consensus.core.counts.batches import harmonised
from sc_consensus.core.counts.mergers import restrained
from sc_consensus.pp._batches import _held_back

HELD_BACK = "moved some cells much farther than the rest of their batch"


def joined(adata, keys):
    return np.hstack([x / x.std() for x in (adata.obsm[key] for key in keys)])


def share_alike(x, values, among=slice(None)):
    values = np.asarray(values)
    return (values[nearest(x)] == values[:, None])[among].mean()


def scanpy_and_harmony(adata):
    adata = ad.AnnData(adata.X.copy(), adata.obs)
    sc.pp.normalize_total(adata), sc.pp.log1p(adata), sc.pp.pca(adata, 30)
    return harmonypy.run_harmony(adata.obsm["X_pca"], adata.obs, "batch", verbose=False).Z_corr


def with_types_apart(adata, first, second):
    """Deal the cells to two batches at random, but each of two types to one of them."""
    batch = np.random.default_rng(0).integers(2, size=adata.n_obs)
    labels = adata.obs["label"]
    adata.obs["batch"] = np.select([labels == first, labels == second], [0, 1], batch)
    return adata


def sorted_relatives():
    """Four types, of which 0 and 1 differ in few genes and lie in different batches."""
    rng, labels = np.random.default_rng(0), np.arange(1200) % 4
    logs = rng.normal(size=400) + 1.5 * (rng.random((4, 400)) < 0.1)
    logs[1] = logs[0] + 1.2 * (rng.random(400) < 0.06)
    rates = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    adata = ad.AnnData(rng.poisson(500 * rates[labels]).astype(np.float32))
    adata.obs["label"] = labels.astype(str)
    return with_types_apart(adata, "0", "1")


def test_related_types_in_different_batches_are_not_merged():
    adata = sorted_relatives()
    with pytest.warns(UserWarning, match=rf"{HELD_BACK}.*of 'batch' \(mostly '[01]'\)"):
        x = joined(adata, sct.pp.representations(adata, batch="batch"))
    labels, is_apart = adata.obs["label"], adata.obs["label"].isin(["0", "1"]).to_numpy()
    assert share_alike(x, labels, is_apart) > 0.95
    assert share_alike(scanpy_and_harmony(adata), labels, is_apart) < share_alike(
        x, labels, is_apart
    )
    assert share_alike(x, adata.obs["batch"], ~is_apart) < 0.6


def test_real_nk_cells_are_not_merged_with_the_t_cells_of_another_batch(data_file):
    adata = real_counts(data_file("kang_donors.npz"))[::4].copy()
    with_types_apart(adata, "NK cells", "CD4 T cells")
    with pytest.warns(UserWarning, match=f"{HELD_BACK}.*mostly 'NK cells'"):
        x = joined(adata, sct.pp.representations(adata, batch="batch"))
    labels = adata.obs["label"]
    purities = [
        share_alike(y, labels, labels == "NK cells") for y in (x, scanpy_and_harmony(adata))
    ]
    assert purities[0] > max(0.8, purities[1] - 0.08)  # 0.3 to 0.4 if every move is trusted


@pytest.mark.parametrize("assay", ["rna", "atac"])
def test_a_true_batch_effect_is_removed_without_a_warning(assay):
    adata = counts(800, batches=2)
    adata = adata if assay == "rna" else with_peaks(adata, depth=1000)
    x = joined(adata, sct.pp.representations(adata, assays=assay, batch="batch"))
    assert share_alike(x, adata.obs["batch"]) < 0.8  # 1 without a correction
    assert share_alike(x, adata.obs["label"]) > 0.95


def test_a_move_is_kept_if_its_batch_shares_it_and_taken_back_if_not():
    rng, batch_of = np.random.default_rng(0), np.arange(600) % 2
    before = rng.normal(size=(600, 6)) * [5, 1, 1, 1, 1, 1]
    shift = np.outer(batch_of - 0.5, np.eye(6)[5])
    shift[100:200] *= 3  # as for a type that responds more strongly
    after = before + shift + 0.02 * rng.normal(size=before.shape)
    after[:40, 0] += 4
    found, trust = restrained(before, after, batch_of)
    assert trust[:40].max() < 0.01
    np.testing.assert_allclose(found, before + shift, atol=0.15)
    turn = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    turned = restrained(3 * before @ turn, 3 * after @ turn, 1 - batch_of)[0]
    np.testing.assert_allclose(turned, 3 * found @ turn, atol=1e-3)


def test_only_cells_that_are_held_back_together_count_for_the_warning():
    x = np.random.default_rng(0).normal(size=(1000, 8)).astype(np.float32)
    x[:40] += 10
    trust = np.ones(1000)
    trust[:40] = trust[::25] = 0
    np.testing.assert_array_equal(np.flatnonzero(_held_back(x, trust)), np.arange(40))


def test_conditions_are_kept_and_their_donors_mixed(tmp_path):
    adata = study()
    x = joined(adata, sct.pp.representations(adata, batch="sample", condition="treatment"))
    assert share_alike(x, adata.obs["treatment"]) > 0.95
    assert share_alike(x, adata.obs["donor"]) < 0.65
    record = reopened(adata, tmp_path / "study.h5ad").uns["representations"]
    assert (record["params"]["condition"], "nested_in" in record) == ("treatment", False)


def test_real_conditions_are_kept(data_file):
    adata = real_counts(data_file("kang_conditions.npz"))
    x = joined(adata, sct.pp.representations(adata, batch="sample", condition="condition"))
    assert share_alike(x, adata.obs["condition"]) > 0.95
    aligned = joined(adata, sct.pp.representations(adata, batch="sample"))
    assert share_alike(aligned, adata.obs["condition"]) < 0.7
    adata.obs["batch"] = adata.obs["sample"]
    assert share_alike(scanpy_and_harmony(adata), adata.obs["condition"]) < 0.8


def test_removed_conditions_are_named_once_and_recorded(capsys):
    sc.settings.logfile = sys.stdout
    rna = study()
    mdata = MuData({"rna": rna, "prot": with_proteins(rna)})
    sct.pp.representations(mdata, assays="all", batch="sample")
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "also removes" in line]
    assert "single value of 'donor' and of 'treatment'" in line
    assert "`condition`" in line
    assert list(mdata["rna"].uns["representations"]["nested_in"]) == ["donor", "treatment"]

    sct.pp.representations(rna, batch="donor")  # each donor has both treatments
    assert "also removes" not in capsys.readouterr().out


@pytest.mark.extended
def test_the_report_says_what_was_removed(tmp_path):
    sct.pp.representations(adata := study(), batch="sample")
    sct.report(adata, path := tmp_path / "report.html", groupby="label")
    assert "also removes the differences between those values" in path.read_text("utf-8")


def test_a_condition_with_one_sample_is_left_as_it_is():
    adata = study()
    adata = adata[adata.obs["sample"] != "stim B"].copy()
    plain = adata.obsm[sct.pp.representations(adata)[0]]
    with pytest.warns(UserWarning, match="only one batch of 'sample' where 'treatment' is 'stim'"):
        sct.pp.representations(adata, batch="sample", condition="treatment")
    is_same = (adata.obsm["X_rep_log"] == plain).all(axis=1)
    np.testing.assert_array_equal(is_same, adata.obs["treatment"] == "stim")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"batch": "sample", "condition": "sample"}, ValueError, "has only one batch of 'sample'"),
        ({"batch": "treatment", "condition": "sample"}, ValueError, "nothing to correct"),
        ({"condition": "treatment"}, ValueError, "there is no `batch`"),
        ({"batch": "sample", "condition": "gaps"}, ValueError, "their condition is unknown"),
        ({"batch": "sample", "condition": "treatmnt"}, KeyError, "Did you mean 'treatment'"),
        ({"batch": "sample", "condition": ["treatment"]}, TypeError, "one column"),
    ],
)
def test_a_design_that_cannot_be_corrected_is_refused(arguments, error, message):
    adata = study(200)
    adata.obs["gaps"] = adata.obs["treatment"].where(np.arange(200) > 0)
    before = frozen(adata)
    with pytest.raises(error, match=message):
        sct.pp.representations(adata, **arguments)
    assert frozen(adata) == before


def test_an_old_harmony_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(harmonypy, "__version__", "0.0.10")
    with pytest.raises(ImportError, match=r"harmonypy 2\.1 or later, but version 0\.0\.10"):
        sct.pp.representations(ad.AnnData(shape=(5, 0)), batch="batch")


@pytest.fixture
def sampled(monkeypatch):
    """Make Harmony take a sample of 400 among more than 1,000 cells."""
    for name, value in {"_MANY": 1000, "_SAMPLED": 400, "_OF_EACH_BATCH": 100}.items():
        monkeypatch.setattr(f"sc_consensus.core.counts.batches.{name}", value)


@pytest.mark.usefixtures("sampled")
def test_cells_outside_harmonys_sample_are_corrected_as_well():
    rng = np.random.default_rng(0)
    labels, batch = rng.integers(4, size=1600), rng.integers(2, size=1600)
    shifts = 3 * rng.normal(size=(4, 10))[labels] + np.outer(batch, rng.normal(size=10))
    views = [(shifts + rng.normal(size=shifts.shape)).astype(np.float32) for _ in range(2)]
    before, after = np.hstack(views), np.hstack(harmonised(views, {"batch": batch}, 0)[0])
    assert purity(after, batch) < 0.58 < 0.75 < purity(before, batch)
    assert purity(after, labels) > 0.99


@pytest.mark.usefixtures("sampled")
def test_related_types_stay_apart_when_harmony_takes_a_sample():
    adata = sorted_relatives()
    with pytest.warns(UserWarning, match=HELD_BACK):
        x = joined(adata, sct.pp.representations(adata, batch="batch"))
    is_apart = adata.obs["label"].isin(["0", "1"]).to_numpy()
    assert share_alike(x, adata.obs["label"], is_apart) > 0.95
    assert share_alike(x, adata.obs["batch"], ~is_apart) < 0.6


def test_the_offsets_of_batches_are_their_mean_differences_within_each_group():
    rng, labels, batch = np.random.default_rng(0), np.arange(900) % 3, np.arange(900) // 450
    batch[labels == 2] = 0  # a type that one batch lacks has nothing to differ from
    effects = np.array([[0, 0, 0, 1], [0, 0, 0, -2], [0, 0, 0, 0]])[labels] * (batch - 0.5)[:, None]
    x = (10 * np.eye(4)[labels] + effects + 0.01 * rng.normal(size=(900, 4))).astype(np.float32)
    groups = SoftGroups(np.eye(3, 4, dtype=np.float32), 10 * np.eye(3, 4))
    np.testing.assert_allclose(groups.offsets(x, grouped(batch)), effects, atol=0.02)
