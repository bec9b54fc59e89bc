"""The assays that we prepare from counts, and how to recognise their features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from ...core.base.arrays import Bools
from ...core.counts.genes import GeneModel
from ...core.counts.model import CountModel
from ...core.counts.peaks import PeakModel
from ...core.counts.proteins import ProteinModel
from .containers import Data, copied_table, is_mudata
from .matrices import spaced
from .slots import REPRESENTATIONS


@dataclass(frozen=True)
class Assay:
    """One kind of measurement.

    Attributes
    ----------
    name, features
        What `assays` calls it, and what messages call its features.
    feature_type, words
        Cell Ranger's name for those features; and other names, in lower case, for them or a modality.
    model
        Normalises its counts and reduces them.
    views
        The key in `obsm` of each view that the model gives, and its normalisation.
    record
        The key in `uns` that says where those views came from.
    """

    name: str
    features: str
    feature_type: str
    words: tuple[str, ...]
    model: type[CountModel]
    views: tuple[tuple[str, str], ...]
    record: str

    @property
    def keys(self) -> list[str]:
        """The keys of its views."""
        return [key for key, _ in self.views]


RNA = Assay(
    "rna",
    "genes",
    "Gene Expression",
    ("rna", "gex"),
    GeneModel,
    (
        ("X_rep_log", "depth-free logs"),
        ("X_rep_scaled", "depth-free scaled logs"),
        ("X_rep_pearson", "depth-free Pearson residuals"),
    ),
    REPRESENTATIONS,
)
ATAC = Assay(
    "atac",
    "peaks",
    "Peaks",
    ("atac", "peak", "chromatin accessibility"),
    PeakModel,
    (("X_rep_atac", "correspondence analysis"),),
    f"{REPRESENTATIONS}_atac",
)
PROTEIN = Assay(
    "protein",
    "antibodies",
    "Antibody Capture",
    ("protein", "proteins", "prot", "adt", "cite"),
    ProteinModel,
    (("X_rep_protein", "centred log-ratios within each cell"),),
    f"{REPRESENTATIONS}_protein",
)
ASSAYS = {assay.name: assay for assay in (RNA, ATAC, PROTEIN)}

# Kinds of feature that are no assay: hashtags and guides; marked as something else; not marked.
TAGS, OTHER, UNMARKED = "tags", "other", ""
_TAG_WORDS = (
    *("multiplexing capture", "hto", "hash", "hashing", "hashtag", "hashtags", "cmo"),
    *("crispr guide capture", "crispr", "gdo", "grna", "sgrna", "guide", "guides"),
)
_KINDS = dict.fromkeys(_TAG_WORDS, TAGS) | {
    word: assay.name
    for assay in ASSAYS.values()
    for word in (assay.feature_type.lower(), *assay.words)
}
_TYPE_COLUMNS = ("feature_types", "feature_type", "modality")  # Cell Ranger's, and scvi-tools'
# Cell Ranger counts a hashtag as an antibody, unless it is told otherwise.
_HASHTAG = re.compile(r"(?:^|[^a-z])(?:hashtag|hash|hto|cmo)(?:[^a-z]|$)", re.IGNORECASE)
RANGE = re.compile(r"^(.+?)[:_-](\d+)[_-](\d{2,})$")
_RANGES = 0.05  # of the names; fewer that look like genomic ranges are oddly named genes


def assay_of_view(key: str) -> Assay | None:
    """Return the assay for which `pp.representations` writes this entry of `obsm`, if it does."""
    return next((assay for assay in ASSAYS.values() if key in assay.keys), None)


def kind_of_name(modality: str | None) -> str:
    """Return the kind of feature that a modality's name says it holds."""
    return _KINDS.get((modality or "").lower().split(":")[-1], UNMARKED)


def feature_kinds(var: pd.DataFrame, modality: str | None = None) -> np.ndarray:
    """Return each feature's assay by name, or else `TAGS`, `OTHER` or `UNMARKED`.

    A column of feature types decides first, then a name that is a genomic range, and then the name
    of the modality.
    """
    by_name, names = kind_of_name(modality), var.index.astype(str)
    if by_name == TAGS:
        return np.full(len(var), TAGS, object)
    kinds = _marked(var)
    is_open = kinds == UNMARKED
    if (is_range := _are_ranges(names[is_open])).any():
        kinds[is_open] = np.where(is_range, ATAC.name, by_name or RNA.name)
    else:
        kinds[is_open] = by_name
    antibodies = np.flatnonzero(kinds == PROTEIN.name)
    kinds[[at for at in antibodies if _HASHTAG.search(names[at])]] = TAGS
    return kinds


def kinds_in(holder: Data, modality: str | None) -> set[str]:
    """Return the kinds of feature that an AnnData holds."""
    kinds = feature_kinds(copied_table(holder.var), modality)
    return set(kinds) or {kind_of_name(modality)}


def holds_only_tags(holder: Data, modality: str | None) -> bool:
    """Return whether an AnnData holds nothing but hashtags or guides."""
    return not is_mudata(holder) and kinds_in(holder, modality) == {TAGS}


def _marked(var: pd.DataFrame) -> np.ndarray:
    """Read the first column with any known feature type. CELLxGENE's holds gene biotypes instead."""
    for column in var.columns.intersection(_TYPE_COLUMNS, sort=False):
        codes, values = pd.factorize(var[column])
        kinds = [_KINDS.get(str(value).lower(), OTHER) for value in values]
        if set(kinds) - {OTHER}:
            return np.array([*kinds, UNMARKED], object)[codes]
    return np.full(len(var), UNMARKED, object)


def _are_ranges(names: pd.Index) -> Bools:
    sample = _match_ranges(names[spaced(np.arange(len(names)))].tolist())
    if sample.sum() <= _RANGES * len(sample):
        return np.zeros(len(names), bool)
    return _match_all_ranges(tuple(names.tolist())).copy()


def _match_ranges(names: Sequence[str]) -> Bools:
    return np.array([bool(RANGE.match(name)) for name in names], bool)


# One call asks about the same peaks many times. The key is the names, so it cannot go out of date.
_match_all_ranges = lru_cache(maxsize=2)(_match_ranges)
