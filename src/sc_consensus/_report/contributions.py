"""How much each modality, or each representation of one modality, sets each group apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes
from .._io.base.assays import RNA, assay_of_view, kind_of_name
from .._io.base.words import ENTRIES_OF_ASSAY, says
from ..pl._explore.maps import CellContributions, stored_contributions
from ..pl._weights import by_leading_view, by_modality, name_of_family
from ..tl._neighbors import N_NEIGHBORS, graph_of
from .words import ASSAY_NAMES, titles


@dataclass(frozen=True)
class Contributions:
    """The mean `shares`, as groups × views, and whether those views `are_modalities`."""

    shares: pd.DataFrame
    are_modalities: bool

    @classmethod
    def of(
        cls, about: _io.Description, by_cell: CellContributions | None, groupby: str | None
    ) -> "Contributions | None":
        """Average the cells' contributions in each group, unless all views are of the same counts."""
        if by_cell is None:
            return None
        values, names = by_modality(*by_cell)
        if len({*map(name_of_family, names)}) < 2:
            return None
        table = pd.DataFrame(values, columns=_spoken(names))
        groups = (
            np.full(len(table), "all cells") if groupby is None else _io.obs_groups(about, groupby)
        )
        means = table.groupby(groups, observed=True).mean().dropna().rename(index=str)
        return cls(by_leading_view(means), _are_modalities(by_cell.views))

    @property
    def noun(self) -> str:
        """What one of the views is called."""
        return "modality" if self.are_modalities else "representation"

    @property
    def plural(self) -> str:
        """What they are called together."""
        return "modalities" if self.are_modalities else "representations"


def joint_contributions(
    about: _io.Description, reference: _io.Reference, rng: _checks.Seed
) -> tuple[CellContributions | None, Notes]:
    """Return those of the stored joint graph, or of a new one if there are several modalities."""
    stored, notes = stored_contributions(about)
    if stored or not reference.are_data or len(reference.modalities) < 2:
        return stored, notes
    inputs = _io.load_sources(about, reference.sources)
    result = graph_of(inputs, rng, min(N_NEIGHBORS, inputs.views.n_cells))
    found = CellContributions(inputs.spread(result.obsm["contribution"]), inputs.names)
    return found, notes + result.notes


def in_menu(by_cell: CellContributions | None) -> CellContributions | None:
    """Return the contributions as the page's menu offers them, with one for each modality."""
    if by_cell is None:
        return None
    values, names = by_modality(*by_cell)
    return CellContributions(values, _spoken(names))


def _spoken(names: list[str]) -> list[str]:
    """Call views by their measurements, or else by their modalities, if those tell them apart."""
    owners = [name.partition(":")[0] for name in names]
    kinds = [ASSAY_NAMES.get(kind_of_name(owner), owner) for owner in owners]
    are_distinct = len({*kinds}) == len(names) and all(":" in name for name in names)
    return kinds if are_distinct else titles(names)


def _are_modalities(names: Sequence[str]) -> bool:
    """Return whether views come from several measurements, unlike a PCA and an scVI of one."""
    parts = [name.rpartition(":") for name in names]
    holders = {holder for holder, _, _ in parts if holder}
    return len(holders) > 1 or len({_assay(entry) for _, _, entry in parts}) > 1


def _assay(entry: str) -> str:
    if assay := assay_of_view(entry):
        return assay.name
    return next((name for name, words in ENTRIES_OF_ASSAY.items() if says(entry, words)), RNA.name)
