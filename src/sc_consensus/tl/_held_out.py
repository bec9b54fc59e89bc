"""Scores against data that the maps never saw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._checks import ViewsError
from .._feedback import warn
from .._io.base.matrices import FEWEST_CELLS
from .._io.store.held_out import HeldOutData
from ..core.base.arrays import Floats, Ints
from ..core.base.neighbors import nearest_neighbors
from ..core.base.sampling import sample_rows
from ..core.measures import metrics

_QUERIES = 10_000  # as for the other measures


def held_out_scores(
    evidence: HeldOutData, layouts: Mapping[str, tuple[Ints, Floats]], k: int, seed: int
) -> pd.DataFrame:
    """Score layouts, each given as its cells in the object and their rows."""
    from scipy.stats import rankdata

    samples = {name: _sample(evidence, name, *own, k, seed) for name, own in layouts.items()}
    cells = np.unique(np.concatenate([near.ravel() for near, _, _ in samples.values()]))
    held, rows = evidence.read(cells, np.random.default_rng(seed))
    table = pd.DataFrame(np.nan, list(layouts), ["explained", "held_out_cpd"])
    for name, (near, paired, y) in samples.items() if held.has_signal else ():
        near, paired = (rows[np.searchsorted(cells, own)] for own in (near, paired))
        cpd = metrics.correlation(metrics.distance_ranks(y), rankdata(held.distances(paired)))
        table.loc[name] = held.explained(near[:, 0], near[:, 1:]), cpd
    if table["explained"].isna().all():
        table[:] = np.nan
        warn(
            f"There is nothing to explain in {evidence.name!r}: its cells differ by no more than depth "
            "and chance. The held-out scores are NaN."
        )
    return table


def warn_of_seen(evidence: HeldOutData, names: list[str]) -> None:
    """Warn that some views were made from the held-out data, if any were."""
    if names:
        warn(
            f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} seen the held-out data, "
            f"{evidence.name!r}, which flatters the held-out scores. Make the views without it, as "
            "after `sct.pp.split_counts`."
        )


def _sample(
    evidence: HeldOutData, name: str, cells: Ints, y: Floats, k: int, seed: int
) -> tuple[Ints, Ints, Floats]:
    """Return some cells, each followed by its neighbours; and fewer of them, with their rows."""
    has, rng = evidence.rows[cells] >= 0, np.random.default_rng(seed)
    if has.sum() < FEWEST_CELLS:
        raise ViewsError(f"{name!r} shares only {has.sum()} cells with {evidence.name!r}.")
    cells, y = (cells, y) if has.all() else (cells[has], y[has])
    rows = sample_rows(len(y), _QUERIES, rng)
    paired = rows[sample_rows(len(rows), metrics.PAIRED_CELLS, rng)]
    nearest = nearest_neighbors(y, min(k, len(y) - 1), rows=rows, effort="thorough").indices
    return cells[np.column_stack([rows, nearest])], cells[paired], y[paired]
