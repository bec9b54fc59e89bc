"""Placing a block of a query's cells in the map of a reference."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _io
from .._feedback import warn
from ..core.base.arrays import Floats, Ints
from ..core.base.landmarks import LANDMARKS, Landmarks, choose_landmarks
from ..core.base.neighbors import ALWAYS_EXACT
from ..core.base.sampling import sample_rows
from ..core.base.views import Cells, Views
from ..core.projection.familiarity import Familiarity
from ..core.projection.modes import Modes
from ..core.projection.placement import ReferenceNeighbors, ReferenceSearch
from ._labels import Labels, LabelTransfer
from ._mds_records import AnyModel, reopened_model
from ._query_batches import QueryBatch
from ._shared import as_pretrained

_MDS_TOOLS = ("comds", "locomds")
CELL_COLUMNS = {"consensus_map": "kl", "multisne": "kl", "dreams": "displacement", "steer": None}
# Cells sampled from a reference in Dask arrays. Their PCA, which each worker receives, takes 20 MB.
_GATHERED = 100_000
# A corrected cell is drawn to its few nearest neighbours, by this power of their shares. Among many, the
# cells of a type gather in its middle. Other cells must keep the places that earlier releases gave them.
_SHARPER = 2


@dataclass(frozen=True)
class Projector:
    """All that a block of the query needs of the reference, in a form that Dask can send.

    `diagnostic` has a number for each reference cell, of which a new cell gets its neighbours' mean.
    """

    record: _io.Record
    places: list[int]
    widths: list[int]
    search: ReferenceSearch
    modes: Modes
    diagnostic: Floats
    familiarity: Familiarity
    model: AnyModel | None
    transfer: LabelTransfer | None
    is_stale: bool

    @classmethod
    def of(
        cls,
        known: _io.Inputs[Cells],
        key: str,
        record: _io.Record,
        layout: Floats,
        places: list[int],
        labels: Labels | None,
        *,
        is_stale: bool,
        as_released: bool,
    ) -> Self:
        """Prepare the reference's `known` cells, which its run `key` drew in a `layout`.

        Unless cells must be placed exactly `as_released`, a large reference's noise is only estimated.
        """
        weights, model = np.array(record["weights"]), None
        needed = [] if labels is None else [labels.examples()]
        if record["tool"] in _MDS_TOOLS:
            landmarks = _landmarks(known, key, record)
            model = reopened_model(record, landmarks, layout[landmarks.cells])
            needed.append(landmarks.cells)
        cells = _gathered(known.views, needed)
        theirs = as_pretrained(known.views.take(cells), record)
        quick_noise = not as_released and len(cells) > ALWAYS_EXACT
        diagnostic: Floats = np.zeros(len(cells))
        if name := cell_column(known.about.root, key, record):
            diagnostic = _numbers(known, name, missing=np.nan)[cells]
        return cls(
            record,
            places,
            [len(source.columns) for source in known.sources],
            search := ReferenceSearch(theirs, weights, quick_noise=quick_noise),
            Modes(layout[cells]),
            diagnostic,
            Familiarity(theirs, weights, search.of_views),
            model,
            None if labels is None else LabelTransfer(search, labels.values[cells]),
            is_stale,
        )

    def __call__(self, batch: QueryBatch, block: Views) -> tuple[np.ndarray, ...]:
        """Return the cells' places, diagnostic, fit and novelty, and any labels and their confidence."""
        block = as_pretrained(block.among(self.places, self.widths), self.record)
        block, shifted_as_one, novelty = batch(block)
        power = _SHARPER if batch.is_corrected else 1
        if self.model is None:
            nearest = self.search(block)
            placed = self._place_among(nearest, power), nearest.mean(self.diagnostic)
        else:
            nearest, placed = None, self._place_by_model(self.model, block, power)
        labelled = self.transfer(block, nearest) if self.transfer else ()
        return *placed, self.familiarity(shifted_as_one), novelty, *labelled

    def _place_among(self, found: ReferenceNeighbors, power: int) -> Floats:
        return self.modes(found.nearest, found.shares**power)

    def _place_by_model(self, model: AnyModel, block: Views, power: int) -> tuple[Floats, Floats]:
        """Minimise the loss of a cell that has all views, and place any other among its neighbours."""
        whole = block.present[:, model.weights > 0].all(axis=1) & (not self.is_stale)
        places = np.empty((block.n_cells, model.layout.shape[1]), np.float32)
        stress = np.empty(block.present.shape, np.float32)
        if len(cells := np.flatnonzero(whole)):
            places[cells], stress[cells] = model.place(block.take(cells))
        if len(cells := np.flatnonzero(~whole)):
            places[cells] = self._place_among(self.search(rest := block.take(cells)), power)
            stress[cells] = model.stress(rest, places[cells])
        return places, stress


def cell_column(reference: _io.Part, key: str, record: _io.Record) -> str | None:
    """Return the column of `obs` with a t-SNE map's diagnostic, if the reference still has it."""
    what = CELL_COLUMNS.get(record["tool"])
    return f"{key}_{what}" if what and f"{key}_{what}" in reference.columns else None


def _numbers(known: _io.Inputs[Cells], column: str, *, missing: float) -> Floats:
    return _io.obs_column(known.about, column).to_numpy(np.float64, na_value=missing)[known.cells]


def _landmarks(known: _io.Inputs[Cells], key: str, record: _io.Record) -> Landmarks:
    """Return the fit's landmarks, or new ones if the reference has lost some."""
    column = f"{key}_landmark_mass"
    if column in known.about.root.columns:
        mass = _numbers(known, column, missing=0)
        if len(cells := np.flatnonzero(mass)) == record["params"]["n_landmarks"]:
            return Landmarks(cells, known.views.take(cells), mass[cells])
    warn(
        f"The reference has lost cells, or the column `obs[{column!r}]`, since its map was made. The "
        "query is placed relative to the remaining cells, which is less exact. To avoid this, use the "
        "complete reference, or compute its map again."
    )
    return choose_landmarks(known.views, LANDMARKS, np.random.default_rng(0))


def _gathered(cells: Cells, needed: list[Ints]) -> Ints:
    """Return all cells if they are in memory, or else a sample with those that are `needed`."""
    most = cells.n_cells if isinstance(cells, Views) else _GATHERED
    sample = sample_rows(cells.n_cells, most, np.random.default_rng(0))
    return np.unique(np.concatenate([sample, *needed]))
