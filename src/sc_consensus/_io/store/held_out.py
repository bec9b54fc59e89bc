"""The data that `held_out` names, and whether it was used to make a view."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from ... import _checks
from ..._feedback import say
from ...core.base.arrays import Ints
from ...core.counts.held_out import HeldOut, thinned
from ..base.assays import ATAC, Assay, assay_of_view
from ..base.containers import Data, holder_of, rows_by_name
from ..base.matrices import sample_of
from ..base.origins import Origin, origin_of
from ..base.slots import FORMAT_VERSION, SPLIT, is_our_map, recorded_maps
from ..choose.choice import listed, stored_views
from ..choose.keys import Key, Source, resolve_one
from ..choose.reference_views import own_reference_views
from ..choose.roles import verdicts
from ..read.counts import Counts, among, some_rows
from ..read.measurements import Measurement, matrices_of, measurements_in
from ..read.places import counts_at
from ..read.whole import load
from .changes import differs_from, fingerprint_of
from .write import storable

_SHALLOW = 0.1  # the share of counts that are 1, from which two parts often miss each other's genes


def split_record(whole: AnnData, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of `pp.split_counts`, which knows the embeddings of the whole counts."""
    keys = [
        key for key, verdict in verdicts(whole).items() if verdict.role or is_our_map(whole, key)
    ]
    earlier = {str(place): fingerprint_of(whole, key) for place, key in enumerate(keys)}
    return storable(
        {"tool": SPLIT, "format_version": FORMAT_VERSION, "params": params, "seen": earlier}
    )


@dataclass(frozen=True)
class HeldOutData:
    """Held-out data of `data`: the `counts` of one `assay` in a layer, or else a view's `source`.

    `rows` gives the row there of each of the object's cells, or -1.
    """

    data: Data
    name: str
    modality: str | None
    rows: Ints
    counts: Counts | None = None
    assay: Assay | None = None
    source: Source | None = None

    @classmethod
    def find(cls, data: Data, key: Key) -> "HeldOutData":
        """Look for a layer, of the object or of a modality, and else for a view."""
        layers = _layers(data)
        if found := [names for names in layers if key in names]:
            (name, layer), own = found[0], layers[found[0]]
            if len(found) > 1:
                say(
                    f"using the held-out {own.assay.features}; for another assay, set `held_out` "
                    f"to one of {', '.join(name for name, _ in found[1:])}",
                    is_surprising=True,
                )
            rows = rows_by_name(own.holder.obs_names, data.obs_names, repr(name))
            rows = np.arange(data.n_obs) if rows is None else rows
            return cls(data, name, own.modality, rows, own.counts(layer), own.assay)
        try:
            source = resolve_one(data, listed(data, key)[0], advise=False)
        except _checks.UnknownKeyError as error:
            known = ", ".join(name for name, _ in layers) or "none; `sct.pp.split_counts` makes one"
            message = f"`held_out` names neither a layer nor an embedding. {error} Layers: {known}."
            raise _checks.UnknownKeyError(message) from None
        rows = np.where(np.isnan(load(source)[0][:, 0]), -1, np.arange(data.n_obs))
        return cls(data, source.name, source.modality, rows, source=source)

    def read(self, cells: Ints, rng: np.random.Generator) -> tuple[HeldOut, Ints]:
        """Return the readings of some cells of the object, and the row in them of each cell."""
        rows, places = np.unique(self.rows[cells], return_inverse=True)
        if self.counts is not None:
            pairs = (
                [half[own] for half in thinned(block, 0.5, rng)]
                for block, own in among(self.counts.blocks(), rows)
            )
            first, second = (sparse.vstack(half, format="csr") for half in zip(*pairs, strict=True))
            return HeldOut.of_halves(first, second, are_peaks=self.assay is ATAC), places
        assert self.source is not None
        return HeldOut.of_view(load(self.source)[0][rows]), places

    def was_used_for(self, name: str) -> bool:
        """Return whether a view is known to have been made from this data, or from such a view."""
        source = resolve_one(self.data, name, advise=False)
        if self._is_behind(source):
            return True
        if record := recorded_maps(self.data).get(source.key):
            stored = self.data.uns[record]
            inputs: list[Any] = [view.key for view in stored_views(stored)]
        else:
            inputs = own_reference_views(self.data, source.key).keys if source.role == "map" else []
        for key in inputs:
            with suppress(ValueError):
                if self._is_behind(resolve_one(self.data, key, advise=False)):
                    return True
        return False

    def _is_behind(self, view: Source) -> bool:
        if self.source is not None:
            return _is_of_same_data(view, self.source)
        if view.modality != self.modality or self.counts is None:
            return False
        holder = holder_of(self.data, self.modality)
        earlier = holder.uns.get(SPLIT, {}).get("seen", {}).values()
        if any(not differs_from(holder, view.entry, known) for known in earlier):
            return True  # it was copied from the object before the split
        if (origin := origin_of(holder, view.entry)) and origin.counts:
            return origin.assay is self.assay and _has_read(origin, self.counts, self.modality)
        return _includes(holder, self.counts)


def _layers(data: Data) -> dict[tuple[str, str], Measurement]:
    """Return each assay in each layer, by a full name and by the layer's own."""
    found = {}
    for modality, holder in matrices_of(data).items():
        layers = list(filter(None, holder.layers))
        assays = measurements_in(holder, modality) if layers else []
        for layer, own in product(layers, assays):
            prefix = own.prefix + (f"{own.assay.name}:" if len(assays) > 1 else "")
            found[prefix + layer, layer] = own
    return found


def _is_of_same_data(view: Source, held: Source) -> bool:
    """Return whether a view was made from the measurement that the held-out view shows."""
    if view.key == held.key:
        return True
    if view.modality == held.modality:
        mine, theirs = assay_of_view(view.entry), assay_of_view(held.entry)
        if mine and theirs:
            return mine is theirs
        if held.modality or held.entry == "X":
            return True
    is_of_all = view.entry.lower().removeprefix("x_") in ("totalvi", "multivi", "mofa")
    return is_of_all and held.modality is not None


def _has_read(origin: Origin, held: Counts, modality: str | None) -> bool:
    """Return whether the counts that our views were made from hold the held-out molecules too."""
    if origin.counts == held.place:
        return True
    own = Measurement(origin.holder, modality, origin.assay)
    read = counts_at(origin.holder, str(origin.counts), own.takes)
    if read is None or not read.var.index.equals(held.var.index):
        return _includes(origin.holder, held)
    kept, rest = read.sample(), held.sample()
    return bool(kept.shape == rest.shape and rest.nnz and not (rest > kept).nnz)


def _includes(holder: AnnData, held: Counts) -> bool:
    """Return whether `.X` holds the held-out molecules too, so that it has a gene wherever they do."""
    if holder.X is None:
        return False
    if held.place == "layers['counts']" and SPLIT not in holder.uns:
        return True
    own, other = (sample_of(some_rows(matrix)) for matrix in (holder.X, held.matrix))
    if own.shape != other.shape or np.sum(other == 1) <= _SHALLOW * np.count_nonzero(other):
        return False
    is_absent = own == own.min(axis=0)  # which a scaling keeps
    return bool(is_absent.any() and np.mean(is_absent[other > 0]) < 0.01)
