"""A map and the reference that it is compared with, as `reliability` and `audit` read them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _checks, _io
from .._feedback import warn
from .._io.base.containers import holder_of
from .._io.choose.keys import resolve_one
from ..core.base.arrays import Floats
from ..core.base.mosaic import filled, side_by_side
from ..core.base.views import Moments, Views
from ._modalities import default_weights


def warn_of_old_maps(data: _io.Data, keys: Iterable[_io.Key]) -> None:
    """Warn of each map of ours among `keys` that is out of date, in the object or in a modality."""
    sources = (resolve_one(data, key, advise=False) for key in keys)
    for modality, entry in dict.fromkeys((source.modality, source.entry) for source in sources):
        holder = holder_of(data, modality)
        if record := _io.recorded_maps(holder).get(entry):
            _io.warn_of_change(holder, record)


@dataclass(frozen=True)
class ComparedMap:
    """A map's `name`, its standardised `layout`, and its reference, for the cells that have both."""

    name: str
    layout: Floats
    inputs: _io.Inputs[Views]
    caveat: str

    @classmethod
    def read(cls, data: _io.Data, basis: _io.Key, keys: _io.Keys) -> Self:
        """Read the map and `keys`, by default those that it was made from."""
        name, layout = _io.read_matrix(data, basis)
        is_chosen = keys is None
        reference = (
            _io.default_reference_views(data, name)
            if is_chosen
            else _io.ReferenceViews(_io.without(data, keys, name))
        )
        if not reference.keys:
            raise _checks.ViewsError(
                f"There is no other view to compare {name!r} with: checking a map needs a reference, "
                "such as the PCA that it was computed from. Run `sc.pp.pca` first, or name a "
                "representation as `use_rep`."
            )
        if is_chosen:
            _io.announced(data, [name], against=reference.keys)
        if reference.caveat:
            warn(reference.caveat)
        inputs = _io.read_views(data, reference.keys).restricted_to(layout, name)
        layout = layout[inputs.cells]
        if (moments := Moments.of(layout)).scale == 0:
            raise ValueError(
                f"{name!r} is constant: all cells are at one point, so there is nothing to check. "
                "Compute the map again, or name another one as `basis`."
            )
        return cls(name, moments.standardise(layout), inputs, reference.caveat)

    @property
    def reference_name(self) -> str:
        """The names of the reference's views, with their columns and metrics."""
        return " + ".join(source.description for source in self.inputs.sources)

    def reference(
        self, weights: _checks.Weights | None, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the reference's views, concatenated so that each can separate cells, and their weights."""
        views, shares = self.inputs.views, default_weights(self.inputs, weights, rng)
        return filled(views).arrays[0] if len(views) == 1 else side_by_side(views, shares), shares
