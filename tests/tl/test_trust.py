"""`tl.reliability` and `tl.audit` on planted faults, and on maps that have none."""

import warnings
from functools import cache

import mudata
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import sc_consensus as sct
from helpers import faults
from helpers.cells import EIGHT, FIVE, annotated, blobs, modality, rotation
from helpers.measures import nearest
from helpers.storage import frozen
from sc_consensus import _io
from sc_consensus.core.trust.islands import islands
from sc_consensus.core.trust.nearness import extents
from sc_consensus.core.trust.ties import Ties, continuity
from sc_consensus.tl._audit import run_audit

# The largest type, a smaller one, one laid over another, and one moved into the largest.
CASTS = {
    "simulated": ("0", "4", ("1", "2"), "1"),
    "stephenson": ("CD4", "B_cell", ("B_cell", "NK_16hi"), "CD8"),
    "paul15": ("Erythrocyte", "Neutrophils", ("Neutrophils", "Erythrocyte"), "Monocytes"),
    "duo8eq": ("cd14.monocytes", "b.cells", ("b.cells", "cd56.nk"), "cd56.nk"),
}
LEAST_UNRELIABLE = {
    "large split": 0.55,
    "small split": 0.9,
    "tear": 0.8,
    "overlay": 0.8,
    "moved": 0.9,
}
each_set = pytest.mark.parametrize("name", CASTS)


def clusters(sizes=(900, 300, 300, 200, 80), width=20, seed=0):
    """Well-separated types, and a map that shows two of each one's dimensions."""
    rng, types = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    within, angles = rng.normal(size=(len(types), width)), 2 * np.pi * types / len(sizes)
    y = within[:, :2] + 15 * np.column_stack([np.cos(angles), np.sin(angles)])
    return annotated({"pca": within + 14 * np.eye(width)[types], "umap": y}, types.astype(str))


@pytest.fixture(scope="module")
def mapped(public):
    @cache
    def load(name):
        adata = clusters() if name == "simulated" else public(name)
        if "X_umap" not in adata.obsm:
            adata.obsm["X_umap"] = adata.obsm.pop(sct.pp.candidates(adata, ["umap"])[0])
        return annotated(
            {key: adata.obsm[f"X_{key}"] for key in ("pca", "umap")}, adata.obs["label"].values
        )

    return lambda name: load(name).copy()


def plant(adata, name, fault):
    """Spoil the map, and return the affected cells."""
    large, small, (top, bottom), guest = CASTS[name]
    y, rng, of = (
        adata.obsm["X_umap"],
        np.random.default_rng(0),
        adata.obs["label"].to_numpy().__eq__,
    )
    adata.obsm["X_umap"], affected = {
        "large split": lambda: faults.split(y, of(large), rng),
        "small split": lambda: faults.split(y, of(small), rng),
        "tear": lambda: faults.tear(y, of(large), nearest(adata.obsm["X_pca"], 14), rng),
        "overlay": lambda: faults.overlay(y, of(top), of(bottom), rng),
        "moved": lambda: faults.misplace(y, of(guest), of(large), rng),
    }[fault]()
    return affected


def unreliable(adata, basis="umap", *keys, **options):
    sct.tl.reliability(adata, basis, *keys, **options)
    return ~adata.obs[f"{basis}_reliable"].to_numpy()


def verdicts(table):
    return {(row.group, row.other): row.verdict for row in table.itertuples()}


def test_radii_and_shares_match_their_twins():
    rng = np.random.default_rng(0)
    x, shares = rng.normal(size=(300, 7)).astype(np.float32), rng.uniform(0.05, 1, 300)
    some = np.arange(0, 300, 3)
    distances = cdist(x, x[some])
    expected = np.sort(distances)[np.arange(300), (shares * 100).astype(int)]
    radii, within = extents(x, some, shares, np.full(300, 3))
    np.testing.assert_allclose(radii, expected, rtol=1e-4)
    np.testing.assert_allclose(within, (distances <= 3).mean(axis=1))


@pytest.mark.extended
def test_many_cells_in_any_order_get_their_own_verdicts():
    adata = clusters((20_000, 15_000, 12_000, 4000, 500), width=8)
    adata = adata[np.random.default_rng(1).permutation(adata.n_obs)].copy()
    affected = plant(adata, "simulated", "small split")
    found = unreliable(adata)
    assert found[affected].mean() >= LEAST_UNRELIABLE["small split"]
    assert found[~affected].mean() <= 0.01


def test_mixing_is_1_for_random_halves_and_continuity_sees_a_valley():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (2000, 3)).astype(np.float32)
    assert Ties.of(x, (rng.random(2000) < 0.2) * 1, 2).mixing[0, 1] == pytest.approx(1, abs=0.05)
    left, right = x[x[:, 0] < 0], x[x[:, 0] >= 0]
    assert continuity(left, right, np.zeros(3)) > 0.8
    assert continuity(left - np.eye(3)[0] / 2, right + np.eye(3)[0] / 2, np.zeros(3)) < 0.1


def test_islands_are_found_at_any_density_and_with_duplicates():
    adata = clusters((25_000, 300, 40, 8, 500))
    y, types = adata.obsm["X_umap"], adata.obs["label"].to_numpy()
    y[types == "1"] = y[types == "1"][0] + 0.01 * y[types == "1"]
    y[-400:] = y[-1]
    assert adjusted_rand_score(types, islands(y, np.random.default_rng(0))) > 0.999


@each_set
@pytest.mark.parametrize("fault", LEAST_UNRELIABLE)
def test_a_planted_fault_is_unreliable_and_named_first(mapped, name, fault):
    adata = mapped(name)
    before = sct.tl.audit(adata, "umap", groupby="label").query("severity > 0.1")["sentence"]
    affected = plant(adata, name, fault)
    assert unreliable(adata)[affected].mean() >= LEAST_UNRELIABLE[fault]
    if fault == "moved":
        return
    torn, intruded = adata.obs.loc[affected, ["umap_torn", "umap_intruded"]].mean()
    assert (intruded > torn) == (fault == "overlay")
    large, small, pair, _ = CASTS[name]
    expected = {"overlay": {*pair}, "small split": {small}}.get(fault, {large})
    found = sct.tl.audit(adata, "umap", groupby="label")
    first = found[~found["sentence"].isin(before)].iloc[0]
    assert {first["group"], first["other"]} == expected
    assert first["verdict"] == ("false_contact" if fault == "overlay" else "false_gap")
    assert all(group in first["sentence"] for group in expected)


@each_set
def test_a_clean_map_passes_and_late_components_do_not(mapped, name):
    adata = mapped(name)
    adata.obsm["X_late"] = adata.obsm["X_pca"][:, 8:10]
    assert unreliable(adata).mean() <= 0.1
    assert unreliable(adata, "late").mean() > 0.8


def test_a_published_tsne_passes(public):
    assert unreliable(public("duo8eq"), "tsne").mean() <= 0.1


@pytest.mark.parametrize("width", [5, 10, 50])
def test_a_well_placed_type_is_not_unreliable_for_its_size(width):
    adata = clusters((2400, 400, 60, 12, 5), width)
    assert pd.Series(unreliable(adata)).groupby(adata.obs["label"].to_numpy()).mean().max() <= 0.1


@pytest.mark.parametrize(
    "keys",
    [FIVE, "X_pca", [key for key in EIGHT if key != "X_umap"], EIGHT],
    ids=["simulated", "pca", "seven", "eight"],
)
def test_any_reference_finds_cells_moved_into_a_wrong_cluster(public, keys):
    adata = blobs(2000, n_types=5, spread=8) if keys == FIVE else public("duo8eq")
    y, rng = adata.obsm["X_a" if keys == FIVE else "X_umap"].copy(), np.random.default_rng(0)
    homes = adata.obs["label"].to_numpy() if keys == FIVE else islands(y, rng)
    moved = rng.choice(len(y), len(y) // 100, replace=False)
    y[moved] = y[[rng.choice(np.flatnonzero(homes != homes[cell])) for cell in moved]]
    adata.obsm["X_umap"], is_moved = y, np.isin(np.arange(len(y)), moved)
    found = unreliable(adata, "umap", keys)
    assert roc_auc_score(is_moved, -adata.obs["umap_reliability"]) >= 0.98
    assert found[is_moved].mean() > 0.9
    assert found[~is_moved].mean() < 0.1


def test_alpha_bounds_what_a_shuffled_map_passes():
    adata = blobs(2000)
    adata.obsm["X_umap"] = np.random.default_rng(0).permutation(adata.obsm["X_a"])
    adata.uns["umap"], alphas = {"a": 1}, np.array([0.05, 0.5, 0.9])
    passed = np.array([1 - unreliable(adata, alpha=alpha).mean() for alpha in alphas])
    assert (passed <= 1.1 * alphas).all()
    record = adata.uns["umap_reliability"]
    assert (
        adata.obs["umap_reliable"] == (adata.obs["umap_reliability"] > record["threshold"])
    ).all()
    assert list(record["views"]) == ["X_pca"]
    assert adata.uns["umap"] == {"a": 1}


def test_a_larger_alpha_is_more_lenient():
    adata = spoiled()
    assert (
        np.diff([unreliable(adata, alpha=alpha).mean() for alpha in (0.05, 0.4, 0.8)]) < 0
    ).all()


@pytest.mark.filterwarnings("ignore:.*almost no structure")
def test_a_failed_modality_does_not_condemn_a_good_map():
    adata = clusters()
    noise = np.random.default_rng(1).normal(size=(adata.n_obs, 30))
    parts = {"rna": adata.obsm["X_pca"], "atac": noise}
    with warnings.catch_warnings(action="ignore"):
        mdata = mudata.MuData({m: modality(x, adata.obs_names, m) for m, x in parts.items()})
    mdata.obsm["X_umap"] = adata.obsm["X_umap"]
    assert unreliable(mdata).mean() < 0.02
    assert mdata.uns["umap_reliability"]["params"]["weights"][1] < 0.2
    assert set(sct.tl.audit(mdata, "umap")["verdict"]) == {"real_gap"}


@pytest.mark.extended
def test_a_faithful_map_has_no_false_verdict_in_20_seeds():
    for seed in range(20):
        adata = clusters((300, 150, 100, 40, 15), (5, 30)[seed % 2], seed)
        for groupby in ("label", None):
            table = sct.tl.audit(adata, "umap", groupby=groupby)
            assert set(table["verdict"]) == {"real_gap"}
            assert len(table) >= 10


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("simulated", ["1", "2"]),
        ("stephenson", ["B_cell", "CD14"]),
        ("duo8eq", ["b.cells", "cd56.nk"]),
    ],
)
def test_two_types_under_one_label_have_a_real_gap(mapped, name, pair):
    adata = mapped(name)
    adata.obs["merged"] = adata.obs["label"].astype(str).replace(pair, "both")
    table = sct.tl.audit(adata, "umap", groupby="merged").query("group == other == 'both'")
    assert table.sort_values("n_other")["verdict"].iloc[-1] == "real_gap"


def test_a_thin_trajectory_has_real_contacts_until_it_is_cut():
    rng = np.random.default_rng(0)
    time = rng.uniform(0, 3, 1500)
    x = 0.03 * rng.normal(size=(1500, 10))
    x[:, :2] += np.column_stack([np.cos(time), np.sin(time)])
    adata = annotated({"pca": x, "umap": x[:, :2].copy()}, time.astype(int).astype(str))
    whole = {("0", "1"): "real_contact", ("1", "2"): "real_contact", ("0", "2"): "real_gap"}
    assert verdicts(sct.tl.audit(adata, "umap", groupby="label")) == whole
    adata.obsm["X_umap"][time >= 2] -= 0.3
    assert verdicts(sct.tl.audit(adata, "umap", groupby="label")) == whole | {
        ("1", "2"): "false_gap"
    }


def spoiled(size=1):
    adata = clusters(size * np.array([900, 300, 300, 200, 80]))
    adata.obsm["X_tsne"] = adata.obsm["X_umap"]
    plant(adata, "simulated", "large split")
    plant(adata, "simulated", "overlay")
    adata.obsm["X_fa2"] = -adata.obsm["X_umap"]
    return adata


def test_a_tiny_type_inside_another_is_no_gap():
    table = sct.tl.audit(sct.datasets.pbmc700(), "umap", groupby="bulk_labels")
    assert not ((table["verdict"] == "false_gap") & (table["map_mixing"] > 0.9)).any()


@pytest.mark.extended
def test_verdicts_ignore_units_rotation_density_and_order():
    adata, rng = spoiled(), np.random.default_rng(0)
    expected = verdicts(sct.tl.audit(adata, "umap", groupby="label"))
    turned, shrunk = adata.copy(), adata.copy()
    turned.obsm["X_umap"] = 1e4 * adata.obsm["X_umap"] @ rotation(rng, 2) + 1e6
    y, own = shrunk.obsm["X_umap"], adata.obs["label"].isin(["1", "2"]).to_numpy()
    y[own] = 0.9 * y[own].mean(axis=0) + 0.1 * y[own]
    for other in (turned, shrunk, adata[rng.permutation(adata.n_obs)[:500]], spoiled(13)):
        assert verdicts(sct.tl.audit(other, "umap", groupby="label")) == expected


def audited(adata, groupby):
    """Return the audit of the UMAP with the cells of each finding, as its plot gets it."""
    about = _io.describe(adata)
    return run_audit(about, _io.resolve(about, "umap"), None, groupby, None, 0, None)


def test_findings_name_their_cells_and_the_maps_that_agree():
    adata = spoiled()
    adata.obs.loc[adata.obs_names[-80:], "label"] = np.nan
    adata.obsm["X_pca"][:7] = np.nan
    before = frozen(adata)
    with pytest.warns(UserWarning, match="7 cells are missing"):
        found, unnamed = audited(adata, "label"), audited(adata, None)
    assert frozen(adata) == before
    table = found.table
    assert table["severity"].is_monotonic_decreasing
    assert "4" not in {*table["group"], *table["other"]}
    assert list(table["maps_agree"][:3]) == [0.5, 0.5, 1]
    for row, (first, second) in zip(table.itertuples(), found.cells, strict=True):
        assert list(adata.obs["label"].iloc[first]) == [row.group] * row.n_group
        assert list(adata.obs["label"].iloc[second]) == [row.other] * row.n_other
    assert unnamed.table["verdict"][0] == "false_gap"
    assert len(np.setdiff1d(np.arange(7, 900), np.concatenate(unnamed.cells[0]))) < 10


def test_bad_groups_are_refused_and_one_group_gives_an_empty_table():
    adata = clusters((200,))
    adata.obs["depth"], adata.obs["nothing"] = np.linspace(0, 1, 200), np.nan
    for column, message in [("depth", "too many"), ("nothing", "no value"), ("lable", "'label'")]:
        with pytest.raises(ValueError, match=message):
            sct.tl.audit(adata, "umap", groupby=column)
    table = sct.tl.audit(adata, "umap", groupby="label")
    assert table.empty
    assert {"group", "other", "verdict", "sentence"} <= set(table.columns)
    assert sct.pl.audit(adata, "umap", return_fig=True).axes


def test_the_plot_bridges_rings_and_lists():
    on_map, table = sct.pl.audit(spoiled(), "umap", groupby="label", show=False)
    assert [line.get_linestyle() for line in on_map.lines].count("--") == len(on_map.patches) == 1
    assert sum("Two pieces of 0" in text.get_text() for text in table.texts) == 1


def test_bars_show_each_groups_unreliable_share_with_or_without_causes():
    adata = spoiled()
    shares = pd.Series(unreliable(adata)).groupby(adata.obs["label"].to_numpy()).mean()
    for dropped in ([], ["umap_torn", "umap_intruded"]):
        adata.obs = adata.obs.drop(columns=dropped)
        bars = sct.pl.reliability(adata, "umap", groupby="label", show=False)[-1]
        widths = np.reshape([bar.get_width() for bar in bars.patches], (-1, 5)).sum(axis=0)
        order = [label.get_text() for label in bars.get_yticklabels()]
        np.testing.assert_allclose(widths, 100 * shares[order])
