"""The MDS kernels against a dense NumPy twin, and the objective against the R package."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform

import sc_consensus as sct
from helpers.cells import annotated
from helpers.mds import objective_for, r_results
from helpers.measures import finite_differences, relative_error
from sc_consensus.core.base.distances import row_distances
from sc_consensus.core.base.landmarks import choose_landmarks
from sc_consensus.core.base.views import Views
from sc_consensus.core.mds.expansion import Cell, Expansion, expand
from sc_consensus.core.mds.fit import Settings, default_start, descend
from sc_consensus.core.mds.lens import Lens
from sc_consensus.core.mds.model import Model
from sc_consensus.core.mds.objective import Anchors
from sc_consensus.core.mds.panels import as_panels, distances, padded, select, selection_scratch
from sc_consensus.core.mds.terms import Locality, Terms
from sc_consensus.core.projection.modes import Modes

LOCALITIES = [Locality(), Locality(0.3, 1.0, 3.0), Locality(0.2, 0.01, None)]


@numba.njit
def compiled_expand(anchors, cell, z, local):
    return expand(anchors, cell, z, local)


def dense_terms(x, locality):
    distances, share = pdist(x), locality.percentile
    if share == 1:
        return np.sqrt(len(distances) / np.sum(distances**2)), np.inf, 0.0
    q, median = np.quantile(distances, [share, share / 2], method="higher")
    unit = np.sqrt(len(distances) / np.sum(distances[distances < q] ** 2))
    return unit, q * unit * (1 - 1e-9), share / (1 - share) * median * unit * locality.tau


def pair_losses(target, d, q, t, reach):
    far = -t * d if reach is None else t * np.maximum(0, reach * q - d) ** 2 / (2 * reach * q)
    return np.where(target < q, (target - d) ** 2, far)


def dense_objective(arrays, layout, scalings, locality, weights):
    total = 0.0
    for x, scaling, weight in zip(arrays, scalings, weights, strict=True):
        has = ~np.isnan(x[:, 0])
        unit, q, t = dense_terms(x[has], locality)
        total += (
            weight
            * pair_losses(
                unit * pdist(x[has]), pdist(layout[has] @ scaling.T), q, t, locality.reach
            ).sum()
        )
    return total / (len(layout) * (len(layout) - 1) / 2)


@pytest.mark.parametrize("width", [1, 2, 3, 8, 51])
def test_distances_match_their_twin(width):
    rng = np.random.default_rng(0)
    x, stretch = rng.normal(size=(70, width)), rng.uniform(0.5, 2, 70)
    rows = np.column_stack([x, stretch]).astype(np.float32)
    expected = cdist(x, x) * np.outer(stretch, stretch)
    tile, row = padded(np.zeros((72, 70))), np.empty(70, np.float32)
    distances(rows, 0, as_panels(rows), 0, width + 1, tile)
    np.testing.assert_allclose(tile[:70, :70], expected, atol=1e-5, rtol=1e-5)
    row_distances(rows[3], np.ascontiguousarray(rows.T), 0, width + 1, row)
    np.testing.assert_allclose(row, expected[3], atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (5, 5), (16, 16), (33, 10), (700, 10), (2000, 16)])
@pytest.mark.parametrize("levels", [1, 7, 10**6])
def test_selection_matches_a_stable_sort(n, k, levels):
    rng, nearest = np.random.default_rng(n), np.empty(k, np.int64)
    scratch = selection_scratch(as_panels(np.zeros((n, 1))))
    for _ in range(20):
        values = rng.integers(levels, size=n)
        select(padded(values, 1e24), nearest, scratch)
        np.testing.assert_array_equal(nearest, np.argsort(values, kind="stable")[:k])


def test_the_lens_matches_its_twin():
    x = np.random.default_rng(0).normal(size=(426, 9))
    squared = cdist(x[403:], x[:403], "sqeuclidean")
    nearest = np.argsort(squared, axis=1)[:, :16]
    squared = np.take_along_axis(squared, nearest, 1)
    weights = squared[:, -1:] - squared[:, [1, *range(1, 16)]]
    expected = np.einsum("ik,ikc->ic", weights / weights.sum(axis=1, keepdims=True), x[nearest])
    seen = Lens.of(Views.of([x[:403]]), denoise=True)(Views.of([x[403:]]))
    np.testing.assert_allclose(seen.arrays[0][:, :-1], expected, atol=1e-4)


@pytest.mark.parametrize("width", [2, 9])
def test_modes_match_their_twin(width):
    rng = np.random.default_rng(0)
    rows, pulls = rng.normal(size=(60, width)), rng.uniform(size=(30, 12))
    nearest = np.array([rng.permutation(60)[:12] for _ in pulls])
    spacing = np.median(np.sort(cdist(rows, rows))[:, 10])
    for found, kin, pull in zip(Modes(rows)(nearest, pulls), rows[nearest], pulls, strict=True):
        y = kin[np.argmin(np.log1p(np.square(cdist(kin[:5], kin) / spacing)) @ pull)]
        for _ in range(20):
            y = np.average(kin, 0, pull / (1 + np.square((kin - y) / spacing).sum(axis=1)))
        np.testing.assert_allclose(found, y, atol=1e-4)


@pytest.mark.parametrize("locality", LOCALITIES)
@pytest.mark.parametrize("p", [1, 2, 3])
def test_objective_and_gradients_match_the_twin(locality, p):
    rng = np.random.default_rng(p)
    arrays = [rng.normal(size=(40, width)) for width in (1, 2, 9)]
    arrays[1][:7] = np.nan
    layout, scalings, weights = (
        rng.normal(size=(40, p)),
        rng.normal(size=(3, p, p)),
        np.array([0.5, 0.3, 0.2]),
    )
    found = objective_for(arrays, locality, weights)(layout, scalings)
    assert found.value == pytest.approx(
        dense_objective(arrays, layout, scalings, locality, weights), rel=1e-5
    )
    by_layout = finite_differences(
        lambda z: dense_objective(arrays, z, scalings, locality, weights), layout
    )
    by_scalings = finite_differences(
        lambda w: dense_objective(arrays, layout, w, locality, weights), scalings
    )
    assert relative_error(found.by_layout, by_layout) < 1e-4
    assert relative_error(found.by_scalings, by_scalings) < 1e-4


@pytest.mark.parametrize("cache_bytes", [0, 70_000, 2**28])
def test_blocks_and_caches_change_nothing(monkeypatch, cache_bytes):
    rng, locality = np.random.default_rng(0), LOCALITIES[1]
    arrays = [rng.normal(size=(157, width)) for width in (2, 9)]
    state = rng.normal(size=(157, 2)), rng.normal(size=(2, 2, 2))
    expected = objective_for(arrays, locality)(*state)
    limits = {"_CACHE_BYTES": cache_bytes, "_PAIRS_PER_BLOCK": 1000, "_BLOCKS_AT_ONCE": 5}
    for name, value in limits.items():
        monkeypatch.setattr(f"sc_consensus.core.mds.objective.{name}", value)
    objective = objective_for(arrays, locality)
    found = objective(*state)
    assert found.value == pytest.approx(dense_objective(arrays, *state, locality, [0.5, 0.5]), 1e-5)
    assert relative_error(found.by_layout, expected.by_layout) < 1e-5
    for x, mass in zip(arrays, objective.neighbour_mass, strict=True):
        unit, q, _ = dense_terms(x, locality)
        np.testing.assert_array_equal(mass, (unit * cdist(x, x) < q).sum(axis=1))


def test_a_landmark_counts_as_its_mass_of_cells():
    rng = np.random.default_rng(0)
    x, mass, locality = rng.normal(size=(300, 2)), rng.integers(1, 5, 300), LOCALITIES[1]
    terms = Terms.of(Views.of([x]).stretched(), mass.astype(float), locality)
    expected = dense_terms(np.repeat(x, mass, axis=0), locality)
    np.testing.assert_allclose(
        [terms.unit[0], terms.radius[0], terms.repulsion[0]], expected, rtol=0.02
    )


class Placing:
    """A map of 100 cells in two views, ten new cells, and the dense twin of a new cell's loss."""

    def __init__(self, locality, p):
        rng = np.random.default_rng(0)
        truth = rng.normal(size=(110, p))
        views = Views.standardised([truth + 0.2 * rng.normal(size=truth.shape) for _ in range(2)])
        anchors, mass = views.take(slice(100)), np.ones(100)
        self.new, self.terms = (
            views.take(slice(100, None)),
            Terms.of(anchors.stretched(), mass, locality),
        )
        self.model = Model(
            Lens.of(anchors, denoise=False),
            Anchors(anchors.stretched(), mass, self.terms),
            anchors.arrays[0] * self.terms.unit[0],
            np.full(2, 0.5),
            rng.uniform(0.8, 1.2, (2, p, 1)) * np.eye(p),
        )
        pairs = zip(self.terms.unit, self.new.arrays, anchors.arrays, strict=True)
        self.targets = np.array([unit * cdist(new, old) for unit, new, old in pairs])

    def by_view(self, z, cell):
        terms, layout = self.terms, self.model.layout
        lengths = [cdist([scaling @ z], layout @ scaling.T) for scaling in self.model.scalings]
        views = zip(self.targets[:, cell], lengths, terms.radius, terms.repulsion, strict=True)
        return np.array([pair_losses(*view, terms.reach).sum() for view in views])

    def loss(self, z, cell):
        return self.model.weights @ self.by_view(z, cell)

    def gradient(self, z, cell):
        return finite_differences(lambda at: self.loss(at, cell), z)


@pytest.mark.parametrize("descent", ["newton", "gradient"])
@pytest.mark.parametrize("locality", LOCALITIES[:2])
@pytest.mark.parametrize("p", [2, 3])
def test_placement_finds_the_minimum_of_the_twin(locality, p, descent):
    case = Placing(locality, p)
    places, stress = replace(case.model, descent=descent).place(case.new)
    for cell in range(10):
        best = minimize(case.loss, places[cell].astype(float), args=(cell,))
        np.testing.assert_allclose(places[cell], best.x, atol=2e-3)
        np.testing.assert_allclose(stress[cell], case.by_view(places[cell], cell) / 99, rtol=1e-3)


@pytest.mark.parametrize("locality", LOCALITIES)
@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_expansion_of_a_cells_loss_matches_the_twin(locality, p):
    case = Placing(locality, p)
    model, local = case.model, Expansion.empty(2, p)
    anchors = model.anchors.at(model.layout, model.scalings, model.weights)
    targets = padded(case.targets)
    cell = Cell(targets, 3, np.ones(2, bool), np.empty((p + 2, targets.shape[2]), np.float32))
    z = model.layout.max(axis=0) + np.float64(
        0.1
    )  # clear of the anchors, where the Hessian is smoothed
    assert compiled_expand(anchors, cell, z, local) == pytest.approx(case.loss(z, 3), rel=1e-4)
    assert relative_error(2 * local.gradient, case.gradient(z, 3)) < 1e-4
    steps = 1e-3 * np.eye(p)
    hessian = [(case.gradient(z + step, 3) - case.gradient(z - step, 3)) / 2e-3 for step in steps]
    assert relative_error(2 * local.hessian, np.array(hessian)) < 1e-3


@pytest.mark.parametrize("locality", LOCALITIES[:2])
def test_a_stored_map_takes_new_cells_by_the_released_steps(locality):
    """The bound is far below the descent's tolerance, so only the same steps can meet it."""
    case = Placing(locality, 2)
    model = case.model
    for cell, place in enumerate(replace(model, descent="gradient").place(case.new)[0]):
        targets = case.targets[:, cell]
        z = model.layout[(model.weights @ targets**2).argmin()].astype(float)
        partners = np.where(targets < case.terms.radius[:, None], 1, 0.02).sum(axis=1)
        rate = 1 / (model.weights @ (partners * np.square(model.scalings).sum(axis=(1, 2))))
        gradient = case.gradient(z, cell)
        while rate * (slope := np.linalg.norm(gradient)) >= 3e-4:
            rate = min(rate, 1 / slope)
            trial = z - rate * gradient
            if case.loss(trial, cell) > case.loss(z, cell) and rate * slope > 0.03:
                rate *= 0.3
                continue
            ahead = case.gradient(trial, cell)
            rate /= max(1 - ahead @ gradient / slope**2, 0.09)
            z, gradient = trial, ahead
        np.testing.assert_allclose(place, z, atol=2e-5)


def as_in_r(arrays, stored):
    if "t" not in stored:
        return objective_for(arrays, Locality())
    return objective_for(
        arrays, Locality(stored["percentile"], 1.0, None), repulsion=np.array(stored["t"])
    )


@pytest.mark.parametrize("method", ["comds", "locomds"])
def test_objective_at_the_r_solution(r_case, method):
    arrays, stored = r_case[0], r_case[1][method]
    found = as_in_r(arrays, stored)(
        np.array(stored["Z"]), np.array([np.diag(w) for w in stored["W"]])
    )
    assert found.value == pytest.approx(stored["objective"], rel=1e-5)
    np.testing.assert_allclose(
        100 * found.stress / found.stress.sum(), stored["stress_per_view_percent"], atol=1e-2
    )


def test_comds_ends_as_low_as_r(r_case):
    arrays, stored = r_case[0], r_case[1]["comds"]
    adata = annotated(dict(enumerate(arrays)))
    sct.tl.comds(adata)
    record = adata.uns["comds"]
    value = dense_objective(
        arrays, adata.obsm["X_comds"], record["scalings"], Locality(), record["weights"]
    )
    assert value <= 1.002 * stored["objective"]
    assert record["loss"] == pytest.approx(value, rel=1e-4)
    assert adata.obs["comds_stress"].mean() == pytest.approx(value, rel=1e-4)
    np.testing.assert_allclose(
        100 * record["stress_share"], stored["stress_per_view_percent"], atol=1
    )


def test_published_locomds_ends_near_r(r_case):
    arrays, stored = r_case[0], r_case[1]["locomds"]
    objective = as_in_r(arrays, stored)
    settings = Settings(objective.weights, locality=Locality(stored["percentile"], 1.0, None))
    start = default_start(choose_landmarks(Views.standardised(arrays), 10_000, None), settings)
    assert descend(objective, start, settings).history[-1] <= 1.03 * stored["objective"]


def test_stress_per_cell_and_view_matches_the_twin():
    arrays = [np.array(x) for x in r_results()["views"]]
    adata = annotated(dict(enumerate(arrays)))
    sct.tl.locomds(adata, weights="equal", percentile=0.3)
    for view, (x, scaling) in enumerate(zip(arrays, adata.uns["locomds"]["scalings"], strict=True)):
        unit, q, t = dense_terms(x, LOCALITIES[1])
        losses = pair_losses(unit * pdist(x), pdist(adata.obsm["X_locomds"] @ scaling.T), q, t, 3.0)
        np.testing.assert_allclose(
            adata.obsm["locomds_view_stress"][:, view],
            squareform(losses).sum(axis=1) / 119,
            rtol=1e-3,
        )
