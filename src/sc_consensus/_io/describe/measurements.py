"""The assays that an AnnData holds, and the place of each one's counts."""

from dataclasses import dataclass

import numpy as np

from ..base.assays import ASSAYS, ATAC, RNA, UNMARKED, Assay
from ..base.counts import Counts, NoCountsError
from .origins import Origin
from .part import Part
from .places import find_counts


@dataclass(frozen=True)
class Measurement:
    """The features of one `assay` in a `part`, which is the object itself or a modality of it."""

    part: Part
    assay: Assay

    @property
    def origin(self) -> Origin:
        """What `pp.representations` has made of it."""
        return self.part.origins[self.assay]

    def counts(self, layer: str | None = None) -> Counts:
        """Find its counts. Those of peaks are read as fragments."""
        try:
            counts = find_counts(self.part, layer, self.assay)
        except NoCountsError as error:
            if self.part.modality is not None or self.assay is not RNA:
                error.args = (f"For the {self.assay.features} of {self.part.where}: {error}",)
            raise
        return counts.as_fragments(np.full(len(counts.var), self.assay is ATAC))


def recognised_in(part: Part) -> list[Measurement]:
    """Return the assays that are recognised. Unmarked features are genes, unless in a modality."""
    told = [own.assay for own in part.origins.values() if own.views and own.is_of_one_assay]
    if part.kinds == {UNMARKED} and told:  # by an earlier call of `pp.representations`
        return [Measurement(part, told[0])]
    kinds = part.kinds | ({RNA.name} if part.modality is None and UNMARKED in part.kinds else set())
    return [Measurement(part, assay) for assay in ASSAYS.values() if assay.name in kinds]


def measurements_in(part: Part) -> list[Measurement]:
    """Return the assays of one AnnData. If none is recognised, its features are taken for genes."""
    return recognised_in(part) or [Measurement(part, RNA)]
