"""The one estimate of signal: it shrinks noise, keeps rare types, and weighs modalities."""

import numpy as np
import pytest

import sc_consensus as sct
from helpers.cells import annotated, rotation
from helpers.measures import edge_purity, nearest, overlap, purity
from sc_consensus.core.base.denoising import Directions


def in_noise(n=1500, seed=0):
    """Six types in a few of fifty noisy columns."""
    rng, labels = np.random.default_rng(seed), np.arange(n) % 6
    return annotated({"pca": 3 * np.eye(50)[labels] + rng.normal(size=(n, 50))}, labels)


def cell_lines(seed=0, n=1000):
    """A clean RNA of few directions, and an ATAC whose noise is wider in some."""
    rng, labels = np.random.default_rng(seed), np.arange(n) % 4
    rna = rng.normal(size=(n, 10)) + 4 * np.eye(10)[labels]
    atac = rng.normal(size=(n, 20)) * np.geomspace(3, 0.3, 20) + 3 * np.eye(20)[labels + 4]
    return annotated({"rna": rna, "atac": atac}, labels)


def test_confirmation_matches_numpy_whatever_the_rotation():
    x = in_noise(400).obsm["X_pca"][:, :12]
    found = Directions.of(x)
    scores, expected = (x - x.mean(axis=0)) @ found.axes, []
    for column in range(12):
        around = scores[nearest(scores[:, np.arange(12) % 5 != column % 5], 15), column]
        expected.append(np.corrcoef(scores[:, column], around.mean(axis=1))[0, 1])
    np.testing.assert_allclose(found.confirmed, np.clip(expected, 0, 1), atol=0.01)
    turned = Directions.of(7 * x @ rotation(np.random.default_rng(0), 12))
    np.testing.assert_allclose(turned.signal, found.signal, atol=0.01)


def test_noise_is_shrunk_unless_that_is_turned_off():
    adata = in_noise()
    graphs = [
        sct.tl.neighbors(adata, denoise=denoise, copy=True).obsp["consensus_distances"]
        for denoise in (False, True)
    ]
    plain, denoised = (edge_purity(graph, adata.obs["label"]).mean() for graph in graphs)
    assert denoised > plain + 0.05
    assert overlap(graphs[0].indices.reshape(-1, 14), nearest(adata.obsm["X_pca"], 14)) > 0.999
    maps = [sct.tl.consensus_map(adata, denoise=d, copy=True) for d in (False, True)]
    plain, denoised = (purity(run.obsm["X_consensus_map"], adata.obs["label"]) for run in maps)
    assert denoised > plain
    with pytest.raises(ValueError, match="`denoise` must be True or False"):
        sct.tl.neighbors(adata, denoise="auto")


def test_a_view_whose_last_columns_hold_types_is_left_alone():
    rng, labels = np.random.default_rng(0), np.arange(2000) % 40
    x = 3 * rng.normal(size=(40, 20))[labels] + rng.normal(size=(2000, 20))
    np.testing.assert_allclose(Directions.of(x).signal, 1, atol=1e-6)


@pytest.mark.extended
@pytest.mark.parametrize("tool", ["consensus_map", "multisne", "dreams"])
def test_a_clean_view_of_few_directions_is_not_outweighed(tool):
    adata = cell_lines()
    getattr(sct.tl, tool)(adata, ["rna", "atac"])
    assert adata.uns[tool]["weights"][0] > 0.5
    assert purity(adata.obsm[f"X_{tool}"], adata.obs["label"]) > 0.95
