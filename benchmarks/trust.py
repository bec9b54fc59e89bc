"""`tl.reliability` and `tl.audit`: planted faults beside scDEED's rule, and time and memory."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData
from scipy.spatial.distance import cdist

import sc_consensus as sct
from clocks import Row, Score, amount, costs, memory, race
from common import available, markdown
from sc_consensus.core.base.neighbors import nearest_neighbors
from simulated import simulated_cells

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import faults

# The largest type, a smaller one, one laid over another, and one moved into the largest.
_CASTS = {
    "stephenson": ("CD4", "B_cell", ("B_cell", "NK_16hi"), "CD8"),
    "paul15": ("Erythrocyte", "Neutrophils", ("Neutrophils", "Erythrocyte"), "Monocytes"),
    "duo8eq": ("cd14.monocytes", "b.cells", ("b.cells", "cd56.nk"), "cd56.nk"),
}
_HEADER = [
    "Fault in the map",
    "Affected cells marked unreliable",
    "Affected cells marked by scDEED's rule",
    "Top row of `tl.audit` (severity)",
]
_METHODS = ("umap", "tsne")
_SCDEED_CELLS = 500  # of the affected cells, since each needs a sort of all cells


def tables() -> Iterator[str]:
    """Yield a section of docs/tables/trust.md per data set."""
    for name, adata in available(_CASTS):
        cutoffs = {method: _scdeed_cutoff(adata.obsm["X_pca"], method) for method in _METHODS}
        rows = [
            _row(adata, *case, cutoffs["tsne" if "t-SNE" in case[0] else "umap"])
            for case in _cases(adata, _CASTS[name])
        ]
        yield f"**{name}**\n\n{markdown(_HEADER, rows)}"


def _cases(adata: AnnData, cast: tuple) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    large, small, (top, bottom), guest = cast
    y, tsne = (_embedded(adata.obsm["X_pca"], method) for method in _METHODS)
    x, rng, everyone = adata.obsm["X_pca"], np.random.default_rng(0), np.ones(len(y), bool)
    of, true = adata.obs["label"].to_numpy().__eq__, nearest_neighbors(x, 14).indices
    yield f"{large}, the largest type, split at random", *faults.split(y, of(large), rng)
    yield f"{small} split at random", *faults.split(y, of(small), rng)
    yield (f"{large} cut in two (cells along the cut)", *faults.tear(y, of(large), true, rng))
    yield f"{top} drawn over {bottom}", *faults.overlay(y, of(top), of(bottom), rng)
    yield (
        f"60 cells of {guest} moved into {large}",
        *faults.misplace(y, of(guest), of(large), rng),
    )
    yield "The UMAP without a planted fault", y, everyone
    yield "A t-SNE without a planted fault", tsne, everyone
    yield "A useless map: principal components 9 and 10", x[:, 8:10], everyone


def _row(
    adata: AnnData, case: str, y: np.ndarray, affected: np.ndarray, cutoff: float
) -> list[str]:
    alone = AnnData(obs=adata.obs[["label"]], obsm={"X_pca": adata.obsm["X_pca"], "X_map": y})
    sct.tl.reliability(alone, "map", "X_pca")
    ours = 1 - alone.obs["map_reliable"][affected].mean()
    theirs = np.mean(_scdeed(alone.obsm["X_pca"], y, np.flatnonzero(affected)) < cutoff)
    first = sct.tl.audit(alone, "map", "X_pca", groupby="label").iloc[0]
    named = f"`{first.verdict}`: {first.group}, {first.other} ({first.severity:.2f})"
    finding = named if first.severity else "no false gap or contact"
    return [case, f"{ours:.0%}", f"{theirs:.0%}", finding]


def _embedded(x: np.ndarray, method: str) -> np.ndarray:
    adata = AnnData(obsm={"X_pca": x})
    return adata.obsm[sct.pp.candidates(adata, [method])[0]]


def _scdeed(x: np.ndarray, y: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Correlate the map's distances to a cell's nearest half in the data with its sorted ones."""
    cells, half = np.random.default_rng(0).permutation(cells)[:_SCDEED_CELLS], slice(1, len(x) // 2)
    pairs = zip(cdist(y[cells], y), np.argsort(cdist(x[cells], x))[:, half], strict=True)
    return np.array([np.corrcoef(d[near], np.sort(d)[half])[0, 1] for d, near in pairs])


def _scdeed_cutoff(x: np.ndarray, method: str) -> float:
    """Return the score below which a cell is dubious: the 5% quantile in a map of permuted data."""
    null = np.random.default_rng(0).permuted(x, axis=0)
    return float(np.quantile(_scdeed(null, _embedded(null, method), np.arange(len(x))), 0.05))


def _scaling(name: str, tool: Callable[[AnnData], Any], score: Score) -> Iterator[Row]:
    tool(_mapped(30_000))
    small, large = (partial(tool, _mapped(n)) for n in (100_000, 1_000_000))
    tenth, whole = race(small, large, warm_up=False)
    case = f"`{name}`, 1,000,000 simulated cells with 50 PCs"
    yield amount(case, whole.seconds, "s")
    yield costs(case, whole, "100,000 cells", tenth, score)
    yield memory(case)


def _mapped(n: int) -> AnnData:
    adata = simulated_cells(n, {"pca": 50})
    places = np.column_stack(np.divmod(adata.obs["label"].cat.codes.to_numpy(), 5))
    adata.obsm["X_map"] = adata.obsm["X_pca"][:, :2] + np.float32(25) * places
    return adata


def reliability_atlas() -> Iterator[Row]:
    def unreliable(adata: AnnData) -> float:
        sct.tl.reliability(adata, "map", "X_pca")
        return 1 - adata.obs["map_reliable"].mean()

    yield from _scaling("reliability", unreliable, Score("Unreliable cells in a clean map", float))


def audit_atlas() -> Iterator[Row]:
    def false(adata: AnnData) -> float:
        findings = sct.tl.audit(adata, "map", "X_pca", groupby="label")
        return findings["verdict"].str.startswith("false").mean()

    yield from _scaling("audit", false, Score("False findings in a clean map", float))


CASES = [reliability_atlas, audit_atlas]
