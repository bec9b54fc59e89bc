"""The methods of a report, first part: how the counts became the representations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _io
from .._feedback import in_words
from .._io.base.assays import ATAC, PROTEIN, RNA
from .._io.describe.origins import Origin
from .citations import HARMONY, PEARSON, SCANPY, blank
from .words import titles

_NOISE = (
    "Components were down-weighted by their share of noise, as estimated from neighbouring cells."
)
_STEPS = {
    RNA: (
        "The {features:,} genes whose Pearson residuals varied most were used. Their counts were "
        "normalised in three ways: as log counts at the median cell's depth, as those logs scaled to unit "
        f"variance, and as analytic Pearson residuals ({PEARSON}). Each was corrected for sequencing "
        "depth, by subtracting the mean that Poisson counts would give at the cell's depth, and reduced "
        "to {components} principal components."
    ),
    ATAC: (
        "The counts of {features:,} peaks were divided by each cell's sequencing depth, and reduced to "
        "{components} components by correspondence analysis."
    ),
    PROTEIN: (
        "The counts of {features:,} antibodies were normalised as centred log-ratios within each cell, "
        "and reduced to {components} principal components."
    ),
}


def preparation(sources: Sequence[_io.Source]) -> list[str]:
    """Return a paragraph for each assay or other representation among the `sources`."""
    ours = {(own.part.prefix, own.assay): own for own in sources if own.assay}
    others = {own.key: own for own in sources if not own.assay}
    found = [_of_assay(source) for source in ours.values()]
    return found + [_of_other(source) for source in others.values()]


def settings_of(part: _io.Part, name: str) -> Mapping[str, Any] | None:
    """Return the settings that scanpy recorded in `uns[name]`, if it ran that step."""
    record = part.uns.get(name)
    return record.get("params", record) if isinstance(record, Mapping) else None


def _of_assay(source: _io.Source) -> str:
    origin = source.part.origin_of(source.entry)
    if origin is None or origin.record is None or not origin.is_from_one_run:
        return _unknown(source)
    return " ".join(_steps(origin, origin.record))


def _steps(origin: Origin, record: _io.Record) -> Iterator[str]:
    params, model = record["params"], origin.model()
    yield (
        f"The counts of {origin.assay.features} were prepared with sc_consensus (pp.representations)"
        f"{', after they had been recovered from normalised values' * bool(record.get('recovered'))}."
    )
    if record.get("split"):
        yield "Only a random part of the molecules was used, and the rest was held out (pp.split_counts)."
    if params.get("mask_var"):
        yield f"The features were limited to those marked as “{params['mask_var']}”."
    if not origin.is_normalised_as_today:
        yield blank(
            "how the genes were normalised, which an early release of sc_consensus did otherwise"
        )
    else:
        yield _STEPS[origin.assay].format(features=len(model.used), components=params["n_comps"])
        yield _NOISE
    if origin.batches:
        columns = in_words([f"“{name}”" for name in origin.batches])
        within = f", separately within each “{origin.condition}”" if origin.condition else ""
        yield f"The batches of {columns} were corrected with Harmony ({HARMONY}){within}."
    if origin.nested_in:
        columns = in_words([f"“{name}”" for name in origin.nested_in])
        yield f"That also removed the differences between the values of {columns}."


def _of_other(source: _io.Source) -> str:
    part = source.part
    if source.entry != "X_pca" or (pca := settings_of(part, "pca")) is None:
        return _unknown(source)
    where = f" of “{part.modality}”" if part.modality else ""
    steps = [blank(f"how the counts{where} were normalised for sequencing depth")]
    if "log1p" in part.uns:
        steps.append("The values were log-transformed (log1p).")
    columns = () if part.is_mudata else part.var.columns
    mask = pca.get("mask_var") or "highly_variable" * bool(pca.get("use_highly_variable"))
    if isinstance(mask, str) and mask in columns:
        flavour = (settings_of(part, "hvg") or {}).get("flavor")
        how = (
            f" (highly variable, flavour “{flavour}”)"
            if flavour and mask == "highly_variable"
            else ""
        )
        steps.append(f"{np.count_nonzero(part.var[mask]):,} genes were selected{how}.")
    if "std" in columns:
        steps.append("Each gene was scaled to unit variance.")
    steps.append(f"{source.width} principal components were computed with scanpy ({SCANPY}).")
    return " ".join(steps)


def _unknown(source: _io.Source) -> str:
    correction = ", and how its batches were corrected" * bool(
        source.part.is_corrected(source.entry)
    )
    name = titles([source.key])[0]
    return blank(
        f"how {name} ({source.width:,} dimensions) was computed from the counts{correction}"
    )
