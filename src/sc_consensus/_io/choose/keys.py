"""From the user's `keys` to the matrices that they name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from ... import _checks
from ..._feedback import log
from ...core.base.arrays import Ints
from ...core.base.nndescent import metric_names
from ..base.containers import Data, holder_of, holders, is_mudata, modalities, rows_by_name
from . import first_column, roles
from .defaults import main_entry

OWN_METRICS = ("euclidean", "cosine", "correlation")


@dataclass(frozen=True)
class View:
    """An input embedding, together with the columns and the distance metric to use for it.

    A *view* is an embedding or representation of the cells that a tool takes as input, such as a
    PCA, an LSI or a UMAP. Its name is usually enough, as in `keys=["X_pca", "X_umap"]`. Use a `View`
    in place of a name, in `keys` or `use_rep`, to take only some of its columns (as `n_pcs` does in
    scanpy) or to measure distances in another way. The stored matrix is not changed.

    Parameters
    ----------
    key
        Where the view is stored. This can be an entry of `obsm` (`"X_umap"`, or `"umap"` for
        short), an entry of one modality of a MuData (`"rna:X_pca"`), `"X"` for the data matrix
        itself, or a neighbour graph in `obsp` (`"connectivities"`, `"rna:distances"`). The name of
        a modality (`"rna"`) stands for one main representation of it, such as its PCA. A graph
        takes neither `dims` nor `metric`.
    dims
        The columns to use. A number takes that many leading columns, so `30` takes the first 30
        principal components. A slice or a list gives positions counted from 0, so `slice(1, 30)`
        takes the 2nd to the 30th. By default all columns are used, except the first of a diffusion
        map, which does not describe the cells. The first column of an LSI often tracks sequencing
        depth; it is kept, with a warning, unless you leave it out here.
    metric
        How to measure the distance between two cells. `"euclidean"`, `"cosine"` and
        `"correlation"` work in every tool. For `"cosine"`, each cell's row is scaled to unit length
        and Euclidean distances are then taken, which gives the same nearest neighbours as cosine
        distance. `"correlation"` also subtracts each row's mean first.

        Any other metric that pynndescent knows, such as `"jaccard"` or `"manhattan"`, turns the
        view into a neighbour graph, and a sparse matrix stays sparse if pynndescent allows it for
        that metric. Such a view works only in tools that accept graphs, for example
        :func:`~sc_consensus.tl.neighbors` and :func:`~sc_consensus.tl.multisne`.

    Examples
    --------
    Combine the first 20 principal components, compared by cosine distance, with a UMAP. Names and
    `View` objects can be mixed in one list.

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> pcs = sct.View("X_pca", dims=20, metric="cosine")
    >>> sct.tl.comds(adata, [pcs, "X_umap"])
    >>> adata.obsm["X_comds"].shape
    (700, 2)

    For the ATAC modality of a MuData, it is usual to leave out the first LSI component.

    >>> lsi = sct.View("atac:X_lsi", dims=slice(1, 30), metric="cosine")
    """

    key: str
    _: KW_ONLY
    dims: slice | Sequence[int] | int | None = None
    metric: str = "euclidean"

    def __post_init__(self) -> None:
        if not isinstance(self.key, str):
            raise TypeError(
                f"A key must be a string or a `View`, not {type(self.key).__name__}. To use a "
                "matrix, store it in `.obsm` and pass its name."
            )
        if not isinstance(self.metric, str) or self.metric not in OWN_METRICS:
            _checks.choice("metric", self.metric, metric_names())


Key: TypeAlias = str | View
Keys: TypeAlias = Key | Iterable[Key] | None


@dataclass(frozen=True)
class Source:
    """A matrix as it lies in the object, not yet read.

    `rows` gives the matrix's row for each of the object's cells: -1 if absent, None if the same.
    Unless it `is_stored` there, the matrix was computed for this call.
    """

    name: str
    key: str
    matrix: Any
    columns: Ints
    metric: str
    rows: Ints | None
    modality: str | None = None
    in_obsp: bool = False
    is_stored: bool = True

    @property
    def is_graph(self) -> bool:
        """Whether the view has only neighbours, and no coordinates."""
        return self.in_obsp or self.metric not in OWN_METRICS

    @property
    def entry(self) -> str:
        """The key within its modality."""
        return self.key.removeprefix(f"{self.modality}:") if self.modality else self.key

    @property
    def description(self) -> str:
        """The key, with the columns and the metric unless they are the usual ones."""
        count, width = len(self.columns), int(np.prod(self.matrix.shape[1:]))
        details = [] if self.metric == "euclidean" else [self.metric]
        if 0 < count < width:
            is_first = self.columns.max() < count
            details.insert(0, f"{'first ' * bool(is_first)}{count} of {width} columns")
        return f"{self.key} ({', '.join(details)})" if details else self.key

    @property
    def role(self) -> roles.Role:
        """Whether the view is a high-dimensional representation or a map."""
        describes = self.in_obsp or self.entry == "X"
        return "representation" if describes else roles.role_by_width(len(self.columns))

    @property
    def is_named_map(self) -> bool:
        """Whether the key names a method for drawing cells."""
        return roles.names_a_map(self.entry)

    @property
    def is_named_embedding(self) -> bool:
        """Whether the key says that the matrix is already reduced."""
        return roles.names_a_method(self.entry)


def resolve_one(data: Data, key: Key, *, advise: bool = True) -> Source:
    """Find one key's matrix. With `advise`, act on what its name says of its first column."""
    view = key if isinstance(key, View) else View(key)
    modality, entry = _locate(data, str(view.key))
    holder = holder_of(data, modality)
    name = entry if modality is None else f"{modality}:{entry}"
    rows = None if modality is None else rows_by_name(holder.obs_names, data.obs_names, repr(name))
    obsm = holder.obsm  # anndata validates every entry at each access
    if entry not in obsm and entry != "X":
        if view.dims is not None or view.metric != "euclidean":
            raise _checks.ViewsError(
                f"{name!r} is a neighbour graph, which has no columns or metric to choose. Give it "
                "without `dims` and `metric`."
            )
        graph = holder.obsp[entry]
        return Source(name, name, graph, np.arange(0), view.metric, rows, modality, in_obsp=True)
    matrix = holder.X if entry == "X" and entry not in obsm else obsm[entry]
    if matrix is None:
        raise _checks.UnknownKeyError(
            f"{name!r} is empty: the object has no `.X`. Name an entry of `.obsm`."
        )
    if not hasattr(matrix, "dtype") and not hasattr(matrix, "columns"):
        raise _checks.ViewsError(
            f"{name!r} is not a matrix, but a ragged or nested {type(matrix).__name__}. Name an "
            "entry of `.obsm` that holds numbers, with one row for each cell."
        )
    if len(matrix.shape) > 2 or 0 in matrix.shape[1:]:
        raise _checks.ViewsError(
            f"{name!r} has shape {matrix.shape}, but an input embedding must be a matrix with one "
            "row for each cell and at least one column."
        )
    width = matrix.shape[1] if len(matrix.shape) == 2 else 1
    columns = _columns(name, view.dims, width)
    if view.dims is None and width > 1 and first_column.is_trivial(entry, matrix):
        log(
            f"leaving out the trivial column 0 of {name}, which is the diffusion map's steady state"
        )
        columns = columns[1:]
    if view.dims is None and advise:
        first_column.warn_of_depth(holder, entry, name)
    return Source(name, name, matrix, columns, view.metric, rows, modality)


def short_name(key: str) -> str:
    """Return a map's name as a prefix for slots: `umap` for `X_umap`, `rna_umap` for `rna:X_umap`."""
    return "_".join(part.removeprefix("X_") for part in re.split("[:/]", key))


def _locate(data: Data, key: str) -> tuple[str | None, str]:
    mods = holders(data)
    if key in mods:  # before obsm, where a mask has this name
        return key, main_entry(mods[key], key)
    places: list[tuple[str | None, Data, str]] = [(None, data, key)]
    places += [(m, mod, key[len(m) + 1 :]) for m, mod in mods.items() if key.startswith(f"{m}:")]
    for modality, holder, entry in places:
        for spelling in (entry, f"X_{entry}"):
            if spelling in holder.obsm or (spelling == "X" and not is_mudata(holder)):
                return modality, spelling
        if entry in holder.obsp:
            return modality, entry
    for modality, holder, entry in places:
        alike = [
            own for own in _entries(holder) if roles.plain_name(own) == roles.plain_name(entry)
        ]
        if len(alike) == 1:
            return modality, alike[0]
    known = _entries(data) + [f"{m}:{entry}" for m, mod in mods.items() for entry in _entries(mod)]
    graphs = [*data.obsp, *(f"{m}:{entry}" for m, mod in mods.items() for entry in mod.obsp)]
    raise _checks.unknown("view", key, [*known, *mods, *graphs])


def _entries(holder: Data) -> list[str]:
    return [entry for entry in holder.obsm if entry not in modalities(holder)]


def _columns(name: str, dims: Any, width: int) -> Ints:
    every = np.arange(width)
    if dims is None:
        return every
    if isinstance(dims, int | np.integer) and 0 < dims <= width:
        return every[:dims]
    try:
        columns = every[dims if isinstance(dims, slice) else list(dims)]
    except (IndexError, TypeError, ValueError):
        columns = every[:0]
    if columns.ndim != 1 or not len(columns):
        raise _checks.ViewsError(
            f"`dims={dims!r}` does not fit {name!r}, which has {width} columns. "
            "Give a slice, positions counted from 0, or a number of leading columns."
        )
    return columns
