"""What must not matter: rotation, scale, the order of cells and the order of views."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from helpers.cells import FIVE, blobs, rotation
from helpers.every_tool import each_per_cell
from helpers.measures import mantel

seeds = st.integers(0, 2**16)


def assert_alike(tool, found, expected):
    if not tool.chaotic:
        np.testing.assert_allclose(found, expected, atol=0.02 * np.abs(expected).max())
    elif tool.slot.startswith("X_"):
        assert mantel(found, expected) > 0.85
    else:
        np.testing.assert_allclose(found, expected, atol=0.05)


@each_per_cell
@given(seeds)
def test_rotation_and_scale(tool, seed):
    adata, rng = blobs(seed=seed), np.random.default_rng(seed)
    expected = tool.run(adata.copy())
    for key in FIVE:
        adata.obsm[key] = adata.obsm[key] @ rotation(rng, 2) * 10 ** rng.uniform(
            -3, 3
        ) + rng.normal(size=2)
    assert_alike(tool, tool.run(adata), expected)


@each_per_cell
@given(seeds)
def test_cell_order(tool, seed):
    adata, order = blobs(seed=seed), np.random.default_rng(seed).permutation(90)
    assert_alike(tool, tool.run(adata[order].copy()), tool.run(adata)[order])


@each_per_cell
@given(seeds, st.permutations(range(5)))
def test_view_order(tool, seed, order):
    expected = tool.run(blobs(seed=seed))
    found = tool.run(blobs(seed=seed), [FIVE[view] for view in order])
    assert_alike(tool, found, expected[:, order] if expected.shape[1:] == (5,) else expected)
