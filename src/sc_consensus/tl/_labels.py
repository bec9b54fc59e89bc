"""A column of a reference, on its way to new cells."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _io
from ..core.base.arrays import Floats, Ints
from ..core.base.views import Cells, Views
from ..core.projection.placement import KinSearch

_OUR_COLUMNS = ("fit", "confidence", "stress", "kl", "displacement", "landmark_mass")
_EXAMPLES = 100  # of each label, over twice the number of a cell's kin; not tuned


@dataclass(frozen=True)
class Labels:
    """A column as codes of its `categories`, -1 if missing; or as floats, NaN if missing."""

    name: str
    values: np.ndarray
    categories: pd.CategoricalDtype | None

    @classmethod
    def read(cls, reference: _io.Inputs[Cells], name: str) -> Self:
        """Read a column of `obs` for the reference's cells."""
        column = _io.obs_column(reference.data, name).iloc[reference.cells]
        if name in _OUR_COLUMNS or "/" in name:
            raise ValueError(
                f"`labels={name!r}` cannot be stored: the name has a slash, or is that of another of "
                "the result's columns. Rename it in the reference."
            )
        if column.dtype.kind == "f":
            found = cls(name, column.to_numpy(np.float64, na_value=np.nan), None)
        else:
            column = column.astype("category")
            found = cls(name, column.cat.codes.to_numpy(), column.dtype)
        if not _is_known(found.values).any():
            raise ValueError(
                f"No cell of the reference has a value of {name!r}. Choose other `labels`."
            )
        return found

    def examples(self) -> Ints:
        """Return some cells of every label, which a sample of the reference must include."""
        cells = np.random.default_rng(0).permutation(np.flatnonzero(_is_known(self.values)))
        groups = np.zeros(len(cells)) if self.categories is None else self.values[cells]
        return pd.Series(cells).groupby(groups).head(_EXAMPLES).to_numpy()

    def decoded(self, values: np.ndarray, confidence: Floats) -> dict[str, Any]:
        """Return the query's columns."""
        if self.categories is None:
            return {self.name: values, "confidence": confidence}
        labels = pd.Categorical.from_codes(values, dtype=self.categories)
        return {self.name: labels, "confidence": confidence}


class LabelTransfer:
    """Gives cells the label of their kin among the labelled cells, and its confidence."""

    def __init__(self, reference: Views, weights: Floats, values: np.ndarray) -> None:
        known = np.flatnonzero(_is_known(values))
        self._kin, self._values = KinSearch(reference.take(known), weights), values[known]

    def __call__(self, block: Views) -> tuple[np.ndarray, Floats]:
        """Vote on codes, or average floats."""
        kin = self._kin(block)
        return (kin.estimate if self._values.dtype.kind == "f" else kin.vote)(self._values)


def _is_known(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) if values.dtype.kind == "f" else values >= 0
