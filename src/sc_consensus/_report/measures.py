"""The scores as rows of a table: a few that lead, each with a baseline, and the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.measures.metrics import FEWEST_OF_A_TYPE
from .scores import DATA, TWO_PCS
from .study import Study

# The most telling first: a title, a meaning, and the baseline. `{}` is the name of the reference.
_MEASURES = {
    "explained": (
        "Variation explained",
        "The share of the variation between cells in {} that is explained by their neighbours in the "
        "map. Random neighbours give 0.",
        DATA,
    ),
    "held_out_cpd": (
        "Distances preserved",
        "The rank correlation between distances in the map and in {}.",
        DATA,
    ),
    "mixing": (
        "Batch mixing",
        "How many of a cell's neighbours in the map come from other batches. Perfect mixing gives 1.",
        DATA,
    ),
    "purity": (
        "Purity",
        "The share of a cell's neighbours in the map that belong to its own group.",
        DATA,
    ),
    "broken": (
        "Fragmented groups",
        "The share of a group's cells that lie outside its largest connected patch in the map, on "
        f"average. Groups of fewer than {FEWEST_OF_A_TYPE} cells are left out. Lower is better.",
        TWO_PCS,
    ),
    "cpd": (
        "Distances preserved",
        "The rank correlation between distances in the map and in {}.",
        TWO_PCS,
    ),
    "torn": (
        "Neighbours drawn far apart",
        "The share of a cell's neighbours in the data that are far from it in the map. Lower is better.",
        TWO_PCS,
    ),
    "auc": (
        "Neighbourhoods preserved",
        "How well the map keeps neighbourhoods of all sizes. A random map gives 0, and a perfect one 1.",
        TWO_PCS,
    ),
    "fill": (
        "Space used",
        "The share of the picture that contains cells. A low value means small, dense clumps.",
        TWO_PCS,
    ),
    "knn": (
        "Nearest neighbours preserved",
        "The share of a cell's 10 nearest neighbours in the data that are also its nearest in the map. "
        "Low values are usual, because noise largely decides which cells are the very nearest.",
        TWO_PCS,
    ),
    "triplet": (
        "Order of distances between cells",
        "How often the nearer of two cells in the data is also the nearer one in the map. A random "
        "map gives 0.5.",
        TWO_PCS,
    ),
    "triplet_pca": (
        "Order of distances between groups",
        "How often the nearer of two groups in the first two principal components is also the nearer "
        "one in the map.",
        None,
    ),
    "silhouette": (
        "Silhouette width",
        "How compact and well separated the groups are in the map, from -1 to 1.",
        DATA,
    ),
    "nmi": (
        "Normalised mutual information",
        "How well k-means clusters of the map match the groups, from 0 to 1.",
        DATA,
    ),
    "ari": (
        "Adjusted Rand index",
        "How well k-means clusters of the map match the groups. Random clusters give 0.",
        DATA,
    ),
    "eigenscore": (
        "Eigenscore",
        "How well the map agrees with the other maps, rather than with the data.",
        None,
    ),
}
_LEADING = 5
FEWEST_MAPS = 3  # two maps agree with each other equally


@dataclass(frozen=True)
class Measure:
    """A row of the table, with a score per map as text. Only one on held-out data has a `winner`."""

    name: str
    title: str
    meaning: str
    scores: list[str]
    baseline: str
    winner: str | None = None


@dataclass(frozen=True)
class Measures:
    """Those against held-out data, the leading ones against the fitted data, and the folded rest."""

    held_out: list[Measure]
    leading: list[Measure]
    folded: list[Measure]

    @classmethod
    def of(cls, study: Study) -> "Measures":
        """Leave out what says nothing of these maps."""
        held_out, table = [], study.scores
        if (held := study.held_out) and len(held.ranking):
            held_out = [
                _measure(
                    column,
                    held.name,
                    _baseline(held.baseline[name], held.reference),
                    held.made_from_it,
                    held.winner if name == "explained" else None,
                )
                for name, column in held.table.items()
            ]
        idle = ["eigenscore"] * (len(table) < FEWEST_MAPS)
        fitted = [
            _measure(
                table[name],
                study.reference,
                _baseline(study.baselines[name].get(beside, np.nan), beside),
            )
            for name, (_, _, beside) in _MEASURES.items()
            if name in table and name not in idle and table[name].notna().any()
        ]
        n_leading = _LEADING - len(held_out)
        return cls(held_out, fitted[:n_leading], fitted[n_leading:])


def _measure(
    values: pd.Series,
    reference: str,
    baseline: str,
    unscored: Sequence[str] = (),
    winner: str | None = None,
) -> Measure:
    title, meaning, _ = _MEASURES[name := str(values.name)]
    scores = [
        "not scored" if map_ in unscored else _figure(value) for map_, value in values.items()
    ]
    return Measure(name, title, meaning.format(reference), scores, baseline, winner)


def _baseline(value: float, name: str | None) -> str:
    return "" if np.isnan(value) else f"{_figure(value)} in {name}"


def _figure(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.3f}"
