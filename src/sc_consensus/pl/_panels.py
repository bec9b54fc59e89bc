"""A map and its inputs, each in two dimensions and rotated to match the map."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .. import _io
from .._io.choose.keys import resolve_one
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

    key: str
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


def consensus_maps(data: _io.Data) -> list[str]:
    """Return the maps of `tl.consensus_map`, that under its own name first."""
    _io.check_container(data)
    recorded = _io.recorded_maps(data).items()
    renamed = [basis for basis, key in recorded if data.uns[key]["tool"] == "consensus_map"]
    return [basis for basis in dict.fromkeys(["X_consensus_map", *renamed]) if basis in data.obsm]


def leading_map(data: _io.Data) -> str:
    """Return the map of `tl.consensus_map`, or else LoCoMDS's, or else the first of ours."""
    return next(iter(consensus_maps(data)), None) or _io.first_map(data)


def inputs_of(data: _io.Data, name: str) -> list[_io.Key]:
    """Return the views that a map was made from, or else the object's default views."""
    if record := _io.recorded_maps(data).get(name):
        views = _io.stored_views(_io.stored_result(data, record, "locomds"))
        return [key for view in views if (key := _drawable(data, view))]
    return [key for key in _io.default_keys(data) if key != name]


def _drawable(data: _io.Data, view: _io.View) -> _io.Key | None:
    """Return a stored view if it has coordinates, or what its entry has become, or None."""
    for key in (view, view.key):
        with suppress(ValueError):
            if not resolve_one(data, key, advise=False).is_graph:
                return key
    return None


def aligned_panels(data: _io.Data, basis: _io.Key, keys: _io.Keys) -> list[Panel]:
    """Return a map, then each of `keys` in two dimensions, rotated or mirrored to match it."""
    name, lead = read_layout(data, basis)
    found = [(name, lead[:, :2], lead.shape[1])]
    if not isinstance(keys, list) or keys:
        inputs = _io.read_views(data, keys, linked=False, quiet=True)
        for view, key in enumerate(inputs.names):
            _io.warn_of_change(data, _io.recorded_maps(data).get(key, ""))
            cells, x = inputs.views.observed(view)
            found.append((key, _aligned(x, inputs.cells[cells], lead[:, :2]), x.shape[1]))
    titles = display_names([key for key, _, _ in found])
    pairs = zip(titles, found, strict=True)
    return [Panel(key, title, layout, width) for title, (key, layout, width) in pairs]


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
