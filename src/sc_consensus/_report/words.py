"""Lists, numbers and views as a reader would say them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .. import _io
from .._feedback import in_words
from .._io.base.assays import kind_of_name
from ..pl._canvas import display_names

ASSAY_NAMES = {"rna": "RNA", "atac": "ATAC", "protein": "proteins"}
_VIEWS = {
    "X_rep_*": "RNA",
    "X_rep_log": "RNA (log counts)",
    "X_rep_scaled": "RNA (scaled log counts)",
    "X_rep_pearson": "RNA (Pearson residuals)",
    "X_rep_atac": "ATAC",
    "X_rep_protein": "proteins",
}


class Sentence(NamedTuple):
    """A bold `lead`, which must be true when read alone, and the `rest`."""

    lead: str
    rest: str = ""


def some_of(groups: Sequence[str], most: int) -> str:
    """Return `“a”, “b” and 3 more`."""
    rest = [f"{len(groups) - most} more"] if len(groups) > most else []
    return in_words([f"“{group}”" for group in groups[:most]] + rest)


def counted(count: int, one: str, several: str = "") -> str:
    """Return `1 map` or `1,200 maps`."""
    return f"{count:,} {one if count == 1 else several or f'{one}s'}"


def percent(share: float) -> str:
    """Return a share, which is never rounded to none or to all."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def as_printed(value: float) -> float:
    """Round a share or a correlation as the page does, so that a threshold agrees with the text."""
    return round(float(value), 2)


def named(reference: _io.Reference) -> str:
    """Return what a reader would call some views, such as `pca` or `RNA and proteins`."""
    sources = reference.sources
    by_kind: dict[str, list[_io.Source]] = defaultdict(list)
    for source in sources:
        by_kind[_kind(source) if source.assay or len(sources) > 1 else ""].append(source)
    names = []
    for kind, own in by_kind.items():
        is_whole = {s.entry for s in own} == {*own[0].assay.keys} if own[0].assay else len(own) == 1
        names += [kind] if kind and is_whole else titles([source.description for source in own])
    return in_words(names)


def titles(keys: Sequence[str]) -> list[str]:
    """Return views' keys as headings, and those of `pp.representations` in words."""
    spoken = [
        _VIEWS.get(key.rpartition(":")[2], plain)
        for key, plain in zip(keys, display_names(keys), strict=True)
    ]
    return spoken if len({*spoken}) == len(keys) else display_names(keys)


def _kind(source: _io.Source) -> str:
    """Return the measurement that a representation is of, if that is known."""
    kind = source.assay.name if source.assay else kind_of_name(source.modality)
    return ASSAY_NAMES.get(kind, "") if source.role != "map" else ""


def distinct(notes: Sequence[str]) -> list[str]:
    """Return each note once. Tools that find the same thing may end it with different estimates."""
    by_finding: dict[str, str] = {}
    for note in notes:
        by_finding.setdefault(note.partition(". ")[0], note)
    return [*by_finding.values()]
