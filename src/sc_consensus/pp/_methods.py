"""The methods that `candidates` offers, each a short call to a library or to our t-SNE."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from ..core.base.arrays import Floats, principal_components
from ..core.base.foreign import call_safely
from ..core.base.graph import Graph, bridges
from ..core.base.mosaic import view_neighbors
from ..core.base.neighbors import Neighbors, nearest_neighbors
from ..core.base.parallel import thread_count, threads
from ..core.base.views import Views
from ..core.drawing.graphs import tsne_layout, umap_layout
from ..core.drawing.sammon import sammon
from ..core.sne.affinities import NEIGHBOURS_PER_PERPLEXITY, affinities, largest_perplexity
from ..core.sne.optimiser import Problem, optimise
from ..core.sne.schedules import gathering

_GRAPH_NEIGHBOURS = 15  # scanpy's default
# For each number of neighbours, the share of umap-learn's epochs that is run, so that both UMAPs together
# take as long as one. On the stephenson data, this lowers their KNN score and purity by at most 0.01.
_UMAP_EFFORTS = {15: 0.45, 50: 0.25}


class Shared:
    """The cells, and what the methods compute from them only once."""

    def __init__(self, view: Views, most_neighbours: int) -> None:
        self.x, self._view, self._most = view.arrays[0], view, most_neighbours

    @cached_property
    def pca(self) -> Floats:
        """The first two principal components."""
        return principal_components(self.x, 2)

    @cached_property
    def _found(self) -> Neighbors:
        if self._view.links:
            return view_neighbors(self._view, 0, self._most, distinct=True)[1]
        return nearest_neighbors(self.x, min(self._most, len(self.x) - 1), effort="rough")

    def neighbors(self, k: int) -> Neighbors:
        """Return up to `k` neighbours per cell, from the one search."""
        return Neighbors(self._found.indices[:, :k], self._found.distances[:, :k])

    def graph(self, n_neighbors: int) -> sparse.csr_matrix:
        """Return scanpy's connectivities."""
        return Graph.of(self.neighbors(n_neighbors - 1)).connectivities

    def affinities(self, perplexity: float) -> tuple[sparse.csr_matrix, float]:
        """Return t-SNE's affinities, and the perplexity that the cells allow."""
        perplexity = min(perplexity, largest_perplexity(len(self.x)))
        neighbors = self.neighbors(int(NEIGHBOURS_PER_PERPLEXITY * perplexity))
        return affinities(neighbors, perplexity), perplexity

    @cached_property
    def connected_graph(self) -> sparse.csr_matrix:
        """A graph with its pieces joined, without which eigenvectors shrink each to a point."""
        graph = self.graph(_GRAPH_NEIGHBOURS)
        pairs = bridges(graph, self.x)
        extra = sparse.csr_matrix((np.ones(len(pairs)), pairs.T), shape=graph.shape)
        return graph.maximum(extra).maximum(extra.T).astype(np.float64)


@dataclass(frozen=True)
class Run:
    """One run of a method: its setting, its seed, and whether it repeats an earlier one."""

    setting: int
    seed: int
    repeat: bool

    def start(self, cells: Shared) -> Floats:
        """Start from the PCA, or a repeated run from random positions, so that it can differ."""
        return (
            np.random.default_rng(self.seed).normal(size=cells.pca.shape)
            if self.repeat
            else cells.pca
        )


@dataclass(frozen=True)
class Method:
    """A method, the settings that it runs at (0 if it has none), and what it needs.

    A method that asks for `neighbours` needs coordinates only for its starting positions.
    """

    embed: Callable[[Shared, Run], Floats]
    settings: tuple[int, ...] = (0,)
    random: bool = False
    package: str | None = None
    fewest_cells: int = 3
    most_cells: int | None = None
    neighbours: int = 0


def _pca(cells: Shared, _: Run) -> Floats:
    return cells.pca


def _diffmap(cells: Shared, run: Run) -> Floats:
    import scanpy as sc
    from anndata import AnnData

    holder = AnnData(shape=(len(cells.x), 0), obsp={"connectivities": cells.connected_graph})
    holder.uns["neighbors"] = {
        "params": {"n_neighbors": _GRAPH_NEIGHBOURS},
        "connectivities_key": "connectivities",
    }
    sc.tl.diffmap(holder, n_comps=min(10, len(cells.x) - 1))
    return holder.obsm["X_diffmap"][:, 1:3]


def _tsne(cells: Shared, run: Run) -> Floats:
    problem = Problem.single(*cells.affinities(run.setting))
    return optimise(problem, run.start(cells), np.random.default_rng(run.seed)).embedding


def _umap(cells: Shared, run: Run) -> Floats:
    """Gather the cells first, as UMAP's spectral start does, so that few epochs leave no folds."""
    rng, graph = np.random.default_rng(run.seed), cells.graph(run.setting)
    start = tsne_layout(graph, run.start(cells), rng, gathering(len(cells.x)))
    return umap_layout(graph, start, rng, _UMAP_EFFORTS[run.setting])


def _opentsne(cells: Shared, run: Run) -> Floats:
    from openTSNE import TSNE
    from openTSNE.affinity import PrecomputedAffinities
    from openTSNE.initialization import jitter, rescale

    matrix = PrecomputedAffinities(cells.affinities(run.setting)[0].astype(np.float64))
    start = jitter(rescale(run.start(cells).astype(np.float64)), random_state=run.seed)
    # On several threads, its result would depend on their number.
    model = TSNE(n_jobs=1, random_state=run.seed)
    return np.array(model.fit(affinities=matrix, initialization=start))


def _nonmetric(cells: Shared, _: Run) -> Floats:
    from sklearn.manifold import smacof

    return smacof(squareform(pdist(cells.x)), metric=False, init=cells.pca, n_init=1, max_iter=30)[
        0
    ]


def _sammon(cells: Shared, _: Run) -> Floats:
    return sammon(cells.x, cells.pca)


def _locally_linear(variant: str) -> Callable[[Shared, Run], Floats]:
    def embed(cells: Shared, _: Run) -> Floats:
        from sklearn.manifold import locally_linear_embedding

        options = {
            "n_neighbors": min(20, len(cells.x) - 1),
            "n_components": 2,
            "eigen_solver": "dense",
        }
        return locally_linear_embedding(cells.x.astype(np.float64), method=variant, **options)[0]

    return embed


def _isomap(cells: Shared, _: Run) -> Floats:
    from sklearn.manifold import Isomap

    return Isomap(n_neighbors=min(10, len(cells.x) - 1), eigen_solver="dense").fit_transform(
        cells.x
    )


def _kernel_pca(cells: Shared, run: Run) -> Floats:
    """Take the setting as the kernel's squared width, in units of the total variance."""
    from sklearn.decomposition import KernelPCA

    gamma = 1 / run.setting / cells.x.var(axis=0).sum()
    return KernelPCA(2, kernel="rbf", gamma=gamma, random_state=run.seed).fit_transform(cells.x)


def _laplacian(cells: Shared, run: Run) -> Floats:
    from sklearn.manifold import spectral_embedding

    solver = "arpack" if len(cells.x) <= 5000 else "lobpcg"  # factorising a large graph fills it in
    return spectral_embedding(
        cells.connected_graph, n_components=2, eigen_solver=solver, random_state=run.seed
    )


def _phate(cells: Shared, run: Run) -> Floats:
    from phate import PHATE

    model = PHATE(knn=min(run.setting, len(cells.x) // 4), random_state=run.seed, verbose=0)
    return model.fit_transform(cells.x)


def _pacmap(cells: Shared, run: Run) -> Floats:
    return call_safely(thread_count(), _fit_pacmap, cells.x.copy(), run)


def _fit_pacmap(x: Floats, run: Run) -> Floats:
    from pacmap import PaCMAP

    with threads(1):  # a new interpreter must hold BLAS at one thread too
        return PaCMAP(random_state=run.seed).fit_transform(
            x, init="random" if run.repeat else "pca"
        )


# Two settings are a fine and a coarse scale, not tuned. `most_cells` limits a method that
# stores all pairs of cells to a few gigabytes.
METHODS = {
    "pca": Method(_pca),
    "diffmap": Method(_diffmap, fewest_cells=4, neighbours=_GRAPH_NEIGHBOURS),
    "tsne": Method(_tsne, (15, 50), random=True, neighbours=150),
    "umap": Method(_umap, tuple(_UMAP_EFFORTS), random=True, neighbours=50),
    "mds": Method(_pca),  # classical scaling of Euclidean distances is PCA
    "nmds": Method(_nonmetric, most_cells=5000),
    "sammon": Method(_sammon, most_cells=10_000),
    "lle": Method(_locally_linear("standard"), fewest_cells=4, most_cells=10_000),
    "hlle": Method(_locally_linear("hessian"), fewest_cells=7, most_cells=10_000),
    "isomap": Method(_isomap, most_cells=10_000),
    "kpca": Method(_kernel_pca, (1, 10), most_cells=20_000),
    "laplacian": Method(_laplacian, fewest_cells=5, neighbours=_GRAPH_NEIGHBOURS),
    "opentsne": Method(_opentsne, (30,), random=True, package="openTSNE", neighbours=90),
    "phate": Method(_phate, (30, 50), random=True, package="phate", fewest_cells=10),
    "pacmap": Method(_pacmap, random=True, package="pacmap", fewest_cells=10),
}
DEFAULT = ("pca", "diffmap", "tsne", "umap")
