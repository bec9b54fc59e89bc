"""From a result to the object's slots. Nothing is written until everything is ready."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..._feedback import Notes, log, warn_all
from ...core.base.arrays import Floats, Ints
from ...core.base.graph import Graph
from ...core.base.views import Cells
from ...core.measures.collapse import collapse_of
from ..base.containers import Data, is_mudata, modalities, rows_by_name, take_rows, writable
from ..base.slots import FORMAT_VERSION, recorded_slots
from ..choose.sources import Source
from ..describe.part import Part
from ..read.inputs import Inputs
from .changes import fingerprints

_ABSENT = object()


@dataclass(frozen=True)
class Result:
    """What a tool found, with one row per cell of its inputs.

    `obs` and `obsm` map `<what>` to the values for `<name>_<what>`, or "" to those for `<name>`.
    `rep` places the cells for scanpy's UMAP of a `graph`, where there is no `embedding`. The `notes`
    are what its user should know.
    """

    params: dict[str, Any]
    stats: dict[str, Any] = field(default_factory=dict)
    embedding: Floats | None = None
    obs: dict[str, Any] = field(default_factory=dict)
    obsm: dict[str, Floats] = field(default_factory=dict)
    graph: Graph | None = None
    rep: Floats | None = None
    notes: Notes = field(default_factory=list)


class Output:
    """The slots that a run will write, checked before it starts."""

    def __init__(
        self,
        inputs: Inputs[Cells],
        tool: str,
        key_added: str | None,
        *,
        copy: bool,
        name: str | None = None,
        record_suffix: str = "",
        also_read: Sequence[Source] = (),
    ) -> None:
        self.inputs, self.tool, self.copy = inputs, tool, copy
        self._read = [source for source in (*inputs.sources, *also_read) if source.is_stored]
        self.name = (name or tool) if key_added is None else key_added
        check_target(inputs.about.root, self.name, copy=copy)
        self.basis = f"X_{self.name}" if key_added is None else key_added
        self.record = self.name + record_suffix
        if not record_suffix:  # a map may replace the one that it started from
            self._read = [source for source in self._read if source.key != self.basis]
        written = {self.basis, f"{self.name}_distances", f"{self.name}_connectivities"}
        if not record_suffix and (lost := written & {source.key for source in inputs.sources}):
            raise ValueError(
                f"The result would overwrite {min(lost)!r}, which is one of its inputs. "
                "Choose another `key_added`."
            )

    def write(self, result: Result) -> Data | None:
        """Warn of its notes, store `result` in place of any earlier one, and return any copy."""
        warn_all([*result.notes, *on_collapse(result, self.tool)])
        data = self.inputs.about.root.data
        names = data.obs_names if is_mudata(data) else None
        rows, checksums = self.inputs.rows, self._fingerprints(result)
        target = writable(data, copy=self.copy)
        if names is not None:
            rows = take_rows(rows, rows_by_name(names, target.obs_names, "The result"), fill=-1)
        slots, record = self._lay_out(result, rows, target)
        record["fingerprints"] = storable(checksums)

        earlier = target.uns.get(self.record)
        changes: dict[tuple[str, str], Any] = {}
        for attribute, entries in slots.items():
            for key in recorded_slots(earlier, attribute):
                changes[attribute, key] = changes["uns", f"{key}_colors"] = _ABSENT
            changes |= {(attribute, key): values for key, values in entries.items()}
        _change(target, changes | {("uns", self.record): record})
        written = [f"{attribute}[{key!r}]" for attribute, keys in slots.items() for key in keys]
        log(f"added {', '.join([*written, f'uns[{self.record!r}]'])}")
        return target if self.copy else None

    def _slot(self, what: str) -> str:
        return f"{self.name}_{what}" if what else self.name

    def _fingerprints(self, result: Result) -> dict[str, Any]:
        """Describe all that was read, and the first slot that has numbers for every cell."""
        slots = [] if result.embedding is None else [("obsm", self.basis, result.embedding)]
        for attribute, entries in (("obsm", result.obsm), ("obs", result.obs)):
            slots += [(attribute, self._slot(what), x) for what, x in entries.items()]
        first = ((at, key, self.inputs.spread(x)) for at, key, x in slots)
        return fingerprints(self._read, next(first, None))

    def _lay_out(
        self, result: Result, rows: Ints, target: Data
    ) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
        in_order = len(rows) == len(self.inputs.cells) and (rows == np.arange(len(rows))).all()

        def spread(entries: Mapping[str, Any]) -> dict[str, Any]:
            order = None if in_order else rows
            return {self._slot(what): take_rows(x, order) for what, x in entries.items()}

        slots = {"obs": spread(result.obs), "obsm": spread(result.obsm), "obsp": {}}
        params = dict(result.params)
        record = {"tool": self.tool, "format_version": FORMAT_VERSION, "params": params}
        record |= {"views": self.inputs.names, "frames": self.inputs.frames()}
        record |= {"n_cells": len(self.inputs.cells), **result.stats}
        if result.embedding is not None:
            slots["obsm"][self.basis] = take_rows(result.embedding.astype(np.float32), rows)
            record["basis"] = self.basis
        if result.graph is not None:
            for what in ("distances", "connectivities"):
                record[f"{what}_key"] = f"{self.name}_{what}"
                slots["obsp"][f"{self.name}_{what}"] = _spread_graph(
                    getattr(result.graph, what), rows
                )
            params.setdefault("method", "umap")
            params["metric"] = "euclidean"
            if not _is_complete(target.obsm.get(params.get("use_rep", ""))):
                params["use_rep"] = self._graph_rep(result, rows, slots["obsm"])
        record["slots"] = {attribute: list(keys) for attribute, keys in slots.items() if keys}
        return slots, storable(record)

    def _graph_rep(self, result: Result, rows: Ints, obsm: dict[str, Any]) -> str:
        """Name a NaN-free entry of `obsm`, which scanpy's UMAP reads, and add one if need be."""
        if _is_complete(obsm.get(self.basis)):
            return self.basis
        rep = result.embedding if result.rep is None else result.rep
        obsm[f"{self.name}_rep"] = take_rows(np.asarray(rep, np.float32), rows, fill=0)
        return f"{self.name}_rep"


def on_collapse(result: Result, tool: str) -> Notes:
    """Note a map that has collapsed. A query's has not, even if its cells are of one tight type."""
    if (
        result.embedding is None
        or tool == "project"
        or not (shape := collapse_of(result.embedding))
    ):
        return []
    graph = " If the neighbour graph is barely connected, raise `n_neighbors`."
    other = "a larger `perplexity`" if tool == "multisne" else "`tl.multisne`"
    return [
        f"The map of `tl.{tool}` has collapsed: most cells lie on {shape}, so it shows little "
        f"of their structure.{graph if 'n_neighbors' in result.params else ''} Remove any extreme "
        f"outliers and duplicated cells, or use {other}."
    ]


def check_target(part: Part, name: Any, *, copy: bool) -> None:
    """Check that a part can take slots called `name`, and be saved with them."""
    data = part.data
    if not isinstance(name, str) or name in ("", ".", "..") or "/" in name or "\\" in name:
        raise ValueError(
            f"`key_added` must be a name without a slash, not {name!r}. An object with such a key "
            "could not be saved and read back."
        )
    for modality in modalities(data):
        if name == modality or name.startswith(f"{modality}:"):
            raise ValueError(
                f"MuData keeps the name {name!r} for its modality {modality!r}, and `update()` would "
                "overwrite the result. Choose another `key_added`."
            )
    if data.is_view and data.isbacked and (is_mudata(data) or not copy):
        raise ValueError(
            "A result cannot be stored in a subset of a backed object. Load the subset into "
            "memory first (`.to_memory()` for an AnnData)."
        )


def add_embeddings(part: Part, embeddings: Mapping[str, Floats]) -> None:
    """Add plain entries to a part's `obsm`, given with one row for each of its cells."""
    names = part.data.obs_names
    target = writable(part.data, copy=False)
    rows = rows_by_name(names, target.obs_names, "The result")
    _change(target, {("obsm", key): take_rows(x, rows) for key, x in embeddings.items()})


@dataclass(frozen=True)
class Prepared:
    """New `views` for an AnnData, their `record` under its `name`, and the slots that they outdate."""

    part: Part
    views: Mapping[str, Floats]
    name: str
    record: dict[str, Any]
    outdated: Sequence[tuple[str, str]] = ()


def add_views(tool: str, prepared: Sequence[Prepared]) -> None:
    """Add entries to `obsm` that count as the user's own, and their records: all of them, or none."""
    with ExitStack() as undo:
        for own in prepared:
            record = storable({"tool": tool, "format_version": FORMAT_VERSION, **own.record})
            changes: dict[tuple[str, str], Any] = dict.fromkeys(own.outdated, _ABSENT)
            changes |= {("obsm", key): x for key, x in own.views.items()}
            _apply(writable(own.part.data, copy=False), changes | {("uns", own.name): record}, undo)
        undo.pop_all()


def _change(target: Data, changes: Mapping[tuple[str, str], Any]) -> None:
    """Set or remove entries, by attribute and key: all of them or, if interrupted, none."""
    with ExitStack() as undo:
        _apply(target, changes, undo)
        undo.pop_all()


def _apply(target: Data, changes: Mapping[tuple[str, str], Any], undo: ExitStack) -> None:
    for (attribute, key), value in changes.items():
        holder = getattr(target, attribute)
        is_there = key in holder  # a lazily opened `obs` has no `get` in anndata 0.12.0
        undo.callback(_put, holder, key, holder[key] if is_there else _ABSENT)
        _put(holder, key, value)


def _put(holder: Any, key: str, value: Any) -> None:
    if value is not _ABSENT:
        holder[key] = value
    elif key in holder:
        del holder[key]


def storable(value: Any) -> Any:
    """Return `value` as it comes back from h5ad, h5mu and zarr, without what they cannot hold."""
    if isinstance(value, Mapping):
        converted = {str(key): storable(item) for key, item in value.items()}
        return {key: item for key, item in converted.items() if item is not None}
    if isinstance(value, list | tuple | np.ndarray):
        array = np.array(value)
        return array.astype(object) if array.dtype.kind == "U" else array
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)
    return value if isinstance(value, str | int | float) else None


def _is_complete(matrix: Any) -> bool:
    is_float = isinstance(matrix, np.ndarray) and matrix.dtype.kind == "f"
    return is_float and bool(np.isfinite(matrix).all())


def _spread_graph(matrix: sparse.csr_matrix, rows: Ints) -> sparse.csr_matrix:
    """Renumber a graph for the object's cells, keeping explicit zeros."""
    position = np.full(matrix.shape[0], -1, np.int32)
    position[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    edges = matrix.tocoo()
    row, column = position[edges.row], position[edges.col]
    kept = (row >= 0) & (column >= 0)
    return sparse.csr_matrix((edges.data[kept], (row[kept], column[kept])), shape=(len(rows),) * 2)
