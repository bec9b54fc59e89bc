"""Every metric that a view may have, against all pairs in NumPy or SciPy."""

import inspect
from functools import partial

import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import rel_entr
from scipy.stats import rankdata

import sc_consensus as sct
from helpers.cells import annotated
from helpers.marks import slow
from sc_consensus.core.base.nndescent import ALIASES, metric_names

N, K = 150, 10


def _shares(x):
    return (x + 1e-7) / (x + 1e-7).sum(axis=1, keepdims=True)


def _cumulative_gaps(x):
    sums = _shares(x).cumsum(axis=1)
    return sums[:, None] - sums


def _circular(x):
    gaps = _cumulative_gaps(x)
    return np.abs(gaps - np.median(gaps, axis=2, keepdims=True)).sum(axis=2)


def _haversine(x):
    (a, b), (c, d) = x.T[:, :, None], x.T[:, None]
    return np.sin((a - c) / 2) ** 2 + np.cos(a) * np.cos(c) * np.sin((b - d) / 2) ** 2


def _kulsinski(x):
    unequal = x.shape[1] * cdist(x > 0, x > 0, "hamming")
    return 1 - np.sign(x) @ np.sign(x).T / (unequal + x.shape[1])


def _tsss(x):
    norms, angles = np.linalg.norm(x, axis=1), np.arccos(1 - cdist(x, x, "cosine")) + np.pi / 18
    sectors = (cdist(x, x) + np.abs(norms[:, None] - norms)) ** 2 * angles
    return np.outer(norms, norms) * np.sin(angles) * sectors


def scipys(name, prepare=np.asarray):
    return lambda x: cdist(prepare(x), prepare(x), name)


def _bits(x):
    return np.unpackbits(x.astype(np.uint8), axis=1) > 0


SAME_NAME = "braycurtis canberra chebyshev correlation cosine euclidean hamming mahalanobis"
OF_SETS = "dice jaccard rogerstanimoto russellrao sokalsneath yule"
TWINS = {
    **{name: scipys(name) for name in [*SAME_NAME.split(), "minkowski", "seuclidean"]},
    **{name: scipys(name, lambda x: x > 0) for name in OF_SETS.split()},
    "bit_hamming": scipys("hamming", _bits),
    "bit_jaccard": scipys("jaccard", _bits),
    "circular_kantorovich": _circular,
    "dot": scipys("cosine"),
    "haversine": _haversine,
    "hellinger": scipys("euclidean", lambda x: np.sqrt(_shares(x))),
    "inner_product": lambda x: -x @ x.T,
    "jensen_shannon": scipys("jensenshannon"),
    "kulsinski": _kulsinski,
    "manhattan": scipys("cityblock"),
    "matching": scipys("hamming", lambda x: x > 0),
    "sokalmichener": scipys("rogerstanimoto", lambda x: x > 0),
    "spearmanr": scipys("correlation", partial(rankdata, axis=1)),
    "sqeuclidean": scipys("sqeuclidean"),
    "symmetric_kl": lambda x: (kl := rel_entr(_shares(x)[:, None], _shares(x)).sum(axis=2)) + kl.T,
    "true_angular": scipys("cosine"),
    "tsss": _tsss,
    "wasserstein_1d": lambda x: np.abs(_cumulative_gaps(x)).sum(axis=2),
}
QUICK = [("euclidean", "dense"), ("cosine", "sparse")]  # pynndescent compiles for each other one
CASES = [(name, "dense") for name in TWINS]
CASES += [(name, "sparse") for name in TWINS if name in metric_names(for_sparse=True)]


@pytest.fixture
def one_compiled_search(monkeypatch):
    """Hand each metric to pynndescent's search as a function pointer.

    The search and the metric are still pynndescent's own. But numba compiles the whole search anew
    for each jitted function that it is given, and only once for all pointers of one signature.
    """
    from pynndescent import pynndescent_, sparse_nndescent

    def by_pointer(search):
        def call(*arguments, **options):
            given = inspect.signature(search.py_func).bind(*arguments, **options).arguments
            metric, row = given["dist"], numba.typeof(given["data"]).dtype[::1]
            if "indptr" in given:
                pointer = numba.cfunc(numba.float32(*(numba.int32[::1], row) * 2))
                given["dist"] = pointer(lambda i, x, j, y: metric(i, x, j, y))
            else:
                given["dist"] = numba.cfunc(numba.float32(row, row))(lambda x, y: metric(x, y))
            return search(**given)

        return call

    for module in (pynndescent_, sparse_nndescent):
        monkeypatch.setattr(module, "nn_descent", by_pointer(module.nn_descent))


@pytest.mark.slow
def test_every_accepted_metric_has_a_twin_and_the_rest_are_refused():
    assert {ALIASES.get(name, name) for name in metric_names()} == TWINS.keys()
    with pytest.raises(ValueError, match="`metric` must be one of"):
        sct.View("X", metric="sinkhorn")


@pytest.mark.parametrize(
    ("metric", "form"), [case if case in QUICK else slow(*case) for case in CASES]
)
@pytest.mark.usefixtures("one_compiled_search")
def test_the_neighbours_are_those_of_brute_force(metric, form):
    rng = np.random.default_rng(0)
    x = rng.poisson(rng.gamma(1, size=(N, 3)) @ rng.gamma(0.5, size=(3, 40))).astype(float)
    x[:, 0] += 1
    x = rng.uniform(-1, 1, (N, 2)) if metric == "haversine" else x
    adata = annotated({"m": sparse.csr_matrix(x) if form == "sparse" else x})
    sct.tl.neighbors(adata, sct.View("m", metric=metric), n_neighbors=K + 1)
    true = TWINS[metric](x) + np.diag(np.full(N, np.inf))
    found, farthest = adata.obsp["consensus_distances"].tocoo(), np.sort(true)[:, K - 1]
    assert found.nnz == N * K
    assert np.mean(true[found.row, found.col] <= farthest[found.row] + 1e-6) > 0.9


@pytest.mark.parametrize("metric", ["hellinger", "jensen-shannon", "kantorovich_1d"])
def test_a_metric_of_distributions_refuses_negative_values(metric):
    adata = annotated({"pca": np.random.default_rng(0).normal(size=(N, 5))})
    with pytest.raises(ValueError, match="has negative values"):
        sct.tl.neighbors(adata, sct.View("pca", metric=metric))
