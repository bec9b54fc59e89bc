"""The views of a stored run, read again from the reference or from a query."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks
from ..._feedback import log, warn
from ...core.base.views import Cells, Moments
from ..base.matrices import is_sparse
from ..choose.keys import View, find, resolve, stored_views
from ..choose.sources import Source
from ..describe.description import Description
from ..describe.records import Record, frames_of
from ..read.inputs import Inputs, open_sources


def with_coordinates(about: Description, record: Record) -> Record:
    """Return a record whose dense views are Euclidean, where a run only searched them for neighbours."""
    frames = dict(record["frames"])
    for place, view in enumerate(stored_views(record)):
        if not frames[str(place)].get("graph") or view.dims is None:
            continue
        source = resolve(about, replace(view, metric="euclidean"))
        if not is_sparse(source.matrix):
            warn(
                f"The map was made with {view.metric!r} distance in {view.key!r}, but new cells "
                "are matched to the reference by Euclidean distance there, so their neighbours "
                "may differ."
            )
            frames[str(place)] = open_sources(about, [source]).frames()["0"]
    return {**record, "frames": frames}


def read_as_recorded(about: Description, record: Record) -> Inputs[Cells]:
    """Read again all the views of a run, in the run's own frames."""
    _check_coordinates(record)
    found = [find(about, View(view.key, dims=slice(None))) for view in stored_views(record)]
    places, sources, moments = _in_recorded_frames(record, found, "reference")
    if lost := [str(name) for place, name in enumerate(record["views"]) if place not in places]:
        raise _checks.UnknownKeyError(
            f"The reference no longer has {', '.join(lost)}, which its map was made from and which "
            "is needed to place new cells. Restore what is missing, or make the map again."
        )
    return open_sources(about, sources, moments)


def check_renamed(record: Record, renamed: Any) -> None:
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
    about: Description,
    record: Record,
    renamed: Mapping[str, str],
    supplied: Sequence[Source | None],
    only: Sequence[int] | None = None,
) -> tuple[Inputs[Cells], list[int]]:
    """Read the sources that `query_sources` has `supplied`, and say which of a run's views they are."""
    keys = [view.key for view in stored_views(record)]
    places, sources, moments = _in_recorded_frames(record, supplied, "query", renamed, only)
    inputs = open_sources(about, sources, moments) if places else None
    if inputs is None or not len(inputs.cells):
        raise _checks.UnknownKeyError(
            "The query has no cells in any of the embeddings that the map was made from: "
            f"{', '.join(keys)}. Add them to its `.obsm` in the reference's coordinates, as "
            "`sc.tl.ingest` does. If the query has them under other names, give those in `keys`."
        )
    return inputs, places


def _check_coordinates(record: Record) -> None:
    """Refuse a run that read any view as a neighbour graph."""
    for frame in frames_of(record):
        if frame.get("graph"):
            raise ValueError(
                f"The map was made from {str(frame['key'])!r} as a neighbour graph, so there are no "
                "coordinates to find new cells in. Make the map again from embeddings such as "
                "`X_pca`, with `tl.multisne`, `tl.dreams` or `tl.locomds`."
            )


def _in_recorded_frames(
    record: Record,
    found: Sequence[Source | None],
    role: str,
    renamed: Container[str] = (),
    only: Sequence[int] | None = None,
) -> tuple[list[int], list[Source], list[Moments]]:
    """Return which of a run's views were `found`, their sources, and the run's moments for them."""
    places, sources, moments = [], [], []
    for place, (view, frame, whole) in enumerate(
        zip(stored_views(record), frames_of(record), found, strict=True)
    ):
        if only is not None and place not in only:
            continue
        if whole is None:
            log(f"the {role} has no {view.key}")
            continue
        if whole.width != frame["width"]:
            raise ValueError(
                f"{whole.name!r} has {whole.width} columns in the {role}, and had "
                f"{frame['width']} when the map was made. New cells can only be placed in the "
                "coordinates that the map was made from, which `sc.tl.ingest` or the reference's "
                "own model can give them."
            )
        places.append(place)
        columns = np.asarray(frame["columns"])
        name = whole.name if view.key in renamed else str(record["views"][place])
        sources.append(replace(whole, alias=name, columns=columns, metric=view.metric))
        moments.append(Moments(record["n_cells"], np.asarray(frame["centre"]), frame["scale"]))
    return places, sources, moments
