"""Running the command, and reading and writing its files."""

import warnings
from pathlib import Path

import anndata as ad
import numpy as np

from sc_consensus import cli
from sc_consensus.cli._stores import read_file


def run(*words):
    return cli.main([str(word) for word in words])


def read(path):
    with warnings.catch_warnings(action="ignore"):
        return read_file(path)


def contents(path):
    return {entry: entry.read_bytes() for entry in [path, *path.rglob("*")] if entry.is_file()}


def write(data, path):
    with ad.settings.override(allow_write_nullable_strings=True):
        if Path(path).suffix.lower() in (".h5ad", ".h5mu", ".h5"):
            data.copy().write(Path(path))
        else:
            data.copy().write_zarr(Path(path))
    return Path(path)


def add_result(source, target, *words):
    return run("comds", source, target, "--keys", "X_a", "X_b", *words)


def has_result(path):
    data = read(Path(path))
    return np.isfinite(data.obsm["X_comds"]).all() and "comds_stress" in data.obs
