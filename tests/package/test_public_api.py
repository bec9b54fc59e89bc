"""The released surface. An entry of `data/signatures.json` may be added, but never changed."""

import inspect
import json
import re

import numpy as np
import pytest

import sc_consensus as sct
from helpers.measures import purity
from helpers.storage import FIXTURES, frozen

FUNCTIONS = {
    f"{part}.{name}": getattr(getattr(sct, part), name)
    for part in ("tl", "pp", "pl", "datasets")
    for name in getattr(sct, part).__all__
} | {"View": sct.View, "report": sct.report}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "positional": [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD],
        "keyword": [p.name for p in parameters if p.kind is p.KEYWORD_ONLY],
    }


def documented(function):
    """Return the names that head the entries under Parameters, where one entry may have several."""
    section = inspect.getdoc(function).partition("\nParameters\n----------\n")[2]
    section = re.split(r"^\w.*\n-{3,}$", section, maxsplit=1, flags=re.MULTILINE)[0]
    heads = re.findall(r"^(\S.*)\n +\S", section, flags=re.MULTILINE)
    return [name.strip("\\*") for head in heads for name in head.split(", ")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_is_described_once_and_nothing_else_is(name):
    assert sorted(documented(FUNCTIONS[name])) == sorted(
        inspect.signature(FUNCTIONS[name]).parameters
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_released_arguments_still_work(name):
    released, now = (
        json.loads((FIXTURES / "signatures.json").read_text()),
        signature(FUNCTIONS[name]),
    )
    assert released.keys() <= FUNCTIONS.keys()
    assert now["positional"][: len(released[name]["positional"])] == released[name]["positional"]
    assert set(released[name]["keyword"]) <= {*now["keyword"], *now["positional"]}


@pytest.mark.extended
@pytest.mark.parametrize("name", ["gaussians", "swiss_roll", "multiome"])
def test_simulated_data_says_so_and_follows_its_seed(name):
    first, again, other = (getattr(sct.datasets, name)(200, rng=seed) for seed in (0, 0, 1))
    assert (first.n_obs, first.uns["source"]) == (200, "simulated")
    assert frozen(first) == frozen(again) != frozen(other)


@pytest.mark.parametrize(("name", "labels"), [("pbmc700", "bulk_labels"), ("gaussians", "cluster")])
def test_example_data_is_ready_for_a_consensus(name, labels):
    adata = getattr(sct.datasets, name)()
    sct.tl.locomds(adata)
    assert np.isfinite(adata.obs["locomds_stress"]).all()
    assert purity(adata.obsm["X_locomds"], adata.obs[labels]) > 0.7


@pytest.mark.parametrize(
    ("name", "foreign", "ours"),
    [
        ("tl.consensus_map", "random_state", "`rng`"),
        ("tl.neighbors", "n_pcs", r"dims=30\)` as `keys`"),
        ("tl.evaluate", "n_pcs", r"dims=30\)` as `use_rep`"),
        ("pp.representations", "n_pcs", "`n_comps`"),
        ("pl.audit", "random_state", "`rng`"),
        ("datasets.gaussians", "seed", "`rng`"),
        ("report", "labels", "`groupby`"),
    ],
)
def test_scanpys_name_for_an_argument_is_answered_with_ours(name, foreign, ours):
    with pytest.raises(TypeError, match=f"no argument `{foreign}`.*{ours}"):
        FUNCTIONS[name](None, **{foreign: 30})
