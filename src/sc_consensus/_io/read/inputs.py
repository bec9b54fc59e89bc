"""From sources to checked, aligned and standardised views."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from ... import _checks
from ..._feedback import log
from ...core.base.arrays import Bools, Floats, Ints
from ...core.base.families import Families
from ...core.base.parallel import threads
from ...core.base.views import Cells, Moments, Views
from ..base.containers import take_rows
from ..base.matrices import FEWEST_CELLS, is_dask, is_sparse, surveyed
from ..choose.sources import Source, families_of
from ..describe.description import Description
from .graphs import load_links
from .whole import load

_MOST_DENSE = 50_000_000  # numbers, which take a gigabyte to load

V = TypeVar("V", bound=Cells, covariant=True)


@dataclass(frozen=True)
class Inputs(Generic[V]):
    """The views of those `cells` of the object that are in at least one, and where each came from."""

    about: Description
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
        is_representation = np.array([source.role == "representation" for source in self.sources])
        owners = Counter(source.modality for source in self.sources)
        alone = [
            source.modality is not None and owners[source.modality] == 1 and not source.is_named_map
            for source in self.sources
        ]
        return is_representation | (np.array(alone) & is_representation.any())

    @property
    def are_modalities(self) -> bool:
        """Whether the views are several measurements, and not maps of one."""
        return len(set(self.families.of_view[self.measurements])) > 1

    @property
    def families(self) -> Families:
        """Which views are normalisations of the same counts."""
        return families_of(self.sources)

    def view_weights(self, weights: Any) -> Floats:
        """Check `weights`, which has one for each view, or one for all normalisations together."""
        families, present = self.families, self.views.present
        is_equal = self.are_modalities and (weights is None or isinstance(weights, str))
        is_listed = isinstance(weights, list | tuple) or np.ndim(weights) == 1
        if is_equal or (is_listed and len(weights) == len(families.firsts)):
            return families.spread(_checks.view_weights(weights, present[:, families.firsts]))
        return _checks.view_weights(weights, present)

    @property
    def rows(self) -> Ints:
        """The row in the views of each cell of the object, or -1."""
        rows = np.full(self.about.n_cells, -1)
        rows[self.cells] = np.arange(len(self.cells))
        return rows

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return a result with a row for every cell of the object: NaN, or False, if it has none."""
        return take_rows(values, self.rows)

    def as_source(self, entry: str, embedding: Floats) -> Source:
        """Return a map of these cells as a view that can be read like any other, and is not stored."""
        root, sample = self.about.root, self.about.sample
        matrix = np.full((len(root.cell_names), embedding.shape[1]), np.nan, np.float32)
        matrix[self.cells if sample is None else sample[self.cells]] = embedding
        return Source(root, entry, matrix, np.arange(embedding.shape[1]), is_stored=False)

    def restricted_to(self, matrix: Floats, name: str) -> "Inputs[Views]":
        """Leave out the cells whose row of another matrix is missing."""
        known = np.flatnonzero(~np.isnan(matrix[self.cells, 0]))
        views = self.views.take(known)
        for view, count in zip(self.names, views.present.sum(axis=0), strict=True):
            if count < FEWEST_CELLS:
                raise ValueError(
                    f"{view!r} shares only {count} cells with {name}, too few to compare them. "
                    "Leave it out of `keys`."
                )
        return Inputs(self.about, self.sources, self.moments, self.cells[known], views)

    def check_linked(self) -> None:
        """Check that the views are joined to each other by shared cells."""
        present = self.views.present
        if present.all():
            return
        overlap = np.array([present[has].any(axis=0) for has in present.T])
        n_groups, group = connected_components(overlap, directed=False)
        if n_groups > 1:
            names = np.array(self.names)
            raise ValueError(
                f"{', '.join(names[group == 0])} and {', '.join(names[group > 0])} share no cells, "
                "so they cannot be combined. Check that the same cell has the same name "
                "(`obs_names`) in each."
            )

    def frames(self) -> dict[str, dict[str, Any]]:
        """Return, by each view's position, what it takes to read other cells in the same way."""
        graphs = self.views.links if isinstance(self.views, Views) else {}
        return {
            str(place): {
                "key": source.key,
                "width": source.width,
                "columns": source.columns,
                "metric": source.metric,
                "centre": moments.centre,
                "scale": moments.scale,
                "graph": place in graphs or None,
            }
            for place, (source, moments) in enumerate(zip(self.sources, self.moments, strict=True))
        }


def load_sources(
    about: Description,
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
                links[place] = load_links(source, about.n_cells, neighbors)
                x, survey = surveyed(links[place].stand_ins(), "euclidean")
        else:
            x, survey = load(about, source)
        moments.append(frames[place] if frames else _usable(source, survey.moments))
        arrays.append(moments[-1].standardise(x))
    views = replace(Views.of(arrays), links=links)
    cells = np.flatnonzero(views.present.any(axis=1))
    return Inputs(about, sources, moments, cells, views.keep(cells))


def _is_better_searched(source: Source) -> bool:
    n_numbers = source.matrix.shape[0] * len(source.columns)
    return source.metric != "euclidean" and is_sparse(source.matrix) and n_numbers > _MOST_DENSE


def open_sources(
    about: Description, sources: list[Source], frames: Sequence[Moments] | None = None
) -> Inputs[Cells]:
    """Do as `load_sources`, but leave Dask arrays where they are."""
    if any(s.is_graph for s in sources) or not any(is_dask(s.matrix) for s in sources):
        return load_sources(about, sources, frames)
    from .blocked import BlockedViews, cut_into_blocks, survey_blocks

    blocks, metrics = cut_into_blocks(sources), [source.metric for source in sources]
    surveys, present, counts = survey_blocks(blocks, metrics)
    moments = []
    for place, (source, survey) in enumerate(zip(sources, surveys, strict=True)):
        survey.check(source.name)
        moments.append(frames[place] if frames else _usable(source, survey.moments))
    cells = np.flatnonzero(present.any(axis=1))
    views = BlockedViews(blocks, counts, metrics, moments, present[cells])
    return Inputs(about, sources, moments, cells, views)


def _usable(source: Source, moments: Moments) -> Moments:
    if not source.has_dims and source.columns[:1].any():
        log(
            f"leaving out the trivial column 0 of {source.name}, which is the diffusion map's "
            "steady state"
        )
    if moments.count < FEWEST_CELLS:
        raise ValueError(
            f"{source.name!r} has {moments.count} cells, and at least {FEWEST_CELLS} are needed. "
            "Use more cells, or leave this view out."
        )
    if moments.scale == 0:
        raise ValueError(
            f"{source.name!r} is constant: all cells are at one point. Leave it out of `keys`."
        )
    return moments
