"""The argument `split_by`: a panel for the cells of each condition."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from natsort import natsorted

from .. import _io
from ..core.base.arrays import Bools, Floats
from ._labels import square_around

_MOST_PANELS = 100


class Subset(NamedTuple):
    """The `cells` that have one `value` of a column, or None for all the cells of a plain plot."""

    value: str = ""
    cells: Bools | None = None

    def title(self, heading: str) -> str:
        """Return the title of its panel."""
        return ": ".join(filter(None, [heading, self.value]))


def subsets_by(about: _io.Description, split_by: str | None) -> list[Subset]:
    """Return a subset for each value that occurs, in the order of the categories."""
    if split_by is None:
        return [Subset()]
    column = _io.obs_groups(about, split_by)
    if (count := column.nunique()) > _MOST_PANELS:
        raise ValueError(
            f"`split_by={split_by!r}` has {count:,} different values, and at most {_MOST_PANELS} "
            "panels can be drawn. Name a column of `obs` with conditions or samples."
        )
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(pd.CategoricalDtype(natsorted(column.dropna().unique())))
    column = column.cat.remove_unused_categories()
    codes = column.cat.codes.to_numpy()
    return [Subset(str(value), codes == code) for code, value in enumerate(column.cat.categories)]


def share_axes(panels: Sequence[Any], drawn: Floats) -> None:
    """Give new panels one square frame around the `drawn` cells, in which they also zoom together."""
    corner, span = square_around(drawn)
    panels[0].set(xlim=(corner[0], corner[0] + span), ylim=(corner[1], corner[1] + span))
    for panel in panels[1:]:
        panel.sharex(panels[0])
        panel.sharey(panels[0])
