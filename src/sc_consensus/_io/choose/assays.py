"""From the argument `assays` to the measurements that it asks for."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ... import _checks
from ..base import words
from ..base.assays import ASSAYS, RNA, UNMARKED, kind_of_name
from ..describe.description import Description
from ..describe.measurements import Measurement

Assays: TypeAlias = str | Iterable[str] | Mapping[str, str] | None


def chosen_assays(about: Description, assays: Assays) -> list[Measurement]:
    """Return the measurements that the argument `assays` asks for."""
    if assays is None:
        return [_rna(about)]
    if isinstance(assays, Mapping):
        found = _named(about, assays)
    elif isinstance(assays, str) and assays == "all":
        if not (found := about.measurements):
            raise ValueError(f"No genes, peaks or antibodies were recognised. {how_to_name(about)}")
    else:
        is_list = isinstance(assays, Iterable) and not isinstance(assays, str)
        names: list[Any] = list(assays) if is_list else [assays]
        for name in names:
            _checks.choice("assays", name, [*ASSAYS] if is_list else ["all", *ASSAYS, None])
        found = [own for name in dict.fromkeys(names) for own in _of_assay(about, name, names)]
    if not found:
        raise ValueError("`assays` is empty. Pass 'all', or name at least one assay.")
    return found


def layers_for(measurements: list[Measurement], layer: str | None) -> list[str | None]:
    """Return the `layer` for each measurement that has it, or for all if none has."""
    has = [layer is not None and layer in own.part.layers for own in measurements]
    return [layer if is_there or not any(has) else None for is_there in has]


def how_to_name(about: Description, modality: str | None = None) -> str:
    """Say how to tell us what an object holds."""
    if reason := on_intensities(about):
        return reason
    if not about.root.is_mudata:
        return (
            "Mark each feature in `var['feature_types']` as 'Gene Expression', 'Peaks' or "
            "'Antibody Capture', as Cell Ranger does."
        )
    last = next((part.modality for part in reversed(about.anndatas)), "peaks")
    example = {str(modality or last): "atac"}
    return f"Say what each modality holds, as in `assays={example}`."


def on_intensities(about: Description) -> str:
    """Say why Xenium's proteins are no antibodies, if the object has them."""
    types = (name for part in about.anndatas for name in part.other_types)
    return "".join(
        f"The features of the type {name!r} are intensities of stains, and not counts, so they cannot "
        "be normalised here. To use them, reduce them yourself, for example by a PCA, and name that "
        "in `keys`."
        for name in dict.fromkeys(types)
        if name.lower() == words.INTENSITIES
    )


def _rna(about: Description) -> Measurement:
    """Return the RNA: an AnnData, or the one modality that its name or its features mark as such."""
    if not about.root.is_mudata:
        return Measurement(about.root, RNA)
    named = [part for part in about.anndatas if kind_of_name(part.modality) == RNA.name]
    if len(named) == 1:
        return Measurement(named[0], RNA)
    if len(found := [own for own in about.measurements if own.assay is RNA]) != 1:
        raise ValueError(
            "It is not clear which modality holds the genes. Pass that modality alone, as "
            "`mdata[name]`, or say what each modality holds in `assays`. The modalities are: "
            f"{', '.join(about.modalities)}."
        )
    return found[0]


def _named(about: Description, assays: Mapping[str, str]) -> list[Measurement]:
    if not about.root.is_mudata:
        raise ValueError(
            "A dict in `assays` names the modalities of a MuData. For an AnnData, pass 'all', or one "
            f"of {', '.join(map(repr, ASSAYS))}."
        )
    known = {str(part.modality): part for part in about.anndatas}
    for modality, name in assays.items():
        if modality not in known:
            raise _checks.unknown("modality", modality, known)
        _checks.choice(f"assays[{modality!r}]", name, ASSAYS)
    return [Measurement(known[modality], ASSAYS[name]) for modality, name in assays.items()]


def _of_assay(about: Description, name: str, wanted: list[str]) -> list[Measurement]:
    assay, root = ASSAYS[name], about.root
    if found := [own for own in about.measurements if own.assay is assay]:
        return found
    if not root.is_mudata and len(wanted) == 1 and UNMARKED in root.kinds:
        return [Measurement(root, assay)]
    raise ValueError(f"No {assay.features} were recognised. {how_to_name(about)}")
