"""Telling the user which assays `pp.representations` recognised, and which it skipped."""

import numpy as np

from .. import _io
from .._feedback import say, warn
from .._io.base import words
from .._io.base.assays import ASSAYS, OTHER, PROTEIN, RNA, TAGS, UNMARKED
from .._io.base.matrices import holds_counts
from .._io.choose.assays import how_to_name, on_intensities
from .._io.choose.main import own_entries
from .._io.describe.measurements import Measurement
from .._io.describe.places import counts_at
from .._io.describe.roles import is_numeric

_LEFT_OUT = {TAGS: "hashtags or guides", OTHER: "features of another type"}
_ALL = "Pass `assays='all'` to give genes, peaks and antibodies each their own normalisation."


def say_what_was_recognised(
    about: _io.Description, chosen: list[Measurement], *, wants_all: bool
) -> None:
    """List the assays, and what was left out. Warn of a modality of unknown kind if all are wanted."""
    found = []
    for own in chosen:
        count = np.count_nonzero(own.assay.takes(own.part.feature_kinds))
        where = f" in {own.part.modality!r}" if own.part.modality else ""
        found.append(f"{count:,} {own.assay.features}{where} as {own.assay.name}")
    left_out = []
    for part in about.anndatas:
        modality, kinds = part.modality, part.feature_kinds
        where = f" in {modality!r}" if modality else ""
        counted = {what: np.count_nonzero(kinds == kind) for kind, what in _LEFT_OUT.items()}
        left_out += [f"{count:,} {what}{where}" for what, count in counted.items() if count]
        is_chosen = any(own.part is part for own in chosen)
        if wants_all and not is_chosen and UNMARKED in kinds:
            warn(
                f"The modality {modality!r} was not recognised as RNA, ATAC or protein, so it is "
                f"skipped. {how_to_name(about, modality)}"
            )
    rest = f"; left out {', '.join(left_out)}" if left_out else ""
    reason = on_intensities(about)
    say(
        f"recognised {', '.join(found)}{rest}{reason and f'. {reason}'}",
        is_surprising=bool(left_out),
    )
    if wants_all and all(own.assay is not PROTEIN for own in chosen):
        _warn_of_antibodies_in_obsm(about)


def _warn_of_antibodies_in_obsm(about: _io.Description) -> None:
    for part in about.anndatas:
        for entry in part.entries:
            is_named = words.says(entry, words.ENTRIES_OF_ASSAY[PROTEIN.name])
            if is_named and is_numeric(part.obsm[entry]) and holds_counts(part.obsm[entry]):
                warn(
                    f"`obsm[{entry!r}]` of {part.where} seems to hold antibody counts, which are "
                    "skipped, because only features in `var` are processed. To use them, make a "
                    f"modality of them: `mudata.MuData({{'rna': adata, 'prot': "
                    f"anndata.AnnData(adata.obsm[{entry!r}], obs=adata.obs[[]])}})`."
                )


def warn_of_other_assays(about: _io.Description, rna: Measurement) -> None:
    """Warn of peaks or antibodies that a call without `assays` takes for genes, or skips."""
    kinds = rna.part.kinds
    if not kinds & {RNA.name, UNMARKED} and (
        given := [a for a in ASSAYS.values() if a.name in kinds]
    ):
        warn(
            f"The features of {rna.part.where} are {' and '.join(a.features for a in given)}, but without "
            f"`assays` they are normalised as genes, which is not appropriate. {_ALL}"
        )
    elif TAGS in kinds and len(kinds) > 1:
        count = np.count_nonzero(rna.part.feature_kinds == TAGS)
        say(f"leaving out {count:,} {_LEFT_OUT[TAGS]}", is_surprising=True)
    skipped = [
        f"the {own.assay.features} in {own.part.where}"
        for own in about.measurements
        if own.assay is not RNA and _is_raw(own, rna)
        if own.part is not rna.part or kinds & {RNA.name, UNMARKED}
    ]
    if skipped:
        warn(
            "Without `assays`, only genes are processed, so the raw counts of "
            f"{' and '.join(skipped)} are skipped. {_ALL} If you want only the genes, pass "
            "`assays='rna'` to silence this warning."
        )


def _is_raw(own: Measurement, rna: Measurement) -> bool:
    """Return whether an assay has only its counts: no view of ours, and none of the user's own."""
    if own.origin.views:
        return False
    if own.part is rna.part:
        return True
    if [entry for entry in own_entries(own.part) if entry != "X"]:
        return False
    counts = counts_at(own.part, ".X", own.assay)
    return counts is not None and not counts.form
