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
                f"The map was made with {view.metric!r} distance in {view.key!r}, but new cells "
                "are matched to the reference by Euclidean distance there, so their neighbours "
                "may differ."
            )
            frames[str(place)] = describe_views(open_sources(data, [source]))["frames"]["0"]
    return {**record, "frames": frames}


def read_as_recorded(data: Data, record: Mapping[str, Any]) -> Inputs[Cells]:
    """Read again all the views of a run, in the run's own frames."""
    places, sources, moments = _matching(data, record, {}, "reference", {})
    if lost := [str(name) for place, name in enumerate(record["views"]) if place not in places]:
        raise _checks.UnknownKeyError(
            f"The reference no longer has {', '.join(lost)}, which its map was made from and which "
            "is needed to place new cells. Restore what is missing, or make the map again."
        )
    return open_sources(data, sources, moments)


def check_renamed(record: Mapping[str, Any], renamed: Any) -> None:
    """Check that the user's `keys` maps views of the run to keys of the query."""
    keys = [view.key for view in stored_views(record)]
    if not isinstance(renamed, Mapping):
        raise TypeError(
            "`keys` must be a dict from the reference's name for each embedding to the query's, "
            "such as `{'rna:X_pca': 'X_pca'}`."
        )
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
            "The query has no cells in any of the embeddings that the map was made from: "
            f"{', '.join(keys)}. Add them to its `.obsm` in the reference's coordinates, as "
            "`sc.tl.ingest` does. If the query has them under other names, give those in `keys`."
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
                f"The map was made from {view.key!r} as a neighbour graph, so there are no "
                "coordinates to find new cells in. Make the map again from embeddings such as "
                "`X_pca`, with `tl.multisne`, `tl.dreams` or `tl.locomds`."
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
                f"{whole.name!r} has {width_of(whole)} columns in the {role}, and had "
                f"{frame['width']} when the map was made. New cells can only be placed in the "
                "coordinates that the map was made from, which `sc.tl.ingest` or the reference's "
                "own model can give them."
            )
        places.append(place)
        name = whole.name if view.key in renamed else str(record["views"][place])
        sources.append(replace(whole, name=name, columns=np.asarray(frame["columns"])))
        moments.append(Moments(record["n_cells"], np.asarray(frame["centre"]), frame["scale"]))
    return places, sources, moments
