from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr

import sc_consensus as sct
from helpers.cells import EIGHT, FIVE, annotated, blobs, rotation
from helpers.mds import objective_for
from helpers.measures import cpd, knn, mantel, purity
from helpers.storage import frozen
from sc_consensus.core.base.landmarks import choose_landmarks
from sc_consensus.core.base.views import Views
from sc_consensus.core.mds.objective import Objective
from sc_consensus.core.mds.terms import Locality


def test_locomds_on_duo8eq(public):
    adata = public("duo8eq")
    sct.tl.comds(adata, EIGHT), sct.tl.locomds(adata, EIGHT)
    local, overall, pca = (adata.obsm[key] for key in ("X_locomds", "X_comds", "X_pca"))
    assert knn(local, pca) >= knn(overall, pca)
    assert purity(local, adata.obs["label"]) >= purity(overall, adata.obs["label"])
    assert np.mean([cpd(local, pca, seed) for seed in range(5)]) >= 0.68


@pytest.mark.slow
def test_locomds_unrolls_the_swiss_roll():
    more = [f"cand_{name}" for name in ("pca", "kpca10", "hlle", "laplacian", "umap50")]
    own = ["isomap", "lle", "tsne15", "tsne50"]

    def scores(seed):
        adata = sct.datasets.swiss_roll(rng=seed)
        sct.pp.candidates(adata, ["pca", "kpca", "hlle", "laplacian", "umap"])
        for keys in (["pca", *own], [*own, *more]):
            sct.tl.locomds(adata, keys)
            y = adata.obsm["X_locomds"]
            yield abs(spearmanr(y[:, 0], adata.obs["position"])[0]), cpd(y, adata.obsm["X_isomap"])

    order, distances = np.median([list(scores(seed)) for seed in range(5)], axis=0).T
    assert order.min() > 0.99
    assert distances.min() > 0.97


@pytest.mark.parametrize("good", [("X_a", "X_b"), ("X_umap", "X_tsne"), ("X_phate", "X_fa2")])
@pytest.mark.parametrize("signal", [0, 0.5])
def test_a_useless_view_with_outliers_does_little_harm(public, good, signal):
    adata = blobs(800, n_types=5) if good[0] == "X_a" else public("duo8eq")[::3].copy()
    rng, pca = np.random.default_rng(0), adata.obsm["X_pca"][:, :2]
    bad = rng.normal(size=pca.shape) + signal * pca / pca.std()
    bad[:5] = 1000 * rng.normal(size=(5, 2))
    adata.obsm["X_bad"] = bad
    clean = sct.tl.locomds(adata, good, copy=True).obsm["X_locomds"]
    sct.tl.locomds(adata, [*good, "X_bad"])
    assert mantel(adata.obsm["X_locomds"], clean) >= 0.9
    assert adata.uns["locomds"]["weights"].argmin() == 2


def test_good_views_are_not_damped():
    adata = blobs(300)
    sct.tl.locomds(adata, FIVE)
    np.testing.assert_allclose(adata.uns["locomds"]["weights"], 0.2)


@pytest.mark.parametrize("given", [{"percentile": 0.3}, {"tau": 1}, {"reach": 3}])
def test_any_given_setting_puts_all_views_on_one_scale(given):
    adata, whole = blobs(300), {"percentile": 0.3, "tau": 1.0, "reach": 3.0}
    expected = sct.tl.locomds(adata, FIVE, copy=True, **whole).obsm["X_locomds"]
    sct.tl.locomds(adata, FIVE, **given)
    assert adata.uns["locomds"]["params"].items() >= whole.items()
    assert "far_weights" not in adata.uns["locomds"]
    np.testing.assert_array_equal(adata.obsm["X_locomds"], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "locality"), [("comds", Locality()), ("locomds", Locality(0.3, 1.0, 3.0))]
)
@pytest.mark.parametrize("source", ["simulated", "stuart"])
def test_landmarks_end_near_the_exact_objective(public, name, locality, source):
    adata, keys = (
        (blobs(4000, n_types=6), FIVE)
        if source == "simulated"
        else (public(source)[::7].copy(), EIGHT)
    )
    objective, values = objective_for([adata.obsm[key] for key in keys], locality), []
    for n_landmarks in (None, "auto"):
        options = {"percentile": locality.percentile} if name == "locomds" else {}
        options |= {"n_landmarks": n_landmarks, "weights": [1] * len(keys)}
        getattr(sct.tl, name)(adata, keys, **options)
        values.append(
            objective(adata.obsm[f"X_{name}"].astype(float), adata.uns[name]["scalings"]).value
        )
    assert adata.uns[name]["params"]["n_landmarks"] == 2000
    assert values[1] <= 1.005 * values[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["comds", "locomds"])
@pytest.mark.parametrize(("width", "seed"), [(2, 0), (20, 1)])
def test_twenty_rare_cells_among_50_000_stay_together_and_apart(name, width, seed):
    rng = np.random.default_rng(seed)
    centres = np.pad([[0, 0], [8, 0], [0, 8], [12, 12]], ((0, 0), (0, width - 2)))
    truth = centres[np.r_[np.full(20, 3), rng.integers(3, size=49_980)]]
    truth = truth + rng.normal(size=truth.shape) * np.r_[np.full(20, 0.5), np.ones(49_980)][:, None]
    adata = annotated(
        {v: (truth + 0.2 * rng.normal(size=truth.shape)) @ rotation(rng, width) for v in "abc"}
    )
    getattr(sct.tl, name)(adata, rng=seed)
    y = adata.obsm[f"X_{name}"]
    assert pdist(y[:20]).max() < cdist(y[:20], y[20:]).min()


def test_landmarks_are_an_unbiased_sample():
    views = Views.standardised([np.random.default_rng(0).lognormal(size=(20_000, 2))])
    drawn = [choose_landmarks(views, 400, np.random.default_rng(seed)) for seed in range(100)]
    assert all(
        len(chosen.cells) == 400 and chosen.mass.sum() == pytest.approx(20_000) for chosen in drawn
    )
    squares = [
        np.average(np.square(chosen.views.arrays[0]).sum(axis=1), weights=chosen.mass)
        for chosen in drawn
    ]
    assert np.mean(squares) == pytest.approx(1, abs=0.02)


def test_looser_constraints_fit_better_and_keep_their_form():
    adata, losses = blobs(200), []
    adata.obsm["X_a"] = adata.obsm["X_pca"][:, :2] @ np.array([[1, 0.8], [0, 0.5]])
    for constraint in ("identity", "isotropic", "indscal", "idioscal"):
        sct.tl.comds(adata, FIVE, constraint=constraint)
        record = adata.uns["comds"]
        scalings = record["scalings"]
        losses.append(record["loss"])
        assert record["converged"]
        assert (np.diff(record["history"]) <= 0).all()
        assert scalings[:, 0, 1].any() == (constraint == "idioscal")
        assert np.allclose(scalings[:, 0, 0], scalings[:, 1, 1]) == (
            constraint in ("identity", "isotropic")
        )
        np.testing.assert_allclose(
            (scalings.transpose(0, 2, 1) @ scalings).mean(axis=0), np.eye(2), atol=1e-6
        )
    assert (np.diff(losses) < 0).all()


@pytest.mark.parametrize("p", [1, 2, 3, 6])
def test_one_view_of_the_maps_width_is_recovered(p):
    adata = annotated({"x": np.random.default_rng(0).normal(size=(100, p))})
    sct.tl.comds(adata, "x", n_components=p)
    assert adata.obsm["X_comds"].shape == (100, p)
    assert mantel(adata.obsm["X_comds"], adata.obsm["X_x"]) > 0.9999


def test_weights_choose_between_views():
    rng = np.random.default_rng(0)
    adata = annotated({"a": rng.normal(size=(100, 2)), "b": rng.normal(size=(100, 2))})
    for weights, key in [([1, 0], "X_a"), ([1, 50], "X_b")]:
        sct.tl.comds(adata, weights=weights)
        assert mantel(adata.obsm["X_comds"], adata.obsm[key]) > 0.99


def test_every_start_reaches_the_same_map():
    adata = blobs()
    expected = sct.tl.comds(adata, FIVE, constraint="isotropic", copy=True).obsm["X_comds"]
    for init in ("random", "X_pca", adata.obsm["X_b"]):
        sct.tl.comds(adata, FIVE, constraint="isotropic", init=init)
        assert mantel(adata.obsm["X_comds"], expected) > 0.99


def test_stopping_early_is_reported():
    adata = blobs()
    with pytest.warns(UserWarning, match="max_iter=2"):
        sct.tl.comds(adata, FIVE, max_iter=2)
    assert not adata.uns["comds"]["converged"]


def test_a_failed_line_search_is_reported(monkeypatch):
    evaluate = Objective.__call__

    def with_a_gradient_that_leads_uphill(self, layout, scalings):
        found = evaluate(self, layout, scalings)
        return replace(found, by_layout=-found.by_layout, by_scalings=-found.by_scalings)

    monkeypatch.setattr(Objective, "__call__", with_a_gradient_that_leads_uphill)
    adata = blobs()
    with pytest.warns(UserWarning, match="stalled.*`init`"):
        sct.tl.comds(adata, FIVE, init="random")
    assert not adata.uns["comds"]["converged"]


@pytest.mark.parametrize("name", ["comds", "locomds"])
@pytest.mark.parametrize("n", [3, 4, 10, 200])
@pytest.mark.parametrize("keys", ["a", FIVE])
def test_a_fit_that_ends_at_float32s_precision_has_converged(name, n, keys):
    adata = blobs(n)
    for init in ("auto", "X_a"):
        getattr(sct.tl, name)(adata, keys, init=init)
        assert adata.uns[name]["converged"]


def test_a_misplaced_cell_has_the_highest_stress():
    adata = blobs(200)
    adata.obsm["X_c"][0] = adata.obsm["X_c"][1]
    sct.tl.locomds(adata, FIVE)
    assert adata.obs["locomds_stress"].argmax() == 0
    assert adata.obsm["locomds_view_stress"][0].argmax() == 2


def test_divergence_names_its_remedy():
    adata = blobs(200, spread=10)
    before = frozen(adata)
    with pytest.raises(ValueError, match=r"diverged.*reach=3\.0"):
        sct.tl.locomds(adata, FIVE, reach=None, constraint="indscal")
    assert frozen(adata) == before


def test_tuning_takes_the_setting_that_wins_most_often():
    adata = blobs(200)
    sct.tl.locomds(adata, FIVE, percentile=[0.05, 0.3, 0.9], tau=[0.1, 1])
    tuning, params = adata.uns["locomds"]["tuning"], adata.uns["locomds"]["params"]
    best = tuning["best"]
    assert tuning["lcmc"].shape == (6, len(tuning["k"]))
    assert tuning["wins"][best] == tuning["wins"].max()
    assert (params["percentile"], params["tau"]) == (
        tuning["percentile"][best],
        tuning["tau"][best],
    )
    at_ten = tuning["lcmc"][best, list(tuning["k"]).index(10)]
    assert at_ten == pytest.approx(
        knn(adata.obsm["X_locomds"], adata.obsm["X_pca"]) - 10 / 199, abs=1e-3
    )


def test_tuning_discards_divergent_settings():
    adata = blobs(200)
    sct.tl.locomds(adata, FIVE, reach=None, tau=[1e-3, 1e4])
    assert np.isnan(adata.uns["locomds"]["tuning"]["lcmc"][1]).all()
    with pytest.raises(ValueError, match="Every setting diverged"):
        sct.tl.locomds(adata, FIVE, reach=None, tau=[1e4, 1e5])


@pytest.mark.parametrize(("name", "keys"), [("multiome", ["rna", "atac"]), ("stephenson", "pca")])
def test_denoising_helps_wide_views(public, name, keys):
    adata = public(name)
    plain = sct.tl.locomds(adata, keys, denoise=False, copy=True).obsm["X_locomds"]
    sct.tl.locomds(adata, keys)
    assert purity(adata.obsm["X_locomds"], adata.obs["label"]) > max(
        0.85, purity(plain, adata.obs["label"])
    )
