"""The maps' scores, and the yardsticks to read them by."""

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

DATA, FLAT = "the data itself", "a flat PCA"
_NEIGHBOURS = 10  # as in `tl.evaluate`
_MARGIN = 0.01  # of `explained`, which moves by less than half as much between seeds


@dataclass(frozen=True)
class Unseen:
    """Scores against the held-out data `name`, of each map and of the `reference` behind them.

    The maps that have `seen` it are not scored.
    """

    name: str
    table: pd.DataFrame
    seen: list[str]
    reference: str
    yardstick: pd.Series

    @classmethod
    def of(
        cls,
        judged: _io.Data,
        rows: Ints,
        maps: Mapping[str, _io.Key],
        judges: References,
        evidence: HeldOutData,
        seen: list[str],
        run: Mapping[str, Any],
    ) -> "Unseen":
        """Score the maps of a light copy of some `rows`. At least one has not seen the evidence."""
        fair = {title: key for title, key in maps.items() if title not in seen}
        behind = judges.of_map(judged, next(iter(fair.values())))
        arrays = [_io.read_matrix(judged, key)[1] for key in fair.values()]
        arrays += [_io.read_reference(judged, behind)[1]] if behind else []
        seed = int(_checks.generator(run["rng"]).integers(2**31))
        layouts = {
            title: (rows[~np.isnan(x[:, 0])], x[~np.isnan(x[:, 0])])
            for title, x in zip([*fair, DATA], arrays, strict=False)
        }
        with _checks.threads(run["n_jobs"]):
            table = held_out_scores(evidence, layouts, _NEIGHBOURS, seed).reindex([*maps, DATA])
        name = (
            "the held-out molecules"
            if evidence.counts
            else display_name(evidence.name).removesuffix(":X")
        )
        return cls(name, table.drop(DATA), seen, named(judged, behind), table.loc[DATA])

    @property
    def ranking(self) -> pd.Series:
        """What each scored map explains, the most first."""
        return self.table["explained"].dropna().sort_values(ascending=False, kind="stable")

    @property
    def winner(self) -> str | None:
        """The map that explains clearly more than any other."""
        ranking = self.ranking
        is_clear = len(ranking) > 1 and ranking.iloc[0] - ranking.iloc[1] >= _MARGIN
        return str(ranking.index[0]) if is_clear else None


def fitted_scores(
    judged: _io.Data, maps: Mapping[str, _io.Key], judges: References, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of `tl.evaluate` for the maps, and for `DATA` and `FLAT` if there is data."""
    table = tl.evaluate(judged, [*maps.values()], use_rep=judges.keys, **options).set_axis([*maps])
    if not judges.are_data:
        return table, table.iloc[:0]
    x: Floats = _io.read_reference(judged, judges.keys)[1]
    has = ~np.isnan(x[:, 0])
    columns = {options[name] for name in ("groupby", "batch")} - {None}
    obs = pd.DataFrame({name: _io.obs_column(judged, name)[has] for name in columns})
    views = {"X_data": x[has], "X_flat": principal_components(x[has], 2)}
    plain = AnnData(obs=obs.reindex(np.flatnonzero(has)).rename(index=str), obsm=views)
    return table, tl.evaluate(plain, [*views], use_rep="X_data", **options).set_axis([DATA, FLAT])
