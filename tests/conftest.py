import io
import os
import re
import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from hypothesis import HealthCheck, settings

import sc_consensus as sct
from helpers.cells import EIGHT, annotated
from helpers.mds import r_results

plt.switch_backend("agg")
sct.settings.progress_bar = False
settings.register_profile(
    "quick",
    max_examples=5,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

DATA = Path(os.environ.get("SC_CONSENSUS_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_collection_modifyitems(items):
    """Leave the public data to `make test-all`."""
    for item in items:
        if "data_file" in item.fixturenames and "simulated" not in item.name:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data_file():
    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not in SC_CONSENSUS_DATA")
        return DATA / name

    return find


@pytest.fixture(scope="session")
def public(data_file):
    """Load a public data set as a new AnnData, with each array as `X_<name>`."""

    @cache
    def arrays(name):
        with np.load(data_file(f"{name}.npz")) as file:
            return dict(file)

    def load(name):
        found = arrays(name)
        return annotated(
            {k: x.copy() for k, x in found.items() if x.ndim == 2}, found.get("labels")
        )

    return load


@pytest.fixture(params=["simulated", "duo8eq_400"])
def r_case(request, public, data_file):
    if request.param == "simulated":
        results = r_results()
        return [np.array(x) for x in results["views"]], results
    results, adata = r_results(data_file("../reference/duo8eq_400.json")), public("duo8eq")
    return [adata.obsm[key][results["rows"]] for key in EIGHT], results


@pytest.fixture
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore"):
        yield


@pytest.fixture
def said():
    """Return a function that gives the choices logged since it was last called."""
    sc.settings.logfile, sc.settings.verbosity = (stream := io.StringIO()), 2

    def lines():
        text = stream.getvalue()
        stream.seek(0), stream.truncate()
        return [line for line in text.splitlines() if re.search(r"\b(using|placing) the", line)]

    return lines


@pytest.fixture(autouse=True)
def _restore_global_state():
    logfile, verbosity = sc.settings.logfile, sc.settings.verbosity
    yield
    sc.settings.logfile, sc.settings.verbosity = logfile, verbosity
    plt.close("all")
