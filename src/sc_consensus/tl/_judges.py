"""A map and the views that judge it, as `reliability` and `audit` read them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _checks, _io
from ..core.base.arrays import Floats
from ..core.base.mosaic import filled, side_by_side
from ..core.base.views import Moments, Views
from ._modalities import default_weights


@dataclass(frozen=True)
class Judged:
    """A map's `name`, its standardised `layout`, and its judges, for the cells that have both."""

    name: str
    layout: Floats
    inputs: _io.Inputs[Views]

    @classmethod
    def read(cls, data: _io.Data, basis: _io.Key, keys: _io.Keys) -> Self:
        """Read the map and `keys`, by default the main representation, else the other embeddings."""
        name, layout = _io.read_matrix(data, basis)
        keys = _default_judges(data, name) if keys is None else _io.without(data, keys, name)
        if not keys:
            raise ValueError(f"There is no other view to judge {name!r} by. Run `sc.pp.pca` first.")
        inputs = _io.read_views(data, keys).restricted_to(layout, name)
        layout = layout[inputs.cells]
        if (moments := Moments.of(layout)).scale == 0:
            raise ValueError(
                f"{name!r} is constant: all cells are at one point. Name another `basis`."
            )
        return cls(name, moments.standardise(layout), inputs)

    def reference(
        self, weights: _checks.Weights | None, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the judges side by side, so that what any tells apart is apart, and their weights."""
        views, shares = self.inputs.views, default_weights(self.inputs, weights, rng)
        return filled(views).arrays[0] if len(views) == 1 else side_by_side(views, shares), shares


def _default_judges(data: _io.Data, name: str) -> list[_io.Key]:
    keys = [key for key in _io.main_keys(data, required=False) if key != name]
    keys = keys or [key for key in _io.embedding_keys(data) if key != name]
    return [*_io.announced(data, keys)] if keys else []
