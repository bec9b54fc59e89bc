"""The maps' scores, and the baselines to compare them with."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks, _io
from .._feedback import Notes
from .._io.store.held_out import HeldOutData
from ..core.base.arrays import Floats, principal_components
from ..core.base.views import Moments, Views
from ..pl._explore.maps import ShownMap
from ..tl._evaluate import N_NEIGHBORS, Groups, scores_of
from ..tl._held_out import held_out_scores
from .words import named, titles

DATA, TWO_PCS = "the data itself", "the first two principal components"
MARGIN = 0.01  # of `explained`, which moves by less than half as much between seeds


@dataclass(frozen=True)
class HeldOutScores:
    """Scores against the held-out data `name`, of each map and of the `reference` behind them.

    The maps that were `made_from_it` are not scored.
    """

    name: str
    table: pd.DataFrame
    made_from_it: list[str]
    reference: str
    baseline: pd.Series
    notes: Notes

    @classmethod
    def of(
        cls,
        about: _io.Description,
        maps: Mapping[str, ShownMap],
        held: HeldOutData,
        made_from_it: list[str],
        rng: _checks.Seed,
    ) -> "HeldOutScores":
        """Score the maps, except those that were `made_from_it`."""
        fair = {title: own for title, own in maps.items() if title not in made_from_it}
        arrays = {title: _io.read_matrix(about, own.source) for title, own in fair.items()}
        if behind := next(iter(fair.values())).reference:
            arrays[DATA] = _io.load_reference(about, behind).arrays[0]
        cells = {title: np.flatnonzero(~np.isnan(x[:, 0])) for title, x in arrays.items()}
        layouts = {title: (cells[title], x[cells[title]]) for title, x in arrays.items()}
        seed = int(_checks.generator(rng).integers(2**31))
        table, notes = held_out_scores(held.open(about), layouts, N_NEIGHBORS - 1, seed)
        table = table.reindex([*maps, DATA])
        name = (
            "the held-out count data" if held.counts else titles([held.name])[0].removesuffix(":X")
        )
        return cls(name, table.drop(DATA), made_from_it, named(behind), table.loc[DATA], notes)

    @property
    def ranking(self) -> pd.Series:
        """What each scored map explains, the most first."""
        return self.table["explained"].dropna().sort_values(ascending=False, kind="stable")

    @property
    def winner(self) -> str | None:
        """The map that explains clearly more than any other."""
        ranking = self.ranking
        is_clear = len(ranking) > 1 and ranking.iloc[0] - ranking.iloc[1] >= MARGIN
        return str(ranking.index[0]) if is_clear else None


def map_scores(
    about: _io.Description,
    maps: Mapping[str, ShownMap],
    reference: _io.Reference,
    data: Floats,
    groups: Groups,
    rng: _checks.Seed,
) -> pd.DataFrame:
    """Return the table of `tl.evaluate` by the maps' titles. `data` is the reference, loaded."""
    every = _io.load_sources(about, [own.source for own in maps.values()])
    inputs = every.restricted_to(data, reference.name)
    table = _scores(inputs.views, data[inputs.cells], groups.among(inputs.cells), rng)
    return table.set_axis([*maps])


def baseline_scores(data: Floats, groups: Groups, rng: _checks.Seed) -> pd.DataFrame:
    """Return the same table for `DATA` and `TWO_PCS`."""
    cells = np.flatnonzero(~np.isnan(data[:, 0]))
    arrays = (data[cells], principal_components(data[cells], 2))
    views = Views.of([Moments.of(x).standardise(x) for x in (x.astype(np.float64) for x in arrays)])
    return _scores(views, views.arrays[0], groups.among(cells), rng).set_axis([DATA, TWO_PCS])


def _scores(views: Views, data: Floats, groups: Groups, rng: _checks.Seed) -> pd.DataFrame:
    generator, k = _checks.generator(rng), min(N_NEIGHBORS, views.n_cells) - 1
    return scores_of(views, data, groups, k, int(generator.integers(2**31)), generator)
