"""The assays that we prepare from counts, and how to recognise their features."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.base.arrays import Bools
from ...core.counts.genes import GeneModel
from ...core.counts.model import CountModel
from ...core.counts.peaks import PeakModel
from ...core.counts.proteins import ProteinModel
from . import words
from .matrices import spaced
from .slots import REPRESENTATIONS


@dataclass(frozen=True)
class Assay:
    """One kind of measurement.

    Attributes
    ----------
    name, features
        What `assays` calls it, and what messages call its features.
    feature_type
        Cell Ranger's name for those features.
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
    model: type[CountModel]
    views: tuple[tuple[str, str], ...]
    record: str

    @property
    def keys(self) -> list[str]:
        """The keys of its views."""
        return [key for key, _ in self.views]

    def takes(self, kinds: np.ndarray) -> Bools:
        """Return which features of these `kinds` are its own: if none is, all but hashtags and guides."""
        if (is_own := (kinds == self.name) | (kinds == UNMARKED)).any():
            return is_own
        return kinds != TAGS if (kinds != TAGS).any() else np.ones(len(kinds), bool)


RNA = Assay(
    "rna",
    "genes",
    "Gene Expression",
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
    PeakModel,
    (("X_rep_atac", "correspondence analysis"),),
    f"{REPRESENTATIONS}_atac",
)
PROTEIN = Assay(
    "protein",
    "antibodies",
    "Antibody Capture",
    ProteinModel,
    (("X_rep_protein", "centred log-ratios within each cell"),),
    f"{REPRESENTATIONS}_protein",
)
ASSAYS = {assay.name: assay for assay in (RNA, ATAC, PROTEIN)}

# Kinds of feature that are no assay: hashtags and guides; marked as something else; not marked.
TAGS, OTHER, UNMARKED = "tags", "other", ""
_KINDS = {word: kind for kind, names in words.FEATURES_OF_KIND.items() for word in names}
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
    kinds = _marked(var, type_column(var, modality))
    is_open = kinds == UNMARKED
    if (is_range := _are_ranges(names[is_open])).any():
        kinds[is_open] = np.where(is_range, ATAC.name, by_name or RNA.name)
    else:
        kinds[is_open] = by_name
    antibodies = np.flatnonzero(kinds == PROTEIN.name)
    kinds[[at for at in antibodies if words.HASHTAG.search(names[at])]] = TAGS
    return kinds


def type_column(var: pd.DataFrame, modality: str | None) -> str | None:
    """Return the first column with any known feature type. CELLxGENE's holds gene biotypes instead.

    Cell Ranger's own column counts without one in a modality that its name does not explain, since
    `MuData(adata)` makes a modality of each of its values.
    """
    columns = var.columns.intersection(words.TYPE_COLUMNS, sort=False)
    known = (c for c in columns if any(str(value).lower() in _KINDS for value in var[c].unique()))
    is_split_off = modality is not None and not kind_of_name(modality)
    return next(
        known, words.TYPE_COLUMNS[0] if is_split_off and words.TYPE_COLUMNS[0] in columns else None
    )


def _marked(var: pd.DataFrame, column: str | None) -> np.ndarray:
    if column is None:
        return np.full(len(var), UNMARKED, object)
    codes, values = pd.factorize(var[column])
    kinds = [_KINDS.get(str(value).lower(), OTHER) for value in values]
    return np.array([*kinds, UNMARKED], object)[codes]


def _are_ranges(names: pd.Index) -> Bools:
    def matched(some: pd.Index) -> Bools:
        return np.array([bool(RANGE.match(name)) for name in some.tolist()], bool)

    sample = matched(names[spaced(np.arange(len(names)))])
    return matched(names) if sample.sum() > _RANGES * len(sample) else np.zeros(len(names), bool)
