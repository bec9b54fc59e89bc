"""Threads, forks, interrupts and refusals."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, count

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sc_consensus as sct
from helpers.cells import FIVE, annotated, blobs
from helpers.every_tool import TOOLS, each_tool, each_writer
from helpers.processes import python
from helpers.storage import frozen
from sc_consensus._io import Output
from sc_consensus.core.base import neighbors, parallel
from sc_consensus.core.sne import forces

THREADED = [tool for tool in TOOLS if tool.name != "mantel"]


@pytest.fixture
def three_threads(monkeypatch):
    """Allow several threads on a machine of any size, for BLAS too."""
    with ThreadPoolExecutor(3) as pool, threadpool_limits(2, "blas"):
        monkeypatch.setattr(parallel, "_MAX_THREADS", 3)
        monkeypatch.setattr(parallel._process, "pool", pool)
        yield


@pytest.fixture
def reached(monkeypatch):
    """Return a set that gains the name of each path for many cells, when it is taken."""
    names = set()

    def watch(owner, function, name, counts=lambda _: True):
        original = getattr(owner, function)

        def watched(*arguments):
            if counts(result := original(*arguments)):
                names.add(name)
            return result

        monkeypatch.setattr(owner, function, watched)

    watch(forces, "mesh_repulsion", "mesh")
    watch(forces.Tree, "repulsion", "tree")
    watch(neighbors, "_tour", "approximate search", lambda tour: not tour[1].all())
    return names


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_cells", "paths"),
    [
        ("consensus_map", 7000, {"mesh", "tree", "approximate search"}),
        ("multisne", 7000, {"mesh", "tree", "approximate search"}),
        ("neighbors", neighbors.ALWAYS_EXACT + 1, {"approximate search"}),
    ],
)
@pytest.mark.usefixtures("three_threads")
def test_one_result_of_many_cells_at_any_thread_count(reached, name, n_cells, paths):
    x = np.random.default_rng(0).normal(size=(n_cells, 20))  # so wide that the search errs
    results = []
    for n_jobs in (1, 3):
        reached.clear()
        getattr(sct.tl, name)(adata := annotated({"pca": x}), "pca", n_jobs=n_jobs)
        assert reached >= paths
        graphs = [(graph.indices, graph.data) for graph in adata.obsp.values()]
        results.append([*adata.obsm.values(), *chain(*graphs)])
    for one, many in zip(*results, strict=True):
        np.testing.assert_array_equal(one, many)


@pytest.mark.slow
@pytest.mark.usefixtures("three_threads")
@pytest.mark.parametrize("tool", THREADED, ids=lambda tool: tool.name)
@pytest.mark.filterwarnings("ignore:The neighbour graph falls")
def test_one_result_at_any_thread_count(tool):
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    one, many = (tool.run(blobs(3100), n_jobs=n_jobs) for n_jobs in (1, 10_000))
    np.testing.assert_array_equal(one, many)
    assert (
        blas
        == [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"][
            : len(blas)
        ]
    )


def everything(_=None):
    adata = blobs()
    sct.tl.metaspec(adata, FIVE, key_added="by_umap")
    return [adata.obsm["by_umap"], *(tool.run(adata) for tool in TOOLS)]


@pytest.mark.slow
def test_two_python_threads():
    expected = frozen(dict(enumerate(everything())))
    with ThreadPoolExecutor(2) as pool:
        assert [frozen(dict(enumerate(found))) for found in pool.map(everything, range(2))] == [
            expected
        ] * 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Windows cannot fork, and macOS not safely")
@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork")
def test_a_forked_child():
    expected = everything()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(everything).get(timeout=120)
    assert frozen(dict(enumerate(found))) == frozen(dict(enumerate(expected)))


@pytest.mark.extended
def test_import_is_light():
    heavy = "'scanpy', 'matplotlib', 'umap', 'pynndescent', 'sklearn', 'openTSNE', 'scipy.stats'"
    code = (
        "import sys, anndata, mudata; had = set(sys.modules); import sc_consensus;"
        f"print([m for m in ({heavy}) if m in set(sys.modules) - had])"
    )
    assert python(code).strip() == "[]"


@contextmanager
def interrupted_after(n_writes, adata):
    """Interrupt the body once it has set so many entries of `obs`, `obsm` and `obsp`."""
    counter = count(1)

    def interrupting(write):
        def write_and_count(*arguments):
            write(*arguments)
            if next(counter) == n_writes:
                raise KeyboardInterrupt

        return write_and_count

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        for kind in map(type, (adata.obs, adata.obsm, adata.obsp)):
            patch.setattr(kind, "__setitem__", interrupting(kind.__setitem__))
        yield


@each_writer
def test_an_interrupt_leaves_the_object_as_it_was(tool, monkeypatch):
    adata, write, pending = blobs(), Output.write, []
    sct.tl.comds(adata, FIVE[:2], key_added="k")  # slots to replace, and stale ones to remove
    adata.uns["k_stress_colors"] = ["red"]
    before = frozen(adata)

    monkeypatch.setattr(Output, "write", lambda *arguments: pending.append(arguments))
    tool.call(adata, FIVE, key_added="k")
    assert frozen(adata) == before, "something was written while computing"

    ((output, result),) = pending
    output.copy = True
    slots = write(output, result).uns[output.record]["slots"]
    output.copy = False
    for n_writes in range(1, sum(map(len, slots.values())) + 1):
        with interrupted_after(n_writes, adata):
            write(output, result)
        assert frozen(adata) == before, f"after {n_writes} writes"


def test_an_interrupt_stops_the_remaining_blocks():
    started = []

    def work(start, _):
        started.append(start)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        threading.Event().wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        parallel.map_blocks(work, 10_000, 1)
    threading.Event().wait(0.1)
    assert len(started) < 1000


@pytest.fixture(scope="module")
def million():
    rng = np.random.default_rng(0)
    return annotated({name: rng.random((1_000_000, 2), np.float32) for name in ("pca", "a")})


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("comds", {"n_landmarks": None}, r"about \d+ hours.*n_landmarks='auto'"),
        ("locomds", {"n_landmarks": 1_000_000}, r"about \d+ hours"),
        ("eigenscores", {"n_landmarks": None}, r"minutes.*n_landmarks='auto'"),
        ("multisne", {"perplexity": 100_000}, r"GB.*perplexity below"),
        ("dreams", {"perplexity": 100_000}, "GB"),
        ("steer", {"perplexity": 100_000}, "GB"),
        ("multisne", {"n_components": 4}, "limited to 20,000 cells"),
        ("neighbors", {"n_neighbors": 500_000}, "GB.*fewer neighbours"),
        ("metaspec", {"n_neighbors": 500_000}, "GB"),
        ("multille", {"n_landmarks": None}, "GB"),
        ("multiisomap", {"n_landmarks": None}, "GB"),
    ],
)
def test_a_request_that_cannot_fit_is_refused(million, name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(sct.tl, name)(million, **options)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("comds", "n_components", 0),
        ("comds", "n_components", 2.5),
        ("comds", "constraint", "free"),
        ("comds", "weights", [1, 2]),
        ("comds", "weights", [1, 1, 1, 1, -1]),
        ("comds", "weights", [0] * 5),
        ("comds", "n_landmarks", 2),
        ("comds", "n_landmarks", "many"),
        ("comds", "init", np.ones((3, 2))),
        ("comds", "rng", -1),
        ("comds", "n_jobs", 0),
        ("locomds", "percentile", 30),
        ("locomds", "percentile", []),
        ("locomds", "tau", np.nan),
        ("locomds", "reach", 0),
        ("locomds", "denoise", "yes"),
        ("multisne", "perplexity", -1),
        ("multisne", "weights", "best"),
        ("multisne", "pretrain", "ica"),
        ("dreams", "strength", 1.5),
        ("steer", "strength", -1),
        ("metaspec", "method", "pca"),
        ("neighbors", "n_neighbors", 1),
        ("stable_neighbors", "n_candidates", 3),
        ("stable_neighbors", "aggregate", "max"),
        ("rashomon_set", "epsilon", -1),
    ],
)
def test_a_bad_argument_is_named(name, option, value):
    adata = blobs(120)
    before = frozen(adata)
    with pytest.raises(ValueError, match=f"`{option}`"):
        getattr(sct.tl, name)(adata, FIVE, **{option: value})
    assert frozen(adata) == before


@each_tool
def test_tools_are_silent_by_default(tool, capsys):
    tool.run(blobs())
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_scanpys_n_jobs_counts_once_it_is_set():
    code = (
        "import scanpy as sc; from sc_consensus._checks import threads\n"
        "from sc_consensus.core.base.parallel import thread_count\n"
        "def count(n_jobs):\n"
        "    with threads(n_jobs): print(thread_count(), end=' ')\n"
        "count(None); sc.settings.n_jobs = 2; count(None); count(3)"
    )
    assert python(code, NUMBA_NUM_THREADS="6").split() == ["6", "2", "3"]
