"""A diverse set of embeddings from one call."""

import warnings
from collections.abc import Iterable
from importlib.util import find_spec
from itertools import count
from zlib import crc32

import numpy as np

from .. import _checks, _io
from .._feedback import log, warn
from .._progress import progress
from .._public import public
from ..core.base.arrays import Floats
from ._methods import DEFAULT, METHODS, Run, Shared


@public
def candidates(
    data: _io.Data,
    methods: str | Iterable[str] | None = None,
    *,
    use_rep: _io.Keys = None,
    n_seeds: int = 1,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> list[str]:
    """Compute several 2-D embeddings of the cells, as inputs for a consensus.

    Use this if you do not yet have a varied set of embeddings for :func:`.tl.locomds`,
    :func:`.tl.eigenscores` or :func:`.tl.stable_neighbors`. All are computed from one representation,
    usually your PCA. :func:`.tl.consensus_map` does not need them.

    Parameters
    ----------
    {data}
    methods
        The name of a method, or a list of names. The default gives six embeddings: `"pca"`,
        `"diffmap"`, `"tsne"` (at perplexities 15 and 50) and `"umap"` (with 15 and 50 neighbours, and
        for speed fewer than half the usual epochs). `"mds"` (classical, which equals the PCA) and
        `"laplacian"` (Laplacian eigenmaps) also work for any number of cells. `"kpca"` (kernel PCA, at
        two widths) is limited to 20,000 cells. `"sammon"`, `"lle"`, `"hlle"` (Hessian LLE) and
        `"isomap"` are limited to 10,000, and `"nmds"` (non-metric MDS) to 5,000. `"opentsne"`
        (perplexity 30), `"phate"` (30 and 50 neighbours) and `"pacmap"` need
        `pip install "sc-consensus[candidates]"`.
    use_rep
        The high-dimensional representation to compute the embeddings from, such as `"X_pca"`,
        `"X_scVI"` or `"rna:X_pca"`. If you name several, they are concatenated, and noisier ones get
        less weight. By default, the object's main representation is used; see :ref:`default-views`.
        `"diffmap"`, `"tsne"`, `"opentsne"`, `"umap"` and `"laplacian"` also accept a neighbour graph in
        `obsp`, such as `"connectivities"`.
    n_seeds
        The number of runs of each t-SNE, UMAP, PHATE and PaCMAP at each setting. Further runs use other
        seeds, and show which features of a map are due to chance. They also give those methods more
        weight in a consensus, so keep the default if you want each setting to count once.
    {rng}
    {n_jobs}

    Returns
    -------
    A list of the keys under which the embeddings were added to `obsm`, such as `"X_cand_tsne15"`. Pass
    it to other functions as `keys`. Nothing is overwritten: if a key already holds a different
    embedding, the new one gets a suffix such as `_2`.

    Examples
    --------
    Compute the first two principal components and two t-SNEs, and combine them:

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> keys = sct.pp.candidates(adata, ["pca", "tsne"])
    >>> keys
    ['X_cand_pca', 'X_cand_tsne15', 'X_cand_tsne50']
    >>> sct.tl.locomds(adata, keys)
    """
    n_seeds, generator = _checks.integer("n_seeds", n_seeds), _checks.generator(rng)
    methods = [methods] if isinstance(methods, str) else None if methods is None else list(methods)
    wanted = [METHODS[m].neighbours if m in METHODS else 1 for m in methods or DEFAULT]
    listed = max(wanted) if methods is None or all(wanted) else 0
    about = _io.describe(data)
    named, reference = _io.read_reference(about, use_rep, neighbors=listed)
    name, x = named.name, reference.arrays[0]
    _io.check_target(about.root, "X_cand", copy=False)
    cells = np.flatnonzero(~np.isnan(x[:, 0]))
    chosen = _choose(methods, len(cells))
    if reference.links:
        chosen = [method for method in chosen if METHODS[method].neighbours]
    if len(cells) < len(x):
        warn(
            f"{len(x) - len(cells):,} cells are missing from {name}, and get NaN in the new embeddings."
        )
    most = max(METHODS[method].neighbours for method in chosen)
    if len(cells) <= most:
        warn(
            f"The usual perplexity or number of neighbours is too large for {len(cells)} cells, so "
            "some methods use a smaller one than their keys say."
        )
    seed = int(generator.integers(2**31))
    runs = {
        f"X_cand_{method}{setting or ''}{f'_seed{repeat}' if repeat else ''}": (
            method,
            setting,
            repeat,
        )
        for method in chosen
        for setting in METHODS[method].settings
        for repeat in range(n_seeds if METHODS[method].random else 1)
    }

    shared, embeddings = Shared(reference.keep(cells), most), {}
    with _checks.threads(n_jobs), progress("Making candidates", len(runs)) as advance:
        for key, (method, setting, repeat) in runs.items():
            # A run's seed does not depend on which other methods were asked for.
            run = Run(setting, crc32(key.encode(), seed), repeat > 0)
            y = np.full((len(x), 2), np.nan, np.float32)
            y[cells] = _embed(method, shared, run)
            embeddings[_free_key(about.root, key, y)] = y
            advance(1)
    _io.add_embeddings(about.root, embeddings)
    log(f"added to obsm: {', '.join(embeddings)}")
    return list(embeddings)


def _choose(methods: list[str] | None, n_cells: int) -> list[str]:
    if methods is None:
        return [name for name in DEFAULT if n_cells >= METHODS[name].fewest_cells]
    chosen = list(dict.fromkeys(methods))
    if not chosen:
        raise ValueError(f"`methods` is empty. Choose from: {', '.join(METHODS)}.")
    for name in chosen:
        if name not in METHODS:
            raise _checks.unknown("method", str(name), METHODS)
        method = METHODS[name]
        if method.package and find_spec(method.package) is None:
            raise ImportError(
                f"{name!r} needs the package {method.package}. Run `pip install {method.package}`, or "
                "install the extra: `pip install 'sc-consensus[candidates]'`."
            )
        if n_cells < method.fewest_cells:
            raise ValueError(
                f"The method {name!r} needs at least {method.fewest_cells} cells, and there are "
                f"{n_cells}. Leave it out of `methods`."
            )
        if method.most_cells and n_cells > method.most_cells:
            raise ValueError(
                f"The method {name!r} stores matrices of all pairs of cells, which for {n_cells:,} "
                f"cells take {8 * n_cells**2 / 1e9:,.1f} GB each, so it is limited to "
                f"{method.most_cells:,} cells. Subsample the cells, or choose from "
                f"{', '.join(map(repr, DEFAULT))}. `sct.tl.comds`, `sct.tl.multille` and "
                "`sct.tl.multiisomap` are versions of MDS, LLE and Isomap for large data."
            )
    return chosen


def _embed(name: str, cells: Shared, run: Run) -> Floats:
    """Run a method. Its library's warnings are only logged, since our user cannot act on them."""
    with warnings.catch_warnings(record=True, action="always") as advice:
        y = METHODS[name].embed(cells, run)
    for message in dict.fromkeys(str(entry.message) for entry in advice):
        log(f"{name}: {message}")
    if not np.isfinite(y).all():
        raise ValueError(
            f"The method {name!r} failed on these cells: its embedding has NaN or infinite values. "
            "Leave it out of `methods`."
        )
    return np.pad(y, ((0, 0), (0, 2 - y.shape[1])))


def _free_key(part: _io.Part, key: str, y: Floats) -> str:
    """Return the first of key, key_2, ... that is unused, or holds this very embedding."""

    def is_free(name: str) -> bool:
        old = part.obsm.get(name)
        return old is None or (
            isinstance(old, np.ndarray)
            and old.dtype == y.dtype
            and np.array_equal(old, y, equal_nan=True)
        )

    return next(filter(is_free, (key if number == 1 else f"{key}_{number}" for number in count(1))))
