import gc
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


# `.ci/run` repeats the tests marked `generation` with the newer scanpy, anndata and mudata. These are
# all that read or write through those libraries or are compared with them, and every other test that
# is not slow, unless it checks a computation on plain arrays.
OF_LIBRARIES = (
    "cli/test_cell_ranger",
    "cli/test_commands",
    "cli/test_files",
    "cli/test_hdf5.py::test_a_mudata_arrives",
    "cli/test_hdf5.py::test_every_level",
    "core/test_normalisations",
    "datasets/",
    "io/test_saving",
    "io/test_scanpy_records",
    "package/test_released",
    "io/test_dask.py::test_a_lazily_opened",
)
OF_COMPUTATIONS = (
    "core/",
    "package/test_running",
    "tl/test_collapse",
    "tl/test_faulty_views",
    "tl/test_manifold",
    "tl/test_modalities",
    "tl/test_multiome",
    "tl/test_properties",
    "io/test_views.py::test_awkward_views",
    "io/test_views.py::test_few_cells",
)


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Leave the public data to `make test-all`, and choose the tests of the second Python."""
    for item in items:
        if "data_file" in item.fixturenames and "simulated" not in item.name:
            item.add_marker(pytest.mark.slow)
        name = item.nodeid.removeprefix("tests/")
        is_quick = not item.get_closest_marker("slow")
        if name.startswith(OF_LIBRARIES) or (is_quick and not name.startswith(OF_COMPUTATIONS)):
            item.add_marker(pytest.mark.generation)


def pytest_runtest_setup():
    """Keep the garbage collector from searching all that earlier tests imported and compiled.

    Each such search takes up to a second, and the command asks for one in each run.
    """
    gc.collect()
    gc.freeze()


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
