"""The maps' scores, and the baselines to compare them with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _checks, _io, tl
from .._io.store.held_out import HeldOutData
from ..core.base.arrays import Floats, Ints, principal_components
from ..pl._canvas import display_name
from ..pl._explore.views import References
from ..tl._held_out import held_out_scores
from .words import named

DATA, TWO_PCS = "the data itself", "the first two principal components"
_NEIGHBOURS = 10  # as in `tl.evaluate`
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

    @classmethod
    def of(
        cls,
        scored: _io.Data,
        rows: Ints,
        maps: Mapping[str, _io.Key],
        references: References,
        held: HeldOutData,
        made_from_it: list[str],
        run: Mapping[str, Any],
    ) -> "HeldOutScores":
        """Score the maps of a light copy of some `rows`, except those that were `made_from_it`."""
        fair = {title: key for title, key in maps.items() if title not in made_from_it}
        behind = references.of_map(scored, next(iter(fair.values())))
        arrays = [_io.read_matrix(scored, key)[1] for key in fair.values()]
        arrays += [_io.read_reference(scored, behind)[1]] if behind else []
        seed = int(_checks.generator(run["rng"]).integers(2**31))
        layouts = {
            title: (rows[~np.isnan(x[:, 0])], x[~np.isnan(x[:, 0])])
            for title, x in zip([*fair, DATA], arrays, strict=False)
        }
        with _checks.threads(run["n_jobs"]):
            table = held_out_scores(held, layouts, _NEIGHBOURS, seed).reindex([*maps, DATA])
        name = (
            "the held-out count data" if held.counts else display_name(held.name).removesuffix(":X")
        )
        return cls(name, table.drop(DATA), made_from_it, named(scored, behind), table.loc[DATA])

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


def fitted_scores(
    scored: _io.Data,
    maps: Mapping[str, _io.Key],
    references: References,
    options: Mapping[str, Any],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of `tl.evaluate` for the maps, and for `DATA` and `TWO_PCS` if there is data."""
    table = tl.evaluate(scored, [*maps.values()], use_rep=references.keys, **options).set_axis(
        [*maps]
    )
    if not references.are_data:
        return table, table.iloc[:0]
    x: Floats = _io.read_reference(scored, references.keys)[1]
    has = ~np.isnan(x[:, 0])
    columns = {options[name] for name in ("groupby", "batch")} - {None}
    obs = pd.DataFrame({name: _io.obs_column(scored, name)[has] for name in columns})
    views = {"X_data": x[has], "X_flat": principal_components(x[has], 2)}
    plain = AnnData(obs=obs.reindex(np.flatnonzero(has)).rename(index=str), obsm=views)
    return table, tl.evaluate(plain, [*views], use_rep="X_data", **options).set_axis(
        [DATA, TWO_PCS]
    )
