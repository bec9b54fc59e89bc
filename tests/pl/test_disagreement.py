"""`pl.view_stress(groupby=)`: a moved type stands out in its input, and nothing else does."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import sc_consensus as sct
from helpers.cells import annotated, rotation
from helpers.pca_and_maps import TRIO, trio
from helpers.storage import frozen, lazy
from sc_consensus.core.base.views import Views
from sc_consensus.core.measures.disagreement import NOTABLE, _relations, disagreement

SIZES = {"big": 400, "usual": 100, "twin": 100, "fourth": 80, "rare": 12, "remote": 40, "tiny": 4}


def typed(seed=0):
    """Types of very unequal size, of which two overlap, and one is far out in the PCA alone."""
    rng, labels = np.random.default_rng(seed), np.repeat(list(SIZES), list(SIZES.values()))
    centres = np.array([[0, 0], [12, 0], [12.5, 0], [2, 13], [-11, 3], [-3, -16], [16, 16]])
    truth = centres.repeat(list(SIZES.values()), axis=0) + rng.normal(size=(len(labels), 2))
    pca = np.pad(truth, ((0, 0), (0, 8))) + 0.5 * rng.normal(size=(len(labels), 10))
    pca[labels == "remote", 1] -= 60
    maps = {
        name: (truth + 0.3 * rng.normal(size=truth.shape)) @ rotation(rng, 2)
        for name in ("umap", "tsne")
    }
    return annotated({"pca": pca, **maps}, labels)


def move(adata, key, group, onto):
    x, labels = adata.obsm[key], adata.obs["label"].to_numpy()
    x[labels == group] += np.median(x[labels == onto], 0) - np.median(x[labels == group], 0)


def shown(adata, **options):
    """Return the heat map as a table, the texts on and beside it, and its title."""
    ax = np.ravel(sct.pl.view_stress(adata, groupby="label", show=False, **options))[-1]
    rows, columns = (
        [t.get_text() for t in x] for x in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    table = pd.DataFrame(ax.images[0].get_array().filled(np.nan), rows, columns)
    return table, [text.get_text() for text in ax.texts], ax.get_title("left")


def fitted(adata, keys=TRIO, tool="locomds"):
    getattr(sct.tl, tool)(adata, keys, n_landmarks=200)
    return adata


def test_overlaps_and_ranks_match_their_twin():
    rng, codes = np.random.default_rng(0), np.repeat([0, 1, 3], [30, 10, 17])
    x = rng.normal(size=(57, 2)) + codes[:, None] / 2
    mass, (shares, ranks) = 1 / np.bincount(codes)[codes], np.zeros((2, 4, 4))
    for i, row in enumerate(cdist(x, x)):
        nearer = 0.0
        for j in np.argsort(row)[1:]:
            shares[codes[i], codes[j]] += mass[i] * min(mass[j], max(0.5 - nearer, 0)) / 0.5
            ranks[codes[i], codes[j]] += mass[i] * mass[j] * nearer / 3
            nearer += mass[j]
    for table in (shares, ranks):
        table[2] = table[:, 2] = table[range(4), range(4)] = np.nan
    np.testing.assert_allclose(_relations(x, codes, 4), [np.maximum(shares, shares.T), ranks])


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_run_shows_nothing_for_rare_and_remote_types(seed):
    table, texts, title = shown(fitted(typed(seed)))
    assert table.max().max() < 0.2
    assert table.loc["tiny"].isna().all()
    assert (texts, title) == (
        ["too few cells to score"],
        "No input clearly disagrees\nwith the others.",
    )


def test_random_groups_show_nothing():
    adata, rng = typed(), np.random.default_rng(0)
    codes = rng.integers(6, size=adata.n_obs)
    assert disagreement(Views.of([adata.obsm[key] for key in TRIO]), codes).score.max() < 0.2


@pytest.mark.parametrize("key", TRIO)
@pytest.mark.parametrize(("group", "onto"), [("rare", "big"), ("big", "rare"), ("twin", "fourth")])
def test_a_type_that_one_input_lays_on_another_stands_out_there(key, group, onto):
    move(adata := typed(), key, group, onto)
    table, texts, title = shown(fitted(adata))
    assert table.loc[group, key[2:]] > NOTABLE
    assert table.drop(columns=key[2:]).max().max() < 0.2
    assert table.loc["remote"].max() < 0.2
    assert f"overlaps {group} in {key[2:]}" in texts
    assert title == f"{key[2:]} disagrees most\nwith the other inputs."


@pytest.mark.parametrize(
    ("group", "finding"), [("twin", "apart from usual"), ("rare", "lies elsewhere")]
)
def test_a_type_that_one_input_moves_to_empty_space_stands_out_there(group, finding):
    adata = typed()
    x, own = adata.obsm["X_umap"], (adata.obs["label"] == group).to_numpy()
    x[own] -= (3.5 if group == "rare" else 0.45) * x[own].mean(axis=0)
    table, texts, _ = shown(fitted(adata, tool="comds"))
    assert table.loc[group].idxmax() == "umap"
    assert f"{finding} in umap" in texts


def stages(seed=0):
    """A trajectory in five stages, which touch but hardly overlap."""
    rng, time = np.random.default_rng(seed), np.arange(750) / 150
    truth = np.column_stack([10 * time, rng.normal(size=750)])
    pca = np.pad(truth, ((0, 0), (0, 8))) + 0.3 * rng.normal(size=(750, 10))
    maps = {name: truth + 0.3 * rng.normal(size=truth.shape) for name in ("umap", "tsne")}
    return annotated({"pca": pca, **maps}, np.array([*"abcde"])[time.astype(int)])


@pytest.mark.parametrize("key", TRIO)
def test_a_stage_that_one_input_tears_off_stands_out_although_its_order_is_kept(key):
    adata = stages()
    assert shown(fitted(adata))[0].max().max() < 0.2
    adata.obsm[key][adata.obs["label"] == "e", 0] += 40
    table, texts, _ = shown(fitted(adata))
    assert table.stack().idxmax() == ("e", key[2:])
    assert f"apart from d in {key[2:]}" in texts
    assert table.drop(columns=key[2:]).max().max() < 0.2
    assert table.loc[[*"abc"]].max().max() < 0.2


def test_unrelated_inputs_tear_no_group_more_than_another():
    rng = np.random.default_rng(0)
    views = Views.of([rng.normal(size=(900, width)) for width in (10, 2, 2)])
    assert disagreement(views, np.arange(900) % 6).score.max() < 0.2


def test_two_inputs_have_no_odd_one_out():
    move(adata := typed(), "X_umap", "rare", "big")
    table, texts, title = shown(fitted(adata, TRIO[:2]))
    np.testing.assert_allclose(table["pca"], table["umap"])
    assert "overlaps big in umap" in texts
    assert "three" in title


@pytest.mark.parametrize("key", TRIO)
@pytest.mark.parametrize("cut", ["at random", "across"])
def test_a_type_that_one_input_splits_stands_out_there(key, cut):
    adata = typed()
    x, is_big = adata.obsm[key], (adata.obs["label"] == "big").to_numpy()
    x[is_big & (x[:, 0] > 0 if cut == "across" else np.arange(adata.n_obs) % 2 == 0), 0] += 6
    table, texts, title = shown(fitted(adata))
    assert table.loc["big", key[2:]] > NOTABLE > table.loc["big"].drop(key[2:]).max()
    assert f"is split in {key[2:]}" in texts
    assert title.startswith(key[2:])


def test_subtypes_that_all_inputs_show_are_no_disagreement():
    adata = typed()
    adata.obs["label"] = adata.obs["label"].astype(str).replace({"fourth": "usual"})
    assert shown(fitted(adata))[0].max().max() < 0.2


def with_batches(shift):
    """Six types in two batches, which a map mixes, and which a PCA parts within every type."""
    adata = trio(None, "simulated")[:1200].copy()
    adata.obs["batch"] = pd.Categorical(np.array(["a", "b"])[np.arange(1200) // 6 % 2])
    adata.obsm["X_pca"][adata.obs["batch"] == "a", 20] += shift
    return fitted(adata, TRIO[:2])


def test_batches_that_one_of_two_inputs_parts_are_found_by_type_and_by_batch():
    adata = with_batches(9)
    assert shown(adata)[1].count("is split in pca") >= 4
    adata.obs["label"] = adata.obs["batch"]
    assert {"overlaps a in umap", "overlaps b in umap"} <= set(shown(adata)[1])
    mixed = with_batches(0)
    mixed.obs["label"] = mixed.obs["batch"]
    assert shown(mixed)[2].startswith("No input")


@pytest.mark.filterwarnings("ignore:It cannot be confirmed")
def test_three_normalisations_are_one_vote():
    adata, rng = typed(), np.random.default_rng(0)
    move(adata, "X_pca", "rare", "big")
    three = [f"X_rep_{name}" for name in ("log", "scaled", "pearson")]
    adata.obsm.update({k: adata.obsm["X_pca"] + 0.1 * rng.normal(size=(736, 10)) for k in three})
    table, texts, _ = shown(fitted(adata, [*three, *TRIO[1:]]))
    assert list(table) == ["normalised counts", "umap", "tsne"]
    assert "overlaps big in normalised counts" in texts
    assert shown(fitted(adata, three))[0].shape[1] == 3


def test_the_atac_of_real_cells_splits_a_type_that_their_rna_keeps_whole(public):
    table, texts, _ = shown(fitted(public("pbmc_multiome"), ["X_rna", "X_atac"]))
    assert table.stack().idxmax() == ("CD4 T cells", "atac")
    assert "is split in atac" in texts


def test_an_input_that_lacks_some_types_is_compared_on_the_others():
    adata = typed()
    adata.obsm["X_tsne"][adata.obs["label"].isin(["twin", "remote"])] = np.nan
    table = shown(fitted(adata))[0]
    assert table.loc[["twin", "remote"], "tsne"].isna().all()
    assert table.max().max() < 0.2


def test_after_saving_subsetting_and_from_dask(tmp_path):
    move(adata := typed(), "X_tsne", "rare", "big")
    fitted(adata).write_h5ad(tmp_path / "cells.h5ad")
    before, loaded = frozen(adata), ad.read_h5ad(tmp_path / "cells.h5ad")
    expected = shown(adata, basis="locomds")[0]
    assert frozen(adata) == before
    pd.testing.assert_frame_equal(shown(loaded)[0], expected)
    np.testing.assert_allclose(shown(fitted(lazy(adata, 300)))[0], expected, atol=0.01)
    assert "overlaps big in tsne" in shown(loaded[loaded.obs["label"] != "twin"])[1]


@pytest.mark.parametrize("reason", ["one input", "missing", "no two groups"])
def test_without_a_comparison_the_mean_stress_is_drawn(reason):
    adata = fitted(typed(), TRIO[:1] if reason == "one input" else TRIO)
    if reason == "missing":
        del adata.obsm["X_umap"]
    table, _, title = shown(adata := adata[:405] if reason == "no two groups" else adata)
    assert reason in title
    stress = adata.obsm["locomds_view_stress"][adata.obs["label"] == "big", 0]
    assert table.loc["big", "pca"] == pytest.approx(stress.mean(), rel=1e-5)


@pytest.mark.parametrize("key", TRIO)
def test_on_blood_cells(public, key):
    adata = trio(public, "duo8eq")
    assert shown(fitted(adata))[0].max().max() < NOTABLE
    move(adata, key, "b.cells", "cd14.monocytes")
    table = shown(fitted(adata))[0]
    assert table.loc["b.cells", key[2:]] > NOTABLE
    assert table.drop(columns=key[2:]).max().max() < NOTABLE
