"""A joint result is no worse than the better modality: signal, rare types, mosaics and warnings."""

import numpy as np
import pytest

import sc_consensus as sct
from helpers.cells import annotated, paired, rotation
from helpers.measures import edge_purity, leiden, leiden_ari, nearest, purity, standardised
from sc_consensus.core.base.views import Views
from sc_consensus.core.joint.gaps import marked, separated_groups
from sc_consensus.core.joint.signal import Signal

unrelated = pytest.mark.filterwarnings("ignore:.*almost no structure")

# muon 0.1.9's weighted nearest neighbours: edge purity and Leiden's ARI, as benchmarks/modalities.py runs it.
WNN = {
    "scicar_a549": (0.597, 0.11),
    "snare_cortex": (0.539, 0.30),
    "cbmc_cite": (0.959, 0.67),
    "pbmc_multiome": (0.974, 0.57),
    "multiome": (0.903, 0.67),
}


def types(n=1500, width=20, seed=0, labels=None):
    rng = np.random.default_rng(seed)
    labels = np.arange(n) % 6 if labels is None else labels
    return 1.5 * rng.normal(size=(6, width))[labels] + rng.normal(size=(n, width)), labels


def signal(*arrays):
    return Signal.of(Views.standardised(arrays), np.random.default_rng(0))


def graph(adata, keys, n_neighbors=21):
    result = sct.tl.neighbors(adata, keys, n_neighbors=n_neighbors, copy=True)
    return result.obsp["consensus_distances"], result.obsp["consensus_connectivities"]


def with_concatenation(adata):
    keys = list(adata.obsm)
    adata.obsm["X_both"] = np.hstack([standardised(adata.obsm[key]) for key in keys])
    return adata, keys


@pytest.mark.extended
@pytest.mark.parametrize("width", [10, 40, 200])
@pytest.mark.parametrize("true", [0, 0.2, 0.6])
def test_the_share_of_signal_is_recovered_at_any_width(width, true):
    rng = np.random.default_rng(0)
    plane = rng.normal(size=(2000, 2)) @ rotation(rng, width)[:2]
    x = np.sqrt(true / 2) * plane + np.sqrt((1 - true) / width) * rng.normal(size=(2000, width))
    assert signal(x, plane).shares[0] == pytest.approx(true, abs=0.03)
    assert signal(x).shares[0] < true + 0.03


def test_a_direction_that_is_only_wide_counts_once_another_view_confirms_it():
    rng = np.random.default_rng(0)
    x, y = 4 * rng.normal(size=(2000, 1)) * np.eye(10)[0] + rng.normal(size=(2, 2000, 10))
    assert signal(x).shares[0] < 0.15
    assert signal(x, y).shares[0] == pytest.approx(16 / 26, abs=0.1)


def test_what_a_view_confirms_is_morans_i():
    x, y = types(400)[0], types(400, 8, seed=1)[0]
    centred = x - x.mean(axis=0)
    expected = (centred[:, None] * centred[nearest(y, 15)]).mean() / centred.var()
    assert signal(x, y).confirmed[0, 1] == pytest.approx(expected, abs=1e-4)


def test_a_flat_spectrum_counts_as_far_as_it_is_confirmed():
    rna, rng = types()[0], np.random.default_rng(2)
    atac = np.linalg.svd(standardised(types(width=10, seed=1)[0]), full_matrices=False)[0]
    assert signal(atac).shares[0] == 0
    assert signal(rna, atac).weights[1] > 0.3
    assert signal(rna, rng.permutation(atac)).weights[1] < 0.01


NOISE = {
    "one column": lambda rng, n: rng.normal(size=(n, 1)),
    "two unequal columns": lambda rng, n: rng.normal(size=(n, 2)) * [10, 1],
    "heavy tails": lambda rng, n: (x := rng.standard_t(1.5, size=(n, 30))) / x.std(axis=0),
}


@pytest.mark.extended
@unrelated
@pytest.mark.parametrize("kind", NOISE)
@pytest.mark.parametrize(("tool", "record"), [("neighbors", "consensus"), ("multisne", "multisne")])
def test_no_automatic_weight_favours_noise(kind, tool, record):
    x, labels = types(600)
    adata = annotated({"pca": x, "noise": NOISE[kind](np.random.default_rng(1), 600)}, labels)
    getattr(sct.tl, tool)(adata, ["pca", "noise"])
    assert adata.uns[record]["weights"][1] < 0.02


@unrelated
@pytest.mark.parametrize("seed", [0, 1])
def test_a_good_modality_is_kept_though_the_other_shares_no_structure_with_it(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.integers(4, size=(2, 1000))  # 16 types, of which each modality tells 4 groups apart
    rna, atac = (
        1.5 * rng.normal(size=(4, width))[kind] + rng.normal(size=(1000, width))
        for kind, width in zip(kinds, (20, 12), strict=True)
    )
    adata, labels = annotated({"rna": rna, "atac": atac}), 4 * kinds[0] + kinds[1]
    sct.tl.neighbors(adata, ["rna", "atac"])
    assert (adata.obsm["consensus_weights"].min(axis=1) < 0.15).mean() < 0.03
    assert edge_purity(adata.obsp["consensus_distances"], labels).mean() > 0.93


@pytest.mark.slow
@unrelated
@pytest.mark.parametrize(
    "tool", ["consensus_map", "dreams", "locomds", "comds", "metaspec", "steer"]
)
def test_every_map_mutes_a_failed_modality(tool):
    x, labels = types(600)
    mdata = paired(
        annotated({"rna": x, "atac": NOISE["heavy tails"](np.random.default_rng(1), 600)}, labels)
    )
    options = {"method": "tsne"} if tool == "metaspec" else {}
    both, alone = (
        purity(getattr(sct.tl, tool)(mdata, keys, copy=True, **options).obsm[f"X_{tool}"], labels)
        for keys in (None, "rna")
    )
    assert both >= alone - 0.02
    if tool in ("dreams", "locomds", "comds"):
        getattr(sct.tl, tool)(mdata, weights=[1, 3])
        np.testing.assert_allclose(mdata.uns[tool]["weights"], [0.25, 0.75])


@unrelated
def test_the_graph_on_real_modalities(public):
    aris = []
    for name, (their_purity, _) in WNN.items():
        keys = list((adata := public(name)).obsm)
        labels, (distances, connectivities) = adata.obs["label"], graph(adata, keys)
        better = max(purity(adata.obsm[key], labels, 20) for key in keys)
        assert edge_purity(distances, labels).mean() >= max(better - 0.02, their_purity - 0.005), (
            name
        )
        aris.append(leiden_ari(connectivities, labels))
    assert np.mean(aris) > np.mean([ari for _, ari in WNN.values()])


@pytest.mark.slow
@unrelated
@pytest.mark.parametrize("shape", ["gaussian", "sheet"])
def test_no_clusters_are_invented(shape):
    rng = np.random.default_rng(0)
    sheet = rng.random((1500, 2)) * (shape == "sheet")
    views = {m: sheet @ rng.normal(size=(2, 15)) + 0.1 * rng.normal(size=(1500, 15)) for m in "ab"}
    adata, keys = with_concatenation(annotated(views))
    adata.obsm["X_true"] = sheet if shape == "sheet" else adata.obsm["X_both"]

    def clusters(keys, denoise):
        sct.tl.neighbors(adata, keys, denoise=denoise)
        g = adata.obsp["consensus_connectivities"]
        return np.median([sum(c.max() + 1 for c in leiden(g, seed=seed)) for seed in range(5)])

    assert clusters(keys, False) <= 1.2 * clusters("both", False)
    assert clusters(keys, True) <= 1.2 * clusters("true", False), "as many as without the noise"


def rare_type(seed, width, standardise=False):
    x, labels = types(3000, seed=seed)
    noise = np.random.default_rng(seed + 100).normal(size=(3000, width))
    noise[:20, 0] += 8
    return annotated({"rna": x, "atac": noise / noise.std(axis=0) ** standardise}, labels)


@pytest.mark.slow
@unrelated
def test_a_rare_type_that_only_a_weak_view_sees_is_its_own_cluster():
    found = 0
    for seed in range(12):
        adata = rare_type(seed, (5, 20, 50)[seed % 3], standardise=seed % 2)
        clusters = leiden(graph(adata, ["rna", "atac"], 15)[1], [1.0])[0]
        own = clusters == np.bincount(clusters[:20]).argmax()
        found += own[:20].sum() >= 18 and own.sum() <= 22
    assert found >= 10


@pytest.mark.slow
@unrelated
def test_a_rare_type_stays_together_in_multisne():
    adata = rare_type(0, 20)
    runs = [sct.tl.multisne(adata, ["rna", "atac"], rng=seed, copy=True) for seed in range(3)]
    together = [(nearest(run.obsm["X_multisne"])[:20] < 20).mean() for run in runs]
    assert np.median(together) > 0.75, "the type is smaller than the perplexity, so never 1"


@pytest.mark.extended
@pytest.mark.parametrize("width", [1, 3, 30, 100])
@pytest.mark.parametrize("n", [250, 2000])
def test_tails_are_not_gaps(n, width):
    rng = np.random.default_rng(0)
    for x in rng.normal(size=(n, width)), rng.random((n, width)), rng.standard_t(2, (n, width)):
        assert separated_groups(x, rng).shape == (n, 0)


def test_a_common_group_counts_only_if_another_view_places_it():
    (x, labels), rng = types(), np.random.default_rng(1)
    for group, n_marks in [
        (rng.random(1500) < 0.1, 0),
        ((labels == 0) & (rng.random(1500) < 0.5), 1),
    ]:
        weak = rng.normal(size=(1500, 30))
        weak[group, 0] += 10
        found = marked(
            Views.standardised([x, weak]), np.array([1, 0.1]), np.array([False, True]), rng
        )
        assert found.arrays[1].shape[1] == 30 + n_marks


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*sequencing depth")
@pytest.mark.parametrize("seed", [0, 1])
def test_contribution_names_the_modality_that_defines_a_type(seed):
    mdata = sct.datasets.multiome(rng=seed)
    sct.tl.neighbors(mdata)
    contribution, labels = mdata.obsm["consensus_contribution"], mdata.obs["cell_type"]
    np.testing.assert_allclose(contribution.sum(axis=1), 1, atol=1e-5)
    for label, view in {"A1": 1, "A2": 1, "B1": 0, "B2": 0}.items():
        assert contribution[labels == label, view].mean() >= 0.6


def as_mosaic(adata, share_paired):
    """Return the kinds of cells: paired (0), with only RNA (1), or with only ATAC (2)."""
    chances = [share_paired, (1 - share_paired) / 2, (1 - share_paired) / 2]
    kinds = np.random.default_rng(0).choice(3, adata.n_obs, p=chances)
    adata.obsm["X_rna"][kinds == 2] = adata.obsm["X_atac"][kinds == 1] = np.nan
    return kinds


def two_modalities():
    rna, labels = types(2000, 8)
    return annotated({"rna": rna, "atac": types(2000, 8, seed=1)[0]}, labels)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["simulated", "multiome"])
@pytest.mark.parametrize("tool", ["neighbors", "consensus_map", "multisne", "dreams", "locomds"])
def test_cells_of_different_modalities_mix(public, source, tool):
    def neighbours(keys):
        result = getattr(sct.tl, tool)(adata, keys, copy=True)
        if tool == "neighbors":
            return result.obsp["consensus_distances"].indices.reshape(-1, 14)
        return nearest(result.obsm[f"X_{tool}"], 15)

    adata = public("multiome") if source == "multiome" else two_modalities()
    labels = adata.obs["label"].to_numpy()
    alone = np.mean([labels[neighbours(key)] == labels[:, None] for key in ("rna", "atac")])
    kinds = as_mosaic(adata, 0.1)
    found = neighbours(["rna", "atac"])
    assert (kinds[found] == 3 - kinds[:, None])[kinds > 0].mean() / 0.45 >= 0.4
    assert (labels[found] == labels[:, None]).mean() >= alone - 0.03


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["neighbors", "consensus_map", "multisne", "dreams", "locomds"])
def test_warnings_of_too_few_pairs_and_of_mismatched_cells(tool):
    adata = two_modalities()[:1000].copy()
    mismatched = adata.copy()
    as_mosaic(adata, 0.03)
    with pytest.warns(UserWarning, match=r"Too few cells are paired: only \d\d of"):
        getattr(sct.tl, tool)(adata, ["rna", "atac"])
    mismatched.obsm["X_atac"] = np.random.default_rng(0).permutation(mismatched.obsm["X_atac"])
    with pytest.warns(UserWarning, match="rna:X_pca and atac:X_pca share almost no structure"):
        getattr(sct.tl, tool)(paired(mismatched))
