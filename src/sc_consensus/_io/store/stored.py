"""Reading back what our tools stored, perhaps in an earlier release."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _checks
from ...core.base.arrays import Floats
from ...core.base.views import Cells, Views
from ..base.containers import Data, check_container
from ..base.matrices import loaded_record
from ..base.slots import FORMAT_VERSION, is_our_map, is_ours
from ..choose.keys import Source
from ..read.views import Inputs
from .changes import warn_of_change


def describe_views(inputs: Inputs[Cells]) -> dict[str, Any]:
    """Return the names of the views, and what it takes to read other cells in the same way."""
    graphs = inputs.views.links if isinstance(inputs.views, Views) else {}
    frames = {
        str(place): {
            "key": source.key,
            "width": width_of(source),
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
            f"`uns[{key!r}]` holds no result. Run `sct.tl.{rerun}` first. If the object was "
            "concatenated since, run it again, because concatenation drops `uns`. Results in this "
            f"object: {', '.join(others) or 'none'}."
        )
    check_version(data, key)
    return loaded_record(record)


def check_version(data: Data, key: str) -> None:
    """Refuse a result that a later release wrote in a format unknown here."""
    record = data.uns.get(key)
    if is_ours(record) and int(record["format_version"]) > FORMAT_VERSION:
        raise ValueError(
            f"`uns[{key!r}]` was written by a newer sc_consensus: it has format_version "
            f"{record['format_version']}, and this version reads up to {FORMAT_VERSION}. Upgrade "
            "sc-consensus, or rerun the tool."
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


def width_of(source: Source) -> int:
    return int(np.prod(source.matrix.shape[1:]))
