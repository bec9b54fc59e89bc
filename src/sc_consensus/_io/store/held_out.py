"""The data that `held_out` names, and whether a view has seen it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from ... import _checks
from ...core.base.arrays import Ints
from ...core.counts.held_out import HeldOut, thinned
from ..base.containers import Data, holders, is_mudata, rows_by_name
from ..base.matrices import sample_of
from ..base.slots import (
    FORMAT_VERSION,
    REPRESENTATION_KEYS,
    REPRESENTATIONS,
    is_our_map,
    recorded_maps,
)
from ..choose.choice import listed, stored_views
from ..choose.judges import own_judge
from ..choose.keys import Key, Source, resolve_one
from ..choose.roles import verdicts
from ..read.counts import Counts, among, find_counts, some_rows
from ..read.whole import load
from .changes import differs_from, fingerprint_of
from .write import storable

HELD_OUT, SPLIT = "held_out", "split_counts"
_SHALLOW = 0.1  # the share of counts that are 1, from which two parts often miss each other's genes


def split_record(whole: AnnData, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of `pp.split_counts`, which knows the embeddings of the whole counts."""
    keys = [
        key for key, verdict in verdicts(whole).items() if verdict.role or is_our_map(whole, key)
    ]
    seen = {str(place): fingerprint_of(whole, key) for place, key in enumerate(keys)}
    return storable(
        {"tool": SPLIT, "format_version": FORMAT_VERSION, "params": params, "seen": seen}
    )


@dataclass(frozen=True)
class Evidence:
    """Held-out data of `data`: the `counts` of a layer, or else a view's `source`.

    `rows` gives the row there of each of the object's cells, or -1.
    """

    data: Data
    name: str
    modality: str | None
    rows: Ints
    counts: Counts | None = None
    source: Source | None = None

    @classmethod
    def find(cls, data: Data, key: Key) -> "Evidence":
        """Look for a layer, of the object or of a modality, and else for a view."""
        places = [("", None, data), *((f"{m}:", m, holder) for m, holder in holders(data).items())]
        layers = {
            (prefix + layer, layer): (modality, holder)
            for prefix, modality, holder in places
            for layer in filter(None, () if is_mudata(holder) else holder.layers)
        }
        if found := [names for names in layers if key in names]:
            (name, layer), (modality, holder) = found[0], layers[found[0]]
            rows = rows_by_name(holder.obs_names, data.obs_names, repr(name))
            rows = np.arange(data.n_obs) if rows is None else rows
            return cls(data, name, modality, rows, counts=find_counts(holder, layer))
        try:
            source = resolve_one(data, listed(data, key)[0], advise=False)
        except _checks.UnknownKeyError as error:
            known = ", ".join(name for name, _ in layers) or "none; `sct.pp.split_counts` makes one"
            message = f"`held_out` is no layer and no view. {error} Layers: {known}."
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
            return HeldOut.of_halves(first, second), places
        assert self.source is not None
        x = load(self.source)[0][rows]
        if x.min() >= 0 and (x == np.rint(x)).all():  # counts, as of proteins
            x = np.log1p(x)
            x -= x.mean(axis=1, keepdims=True)
        x -= x.mean(axis=0)
        return HeldOut(x, x), places

    def was_seen_by(self, name: str) -> bool:
        """Return whether a view is known to have been made from this data, or from such a view."""
        source = resolve_one(self.data, name, advise=False)
        if self._is_behind(source):
            return True
        if record := recorded_maps(self.data).get(source.key):
            stored = self.data.uns[record]
            inputs: list[Any] = [view.key for view in stored_views(stored)]
        else:
            inputs = own_judge(self.data, source.key).keys if source.role == "map" else []
        for key in inputs:
            with suppress(ValueError):
                if self._is_behind(resolve_one(self.data, key, advise=False)):
                    return True
        return False

    def _is_behind(self, view: Source) -> bool:
        if self.source is not None:
            is_of_all = view.entry.lower().removeprefix("x_") in ("totalvi", "multivi", "mofa")
            is_kin = view.modality == self.modality and (self.modality or self.source.entry == "X")
            return view.key == self.source.key or bool(is_kin or (is_of_all and self.modality))
        if view.modality != self.modality or self.counts is None:
            return False
        holder = self.data if self.modality is None else holders(self.data)[self.modality]
        read = holder.uns.get(REPRESENTATIONS, {}).get("counts")
        if view.entry in REPRESENTATION_KEYS and read == self.counts.place:
            return True
        earlier = holder.uns.get(SPLIT, {}).get("seen", {}).values()
        is_copied = any(not differs_from(holder, view.entry, known) for known in earlier)
        return is_copied or _includes(holder, self.counts)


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
