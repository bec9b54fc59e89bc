"""What the models of all assays can do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

from scipy import sparse

from ..base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Limits:
    """The features that a model may use, how many genes at most, and how many components."""

    allowed: Bools
    n_genes: int
    n_components: int


class CountModel(Protocol):
    """Turns the counts of one assay into views. It is a dataclass, and is stored by its fields."""

    @property
    def shares(self) -> Floats:
        """Each feature's share of all counts, whether it is used or not."""

    @property
    def used(self) -> Ints:
        """The features that the views are made of."""

    @classmethod
    def fit(cls, counts: sparse.csr_matrix, limits: Limits) -> tuple[Self, list[Floats]]:
        """Fit cells that are not empty, and return their views too."""

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild a model from its stored fields."""

    def __call__(self, counts: sparse.csr_matrix) -> list[Floats]:
        """Return other cells' views. An empty cell is NaN."""

    def without_some(self, is_there: Bools) -> Self:
        """Return the model for counts of only those features that are there."""
