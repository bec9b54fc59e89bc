"""What scanpy has recorded of the user's own neighbour graphs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..base.containers import Data, is_mudata
from ..base.matrices import in_memory, sample_of, spaced
from ..base.slots import is_ours

NARROW_X = 50  # scanpy's own limit for using .X in place of a PCA

_EUCLIDEAN = ("euclidean", "l2", "sqeuclidean")


@dataclass(frozen=True)
class UserGraph:
    """The graph of `uns[name]`, made from the first `n_columns` of `entry`, or from all.

    `entry` is empty for a graph of a `layer`, and for one of distances that the user computed.
    `keys` are the entries of `obsp` with its "distances" and its "connectivities".
    """

    name: str
    keys: Mapping[str, str]
    entry: str = ""
    n_columns: int | None = None
    metric: str = "euclidean"
    is_bbknn: bool = False
    layer: str | None = None

    @classmethod
    def of(cls, holder: Data, name: str) -> "UserGraph":
        """Read a record of `sc.pp.neighbors`, or of `sc.tl.tsne`, which chooses its input alike."""
        params, keys = holder.uns[name]["params"], edge_keys(holder.uns[name])
        is_bbknn = "bbknn" in params or "neighbors_within_batch" in params  # the package, or scanpy
        if (layer := params.get("layer")) is not None:
            return cls(name, keys, is_bbknn=is_bbknn, layer=str(layer))
        if params.get("metric", "") is None:  # scanpy was given `distances`
            return cls(name, keys)
        n_pcs, entry = params.get("n_pcs"), params.get("use_rep")
        n_columns = int(n_pcs) if isinstance(n_pcs, int | np.integer) else None
        metric = str(params.get("metric", "euclidean"))
        if metric in _EUCLIDEAN or (metric == "minkowski" and not params.get("metric_kwds")):
            metric = "euclidean"
        if entry is None:
            is_x = has_narrow_x(holder) and not _fits_pca(holder, name, n_columns, metric)
            entry = "X" if n_columns == 0 or is_x else _pca_entry(holder)
        n_columns = None if entry == "X" else n_columns or None
        return cls(name, keys, str(entry), n_columns, metric, is_bbknn)


def user_graphs(holder: Data) -> list[UserGraph]:
    """Return the graphs between like cells, the default one first."""
    names = sorted(holder.uns, key=lambda name: (name != "neighbors", str(name)))
    return [UserGraph.of(holder, name) for name in names if _is_graph(name, holder.uns[name])]


def tsne_record(holder: Data, entry: str) -> UserGraph | None:
    """Return what `sc.tl.tsne` recorded of the input of a map, if it drew that map."""
    for name in (entry, entry.removeprefix("X_")):
        record = holder.uns.get(name)
        params = record.get("params") if isinstance(record, Mapping) else None
        if isinstance(params, Mapping) and "perplexity" in params and not is_ours(record):
            return UserGraph.of(holder, name)
    return None


def has_narrow_x(holder: Data) -> bool:
    """Return whether `.X` has so few columns that scanpy takes it as it is."""
    return not is_mudata(holder) and 0 < holder.n_vars <= NARROW_X and holder.X is not None


def edge_keys(record: Mapping[str, Any]) -> dict[str, str]:
    """Return where in `obsp` a graph in scanpy's format has its distances and its connectivities."""
    return {what: str(record.get(f"{what}_key", what)) for what in ("distances", "connectivities")}


def some_edges(graph: Any) -> sparse.coo_matrix | None:
    """Return the edges of a few hundred cells, if the graph is in memory and they have any."""
    if not sparse.issparse(graph):
        return None
    rows = spaced(np.arange(graph.shape[0]))
    edges = graph.tocsr()[rows].tocoo()
    edges = sparse.coo_matrix((edges.data, (rows[edges.row], edges.col)), graph.shape)
    return edges if edges.nnz else None


def _is_graph(name: str, record: Any) -> bool:
    """Tell scanpy's records from others, such as squidpy's of positions in a tissue."""
    if not isinstance(record, Mapping) or is_ours(record):
        return False
    params = record.get("params")
    if not isinstance(params, Mapping) or not isinstance(params.get("use_rep", ""), str):
        return False
    is_scanpys = "connectivities_key" in record and params.keys() & {"method", "use_rep"}
    return bool(name == "neighbors" or is_scanpys) and "coord_type" not in params


def _pca_entry(holder: Data) -> str:
    """Return the PCA that scanpy takes by default. Its preset for version 2 has no prefix."""
    return "pca" if "pca" in holder.obsm and "X_pca" not in holder.obsm else "X_pca"


def _fits_pca(holder: Data, name: str, n_columns: int | None, metric: str) -> bool:
    """Return whether a graph is the PCA's after all, as when genes were dropped after it was made."""
    pca = holder.obsm.get(_pca_entry(holder))
    if pca is None or "connectivities_key" not in holder.uns[name]:
        return pca is not None and pca.shape[1] > holder.n_vars
    edges = some_edges(holder.obsp.get(edge_keys(holder.uns[name])["distances"]))
    if edges is None or not in_memory(pca) or metric not in ("euclidean", "cosine", "correlation"):
        return bool(pca.shape[1] > holder.n_vars)
    some = spaced(np.arange(edges.nnz))
    a, b = (sample_of(pca, ends[some])[:, :n_columns] for ends in (edges.row, edges.col))
    return np.allclose(cdist(a, b, metric).diagonal(), edges.data[some], rtol=0.01, atol=1e-5)
