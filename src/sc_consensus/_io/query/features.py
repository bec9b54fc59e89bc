"""Views whose columns are features, such as antibodies: a query's are put in the reference's order."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._feedback import say, warn, warn_all
from ...core.base.arrays import Bools, Floats, regression
from ...core.base.sampling import sample_rows
from ..base.features import Names, matched
from ..base.matrices import as_numbers, is_dask, rows_of
from ..choose.sources import Source
from .counts import FEWEST_FEATURES

_SAMPLE = 20_000  # of the reference's cells, from which missing features are predicted
_MOST_PREDICTED = 5000  # features, whose covariance takes 200 MB


def names_of(source: Source) -> Names | None:
    """Return the names of a view's columns, if they are features."""
    if source.entry == "X" and "X" not in source.part.entries:
        return Names.of(source.part.var)
    if isinstance(source.matrix, pd.DataFrame) and not source.is_named_embedding:
        return Names(source.matrix.columns.astype(str), {})
    return None


def in_their_order(own: Source, theirs: Source) -> Source:
    """Return a query's view with the reference's features. Missing ones are predicted from the rest."""
    mine, wanted = names_of(own), names_of(theirs)
    if mine is None or wanted is None:
        return own
    match = matched(mine, wanted)
    if np.array_equal(match.columns, np.arange(len(mine))):
        return own
    lack = f"The query's {own.key!r} lacks {match.missing(theirs.columns, 'features')}."
    if match.is_found[theirs.columns].mean() < FEWEST_FEATURES:
        if len(mine) != len(wanted):
            raise ValueError(f"{lack} Features are matched by name: give both the same names.")
        warn(
            f"{lack} Both have {len(mine):,} columns, so they are matched by position. If their "
            "order differs, the result is wrong: give both the same names."
        )
        return own
    warn_all(match.notes)
    say(f"using the features of {own.key}, matched {match.how}")
    if match.is_found.all() and is_dask(own.matrix):
        return replace(own, matrix=own.matrix[:, match.columns], is_stored=False)
    x = as_numbers(own.matrix, match.columns[match.is_found], own.name)
    if not match.is_found.all():
        if not match.is_found[theirs.columns].all():
            warn(
                f"{lack} Their values are estimated from the reference and from the features that "
                "the query has, which may place its cells less accurately."
            )
        x = _predicted(x, match.is_found, theirs)
    return replace(own, matrix=x, is_stored=False)


def _predicted(x: Floats, has: Bools, theirs: Source) -> Floats:
    rows = sample_rows(theirs.matrix.shape[0], _SAMPLE, np.random.default_rng(0))
    known = as_numbers(rows_of(theirs.matrix, rows), np.arange(len(has)), theirs.name)
    known = known[np.isfinite(known).all(axis=1)]
    means = known.mean(axis=0)
    if len(has) > min(
        _MOST_PREDICTED, len(known)
    ):  # too many for a regression, so take their means
        found = np.tile(means, (len(x), 1))
        found[:, has] = x
        return np.where(np.isnan(x[:, :1]), np.nan, found)
    return means + (x - means[has]) @ regression(np.cov(known.T), has)
