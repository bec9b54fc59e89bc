"""Scores against held-out data, which was not used to make the maps."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._feedback import Notes
from .._io.base.matrices import FEWEST_CELLS
from .._io.store.held_out import HeldOutCells, HeldOutData
from ..core.base.arrays import Floats, Ints
from ..core.base.neighbors import nearest_neighbors
from ..core.base.sampling import sample_rows
from ..core.measures import metrics

_QUERIES = 10_000  # as for the other measures


def held_out_scores(
    held_out: HeldOutCells, layouts: Mapping[str, tuple[Ints, Floats]], k: int, seed: int
) -> tuple[pd.DataFrame, Notes]:
    """Score layouts, each given as its cells in the object and their rows."""
    from scipy.stats import rankdata

    samples = {name: _sample(held_out, name, *own, k, seed) for name, own in layouts.items()}
    cells = np.unique(np.concatenate([near.ravel() for near, _, _ in samples.values()]))
    held, rows = held_out.read(cells, np.random.default_rng(seed))
    table = pd.DataFrame(np.nan, list(layouts), ["explained", "held_out_cpd"])
    for name, (near, paired, y) in samples.items() if held.has_signal else ():
        near, paired = (rows[np.searchsorted(cells, own)] for own in (near, paired))
        cpd = metrics.correlation(metrics.distance_ranks(y), rankdata(held.distances(paired)))
        table.loc[name] = held.explained(near[:, 0], near[:, 1:]), cpd
    if table["explained"].notna().any():
        return table, []
    return table * np.nan, [
        f"There is nothing to explain in {held_out.data.name!r}: its cells differ only by "
        "sequencing depth and noise. The held-out scores are therefore NaN, and any clusters in the "
        "maps are not supported by this data."
    ]


def on_seen(held_out: HeldOutData, names: list[str]) -> Notes:
    """Note that some views were made from the held-out data, if any were."""
    if not names:
        return []
    return [
        f"{', '.join(names)} {'was' if len(names) == 1 else 'were'} made from the held-out data, "
        f"{held_out.name!r}, so the held-out scores are too high. Make the views and maps without "
        "that data, for example after `sct.pp.split_counts`."
    ]


def _sample(
    held_out: HeldOutCells, name: str, cells: Ints, y: Floats, k: int, seed: int
) -> tuple[Ints, Ints, Floats]:
    """Return some cells, each followed by its neighbours; and fewer of them, with their rows."""
    has, rng = held_out.rows[cells] >= 0, np.random.default_rng(seed)
    if has.sum() < FEWEST_CELLS:
        raise ValueError(
            f"{name!r} shares only {has.sum()} cells with {held_out.data.name!r}, too few to be "
            "scored against it. Use held-out data that was measured in the same cells."
        )
    cells, y = (cells, y) if has.all() else (cells[has], y[has])
    rows = sample_rows(len(y), _QUERIES, rng)
    paired = rows[sample_rows(len(rows), metrics.PAIRED_CELLS, rng)]
    nearest = nearest_neighbors(y, min(k, len(y) - 1), rows=rows, effort="thorough").indices
    return cells[np.column_stack([rows, nearest])], cells[paired], y[paired]
