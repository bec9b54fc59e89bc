"""Cells on which it matters which columns a map is compared with."""

import numpy as np

import sc_consensus as sct
from helpers.cells import annotated


def two_structures(n=600):
    """Three types in the first five columns, and three others, unrelated, in the last five."""
    rng = np.random.default_rng(0)
    first, second = np.arange(n) % 3, np.arange(n) // 3 % 3
    pca = np.hstack([12 * np.eye(5)[first], 12 * np.eye(5)[second]]) + rng.normal(size=(n, 10))
    corners = 15 * np.array([[0, 0], [1, 0], [0, 1]])
    maps = {
        "umap": corners[first] + pca[:, 3:5],
        "umap_of_all": 4 * corners[second] + corners[first] + pca[:, 3:5],
    }
    return annotated({"pca": pca, **maps}, first)


def judged(data, basis="umap", *keys):
    """Return the reference's name, and the share of cells that are unreliable against it."""
    stem = basis.replace(":", "_")
    record = sct.tl.reliability(data, basis, *keys, copy=True).uns[f"{stem}_reliability"]
    return record["judge"], 1 - record["share_reliable"]
