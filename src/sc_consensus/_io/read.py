"""From an object to checked, aligned and standardised views."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._feedback import warn
from ..core.arrays import Bools, Floats, Ints
from ..core.joint.graph import joint_graph
from ..core.joint.signal import Signal
from ..core.links import Links
from ..core.mosaic import filled, side_by_side
from ..core.parallel import threads
from ..core.views import Cells, Moments, Views
from .containers import Data, check_container, take_rows
from .defaults import announced, embedding_keys, main_keys, map_keys
from .graphs import load_links
from .keys import Key, Keys, Source, listed, resolve, resolve_one
from .matrices import is_dask, is_sparse, load, surveyed

_FEWEST_CELLS = 3
_MOST_DENSE = 50_000_000  # numbers, which take a gigabyte to load

V = TypeVar("V", bound=Cells, covariant=True)


@dataclass(frozen=True)
class Inputs(Generic[V]):
    """The views of the `cells` of `data` that are in at least one, and where each came from."""

    data: Data
    sources: list[Source]
    moments: list[Moments]
    cells: Ints
    views: V

    @property
    def names(self) -> list[str]:
        """The views' names."""
        return [source.name for source in self.sources]

    @property
    def measurements(self) -> Bools:
        """Whether each view is a representation or, beside one, all that its modality gives."""
        wide = np.array([source.role == "representation" for source in self.sources])
        owners = Counter(source.modality for source in self.sources)
        alone = [
            source.modality is not None and owners[source.modality] == 1 and not source.is_picture
            for source in self.sources
        ]
        return wide | (np.array(alone) & wide.any())

    @property
    def rows(self) -> Ints:
        """The row in the views of each cell of `data`, or -1."""
        rows = np.full(self.data.n_obs, -1)
        rows[self.cells] = np.arange(len(self.cells))
        return rows

    def restricted_to(self, matrix: Floats, name: str) -> "Inputs[Views]":
        """Leave out, with a warning, the cells whose row of another matrix is missing."""
        known = np.flatnonzero(~np.isnan(matrix[self.cells, 0]))
        views = self.views.take(known)
        for view, count in zip(self.names, views.present.sum(axis=0), strict=True):
            if count < _FEWEST_CELLS:
                raise ValueError(
                    f"{view!r} shares only {count} cells with {name}. Leave it out of `keys`."
                )
        if len(known) < len(self.cells):
            warn(
                f"{len(self.cells) - len(known):,} cells are missing from {name}, and are left out."
            )
        return Inputs(self.data, self.sources, self.moments, self.cells[known], views)


def read_views(
    data: Data,
    keys: Keys,
    *,
    main: bool = False,
    neighbors: int = 0,
    linked: bool = True,
    fewest_views: int = 1,
    quiet: bool = False,
) -> Inputs[Views]:
    """Load views into memory. `linked` views must be joined to each other by shared cells.

    With `main`, the default keys are the main representations alone. A tool that needs only so many
    `neighbors` of each cell, and no coordinates, can take graphs.
    """
    keys = announced(data, main_keys(data)) if main and keys is None else keys
    inputs = load_sources(data, _resolve_enough(data, keys, fewest_views), neighbors=neighbors)
    _check_fit(inputs, linked=linked)
    if not quiet:
        warn_of_absent(inputs)
    return inputs


def read_cells(data: Data, keys: Keys, *, fewest_views: int = 1) -> Inputs[Cells]:
    """Do as `read_views`, but leave Dask arrays where they are."""
    inputs = open_sources(data, _resolve_enough(data, keys, fewest_views))
    _check_fit(inputs, linked=True)
    warn_of_absent(inputs)
    return inputs


def load_sources(
    data: Data,
    sources: list[Source],
    frames: Sequence[Moments] | None = None,
    *,
    neighbors: int = 0,
) -> Inputs[Views]:
    """Load sources, and standardise them by their own moments or by a reference's `frames`."""
    arrays, moments, links = [], [], {}
    for place, source in enumerate(sources):
        if neighbors and (source.is_graph or _is_better_searched(source)):
            with threads(1):
                links[place] = load_links(source, data.n_obs, neighbors)
                x, survey = surveyed(links[place].stand_ins(), "euclidean")
        else:
            x, survey = load(source)
        moments.append(frames[place] if frames else _usable(source, survey.moments))
        arrays.append(moments[-1].standardise(x))
    views = replace(Views.of(arrays), links=links)
    cells = np.flatnonzero(views.present.any(axis=1))
    return Inputs(data, sources, moments, cells, views.keep(cells))


def _is_better_searched(source: Source) -> bool:
    n_numbers = source.matrix.shape[0] * len(source.columns)
    return source.metric != "euclidean" and is_sparse(source.matrix) and n_numbers > _MOST_DENSE


def open_sources(
    data: Data, sources: list[Source], frames: Sequence[Moments] | None = None
) -> Inputs[Cells]:
    """Do as `load_sources`, but leave Dask arrays where they are."""
    if any(s.is_graph for s in sources) or not any(is_dask(s.matrix) for s in sources):
        return load_sources(data, sources, frames)
    from .blocked import BlockedViews, cut_into_blocks, survey_blocks

    blocks, metrics = cut_into_blocks(sources), [source.metric for source in sources]
    surveys, present, counts = survey_blocks(blocks, metrics)
    moments = []
    for place, (source, survey) in enumerate(zip(sources, surveys, strict=True)):
        survey.check(source.name)
        moments.append(frames[place] if frames else _usable(source, survey.moments))
    cells = np.flatnonzero(present.any(axis=1))
    views = BlockedViews(blocks, counts, metrics, moments, present[cells])
    return Inputs(data, sources, moments, cells, views)


def read_matrix(data: Data, key: Key) -> tuple[str, Floats]:
    """Return a key's full name and its numbers in their own units, NaN for missing cells."""
    check_container(data)
    source = resolve_one(data, key, advise=False)
    return source.name, load(source)[0]


def read_reference(data: Data, use_rep: Keys) -> tuple[str, Floats]:
    """Return the name of the high-dimensional reference, and its standardised coordinates."""
    name, reference = read_reference_view(data, use_rep)
    return name, reference.arrays[0]


def read_reference_view(data: Data, use_rep: Keys, *, neighbors: int = 0) -> tuple[str, Views]:
    """Return the reference's name, and it as one view, which with `neighbors` may be a graph.

    Several keys, as a MuData has by default, stand side by side, modalities weighted by their signal.
    A cell that lacks some borrows them from its neighbours. A cell that lacks all has a NaN row.
    """
    keys = announced(data, main_keys(data)) if use_rep is None else use_rep
    inputs = load_sources(data, resolve(data, keys), neighbors=neighbors)
    _check_fit(inputs, linked=True)
    strengths = np.ones(len(inputs.sources))
    with threads(1):
        if inputs.measurements.sum() > 1:
            signal = Signal.of(inputs.views, np.random.default_rng(0))
            strengths = np.where(inputs.measurements, signal.strengths, 1)
        reference = Views.of([take_rows(side_by_side(inputs.views, strengths), inputs.rows)])
        if inputs.views.links:
            reference = replace(reference, links={0: _joint_links(inputs, strengths, neighbors)})
    return " + ".join(inputs.names), reference


def _joint_links(inputs: Inputs[Views], weights: Floats, k: int) -> Links:
    views = inputs.views
    if len(views) == 1:
        found = views.links[0].nearest(k)
    else:
        k = min(k, views.n_cells - 1)
        found = joint_graph(filled(views), views.present, weights, k, None).neighbors
    indices = inputs.cells[found.indices].astype(np.int32)
    return Links(inputs.data.n_obs, inputs.cells, indices, found.distances)


def read_with_reference(
    data: Data,
    keys: Keys,
    use_rep: Keys,
    *,
    fewest_views: int = 1,
    all_maps: bool = False,
    neighbors: int = 0,
) -> tuple[Inputs[Views], str, Views]:
    """Read embeddings and the reference that they show, for the cells that have both.

    The default keys are the object's embeddings, or with `all_maps` its maps and ours if there are
    any, without the reference itself.
    """
    chosen = main_keys(data) if use_rep is None else use_rep
    name, reference = read_reference_view(data, chosen, neighbors=neighbors)
    against = name.split(" + ")
    if keys is None:
        found = (all_maps and map_keys(data, with_results=True)) or embedding_keys(data)
        keys = announced(
            data, [key for key in found if key not in against] or found, against=against
        )
    elif use_rep is None:
        keys = listed(data, keys)
        named = [resolve_one(data, key, advise=False).key for key in keys]
        announced(data, named, against=against)
    inputs = read_views(data, keys, linked=False, fewest_views=fewest_views)
    inputs = inputs.restricted_to(reference.arrays[0], name)
    return inputs, name, reference.keep(inputs.cells)


def _resolve_enough(data: Data, keys: Keys, fewest: int) -> list[Source]:
    sources = resolve(data, keys)
    if len(sources) < fewest:
        raise ValueError(
            f"This tool compares at least {fewest} views, and got {len(sources)}: "
            f"{', '.join(source.name for source in sources)}. "
            "`sct.pp.candidates` makes more, and returns their keys."
        )
    return sources


def _usable(source: Source, moments: Moments) -> Moments:
    if moments.count < _FEWEST_CELLS:
        raise ValueError(
            f"{source.name!r} has {moments.count} cells, and at least {_FEWEST_CELLS} are needed. "
            "Use more cells, or leave this view out."
        )
    if moments.scale == 0:
        raise ValueError(
            f"{source.name!r} is constant: all cells are at one point. Leave it out of `keys`."
        )
    return moments


def warn_of_absent(inputs: Inputs[Cells]) -> None:
    """Warn if some cells are in no view."""
    if absent := inputs.data.n_obs - len(inputs.cells):
        warn(f"{absent:,} cells are missing from every view, and get NaN in the result.")


def _check_fit(inputs: Inputs[Cells], *, linked: bool) -> None:
    present = inputs.views.present
    if not linked or present.all():
        return
    overlap = np.array([present[has].any(axis=0) for has in present.T])
    n_groups, group = connected_components(overlap, directed=False)
    if n_groups > 1:
        names = np.array(inputs.names)
        raise ValueError(
            f"{', '.join(names[group == 0])} and {', '.join(names[group > 0])} share no cells, so "
            "nothing ties them together. Check that the same cell has the same name in each."
        )
