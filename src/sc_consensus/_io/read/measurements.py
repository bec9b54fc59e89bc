"""The assays of an object: which modality holds each, and which of its features."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import _checks
from ...core.base.arrays import Bools
from ..base.assays import (
    ASSAYS,
    ATAC,
    RNA,
    TAGS,
    UNMARKED,
    Assay,
    feature_kinds,
    kind_of_name,
    kinds_in,
)
from ..base.containers import Data, check_container, copied_table, holders, is_mudata
from ..base.origins import origins
from .counts import Counts, NoCountsError
from .places import find_counts

Assays: TypeAlias = str | Iterable[str] | Mapping[str, str] | None


@dataclass(frozen=True)
class Measurement:
    """The features of one `assay` in a `holder`, which is the object itself or a `modality` of it.

    If none is recognised as the assay's, all count but hashtags and guides.
    """

    holder: AnnData
    modality: str | None
    assay: Assay

    @property
    def prefix(self) -> str:
        """What precedes its entries in a key."""
        return "" if self.modality is None else f"{self.modality}:"

    @property
    def where(self) -> str:
        """Its holder, for a message."""
        return "the object" if self.modality is None else f"the modality {self.modality!r}"

    def kinds(self) -> np.ndarray:
        """Return the kind of each feature of its holder."""
        return feature_kinds(copied_table(self.holder.var), self.modality)

    def takes(self, var: pd.DataFrame) -> Bools:
        """Return which features of a `var`, the holder's or that of its `.raw`, are the assay's."""
        kinds = feature_kinds(var, self.modality)
        if (is_own := (kinds == self.assay.name) | (kinds == UNMARKED)).any():
            return is_own
        return kinds != TAGS if (kinds != TAGS).any() else np.ones(len(var), bool)

    def counts(self, layer: str | None = None) -> Counts:
        """Find its counts. Those of peaks are read as fragments."""
        try:
            counts = find_counts(self.holder, layer, self.takes)
        except NoCountsError as error:
            if self.modality is not None or self.assay is not RNA:
                error.args = (f"For the {self.assay.features} of {self.where}: {error}",)
            raise
        return counts.as_fragments(np.full(len(counts.var), self.assay is ATAC))


def recognised(data: Data) -> list[Measurement]:
    """Return every assay that is recognised. Unmarked features are genes, unless in a modality."""
    return [own for name, holder in matrices_of(data).items() for own in _recognised(holder, name)]


def measurements_in(holder: AnnData, modality: str | None) -> list[Measurement]:
    """Return the assays of one AnnData. If none is recognised, its features are taken for genes."""
    return _recognised(holder, modality) or [Measurement(holder, modality, RNA)]


def _recognised(holder: AnnData, modality: str | None) -> list[Measurement]:
    kinds = kinds_in(holder, modality)
    if kinds == {UNMARKED} and (told := [o.assay for o in origins(holder) if o.is_of_one_assay]):
        return [Measurement(holder, modality, told[0])]  # as an earlier call was told
    kinds |= {RNA.name} if modality is None and UNMARKED in kinds else set()
    return [Measurement(holder, modality, a) for a in ASSAYS.values() if a.name in kinds]


def matrices_of(data: Data) -> dict[str | None, AnnData]:
    """Return a MuData's modalities that are AnnData objects; or else the object, under None."""
    check_container(data)
    if not is_mudata(data):
        return {None: data}
    return {name: holder for name, holder in holders(data).items() if not is_mudata(holder)}


def chosen(data: Data, assays: Assays) -> list[Measurement]:
    """Return the measurements that the argument `assays` asks for."""
    if assays is None:
        return [rna_of(data)]
    if isinstance(assays, Mapping):
        found = _named(data, assays)
    elif isinstance(assays, str) and assays == "all":
        if not (found := recognised(data)):
            raise ValueError(f"No genes, peaks or antibodies were recognised. {how_to_name(data)}")
    else:
        is_list = isinstance(assays, Iterable) and not isinstance(assays, str)
        names: list[Any] = list(assays) if is_list else [assays]
        for name in names:
            _checks.choice("assays", name, [*ASSAYS] if is_list else ["all", *ASSAYS, None])
        found = [own for name in dict.fromkeys(names) for own in _of_assay(data, name, names)]
    if not found:
        raise ValueError("`assays` is empty. Pass 'all', or name at least one assay.")
    return found


def layers_for(measurements: list[Measurement], layer: str | None) -> list[str | None]:
    """Return the `layer` for each measurement that has it, or for all if none has."""
    has = [layer in own.holder.layers for own in measurements]
    return [layer if is_there or not any(has) else None for is_there in has]


def rna_of(data: Data) -> Measurement:
    """Return the RNA: an AnnData, or the one modality that its name or its features mark as such."""
    if not is_mudata(data):
        check_container(data)
        return Measurement(data, None, RNA)
    found = [own for own in recognised(data) if own.assay is RNA]
    named = [(m, h) for m, h in matrices_of(data).items() if kind_of_name(m) == RNA.name]
    if len(named) == 1:
        return Measurement(named[0][1], named[0][0], RNA)
    if len(found) != 1:
        raise ValueError(
            "It is not clear which modality holds the genes. Pass that modality alone, as "
            "`mdata[name]`, or say what each modality holds in `assays`. The modalities are: "
            f"{', '.join(data.mod)}."
        )
    return found[0]


def how_to_name(data: Data, modality: str | None = None) -> str:
    """Say how to tell us what an object holds."""
    if not is_mudata(data):
        return (
            "Mark each feature in `var['feature_types']` as 'Gene Expression', 'Peaks' or "
            "'Antibody Capture', as Cell Ranger does."
        )
    example = {str(modality or next(reversed(matrices_of(data)), "peaks")): "atac"}
    return f"Say what each modality holds, as in `assays={example}`."


def _named(data: Data, assays: Mapping[str, str]) -> list[Measurement]:
    if not is_mudata(data):
        raise ValueError(
            "A dict in `assays` names the modalities of a MuData. For an AnnData, pass 'all', or one "
            f"of {', '.join(map(repr, ASSAYS))}."
        )
    known = matrices_of(data)
    for modality, name in assays.items():
        if modality not in known:
            raise _checks.unknown("modality", modality, map(str, known))
        _checks.choice(f"assays[{modality!r}]", name, ASSAYS)
    return [
        Measurement(known[modality], modality, ASSAYS[name]) for modality, name in assays.items()
    ]


def _of_assay(data: Data, name: str, wanted: list[str]) -> list[Measurement]:
    assay = ASSAYS[name]
    if found := [own for own in recognised(data) if own.assay is assay]:
        return found
    if not is_mudata(data) and len(wanted) == 1 and UNMARKED in kinds_in(data, None):
        return [Measurement(data, None, assay)]
    raise ValueError(f"No {assay.features} were recognised. {how_to_name(data)}")
