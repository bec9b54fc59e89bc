"""What else goes with the split between two clusters, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .. import _io
from .._io.base.assays import RNA
from .._io.read.mitochondria import are_mitochondrial, stated_shares
from ..core.base.arrays import Floats
from ..core.clusters import covariates as tests
from ..core.clusters.audit import Pair
from ..core.clusters.cells import ClusteredCells
from ..core.counts.matrix import depths_of
from ._measured import Measured

MITOCHONDRIA = "mitochondria"
Covariates = str | Sequence[str] | None
Names = tuple[str, str]  # of two clusters, as they stand in a sentence


@dataclass(frozen=True)
class Confounder:
    """Something by a `name` that goes with a split: the `remark` that says how, and what to `check`.

    The cluster on one `side` of the pair, 0 or 1, is the one that it sets apart.
    """

    name: str
    side: int
    remark: str
    check: str


def read_covariates(about: _io.Description, covariates: Covariates) -> dict[str, pd.Series]:
    """Return the columns of `obs` that the argument `covariates` names."""
    names = [] if covariates is None else np.ravel(np.array(covariates, object)).tolist()
    return {name: _io.obs_column(about, name) for name in names}


@dataclass(frozen=True)
class Confounders:
    """What is known of each of the `measured` cells, beside its cluster."""

    measured: Measured
    depths: list[Floats]
    mitochondria: Floats | None
    covariates: dict[str, pd.Series]

    @classmethod
    def of(
        cls, measured: Measured, clustered: ClusteredCells, covariates: dict[str, pd.Series]
    ) -> Self:
        """Take depths and mitochondria from `obs`, or from the counts of the sampled cells."""
        cells = measured.inputs.cells
        stated = stated_shares(measured.inputs.about)
        mitochondria = _counted_shares(measured, clustered) if stated is None else stated[cells]
        own = {name: column.iloc[cells] for name, column in covariates.items()}
        return cls(measured, clustered.depths, mitochondria, own)

    def __call__(self, pair: Pair, names: Names) -> list[Confounder]:
        """Return those that go with a split, the most specific explanation last."""
        found = [*self._batch(pair), *self._depth(pair, names)]
        for name, column in self.covariates.items():
            found += (_number if column.dtype.kind in "fiu" else _category)(
                name, column, pair, names
            )
        return [*found, *self._mitochondria(pair, names)]

    def condition(self, pair: Pair, names: Names) -> str:
        """Say how a split goes with the condition, if it does."""
        if (column := self.measured.condition) is None:
            return ""
        return "".join(own.remark for own in _category(str(column.name), column, pair, names))

    def _batch(self, pair: Pair) -> Iterator[Confounder]:
        batches, name = pair.comparison.difference.batches, self.measured.batch_name
        if batches.are_apart or batches.differ:
            remark = f"they come largely from different batches of {name}" * (not batches.are_apart)
            side = batches.unusual(self.measured.batch_of)
            yield Confounder(name, side, remark, "check that their markers hold in each batch")

    def _depth(self, pair: Pair, names: Names) -> Iterator[Confounder]:
        """Name the modality whose depths differ most."""
        modalities = self.measured.names
        found = {at: tests.differing_depths(own, pair.cells) for at, own in enumerate(self.depths)}
        if differing := [(abs(x.second - x.first), at, x) for at, x in found.items() if x]:
            gap, modality, logs = max(differing)
            counts = f"{modalities[modality]} counts" if len(modalities) > 1 else "counts"
            remark = f"{names[logs.higher]} has {np.exp(gap):.1f} times as many {counts} per cell"
            yield Confounder("depth", logs.unusual, remark, "check for doublets and damaged cells")

    def _mitochondria(self, pair: Pair, names: Names) -> Iterator[Confounder]:
        if self.mitochondria is None:
            return
        if found := tests.differing_mitochondria(self.mitochondria, pair.cells):
            low, high = sorted((found.first, found.second))
            damaged, other = names[found.higher], names[1 - found.higher]
            yield Confounder(
                MITOCHONDRIA,
                found.higher,
                f"{high:.0%} of the counts of {damaged} are mitochondrial, against {low:.0%} in {other}",
                f"{damaged} may be damaged or dying cells, so consider removing it, and do not name "
                "it as a cell type on this evidence",
            )


def _number(name: str, column: pd.Series, pair: Pair, names: Names) -> Iterator[Confounder]:
    values = column.to_numpy(np.float64, na_value=np.nan)
    if found := tests.Medians.if_different(values, pair.cells):
        medians = f"{found.first:.3g} in {names[0]} and {found.second:.3g} in {names[1]}"
        yield Confounder(name, found.unusual, f"the median {name} is {medians}", _explains(name))


def _category(name: str, column: pd.Series, pair: Pair, names: Names) -> Iterator[Confounder]:
    """Name for each cluster the value in which it most exceeds the other."""
    codes, values = pd.factorize(column)
    if found := tests.differing_groups(codes, pair.cells):
        first, second = (own / own.sum() for own in (found.first, found.second))
        a, b = (first - second).argmax(), (second - first).argmax()
        remark = (
            f"{name} is {values[a]} in {first[a]:.0%} of {names[0]}, and {values[b]} in "
            f"{second[b]:.0%} of {names[1]}"
        )
        yield Confounder(name, found.unusual(codes), remark, _explains(name))


def _explains(name: str) -> str:
    return f"check whether {name} explains the split before you name both"


def _counted_shares(measured: Measured, clustered: ClusteredCells) -> Floats | None:
    """Return the sampled cells' shares of mitochondrial counts, and NaN for the other cells."""
    for own, counts in zip(measured.features.values(), clustered.counts, strict=False):
        if own.assay is RNA and counts is not None:
            depths, shares = depths_of(counts), np.full(len(clustered.labels), np.nan)
            totals = counts @ are_mitochondrial(own.counts.var).astype(np.float32)
            shares[clustered.sample] = totals / np.where(depths > 0, depths, np.nan)
            return shares
    return None
