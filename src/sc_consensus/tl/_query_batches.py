"""A query's batches, each compared with the reference before its cells are placed."""

from dataclasses import dataclass

import numpy as np

from .. import _io
from .._io.query.counts import Where
from .._io.query.shared import read_shared
from .._io.read.columns import batch_codes
from ..core.base.arrays import Bools, Floats, Ints
from ..core.base.landmarks import LANDMARKS, choose_landmarks
from ..core.base.leaves import grouped
from ..core.base.mosaic import by_pattern, filled
from ..core.base.sampling import sample_rows
from ..core.base.views import Cells, Views
from ..core.projection.survey import SharedCounts, Survey
from ._shared import as_pretrained

# Cells that are compared. The atlas's landmarks are added, so that its rare types are among them.
_OF_ATLAS, _OF_QUERY, _OF_EACH_BATCH = 5000, 10_000, 2000


@dataclass(frozen=True)
class QueryBatch:
    """Some `cells` of a query, with a survey for each combination of views that they have.

    `is_map` says which of the reference's views are maps.
    """

    name: str
    cells: Ints
    surveys: dict[bytes, Survey]
    is_map: Bools

    @property
    def is_corrected(self) -> bool:
        """Whether a batch effect is removed from any of its cells."""
        return any(survey.shifts is not None for survey in self.surveys.values())

    @property
    def is_ambiguous(self) -> bool:
        """Whether its batch effect could as well be the difference of a new type."""
        return all(survey.is_ambiguous for survey in self.surveys.values())

    def __call__(self, block: Views) -> tuple[Views, Views, Floats]:
        """Return some of its cells in the two forms of `Survey`, and their novelty.

        A corrected cell loses its place in any map, since that was found with the batch effect.
        """
        forms = [[x.copy() for x in block.arrays] for _ in range(2)]
        novelty = np.empty(block.n_cells, np.float32)
        for pattern, cells in by_pattern(block.present):
            survey = self.surveys[pattern.tobytes()]
            *found, novelty[cells] = survey(block.take(cells))
            for arrays, own in zip(forms, found, strict=True):
                for x, rows, is_map in zip(arrays, own, self.is_map, strict=True):
                    x[cells] = np.nan if is_map and survey.shifts is not None else rows
        return Views.of(forms[0]), Views.of(forms[1]), novelty


def read_batches(inputs: _io.Inputs[Cells], batch: str | None) -> dict[str, Ints]:
    """Return the cells of each batch of a query, by its name."""
    if batch is None:
        return {"": np.arange(len(inputs.cells))}
    column = _io.obs_column(inputs.about, batch).iloc[inputs.cells]
    return {str(column.iloc[cells[0]]): cells for cells in grouped(batch_codes(column, batch))}


@dataclass(frozen=True)
class Comparison:
    """A `query`, whose views are at some `places` among those of the `known` cells' `record`."""

    query: _io.Inputs[Cells]
    known: _io.Inputs[Cells]
    record: _io.Record
    places: list[int]

    def batches(
        self, cells_of: dict[str, Ints], where: Where, correct: bool | None
    ) -> list[QueryBatch]:
        """Survey a sample of each batch, with the counts that it shares with the reference."""
        rng, most = np.random.default_rng(0), max(_OF_EACH_BATCH, _OF_QUERY // len(cells_of))
        samples = [
            (name, own[rows[sample_rows(len(rows), most, rng)]])
            for name, own in cells_of.items()
            for _, rows in by_pattern(self.query.views.present[own])
        ]
        rows, theirs = np.sort(np.concatenate([own for _, own in samples])), self._atlas_sample(rng)
        query = as_pretrained(self._in_all_views(self.query.views.take(rows)), self.record)
        atlas = filled(as_pretrained(self.known.views.take(theirs), self.record))
        cells = self.query.cells[rows], self.known.cells[theirs]
        counts = read_shared(self.query.about, self.known.about, self.known.sources, where, cells)
        surveys: dict[str, dict[bytes, Survey]] = {name: {} for name in cells_of}
        for name, own in samples:
            at = np.searchsorted(rows, own)
            shared = counts and counts._replace(query=counts.query[at])
            survey = self._survey(query.take(at), atlas, shared, correct)
            surveys[name][query.present[at[0]].tobytes()] = survey
        return [
            QueryBatch(name, own, surveys[name], self._is_map) for name, own in cells_of.items()
        ]

    def _in_all_views(self, block: Views) -> Views:
        """Return some of the query's cells, as missing from the reference's views that it lacks."""
        return block.among(self.places, [len(source.columns) for source in self.known.sources])

    @property
    def _is_map(self) -> Bools:
        return ~self.known.measurements | np.array([own.is_named_map for own in self.known.sources])

    def _atlas_sample(self, rng: np.random.Generator) -> Ints:
        views = self.known.views
        if views.n_cells <= _OF_ATLAS + LANDMARKS:
            return np.arange(views.n_cells)
        rows = sample_rows(views.n_cells, _OF_ATLAS, rng)
        return np.union1d(rows, choose_landmarks(views, LANDMARKS, rng).cells)

    def _survey(
        self, query: Views, atlas: Views, counts: SharedCounts | None, correct: bool | None
    ) -> Survey:
        """Compare cells in their representations. Those that have only maps cannot be corrected."""
        has, given = query.present[0], np.array(self.record["weights"])
        if (has & ~self._is_map).any():
            has = has & ~self._is_map
        else:
            correct = False
        weights = has * (given if given[has].any() else 1.0)
        return Survey.of(query, atlas, weights / weights.sum(), counts, correct=correct)
