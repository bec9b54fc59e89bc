"""A map and its inputs, each in two dimensions and rotated to match the map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .. import _io
from ..core.base.arrays import Floats, principal_components
from ..core.base.views import MAP_WIDTH
from ._canvas import display_names
from ._scatter import read_layout

_OUTLYING = 0.2  # percent of cells at each end; a few cells of an LSI lie far beyond the rest
ONE_ROW = 4  # the most panels that stand side by side
_LANDSCAPE = 1.5  # a larger grid's width over its height


@dataclass(frozen=True)
class Panel:
    """An embedding of `width` columns, drawn in two. A cell that it lacks has a NaN row."""

    title: str
    layout: Floats
    width: int

    @property
    def heading(self) -> str:
        """The title, and what the picture leaves out."""
        return f"{self.title} (2 of {self.width} dimensions)" if self.width > 2 else self.title

    @property
    def bounds(self) -> Floats:
        """The corners of what to show: all of a map, or a representation without outliers."""
        tail = _OUTLYING if self.width > MAP_WIDTH else 0
        low, high = np.nanpercentile(self.layout, [tail, 100 - tail], axis=0)
        margin = (high - low) / 4
        ends = np.nanmin(self.layout, axis=0), np.nanmax(self.layout, axis=0)
        return np.array([np.maximum(low - margin, ends[0]), np.minimum(high + margin, ends[1])])


def inputs_of(about: _io.Description, source: _io.Source) -> list[_io.Source]:
    """Return the views that a map was made from, or else the object's default views."""
    _io.check_version(source.record_key, source.record)
    if source.record is None:
        others = _io.without(_io.defaults.inputs(about), [source])
        return [replace(own, metric="euclidean") for own in others]
    found = (_drawable(about, view, source.part) for view in _io.stored_views(source.record))
    return [own for own in found if own]


def _drawable(about: _io.Description, view: _io.View, part: _io.Part) -> _io.Source | None:
    """Return a stored view if it has coordinates, or what its entry has become, or None."""
    found = (_io.find(about, own, within=part) for own in (view, _io.View(view.key)))
    return next((own for own in found if own and not own.is_graph), None)


def aligned_panels(
    about: _io.Description, lead: _io.Source, others: list[_io.Source]
) -> list[Panel]:
    """Return a map, then each of the `others` in two dimensions, rotated or mirrored to match it."""
    target = read_layout(about, lead)[:, :2]
    layouts, sources = [target], [lead]
    if others:
        inputs = _io.load_sources(about, _io.resolve_all(about, others))
        observed = map(inputs.views.observed, range(len(others)))
        layouts += [_aligned(x, inputs.cells[cells], target) for cells, x in observed]
        sources += inputs.sources
    titles = display_names([source.name for source in sources])
    return [
        Panel(title, layout, len(source.columns))
        for title, layout, source in zip(titles, layouts, sources, strict=True)
    ]


def balanced_columns(n_panels: int) -> int:
    """Return the width of a landscape grid that leaves few gaps."""
    nrows = 1 if n_panels <= ONE_ROW else max(2, round((n_panels / _LANDSCAPE) ** 0.5))
    return -(-n_panels // nrows)


def _aligned(x: Floats, cells: np.ndarray, target: Floats) -> Floats:
    flat, goal = principal_components(x, 2), target[cells]
    known = ~np.isnan(goal[:, 0])
    layout = np.full(target.shape, np.nan)
    turn = (
        orthogonal_procrustes(flat[known], goal[known] - goal[known].mean(axis=0))[0]
        if known.any()
        else np.eye(2)
    )
    layout[cells] = flat @ turn
    return layout
