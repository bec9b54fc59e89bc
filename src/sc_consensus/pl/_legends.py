"""Where a colour's categories are named: beside the map, on it, or as numbers on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ._labels import LEGEND_FONT, LegendShape, add_legend, names_fit
from ._scatter import COLORBAR, NAME_FONT, Scatter

_BAR_LABEL = 0.25  # inches for the label that explains the colour bar of a diagnostic


@dataclass(frozen=True)
class Legend:
    """The room that a colour needs beside a map, and the `options` to draw the map with."""

    scatter: Scatter
    color: str | None
    given: Mapping[str, Any]
    shape: LegendShape = field(default_factory=LegendShape)
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        scatter: Scatter,
        color: str | None,
        side: float,
        given: Mapping[str, Any],
        grid: tuple[int, int] = (1, 1),
    ) -> "Legend":
        """Plan the legend of a `grid` (columns, rows) of maps of `side` inches."""
        if color is None or not scatter.categories(color):
            label = _BAR_LABEL if scatter.bad_ends.get(color) else 0.0
            return cls(scatter, color, given, LegendShape(width=COLORBAR + label if color else 0.0))
        labels = list(scatter.palette(color, given.get("groups")))
        where, font = given.get("legend_loc", "right margin"), given.get("legend_fontsize")
        options: dict[str, Any]
        if labels and where == "right margin":
            options = {"legend_loc": "none"}
        elif labels and where == "on data" and not names_fit(labels, side, font or NAME_FONT):
            options = {"numbered": True, "na_in_legend": False}
        else:
            return cls(scatter, color, given)
        shape = LegendShape.beside(labels, (grid[0] * side, grid[1] * side), font or LEGEND_FONT)
        return cls(scatter, color, given, shape, options)

    def draw(self, owner: Any, **place: Any) -> None:
        """Give the legend, if one is needed, to a figure or axes, once the map is drawn."""
        if self.color and self.shape.ncols:
            add_legend(
                owner,
                self.scatter.palette(self.color, self.given.get("groups")),
                numbered="numbered" in self.options,
                ncols=self.shape.ncols,
                fontsize=self.given.get("legend_fontsize") or LEGEND_FONT,
                **place,
            )
