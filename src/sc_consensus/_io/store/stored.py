"""Reading back what our tools stored, perhaps in an earlier release."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks
from ..._feedback import log, warn
from ...core.base.arrays import Floats
from ...core.base.views import Cells, Moments, Views
from ..base.containers import Data, check_container
from ..base.matrices import is_sparse, loaded_record
from ..base.slots import FORMAT_VERSION, is_our_map, is_ours
from ..choose.choice import frames_of, stored_views
from ..choose.keys import Source, View, resolve_one
from ..read.views import Inputs, open_sources
from .changes import warn_of_change


def describe_views(inputs: Inputs[Cells]) -> dict[str, Any]:
    """Return the names of the views, and what it takes to read other cells in the same way."""
    graphs = inputs.views.links if isinstance(inputs.views, Views) else {}
    frames = {
        str(place): {
            "key": source.key,
            "width": _width(source),
            "columns": source.columns,
            "metric": source.metric,
            "centre": moments.centre,
            "scale": moments.scale,
            "graph": place in graphs or None,
        }
        for place, (source, moments) in enumerate(zip(inputs.sources, inputs.moments, strict=True))
    }
    return {"views": inputs.names, "frames": frames, "n_cells": len(inputs.cells)}


def stored_result(data: Data, key: str, rerun: str) -> Mapping[str, Any]:
    """Return `uns[key]`, or raise an error that says to run the tool `rerun`."""
    check_container(data)
    record = data.uns.get(key)
    if not is_ours(record):
        others = [name for name, entry in data.uns.items() if is_ours(entry)]
        raise _checks.UnknownKeyError(
            f"`uns[{key!r}]` holds no result. Run `sct.tl.{rerun}` first, or again if the object was "
            f"concatenated, which drops `uns`. Results here: {', '.join(others) or 'none'}."
        )
    check_version(data, key)
    return loaded_record(record)


def check_version(data: Data, key: str) -> None:
    """Refuse a result that a later release wrote in a format unknown here."""
    record = data.uns.get(key)
    if is_ours(record) and int(record["format_version"]) > FORMAT_VERSION:
        raise ValueError(
            f"`uns[{key!r}]` has format_version {record['format_version']}, and this sc_consensus "
            f"reads up to {FORMAT_VERSION}. Upgrade sc-consensus, or rerun the tool."
        )


def check_result(data: Data, key: str) -> None:
    """Refuse a result in an unknown format, and warn of one that is out of date."""
    check_version(data, key)
    warn_of_change(data, key)


def shown_result(data: Data, key: str, rerun: str) -> Mapping[str, Any]:
    """Do as `stored_result`, and warn if the result is out of date."""
    record = stored_result(data, key, rerun)
    warn_of_change(data, key)
    return record


def stored_basis(data: Data, key: str, rerun: str) -> str:
    """Return the entry of `obsm` with a run's map, even if `uns` is gone."""
    check_container(data)
    record = data.uns.get(key)
    for basis in (str(record.get("basis")) if is_ours(record) else f"X_{key}", key):
        if basis in data.obsm:
            return basis
    raise _checks.UnknownKeyError(
        f"There is no map {key!r} in `.obsm`. Run `sct.tl.{rerun}` first."
    )


def first_map(data: Data) -> str:
    """Return LoCoMDS's map, or else the first of ours."""
    check_container(data)
    maps = sorted(
        (key for key in data.obsm if is_our_map(data, key)), key=lambda key: key != "X_locomds"
    )
    return maps[0] if maps else stored_basis(data, "locomds", "locomds")


def stored_matrix(data: Data, key: str, entry: str, rerun: str) -> tuple[Floats, list[str]]:
    """Return a cells × views diagnostic and its views' names, numbered if `uns` is gone."""
    check_container(data)
    check_result(data, key)
    if entry not in data.obsm:
        raise _checks.UnknownKeyError(f"There is no `obsm[{entry!r}]`. Run `sct.tl.{rerun}` first.")
    matrix = np.asarray(data.obsm[entry])
    names = [str(name) for name in np.asarray(data.uns.get(key, {}).get("views", []))]
    if len(names) != matrix.shape[1]:
        names = [f"view {place + 1}" for place in range(matrix.shape[1])]
    return matrix, names


def with_coordinates(data: Data, record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a record whose dense views are Euclidean, where a run only searched them for neighbours."""
    frames = dict(record["frames"])
    for place, view in enumerate(stored_views(record)):
        if not frames[str(place)].get("graph") or view.dims is None:
            continue
        source = resolve_one(data, replace(view, metric="euclidean"))
        if not is_sparse(source.matrix):
            warn(
                f"New cells are matched in {view.key!r} by Euclidean distance, not {view.metric!r}."
            )
            frames[str(place)] = describe_views(open_sources(data, [source]))["frames"]["0"]
    return {**record, "frames": frames}


def read_as_recorded(data: Data, record: Mapping[str, Any]) -> Inputs[Cells]:
    """Read again all the views of a run, in the run's own frames."""
    places, sources, moments = _matching(data, record, {}, "reference", {})
    if lost := [str(name) for place, name in enumerate(record["views"]) if place not in places]:
        raise _checks.UnknownKeyError(
            f"The reference no longer has {', '.join(lost)}, which its map was made from. Restore "
            "them, or make the map again."
        )
    return open_sources(data, sources, moments)


def read_query(
    data: Data,
    record: Mapping[str, Any],
    renamed: Mapping[str, str],
    supplied: Mapping[str, Source],
    only: Sequence[int] | None = None,
) -> tuple[Inputs[Cells], list[int]]:
    """Read those views of a run that other cells have or are `supplied`, and say which they are."""
    keys = [view.key for view in stored_views(record)]
    if not isinstance(renamed, Mapping):
        raise TypeError("`keys` must map the reference's views to the query's, as a dict.")
    for key in renamed.keys() - set(keys):
        raise _checks.unknown("view of the reference's map called", key, keys)
    places, sources, moments = _matching(data, record, renamed, "query", supplied, only)
    inputs = open_sources(data, sources, moments) if places else None
    if inputs is None or not len(inputs.cells):
        raise _checks.UnknownKeyError(
            f"The query has no cells in any of the map's views: {', '.join(keys)}. Add them in the "
            "reference's coordinates, as `sc.tl.ingest` does, or say in `keys` what they are called."
        )
    return inputs, places


def _matching(
    data: Data,
    record: Mapping[str, Any],
    renamed: Mapping[str, str],
    role: str,
    supplied: Mapping[str, Source],
    only: Sequence[int] | None = None,
) -> tuple[list[int], list[Source], list[Moments]]:
    """Return which of a run's views `data` has, their sources, and the run's moments for them."""
    check_container(data)
    places, sources, moments = [], [], []
    for place, (view, frame) in enumerate(
        zip(stored_views(record), frames_of(record), strict=True)
    ):
        if only is not None and place not in only:
            continue
        if frame.get("graph"):
            raise ValueError(
                f"The map was made from the neighbours in {view.key!r}, which has no coordinates to "
                "find new cells in. Make it from embeddings such as `X_pca`, with `tl.multisne`, "
                "`tl.dreams` or `tl.locomds`."
            )
        key = renamed.get(view.key, view.key)
        try:
            whole = (
                replace(supplied[view.key], metric=view.metric)
                if view.key in supplied
                else resolve_one(data, View(key, dims=slice(None), metric=view.metric))
            )
        except _checks.UnknownKeyError:
            if view.key in renamed:
                raise
            log(f"the {role} has no {key}")
            continue
        if _width(whole) != frame["width"]:
            raise ValueError(
                f"{whole.name!r} has {_width(whole)} columns in the {role}, and had {frame['width']} "
                "when the map was made. Both must be in the same coordinates."
            )
        places.append(place)
        name = whole.name if view.key in renamed else str(record["views"][place])
        sources.append(replace(whole, name=name, columns=np.asarray(frame["columns"])))
        moments.append(Moments(record["n_cells"], np.asarray(frame["centre"]), frame["scale"]))
    return places, sources, moments


def _width(source: Source) -> int:
    return int(np.prod(source.matrix.shape[1:]))
