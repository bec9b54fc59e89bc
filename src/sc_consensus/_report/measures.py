"""The scores as rows of a table: a few that lead, each with a yardstick, and the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .scores import DATA, FLAT
from .study import Study

# The most telling first: a title, a meaning, and what to compare with.
_MEASURES = {
    "explained": ("Differences explained", "How alike a cell's neighbours are there; 0 is chance.", DATA),
    "held_out_cpd": ("Distances kept", "The rank correlation with the distances there.", DATA),
    "mixing": ("Batch mixing", "Neighbours from other batches; 1 is as many as by chance.", DATA),
    "purity": ("Purity", "The share of a cell's neighbours in the map that are of its group.", DATA),
    "broken": ("Broken groups", "Cells outside their group's largest patch. Lower is better.", FLAT),
    "cpd": ("Distances kept", "The rank correlation of distances in the map and in the data.", FLAT),
    "torn": ("Torn neighbours", "The share of true neighbours that lie far apart. Lower is better.", FLAT),
    "auc": ("Neighbours kept", "Of small and large neighbourhoods alike; 0 is chance.", FLAT),
    "fill": ("Space used", "The share of the picture that holds cells. Low means tiny clumps.", FLAT),
    "knn": ("Nearest neighbours kept", "Of a cell's 10 nearest, which noise mostly chooses.", FLAT),
    "triplet": ("Triplets", "How often the nearer of two cells is also nearer in the map.", FLAT),
    "triplet_pca": ("Group triplets", "The same for the groups' centres, against a flat PCA.", None),
    "silhouette": ("Silhouette", "How compact and separate the groups look, from -1 to 1.", DATA),
    "nmi": ("Clusters, NMI", "The information that clusters of the map share with the groups.", DATA),
    "ari": ("Clusters, ARI", "How well clusters of the map match the groups; 0 is chance.", DATA),
    "eigenscore": ("Eigenscore", "Agreement with the other maps, rather than with the data.", None),
}  # fmt: skip
_LEADING = 5
_FEWEST_VOTERS = 3  # two maps agree with each other equally


@dataclass(frozen=True)
class Measure:
    """A row of the table, with a score per map as text. Only an independent one has a `winner`."""

    name: str
    title: str
    meaning: str
    scores: list[str]
    yardstick: str
    winner: str | None = None


@dataclass(frozen=True)
class Measures:
    """Those against held-out data, the leading ones against the fitted data, and the folded rest."""

    unseen: list[Measure]
    leading: list[Measure]
    folded: list[Measure]

    @classmethod
    def of(cls, study: Study) -> "Measures":
        """Leave out what says nothing of these maps."""
        unseen, table = [], study.scores
        if (held := study.unseen) and len(held.ranking):
            unseen = [
                _measure(column, held.reference, held.yardstick[name], held.seen, held.winner)
                for name, column in held.table.items()
            ]
        idle = ["eigenscore"] * (len(table) < _FEWEST_VOTERS)
        fitted = [
            _measure(table[name], beside, study.yardsticks[name].get(beside, np.nan), [], None)
            for name, (_, _, beside) in _MEASURES.items()
            if name in table and name not in idle and table[name].notna().any()
        ]
        return cls(unseen, fitted[: _LEADING - len(unseen)], fitted[_LEADING - len(unseen) :])


def _measure(
    values: pd.Series, beside: str | None, yardstick: float, seen: list[str], winner: str | None
) -> Measure:
    name = str(values.name)
    scores = ["saw it" if title in seen else _figure(value) for title, value in values.items()]
    text = "" if np.isnan(yardstick) else f"{_figure(yardstick)} in {beside}"
    return Measure(
        name, *_MEASURES[name][:2], scores, text, winner if name == "explained" else None
    )


def _figure(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.3f}"
