"""The table of `tl.evaluate`, shaded and explained."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..pl._colors import bad_scale

_MEANINGS = {
    "knn": (
        "Neighbours kept",
        "The share of a cell's 10 nearest neighbours that stay so in the map.",
    ),
    "auc": (
        "Neighbours at all scales",
        "The same for small and large neighbourhoods; 0 is chance.",
    ),
    "cpd": ("Distances kept", "The rank correlation of distances in the map and in the data."),
    "torn": ("Torn neighbours", "The share of true neighbours that the map puts far apart."),
    "fill": ("Space used", "The share of the picture that holds cells. Low means tiny clumps."),
    "purity": ("Purity", "The share of a cell's neighbours in the map that are of its group."),
    "mixing": ("Batch mixing", "Neighbours from other batches; 1 is as many as by chance."),
    "local_global": ("Local and global", "Neighbours and distances kept, relative to these maps."),
    "lcmc": ("Neighbours beyond chance", "Neighbours kept, less what a random map would keep."),
    "triplet": ("Triplets", "How often the nearer of two cells is also nearer in the map."),
    "triplet_pca": ("Group triplets", "The same for the groups' centres, against a flat PCA."),
    "eigenscore": ("Eigenscore", "Agreement with the other maps, rather than with the data."),
    "silhouette": ("Silhouette", "How compact and separate the groups look, from -1 to 1."),
    "nmi": ("Clusters, NMI", "The information that clusters of the map share with the groups."),
    "ari": ("Clusters, ARI", "How well clusters of the map match the groups; 0 is chance."),
}
_LOWER_IS_BETTER = {"torn"}
_RELATIVE = {"local_global"}  # it spans 0 to 1 however alike the maps are, so it is not shaded
_LEAST_RANGE = 0.2  # scores that differ by less are not shaded as if one had failed
_DARKEST = 0.55  # on the scale of faults; black text stays readable up to here


@dataclass(frozen=True)
class Score:
    """One map's value of one measure, ready to print."""

    text: str
    color: str = "transparent"
    is_best: bool = False


@dataclass(frozen=True)
class Measure:
    """A column of the table, with a score per map."""

    name: str
    title: str
    meaning: str
    scores: list[Score]


def measures(table: pd.DataFrame) -> list[Measure]:
    """Return the table's columns, the most telling first."""
    found = []
    for name in [*(n for n in _MEANINGS if n in table), *(n for n in table if n not in _MEANINGS)]:
        title, meaning = _MEANINGS.get(name, (name, ""))
        is_fault = name in _LOWER_IS_BETTER
        if table[name].notna().any():
            meaning += " Lower is better." * is_fault
            found.append(Measure(name, title, meaning, _scores(table[name], is_fault=is_fault)))
    return found


def _scores(values: pd.Series, *, is_fault: bool) -> list[Score]:
    from matplotlib.colors import to_hex

    behind = values - values.min() if is_fault else values.max() - values
    darkest = 0.0 if values.name in _RELATIVE else _DARKEST
    colors = bad_scale()(darkest * behind.to_numpy(float) / max(behind.max(), _LEAST_RANGE))
    return [
        Score("–")
        if np.isnan(value)
        else Score(f"{value:.3f}", to_hex(color), lag == 0 and len(values) > 1)
        for value, lag, color in zip(values, behind, colors, strict=True)
    ]
