"""How much each modality, or each representation of one modality, sets each group apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _io, tl
from .._io.base.assays import ATAC, PROTEIN, RNA, assay_of_view
from .._io.choose.roles import says
from ..pl._canvas import display_names
from ..pl._explore.views import References, modalities_of
from ..pl._weights import by_leading_view, by_modality, name_of_family

# Words by which another package's entry of `obsm` shows that it does not come from RNA.
_OTHER_ASSAYS = {
    ATAC.name: ("atac", "lsi", "peakvi", "poissonvi", "cistopic"),
    PROTEIN.name: ("adt", "prot", "protein"),
}


@dataclass(frozen=True)
class Contributions:
    """The mean `shares`, as groups × views, and whether those views `are_modalities`."""

    shares: pd.DataFrame
    are_modalities: bool

    @classmethod
    def of(
        cls, light: _io.Data, references: References, groupby: str | None, run: Mapping[str, Any]
    ) -> "Contributions | None":
        """Read those of the joint graph, which is computed if there are several modalities."""
        if "consensus_contribution" not in light.obsm:
            if not references.are_data or len(modalities_of(light, references.keys)) < 2:
                return None
            tl.neighbors(light, references.keys, **run)
        stored = _io.stored_matrix(light, "consensus", "consensus_contribution", "neighbors")
        values, names = by_modality(*stored)
        if len({*map(name_of_family, names)}) < 2:
            return None
        owners = [name.partition(":")[0] for name in names]
        are_distinct = len(set(owners)) == len(names)
        table = pd.DataFrame(values, columns=display_names(owners if are_distinct else names))
        groups = (
            np.full(len(table), "all cells") if groupby is None else _io.obs_groups(light, groupby)
        )
        means = table.groupby(groups, observed=True).mean().dropna().rename(index=str)
        return cls(by_leading_view(means), _are_modalities(stored[1]))

    @property
    def noun(self) -> str:
        """What one of the views is called."""
        return "modality" if self.are_modalities else "representation"

    @property
    def plural(self) -> str:
        """What they are called together."""
        return "modalities" if self.are_modalities else "representations"


def _are_modalities(names: Sequence[str]) -> bool:
    """Return whether views come from several measurements, unlike a PCA and an scVI of one."""
    parts = [name.rpartition(":") for name in names]
    holders = {holder for holder, _, _ in parts if holder}
    return len(holders) > 1 or len({_assay(entry) for _, _, entry in parts}) > 1


def _assay(entry: str) -> str:
    if assay := assay_of_view(entry):
        return assay.name
    return next((name for name, words in _OTHER_ASSAYS.items() if says(entry, words)), RNA.name)
