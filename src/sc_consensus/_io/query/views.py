"""The views of a stored run, read again from the reference or from a query."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks
from ..._feedback import log, warn
from ...core.base.views import Cells, Moments
from ..base.containers import Data, check_container
from ..base.matrices import is_sparse
from ..choose.choice import frames_of, stored_views
from ..choose.keys import Source, View, resolve_one
from ..read.views import Inputs, open_sources
from ..store.stored import describe_views, width_of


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


def check_renamed(record: Mapping[str, Any], renamed: Any) -> None:
    """Check that the user's `keys` maps views of the run to keys of the query."""
    keys = [view.key for view in stored_views(record)]
    if not isinstance(renamed, Mapping):
        raise TypeError("`keys` must map the reference's views to the query's, as a dict.")
    for key in renamed.keys() - set(keys):
        raise _checks.unknown("view of the reference's map called", key, keys)


def read_query(
    data: Data,
    record: Mapping[str, Any],
    renamed: Mapping[str, str],
    supplied: Mapping[str, Source],
    only: Sequence[int] | None = None,
) -> tuple[Inputs[Cells], list[int]]:
    """Read those views of a run that other cells have or are `supplied`, and say which they are."""
    keys = [view.key for view in stored_views(record)]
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
        if width_of(whole) != frame["width"]:
            raise ValueError(
                f"{whole.name!r} has {width_of(whole)} columns in the {role}, and had {frame['width']} "
                "when the map was made. Both must be in the same coordinates."
            )
        places.append(place)
        name = whole.name if view.key in renamed else str(record["views"][place])
        sources.append(replace(whole, name=name, columns=np.asarray(frame["columns"])))
        moments.append(Moments(record["n_cells"], np.asarray(frame["centre"]), frame["scale"]))
    return places, sources, moments
