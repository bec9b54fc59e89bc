"""Telling the user which assays `pp.representations` recognised, and which it skipped."""

import numpy as np

from .. import _io
from .._feedback import say, warn
from .._io.base.assays import ASSAYS, OTHER, RNA, TAGS, UNMARKED, kinds_in
from .._io.base.containers import copied_table
from .._io.base.origins import Origin
from .._io.choose import roles
from .._io.read.measurements import Measurement, how_to_name, matrices_of, recognised
from .._io.read.places import counts_at

_LEFT_OUT = {TAGS: "hashtags or guides", OTHER: "features of another type"}
_ALL = "Pass `assays='all'` to give genes, peaks and antibodies each their own normalisation."


def say_what_was_recognised(data: _io.Data, chosen: list[Measurement], *, wants_all: bool) -> None:
    """List the assays, and what was left out. Warn of a modality of unknown kind if all are wanted."""
    found = []
    for own in chosen:
        count = np.count_nonzero(own.takes(copied_table(own.holder.var)))
        where = f" in {own.modality!r}" if own.modality else ""
        found.append(f"{count:,} {own.assay.features}{where} as {own.assay.name}")
    left_out = []
    for modality, holder in matrices_of(data).items():
        kinds = Measurement(holder, modality, RNA).kinds()
        where = f" in {modality!r}" if modality else ""
        counted = {what: np.count_nonzero(kinds == kind) for kind, what in _LEFT_OUT.items()}
        left_out += [f"{count:,} {what}{where}" for what, count in counted.items() if count]
        is_chosen = any(own.holder is holder for own in chosen)
        if wants_all and not is_chosen and UNMARKED in kinds:
            warn(
                f"The modality {modality!r} was not recognised as RNA, ATAC or protein, so it is "
                f"skipped. {how_to_name(data, modality)}"
            )
    rest = f"; left out {', '.join(left_out)}" if left_out else ""
    say(f"recognised {', '.join(found)}{rest}", is_surprising=bool(left_out))


def warn_of_other_assays(data: _io.Data, rna: Measurement) -> None:
    """Warn of peaks or antibodies that a call without `assays` takes for genes, or skips."""
    kinds = kinds_in(rna.holder, rna.modality)
    if not kinds & {RNA.name, UNMARKED} and (
        given := [a for a in ASSAYS.values() if a.name in kinds]
    ):
        warn(
            f"The features of {rna.where} are {' and '.join(a.features for a in given)}, but without "
            f"`assays` they are normalised as genes, which is not appropriate. {_ALL}"
        )
    elif TAGS in kinds and len(kinds) > 1:
        count = np.count_nonzero(rna.kinds() == TAGS)
        say(f"leaving out {count:,} {_LEFT_OUT[TAGS]}", is_surprising=True)
    skipped = [
        f"the {own.assay.features} in {own.where}"
        for own in recognised(data)
        if own.assay is not RNA and _is_raw(own, rna)
        if own.holder is not rna.holder or kinds & {RNA.name, UNMARKED}
    ]
    if skipped:
        warn(
            "Without `assays`, only genes are processed, so the raw counts of "
            f"{' and '.join(skipped)} are skipped. {_ALL} If you want only the genes, pass "
            "`assays='rna'` to silence this warning."
        )


def _is_raw(own: Measurement, rna: Measurement) -> bool:
    """Return whether an assay has only its counts: no view of ours, and none of the user's own."""
    if Origin.of(own.holder, own.assay).keys:
        return False
    if own.holder is rna.holder:
        return True
    if [entry for entry in roles.own_entries(own.holder) if entry != "X"]:
        return False
    counts = counts_at(own.holder, ".X", own.takes)
    return counts is not None and not counts.form
