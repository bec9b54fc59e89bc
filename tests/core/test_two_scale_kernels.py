"""The parts of the default LoCoMDS against plain NumPy twins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from helpers.measures import finite_differences, relative_error
from helpers.pca_and_maps import TRIO, trio
from sc_consensus.core.base.landmarks import choose_landmarks
from sc_consensus.core.base.views import Views
from sc_consensus.core.mds.distortion import Distortion
from sc_consensus.core.mds.fit import Settings
from sc_consensus.core.mds.fusion import means_around
from sc_consensus.core.mds.objective import Anchors, Objective
from sc_consensus.core.mds.panels import REMOTE, as_panels, nearest_landmarks
from sc_consensus.core.mds.placement import place_cells
from sc_consensus.core.mds.terms import Terms, bends_through
from sc_consensus.core.mds.two_scales import fit_two_scales, near_locality


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def bent(distances, bends):
    return np.minimum(distances[:, None], bends[0]) @ bends[1]


@pytest.mark.parametrize(("count", "k"), [(3, 3), (45, 16), (300, 11)])
def test_nearest_landmarks_match_their_twin(count, k):
    x, landmarks = normal(21, 7), normal(count, 7, seed=1)
    nearest, lengths = nearest_landmarks(x, as_panels(landmarks, REMOTE), k)
    distances = cdist(x, landmarks)
    np.testing.assert_array_equal(nearest, distances.argsort(axis=1)[:, :k])
    np.testing.assert_allclose(lengths, np.sort(distances, axis=1)[:, :k], rtol=1e-5)


def test_the_means_over_neighbours_match_their_twin():
    rows, stretches = normal(80, 5), np.abs(normal(80, seed=1))
    x = np.vstack([normal(20, 5, seed=2), rows[:3]])
    nearest, lengths = nearest_landmarks(x, as_panels(rows, REMOTE), 9)
    weights = np.square(lengths[:, -1:], dtype=float) - np.square(lengths, dtype=float)
    weights[:, 0] = weights[:, 1] * (lengths[:, 0] / lengths[:, 1]) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    expected = np.einsum("ik,ikc->ic", weights, np.column_stack([rows, stretches])[nearest])
    np.testing.assert_allclose(means_around(nearest, lengths, rows, stretches), expected, atol=1e-4)


def test_bends_take_weighted_quantiles_to_their_heights():
    x, mass = normal(300, 4), np.random.default_rng(0).integers(1, 4, 300).astype(float)
    shares, heights = np.array([0.02, 0.3, 0.9]), np.array([1.0, 1.5, 4.0])
    bends = bends_through(np.column_stack([x, np.ones(300, np.float32)]), mass, shares, heights)
    repeats = np.outer(mass, mass)[np.triu_indices(300, 1)].astype(int)
    quantiles = np.quantile(pdist(x).repeat(repeats), shares)
    np.testing.assert_allclose(bent(quantiles, bends), heights, rtol=0.01)
    np.testing.assert_allclose(bent(np.array([0.0, 1e3]), bends), [0, 4], atol=1e-6)


def test_the_objective_with_bends_matches_its_twin():
    x, layout, scaling = normal(70, 6), normal(70, 2, seed=1).astype(float), 1.3 * np.eye(2)[None]
    views, mass = Views.of([x]).stretched(), np.ones(70)
    bends = bends_through(views.arrays[0], mass, np.array([0.1, 0.3, 0.6]), np.array([0.4, 1, 3]))
    terms = Terms(np.ones(1), np.array([1.5]), np.array([0.8]), 2.0, bends[None])
    objective = Objective(Anchors(views, mass, terms), np.ones(1))

    def twin(y):
        target, d = bent(pdist(x), bends), 1.3 * pdist(y)
        return np.where(target < 1.5, (target - d) ** 2, 0.8 * np.maximum(3 - d, 0) ** 2 / 6).mean()

    found = objective(layout, scaling)
    assert found.value == pytest.approx(twin(layout), rel=1e-4)
    assert relative_error(found.by_layout, finite_differences(twin, layout)) < 1e-3


def test_the_stress_matches_its_twin():
    arrays, places = [normal(310, 2), normal(310, 9, seed=1)], normal(310, 2, seed=2)
    arrays[1][:40] = arrays[1][305] = np.nan
    views = Views.of(arrays)
    found = Distortion(views.take(slice(300)), places[:300])(
        views.take(slice(300, None)), places[300:]
    )
    for view, x in enumerate(arrays):
        known = np.flatnonzero(views.present[:300, view])
        in_view, in_map = cdist(x[300:], x[known]), cdist(places[300:], places[known])
        nearest = in_view.argsort(axis=1)[:, 1:11]
        target, d = (np.take_along_axis(own, nearest, 1) for own in (in_view, in_map))
        target /= target.mean(axis=1, keepdims=True)
        d /= np.sort(in_map, axis=1)[:, 1:11].mean(axis=1, keepdims=True)
        expected = np.mean(np.log((1 + d) / (1 + target)) ** 2, axis=1)
        np.testing.assert_allclose(found[:, view], expected, rtol=1e-3)


def test_a_map_that_repeats_a_view_at_any_scale_has_no_stress_in_it():
    views = Views.of([normal(200, 2)])
    assert Distortion(views, 40 * views.arrays[0])(views, 40 * views.arrays[0]).max() < 1e-6


def test_cells_land_where_all_landmarks_would_put_them():
    adata = trio(None, "simulated")
    views = Views.standardised([adata.obsm[key] for key in TRIO])
    landmarks = choose_landmarks(views, 1000, np.random.default_rng(0))
    settings = Settings(np.full(3, 1 / 3), constraint="isotropic", denoise=True)
    settings = replace(settings, locality=near_locality(1000, has_maps=True))
    model = fit_two_scales(views, landmarks, settings, None, by_quality=True).model
    anchors = Anchors(model.lens(landmarks.views)[0], landmarks.mass, model.terms)
    terms, expected = model.lens(views)[0], np.empty((views.n_cells, 2), np.float32)
    fixed = anchors.at(model.layout, model.scalings, model.term_weights)
    place_cells(fixed, anchors.rescaled(terms), terms.present, expected, "newton")
    misses = np.linalg.norm(model.place(views)[0] - expected, axis=1)
    assert np.quantile(misses, 0.99) < 0.01 * expected.std()
