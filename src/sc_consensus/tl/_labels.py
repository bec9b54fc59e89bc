"""Transferring a column of the reference's `obs` to new cells."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _io
from ..core.base.arrays import Floats, Ints
from ..core.base.sampling import keeping_rare
from ..core.base.views import Cells, Views
from ..core.projection.placement import ReferenceNeighbors, ReferenceSearch

_OUR_COLUMNS = ("fit", "confidence", "stress", "kl", "displacement", "landmark_mass")
_MOST_CLUSTERS = 200  # whole numbers with more distinct values are a count, such as of genes
# Cells kept of each label: over twice the number of a query cell's nearest reference cells. Not tuned.
_EXAMPLES = 100


@dataclass(frozen=True)
class Labels:
    """A column as codes of its `categories`, -1 if missing; or as floats, NaN if missing.

    Floats that are cluster numbers have codes too, and `numbers` to turn them back.
    """

    name: str
    values: np.ndarray
    categories: pd.CategoricalDtype | None
    numbers: Floats | None = None

    @classmethod
    def read(cls, reference: _io.Inputs[Cells], name: str) -> Self:
        """Read a column of `obs` for the reference's cells."""
        column = _io.obs_column(reference.about, name).iloc[reference.cells]
        if name in _OUR_COLUMNS or "/" in name:
            raise ValueError(
                f"`labels={name!r}` cannot be stored in the query, because the name contains a slash or "
                f"is reserved for a result ({', '.join(_OUR_COLUMNS)}). Rename the column in the "
                "reference."
            )
        if column.dtype.kind == "f":
            found = cls._of_floats(name, column.to_numpy(np.float64, na_value=np.nan))
        else:
            column = column.astype("category")
            found = cls(name, column.cat.codes.to_numpy(), column.dtype)
        if not _is_known(found.values).any():
            raise ValueError(
                f"No cell of the reference has a value in the column {name!r}, so there is nothing to "
                "transfer. Choose another column as `labels`."
            )
        return found

    @classmethod
    def _of_floats(cls, name: str, values: Floats) -> Self:
        """Tell a measurement from whole numbers that a missing value has turned into floats."""
        codes, numbers = pd.factorize(np.where(np.isfinite(values), values, np.nan), sort=True)
        is_few = len(numbers) <= min(_MOST_CLUSTERS, np.count_nonzero(codes >= 0) / 2)
        if is_few and (numbers % 1 == 0).all():
            return cls(name, codes, None, numbers)
        return cls(name, values, None)

    def examples(self) -> Ints:
        """Return some cells of every label, which a sample of the reference must include."""
        groups = np.zeros(len(self.values), int) if self.values.dtype.kind == "f" else self.values
        codes = np.where(_is_known(self.values), groups, -1)
        return keeping_rare(codes, 0, _EXAMPLES, np.random.default_rng(0))

    def decoded(self, values: np.ndarray, confidence: Floats) -> dict[str, Any]:
        """Return the query's columns."""
        if self.categories is None:
            values = values if self.numbers is None else self.numbers[values]
            return {self.name: values, "confidence": confidence}
        labels = pd.Categorical.from_codes(values, dtype=self.categories)
        return {self.name: labels, "confidence": confidence}


class LabelTransfer:
    """Gives cells the label of their nearest labelled reference cells, and its confidence."""

    def __init__(self, search: ReferenceSearch, values: np.ndarray) -> None:
        known = np.flatnonzero(_is_known(values))
        self._has_all, self._values = len(known) == len(values), values[known]
        self._search = search if self._has_all else search.among(known)

    def __call__(
        self, block: Views, of_all: ReferenceNeighbors | None
    ) -> tuple[np.ndarray, Floats]:
        """Return the code with the most weight, or the mean of floats, and the confidence.

        The block's neighbours `of_all` reference cells, if they are known, serve if all have a label.
        """
        nearest = of_all if of_all and self._has_all else self._search(block)
        return (nearest.estimate if self._values.dtype.kind == "f" else nearest.vote)(self._values)


def _is_known(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) if values.dtype.kind == "f" else values >= 0
