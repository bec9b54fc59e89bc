"""No tool returns a collapsed map in silence."""

import numpy as np
import pytest

import sc_consensus as sct
from helpers.cells import EIGHT, FIVE, blobs, rotation
from helpers.every_tool import each_of
from helpers.pca_and_maps import TRIO, trio
from helpers.storage import frozen
from sc_consensus.core.measures.collapse import collapse_of


def shapes(n):
    rng = np.random.default_rng(0)
    cloud, first = rng.normal(size=(n, 2)), (np.arange(n) < 3)[:, None]
    spikes = cloud * np.eye(10, 2)[np.arange(n) % 10]  # a fifth of the cells, on two lines
    return [
        (cloud, None),
        (cloud * [1, 0.05], None),
        (cloud + 20 * np.eye(3, 2)[np.arange(n) % 3], None),
        (cloud * [1, 1e-3], "a line"),
        (cloud * [1, 1e-3] + first * [0, 3], "a line"),
        (cloud + first * 1000, "a few points"),
        (cloud + 1000 * np.eye(3, 2)[np.arange(n) % 3], "a few points"),
        (cloud * 0, "a few points"),
        (spikes + 1e-3 * cloud, "a few points"),
    ]


@pytest.mark.parametrize("n", [150, 30_000])
def test_collapse_is_told_from_a_picture_at_any_angle_and_scale(n):
    for seed, (y, expected) in enumerate(shapes(n)):
        y = y @ rotation(np.random.default_rng(seed), 2) * 10.0 ** (seed - 4)
        y[-1] = np.nan
        assert collapse_of(y) == expected, seed


@pytest.mark.parametrize("source", ["duo8eq", "stuart"])
def test_published_maps_have_not_collapsed(public, source):
    adata = public(source)
    assert not any(collapse_of(adata.obsm[key]) for key in EIGHT)


@each_of("comds", "locomds", "metaspec", "multille", "multiisomap")
@pytest.mark.filterwarnings("ignore:The neighbour graph falls")
def test_a_collapse_is_reported_before_anything_is_written(tool):
    adata = blobs(150, spread=1000)
    before = frozen(adata)
    with pytest.raises(UserWarning, match=r"has collapsed.*`tl.multisne`"):
        tool.run(adata)
    assert frozen(adata) == before


def test_multille_of_a_trio_names_the_remedy(public):
    with pytest.warns(UserWarning, match=r"collapsed.*`n_neighbors`.*`tl.multisne`"):
        sct.tl.multille(trio(public, "duo8eq"), TRIO, n_landmarks=1000)


@pytest.mark.parametrize("epsilon", [None, 1])
def test_a_collapsed_map_is_no_member_of_the_rashomon_set(epsilon):
    adata = blobs(300)
    adata.obsm["X_line"] = adata.obsm["X_a"] * [1, 1e-4]
    adata.obsm["X_points"] = np.eye(3, 2)[adata.obs["label"]] + 1e-4 * adata.obsm["X_a"]
    sct.tl.rashomon_set(adata, ["line", "points", *FIVE], epsilon=epsilon)
    assert list(adata.uns["rashomon_set"]["members"]) == FIVE
    with pytest.warns(UserWarning, match="Every embedding has collapsed"):
        sct.tl.rashomon_set(adata, ["line", "points"], epsilon=epsilon)
