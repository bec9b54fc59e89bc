"""Groups by views: which input of a consensus disagrees with the others, and about which cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks, _io
from ..core.base.arrays import Floats
from ..core.base.views import Views
from ..core.measures.disagreement import (
    ELSEWHERE,
    FEWEST_CELLS,
    NOTABLE,
    SPLIT,
    Disagreement,
    balanced_sample,
    disagreement,
)
from ._canvas import display_names, heat_map, text_width
from ._colors import BAD, ink_on, scale
from ._diagnostic import ROW, Diagnostic
from ._weights import name_of_family, share_labels

_LABEL = "stress (distortion; lower is better)"
_TOO_FEW = "too few cells to score"
_NOTE: dict[str, Any] = {"fontsize": "small", "color": "0.3", "loc": "left"}


def stress_diagnostic(
    about: _io.Description, key: str, stress: Floats, names: list[str], groupby: str | None
) -> Diagnostic:
    """Return what `pl.view_stress` draws of a run."""
    if groupby is None:
        return Diagnostic(stress, names, _LABEL)
    groups = _io.obs_groups(about, groupby).astype("category").cat.remove_unused_categories()
    if len(names) < 2:
        return _MeanStress(stress, names, _LABEL, "the map has only one input")
    if (inputs := _inputs(about, key)) is None:
        return _MeanStress(stress, names, _LABEL, "an input is missing or has changed")
    codes = groups.cat.codes.to_numpy()[inputs.cells]
    cells = balanced_sample(codes, np.random.default_rng(0))
    sampled, codes = np.unique(codes[cells], return_inverse=True)
    if len(sampled) < 2:
        return _MeanStress(stress, names, _LABEL, f"no two groups have {FEWEST_CELLS} cells")
    with _checks.threads(None):
        views, voters = _one_vote_each(inputs.views.take(cells), inputs)
        found = disagreement(views, codes)
    every = groups.cat.categories.astype(str)
    scores, findings = pd.DataFrame(np.nan, every, voters), [""] * len(every)
    scores.iloc[sampled] = found.score
    for group, row in enumerate(np.nan_to_num(found.score)):
        # Of two views that differ from each other alike, name the one in which the groups overlap.
        view = np.lexsort((found.is_closer[group], row.round(6)))[-1]
        if row[view] >= NOTABLE:
            what = _finding(found, group, view, every[sampled])
            findings[sampled[group]] = f"{what} in {voters[view]}"
    return _Disagreements(stress, names, _LABEL, scores, findings)


def _one_vote_each(views: Views, inputs: _io.Inputs[Any]) -> tuple[Views, list[str]]:
    """Pool the normalisations of the same counts, unless they are all that there is to compare."""
    families = inputs.families
    if len(families.firsts) in (1, len(views)):
        return views, display_names(inputs.names)
    sizes = np.bincount(families.of_view)
    names = [inputs.names[first] for first in families.firsts]
    pooled = [name_of_family(x) if size > 1 else x for x, size in zip(names, sizes, strict=True)]
    return families.pooled(views), share_labels(pooled)


def _finding(found: Disagreement, group: int, view: int, groups: pd.Index) -> str:
    partner = found.partner[group, view]
    if partner in (ELSEWHERE, SPLIT):
        return "lies elsewhere" if partner == ELSEWHERE else "is split"
    return f"{'overlaps' if found.is_closer[group, view] else 'apart from'} {groups[partner]}"


def _inputs(about: _io.Description, key: str) -> _io.Inputs[Any] | None:
    """Read a run's views again, unless its record or one of them is gone or has other columns."""
    try:
        return _io.read_as_recorded(about, _io.stored_result(about, key, "locomds"))
    except (_checks.UnknownKeyError, ValueError):
        return None


@dataclass(frozen=True)
class _MeanStress(Diagnostic):
    """The groups' mean stress, with the `reason` why the views could not be compared."""

    reason: str

    def draw_groups(self, ax: Any, means: pd.DataFrame, options: dict[str, Any]) -> None:
        super().draw_groups(ax, means, options)
        ax.set_title(f"Mean stress is shown instead, because\n{self.reason}.", **_NOTE)


@dataclass(frozen=True)
class _Disagreements(Diagnostic):
    """The stress of cells, and in place of its means the groups' `scores` and their `findings`."""

    scores: pd.DataFrame
    findings: list[str]

    def groups_size(self, means: pd.DataFrame) -> tuple[float, float]:
        width, height = super().groups_size(self.scores)
        return width + 0.6 + text_width([*self.findings, _TOO_FEW], "small"), height + 3 * ROW

    def draw_groups(self, ax: Any, means: pd.DataFrame, options: dict[str, Any]) -> None:
        from matplotlib.colors import to_hex

        values = self.scores.to_numpy()
        colors = scale((BAD[0], *BAD)).with_extremes(bad="white")  # small values stay grey
        style = {"cmap": options.get("cmap", colors), "vmin": 0, "vmax": 1}
        label = "disagreement with the other inputs"
        heat_map(ax, values, list(self.scores.index), list(self.scores), label, **style)
        ax.hlines(np.arange(1, len(values)) - 0.5, *ax.get_xlim(), color="white", linewidth=0.6)
        ax.vlines(np.arange(1, values.shape[1]) - 0.5, *ax.get_ylim(), color="white", linewidth=0.6)
        for row, column in np.argwhere(values >= NOTABLE):
            value = values[row, column]
            ink = ink_on(to_hex(ax.images[-1].to_rgba(value)))
            ax.text(
                column, row, f"{value:.2f}", ha="center", va="center", size="x-small", color=ink
            )
        for row, finding in enumerate(self.findings):
            if text := _TOO_FEW if np.isnan(values[row]).all() else finding:
                place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
                ax.annotate(text, (1, row), (4, 0), va="center", size="small", **place)
        ax.set_title(self._verdict(), **_NOTE)

    def _verdict(self) -> str:
        if not any(self.findings):
            return "No input clearly disagrees\nwith the others."
        if len(self.scores.columns) == 2:
            return "The two inputs disagree. At least three\nare needed to find the odd one out."
        return f"{self.scores.max().idxmax()} disagrees most\nwith the other inputs."
