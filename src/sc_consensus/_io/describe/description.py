"""The description of a user's object, which every public function makes once."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.base.arrays import Ints
from ..base.containers import Data, check_container, holders
from .measurements import Measurement, recognised_in
from .part import Part


@dataclass(frozen=True, eq=False)
class Description:
    """An object as its parts: the `root`, which is the object itself, and its `modalities`.

    It lasts for one call, and nothing is written through it until that call's result is ready.

    Attributes
    ----------
    sample
        The ascending cells that are read, or None for all. What the entries are is decided on the
        whole object either way.
    loaded
        The views that have been read for a sample. They are small, and a page uses each many times.
    skips_tags
        Whether a modality of hashtags, guides or controls gives no default view. Earlier releases took it.
    """

    root: Part
    modalities: dict[str, Part]
    sample: Ints | None = None
    loaded: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    skips_tags: bool = True

    @property
    def parts(self) -> list[Part]:
        """The object itself, and then its modalities at every depth."""
        return [self.root, *self.modalities.values()]

    @property
    def anndatas(self) -> list[Part]:
        """The parts that have features."""
        return [part for part in self.parts if not part.is_mudata]

    @property
    def has_modalities_of_other_cells(self) -> bool:
        """Whether it is a MuData whose modalities are samples, with the same features."""
        return self.root.is_mudata and self.root.data.axis == 1

    @cached_property
    def measurements(self) -> list[Measurement]:
        """Every assay that is recognised."""
        return [own for part in self.anndatas for own in recognised_in(part)]

    def skips(self, part: Part) -> bool:
        """Return whether a part gives no default view."""
        return self.skips_tags and part is not self.root and part.is_auxiliary

    @property
    def n_cells(self) -> int:
        """The number of cells that are read."""
        return self.root.data.n_obs if self.sample is None else len(self.sample)

    @property
    def cell_names(self) -> pd.Index:
        """The names of the cells that are read."""
        names = self.root.cell_names
        return names if self.sample is None else names[self.sample]

    def rows_in(self, part: Part) -> Ints | None:
        """Return a part's row for each cell that is read: -1 if absent, and None if all in order."""
        if self.sample is None:
            return part.rows
        return self.sample if part.rows is None else part.rows[self.sample]

    def among(self, cells: Ints) -> Self:
        """Return the description through which only some of these cells, ascending, are read."""
        if self.sample is not None and len(cells) == len(self.sample):
            return self
        sample = np.asarray(cells) if self.sample is None else self.sample[cells]
        return replace(self, sample=sample, loaded={})


def describe(data: Data) -> Description:
    """Check that `data` is an object that we can read, and describe it. This reads nothing yet."""
    check_container(data)
    modalities = {name: Part(mod, name, data) for name, mod in holders(data).items()}
    return Description(Part(data, None, data), modalities)
