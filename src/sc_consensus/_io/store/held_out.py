"""The data that `held_out` names, and whether it was used to make a view."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ... import _checks
from ..._feedback import say
from ...core.base.arrays import Floats, Ints
from ...core.counts.held_out import HeldOut, thinned
from ..base import words
from ..base.assays import ATAC, Assay
from ..base.counts import Counts, among, some_rows
from ..base.matrices import sample_of
from ..base.slots import FORMAT_VERSION, SPLIT
from ..choose.keys import Key, View, find, resolve_all, stored_views
from ..choose.reference import own_reference
from ..choose.sources import Source, source_of
from ..describe.description import Description
from ..describe.measurements import Measurement, measurements_in
from ..describe.origins import Origin
from ..describe.part import Part
from ..describe.places import counts_at
from ..read.whole import read_matrix
from .changes import differs_from, fingerprint_of
from .write import storable

_SHALLOW = 0.1  # the share of counts that are 1, from which two parts often miss each other's genes


def split_record(whole: Part, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of `pp.split_counts`, which knows the embeddings of the whole counts."""
    entries = [key for key, own in whole.verdicts.items() if own.role or whole.is_our_map(key)]
    earlier = dict(enumerate(fingerprint_of(source_of(whole, entry)) for entry in entries))
    return storable(
        {"tool": SPLIT, "format_version": FORMAT_VERSION, "params": params, "seen": earlier}
    )


@dataclass(frozen=True)
class HeldOutData:
    """Held-out data in one `part`: the `counts` of one `assay` in a layer, or else a view's `source`."""

    name: str
    part: Part
    counts: Counts | None = None
    assay: Assay | None = None
    source: Source | None = None

    @classmethod
    def of_view(cls, source: Source) -> "HeldOutData":
        """Hold out another measurement of the same cells."""
        return cls(source.name, source.part, source=source)

    @classmethod
    def find(cls, about: Description, key: Key) -> "HeldOutData":
        """Look for a layer, of the object or of a modality, and else for a view."""
        layers = _layers(about)
        if found := [names for names in layers if key in names]:
            (name, layer), own = found[0], layers[found[0]]
            if len(found) > 1:
                say(
                    f"using the held-out {own.assay.features}; for another assay, set `held_out` "
                    f"to one of {', '.join(name for name, _ in found[1:])}",
                    is_surprising=True,
                )
            return cls(name, own.part, own.counts(layer), own.assay)
        try:
            return cls.of_view(resolve_all(about, key)[0])
        except _checks.UnknownKeyError as error:
            known = ", ".join(name for name, _ in layers) or "none; `sct.pp.split_counts` makes one"
            message = f"`held_out` names neither a layer nor an embedding. {error} Layers: {known}."
            raise _checks.UnknownKeyError(message) from None

    def open(self, about: Description) -> "HeldOutCells":
        """Find out which of the cells that are read have this data. A view is loaded and checked."""
        every = np.arange(about.n_cells)
        if self.source is None:
            rows = about.rows_in(self.part)
            return HeldOutCells(self, every if rows is None else rows, None)
        x = read_matrix(about, self.source)
        return HeldOutCells(self, np.where(np.isnan(x[:, 0]), -1, every), x)

    def was_used_for(self, about: Description, view: Source) -> bool:
        """Return whether a view is known to have been made from this data, or from such a view."""
        if self._is_behind(view):
            return True
        if view.record:
            inputs = [
                find(about, View(own.key), within=view.part) for own in stored_views(view.record)
            ]
        else:
            inputs = [*own_reference(about, view).sources] if view.role == "map" else []
        return any(self._is_behind(source) for source in inputs if source)

    def _is_behind(self, view: Source) -> bool:
        if self.source is not None:
            return _is_of_same_data(view, self.source)
        if view.part is not self.part or self.counts is None:
            return False
        earlier = self.part.records.get(SPLIT, {}).get("seen", {}).values()
        if earlier and not differs_from(source_of(self.part, view.entry), earlier):
            return True  # it was copied from the object before the split
        if (origin := self.part.origin_of(view.entry)) and origin.counts:
            return origin.assay is self.assay and _has_read(self.part, origin, self.counts)
        return _includes(self.part, self.counts)


@dataclass(frozen=True)
class HeldOutCells:
    """Held-out `data`, with the row there of each cell that is read, or -1; and a view's numbers `x`."""

    data: HeldOutData
    rows: Ints
    x: Floats | None

    def read(self, cells: Ints, rng: np.random.Generator) -> tuple[HeldOut, Ints]:
        """Return the readings of some cells, and the row in them of each cell."""
        rows, places = np.unique(self.rows[cells], return_inverse=True)
        if self.x is not None:
            return HeldOut.of_view(self.x[rows]), places
        assert self.data.counts is not None
        pairs = (
            [half[own] for half in thinned(block, 0.5, rng)]
            for block, own in among(self.data.counts.blocks(), rows)
        )
        first, second = (sparse.vstack(half, format="csr") for half in zip(*pairs, strict=True))
        return HeldOut.of_halves(first, second, are_peaks=self.data.assay is ATAC), places


def _layers(about: Description) -> dict[tuple[str, str], Measurement]:
    """Return each assay in each layer, by a full name and by the layer's own."""
    found = {}
    for part in about.anndatas:
        assays = measurements_in(part) if part.layers else []
        for layer, own in product(part.layers, assays):
            prefix = part.prefix + (f"{own.assay.name}:" if len(assays) > 1 else "")
            found[prefix + layer, layer] = own
    return found


def _is_of_same_data(view: Source, held: Source) -> bool:
    """Return whether a view was made from the measurement that the held-out view shows."""
    if view.key == held.key:
        return True
    if view.part is held.part:
        if view.assay and held.assay:
            return view.assay is held.assay
        if held.modality or held.entry == "X":
            return True
    return words.plain_name(view.entry) in words.JOINT_METHODS and held.modality is not None


def _has_read(part: Part, origin: Origin, held: Counts) -> bool:
    """Return whether the counts that our views were made from hold the held-out molecules too."""
    if origin.counts == held.place:
        return True
    read = counts_at(part, str(origin.counts), origin.assay)
    if read is None or not read.var.index.equals(held.var.index):
        return _includes(part, held)
    kept, rest = read.sample(), held.sample()
    return bool(kept.shape == rest.shape and rest.nnz and not (rest > kept).nnz)


def _includes(part: Part, held: Counts) -> bool:
    """Return whether `.X` holds the held-out molecules too, so that it has a gene wherever they do."""
    if part.x is None:
        return False
    if held.place == "layers['counts']" and SPLIT not in part.records:
        return True
    own, other = (sample_of(some_rows(matrix)) for matrix in (part.x, held.matrix))
    if own.shape != other.shape or np.sum(other == 1) <= _SHALLOW * np.count_nonzero(other):
        return False
    is_absent = own == own.min(axis=0)  # which a scaling keeps
    return bool(is_absent.any() and np.mean(is_absent[other > 0]) < 0.01)
