"""What the tools for clusters know of the cells: representations, counts and batches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from .. import _io
from .._feedback import Notes, say
from .._io.base.assays import PROTEIN
from .._io.base.matrices import FEWEST_CELLS
from .._io.describe.origins import Origin
from .._io.read.columns import batch_codes
from .._io.read.features import Features
from ..core.base.arrays import Floats, Ints
from ..core.base.denoising import denoised
from ..core.base.mosaic import side_by_side
from ..core.base.sampling import combined, sample_rows
from ..core.base.views import Views
from ..core.clusters.cells import ClusteredCells, Modality
from ..core.counts import oddities

Batch = str | Sequence[str] | None

_WIDE = 10  # columns, in which cells are not equal by chance
_ASKED, _BLOCK = 5000, 100_000  # cells whose counts are read: at first, and at a time


@dataclass(frozen=True)
class Measured:
    """The representations, the features by their modality's name, and each cell's batch.

    The batches are the combinations of some `batch_columns`. The `condition` is the one that
    `pp.representations` kept. Cells are numbered as in `inputs`, which hold each duplicated cell
    once. `of_given` has the number of every cell that was given.
    """

    inputs: _io.Inputs[Views]
    features: dict[str, Features]
    batch_columns: list[str]
    batch_of: Ints
    condition: pd.Series | None
    of_given: Ints

    @classmethod
    def read(cls, inputs: _io.Inputs[Views], found: Sequence[Features], batch: Batch) -> Self:
        """Read the batches, and say which counts were `found`."""
        features = {own.name: own for own in found}
        for name, own in features.items():
            say(f"reading {name} from the {own.counts.description}")
        if batch is None and (batch := _recorded(inputs, lambda origin: origin.batches)):
            say(
                f"comparing clusters within {' and '.join(batch)}, for which the views were corrected"
            )
        columns = [] if batch is None else np.ravel(batch).tolist()
        cells, of_given = np.unique(_originals(inputs, found), return_inverse=True)
        inputs = replace(inputs, cells=inputs.cells[cells], views=inputs.views.keep(cells))
        return cls(
            inputs, features, columns, _batches(inputs, columns), _condition(inputs), of_given
        )

    @property
    def batch_name(self) -> str:
        """The columns of batches, as one name."""
        return " + ".join(self.batch_columns)

    @property
    def notes(self) -> Notes:
        """What makes the cells or their representations unfit for the tests."""
        notes = []
        if count := len(self.of_given) - len(self.inputs.cells):
            notes.append(
                f"{count:,} cells are exact duplicates of other cells, as after concatenating a sample "
                "twice. Duplicates form clusters even in pure noise, so each is counted only once "
                "here. Remove them from the object."
            )
        if all(source.is_named_map for source in self.inputs.sources):
            notes.append(
                f"Gaps are looked for in a map ({', '.join(self.inputs.names)}), and maps draw gaps "
                "that the data does not have. Name the representation that it was computed from, such "
                "as 'X_pca'."
            )
        return notes

    @property
    def names(self) -> list[str]:
        """The modalities: those that have features, and those that have only a representation."""
        return [*dict.fromkeys([*self.features, *filter(None, self._owners)])]

    @property
    def _owners(self) -> list[str | None]:
        """The modality of each view. A view of several modalities at once has none."""
        return [self._owner(source) for source in self.inputs.sources]

    def _owner(self, source: _io.Source) -> str | None:
        assay = source.assay
        beside = [own for own in self.features.values() if own.modality == source.modality]
        names = (own.name for own in beside if assay in (None, own.assay))
        if assay is None or (source.modality and not beside):
            return next(names, source.modality)
        return next(names, ":".join(filter(None, [source.modality, assay.name])))

    @cached_property
    def views(self) -> Views:
        """The denoised representations, in which normalisations of the same counts are one."""
        return denoised(self.inputs.families.pooled(self.inputs.views))

    @cached_property
    def spaces(self) -> list[Floats]:
        """Where to look for gaps: in all views together and, if there are several, in each.

        They stand side by side with equal weights, so that what shows only in a weak one is not lost.
        """
        count = len(self.views)
        joint = [side_by_side(self.views, np.full(count, 1 / count))] if count > 1 else []
        return [*joint, *self.views.arrays]

    def clustered(self, labels: Ints, rng: np.random.Generator) -> ClusteredCells:
        """Gather what is known of some clusters, with the modalities in the order of `names`."""
        modalities = [self._modality(name) for name in self.names] or [self._modality(None)]
        condition_of = np.zeros_like(self.batch_of)
        if self.condition is not None:
            condition_of = pd.factorize(self.condition, use_na_sentinel=False)[0]
        return ClusteredCells.of(
            self.spaces[0], labels, self.batch_of, condition_of, modalities, rng
        )

    def _modality(self, name: str | None) -> Modality:
        owners = [self._owners[first] for first in self.inputs.families.firsts]
        views = [x for x, owner in zip(self.views.arrays, owners, strict=True) if owner == name]
        if name in self.features:
            features = self.features[name]
            # The total of an antibody panel differs between most cell types, so it says little about
            # sequencing depth where another modality gives that.
            is_panel = features.assay is PROTEIN and len(self.features) > 1
            unknown = np.zeros(len(self.inputs.cells)) if is_panel else None
            return Modality(views, partial(_take, features, self.inputs.cells), unknown)
        depths = _io.stated_depths(self.inputs.about, name)
        return Modality(views, depths=None if depths is None else depths[self.inputs.cells])


def _originals(inputs: _io.Inputs[Views], features: Sequence[Features]) -> Ints:
    """Return for each cell the first of its duplicates, if there are many; or else the cell itself.

    They are known by their counts, of which all are read only if a sample has any; or else by their
    rows in wide views.
    """
    cells = np.arange(len(inputs.cells))
    first: Ints = cells
    if features:
        some = inputs.cells[sample_rows(len(cells), _ASKED, np.random.default_rng(0))]
        if oddities.repeated(features[0].take(some)).any():
            blocks = np.array_split(inputs.cells, len(cells) // _BLOCK + 1)
            hashes = [oddities.hashes_of_counts(features[0].take(own)) for own in blocks]
            first = oddities.originals(np.concatenate(hashes))
    elif inputs.views.bounds[-1] >= _WIDE:
        first = oddities.originals(oddities.hashes_of_rows(inputs.views.joined()))
    are_many = np.mean(first != cells) >= oddities.MANY_COPIES
    return first if are_many and len(np.unique(first)) >= FEWEST_CELLS else cells


def _take(features: Features, cells: Ints, rows: Ints) -> sparse.csr_matrix:
    return features.take(cells[rows])


def _recorded(inputs: _io.Inputs[Views], names_in: Callable[[Origin], list[str]]) -> list[str]:
    """Return the columns of `obs` that the records of these views name, if they are still there."""
    found = [
        name
        for source in inputs.sources
        if (origin := source.part.origin_of(source.entry))
        for name in names_in(origin)
        if name in source.part.columns or name in inputs.about.root.columns
    ]
    return [*dict.fromkeys(found)]


def _condition(inputs: _io.Inputs[Views]) -> pd.Series | None:
    for name in _recorded(inputs, lambda origin: [*filter(None, [origin.condition])]):
        return _io.obs_column(inputs.about, name).iloc[inputs.cells].rename(name)
    return None


def _batches(inputs: _io.Inputs[Views], columns: list[str]) -> Ints:
    """Return each cell's combination of the `columns`, numbered from 0."""
    codes = [
        batch_codes(_io.obs_column(inputs.about, name).iloc[inputs.cells], name) for name in columns
    ]
    return combined([np.zeros(len(inputs.cells), np.int64), *codes])
