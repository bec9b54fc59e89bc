"""A view as a value: where it lies in the object, and how it is to be read."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks
from ...core.base.arrays import Ints
from ...core.base.families import Families
from ...core.base.views import MAP_WIDTH
from ..base import words
from ..base.assays import Assay, assay_of_view
from ..base.matrices import sample_of
from ..describe import roles
from ..describe.part import Part
from ..describe.records import Record

OWN_METRICS = ("euclidean", "cosine", "correlation")
_BYTES_PER_NUMBER = 20.0  # while loading: two copies in float64, and the result in float32


@dataclass(frozen=True, eq=False)
class Source:
    """Some `columns` of the `matrix` at an `entry` of one `part` of the object, not yet read.

    Attributes
    ----------
    has_dims
        Whether the user chose the columns.
    is_stored
        Whether the object holds the matrix. Otherwise it was computed for this call.
    alias
        A name that tells it from another view of the same entry.
    notes
        What the user should know, if we chose it.
    """

    part: Part
    entry: str
    matrix: Any
    columns: Ints
    metric: str = "euclidean"
    has_dims: bool = False
    in_obsp: bool = False
    is_stored: bool = True
    alias: str = ""
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        """The entry, after its modality."""
        return self.part.prefix + self.entry

    @property
    def name(self) -> str:
        """What a result calls it."""
        return self.alias or self.key

    @property
    def modality(self) -> str | None:
        """The modality that holds it, or None for the object itself."""
        return self.part.modality

    @property
    def identity(self) -> Hashable:
        """What two sources share if they give the same numbers."""
        return self.key, self.metric, self.columns.tobytes()

    @property
    def width(self) -> int:
        """The number of columns that the matrix has."""
        return int(np.prod(self.matrix.shape[1:]))

    def bytes_to_load(self, n_cells: int) -> float:
        """Return the memory that it takes to read so many cells, or all that it has."""
        return _BYTES_PER_NUMBER * min(n_cells, self.matrix.shape[0]) * len(self.columns)

    @property
    def description(self) -> str:
        """The key, with the columns and the metric unless they are the usual ones."""
        count = len(self.columns)
        details = [] if self.metric == "euclidean" else [self.metric]
        if 0 < count < self.width:
            is_first = self.columns.max() < count
            details.insert(0, f"{'first ' * bool(is_first)}{count} of {self.width} columns")
        return f"{self.key} ({', '.join(details)})" if details else self.key

    @property
    def is_graph(self) -> bool:
        """Whether the view has only neighbours, and no coordinates."""
        return self.in_obsp or self.metric not in OWN_METRICS

    @property
    def role(self) -> roles.Role:
        """Whether the view is a high-dimensional representation or a map."""
        describes = self.in_obsp or self.entry == "X"
        return "representation" if describes else roles.role_by_width(len(self.columns))

    @property
    def assay(self) -> Assay | None:
        """The assay of which it is a view by `pp.representations`, if it is one."""
        return assay_of_view(self.entry)

    @property
    def record_key(self) -> str | None:
        """The key in its part's `uns` of the run that drew it, if it is a map of ours."""
        return self.part.recorded_maps.get(self.entry) if self.is_stored else None

    @property
    def record(self) -> Record | None:
        """The record of that run."""
        return None if (key := self.record_key) is None else self.part.records[key]

    @property
    def is_named_map(self) -> bool:
        """Whether the key names a method for drawing cells."""
        return words.says(self.entry, words.MAP_METHODS)

    @property
    def is_named_embedding(self) -> bool:
        """Whether the key says that the matrix is already reduced."""
        return roles.names_a_method(self.entry)


def source_of(part: Part, entry: str, dims: Any = None, metric: str = "euclidean") -> Source:
    """Return the view of an entry that a part has: in `obsm`, as `.X`, or in `obsp`."""
    key = part.prefix + entry
    if entry not in part.entries and entry != "X":
        if dims is not None or metric != "euclidean":
            raise ValueError(
                f"{key!r} is a neighbour graph, which has no columns or metric to choose. Give it "
                "without `dims` and `metric`."
            )
        return Source(part, entry, part.obsp[entry], np.arange(0), in_obsp=True)
    matrix = part.obsm[entry] if entry in part.entries else part.x
    columns = _columns(key, dims, _width(key, matrix))
    if dims is None and len(columns) > 1 and _starts_with_steady_state(entry, matrix):
        columns = columns[1:]
    return Source(part, entry, matrix, columns, metric, has_dims=dims is not None)


def families_of(sources: Sequence[Source]) -> Families:
    """Return which views are normalisations of the same counts."""
    owners = [
        (source.modality, source.assay) if source.assay and not source.is_graph else place
        for place, source in enumerate(sources)
    ]
    return Families(np.array([[*dict.fromkeys(owners)].index(owner) for owner in owners]))


def without(sources: Sequence[Source], others: Sequence[Source]) -> list[Source]:
    """Return the sources that are not of the same entry as any of the `others`."""
    keys = {other.key for other in others}
    return [source for source in sources if source.key not in keys]


def short_name(key: str) -> str:
    """Return a map's name as a prefix for slots: `umap` for `X_umap`, `rna_umap` for `rna:X_umap`."""
    return "_".join(part.removeprefix("X_") for part in re.split("[:/]", key))


def _width(key: str, matrix: Any) -> int:
    if matrix is None:
        raise _checks.UnknownKeyError(
            f"{key!r} is empty: the object has no `.X`. Name an entry of `.obsm`."
        )
    if not hasattr(matrix, "dtype") and not hasattr(matrix, "columns"):
        raise ValueError(
            f"{key!r} is not a matrix, but a ragged or nested {type(matrix).__name__}. Name an "
            "entry of `.obsm` that holds numbers, with one row for each cell."
        )
    if len(matrix.shape) > 2 or 0 in matrix.shape[1:]:
        raise ValueError(
            f"{key!r} has shape {matrix.shape}, but an input embedding must be a matrix with one "
            "row for each cell and at least one column."
        )
    return matrix.shape[1] if len(matrix.shape) == 2 else 1


def _columns(key: str, dims: Any, width: int) -> Ints:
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
        raise ValueError(
            f"`dims={dims!r}` does not fit {key!r}, which has {width} columns. "
            "Give a slice, positions counted from 0, or a number of leading columns."
        )
    return columns


def _starts_with_steady_state(entry: str, matrix: Any) -> bool:
    """Return whether column 0 is a diffusion map's steady state, which has one sign."""
    if words.plain_name(entry) == "diffmap":
        return True
    if not words.says(entry, ["diffmap"]) or matrix.shape[1] <= MAP_WIDTH:
        return False
    return len(np.unique(np.sign(sample_of(matrix)[:, 0]))) == 1
