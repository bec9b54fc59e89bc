"""Maps with one more panel to their right."""

from collections.abc import Sequence
from typing import Any

from .. import _io
from ._canvas import PANEL, Canvas, Target
from ._legends import Legend
from ._maps import draw_embedding, grid_width
from ._scatter import Scatter, dot_size
from ._subsets import subsets_by

_TITLE, _COLOR_BAR = 0.4, 0.5  # inches
_LARGEST = 1.5 * PANEL  # a map grows with the panel beside it, up to this size


def draw_beside(
    about: _io.Description,
    source: _io.Source,
    colors: Sequence[str],
    beside: tuple[float, float],
    ax: Target,
    *,
    split_by: str | None = None,
    **kwargs: Any,
) -> Canvas:
    """Draw the maps, and leave the canvas's last panel, of size `beside`, empty."""
    scatter, n_subsets = (
        Scatter.of(about, [*colors], dict(kwargs)),
        len(subsets_by(about, split_by)),
    )
    ncols = grid_width(kwargs.pop("ncols", None), len(colors), n_subsets)
    shapes = [Legend.of(scatter, entry, PANEL, kwargs).shape for entry in colors]
    side = max(PANEL, min(beside[1], _LARGEST), *(shape.height for shape in shapes))
    margin = sum(shape.width or _COLOR_BAR for shape in shapes)
    size, n_maps = (side, side + _TITLE), len(colors) * n_subsets
    canvas = Canvas(n_maps, ax, ncols=ncols, size=size, margin=margin, beside=beside)
    canvas.square(maps := canvas.axes[:-1])
    kwargs.setdefault("size", dot_size(about.n_cells, side))
    draw_embedding(about, source, color=colors, split_by=split_by, ncols=ncols, ax=maps, **kwargs)
    return canvas
