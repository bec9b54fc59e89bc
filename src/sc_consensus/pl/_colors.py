"""The colour scales that all plots share, static or in a browser."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _io
from ..core.base.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

# Both darken steadily, so they read in grey and with any colour vision, and neither starts at white.
BAD = ("#c9d1d9", "#d9c07c", "#e58a3a", "#c5312f", "#5c0a2e")
AMOUNT = ("#d3d7dc", "#8fbfd0", "#3f8fc0", "#1f5299", "#0d1f4d")
SCANPY_COLORS = 102  # for more categories, scanpy has only grey
MISSING = "#ececec"
UNSCORED = "#8ccbe8"  # unlike every colour of `BAD`, whose grey means well
_VIEWS = ("#33679e", "#f0b44c", "#4aa58b", "#a66bb0", "#9aa3ad", "#8ccbe8")

_UNBOUNDED = ("stress", "kl", "displacement")
_HIGH_IS_BAD = (*_UNBOUNDED, "torn", "intruded")
_LOW_IS_BAD = ("reliability", "confidence", "fit")
_TOP_PERCENTILE = 99  # or a few cells would take the whole scale
_LIGHT = 0.55  # the luma (ITU-R BT.601) from which black reads better than white


def scale(colors: Sequence[str]) -> Colormap:
    """Return the scale that runs through `colors`."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("sc_consensus", list(colors))


def bad_scale(*, high_is_bad: bool = True) -> Colormap:
    """Return the one scale for faults: grey where all is well, dark red where it is not."""
    return scale(BAD if high_is_bad else BAD[::-1])


def bad_end(data: _io.Data, column: str) -> int:
    """Return 1 if `column` is a diagnostic of ours that is bad when high, -1 when low, else 0.

    It must be named after a map or a run, so that a user's `oxidative_stress` is left alone.
    """
    stem, _, what = column.rpartition("_")
    end = (what in _HIGH_IS_BAD) - (what in _LOW_IS_BAD)
    owners = {*data.obsm, *map(_io.short_name, data.obsm), *_io.recorded_maps(data).values()}
    return end if stem in owners or column in data.uns or f"{stem}_reliable" in data.obs else 0


def bad_range(column: str, values: Floats) -> tuple[float, float]:
    """Return the ends of a diagnostic's scale, so that a faultless map stays grey.

    A share spans 0 to 1. Others end just short of their highest values.
    """
    known = values[np.isfinite(values)]
    if column.rpartition("_")[2] not in _UNBOUNDED or not len(known):
        return 0.0, 1.0
    low = float(known.min())
    ends = (float(np.percentile(known, _TOP_PERCENTILE)), float(known.max()), low + 1)
    return low, next(high for high in ends if high > low)


def default_palette(n_colors: int) -> list[str]:
    """Return the colours that scanpy gives to categories that have none, repeated beyond 102."""
    import scanpy as sc
    from matplotlib import rcParams
    from matplotlib.colors import to_hex

    ready = sc.pl.palettes
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    fitting = (p for p in (cycle, ready.default_20, ready.default_28) if len(p) >= n_colors)
    palette = next(fitting, ready.default_102)
    return [to_hex(palette[place % len(palette)]) for place in range(n_colors)]


def view_palette(n_views: int) -> list[str]:
    """Return a colour per view, unlike those of scanpy's first cell types and of faults."""
    return [*_VIEWS[:n_views]] if n_views <= len(_VIEWS) else default_palette(n_views)


def ink_on(color: str) -> str:
    """Return black or white, whichever reads better on `color`."""
    from matplotlib.colors import to_rgb

    red, green, blue = to_rgb(color)
    return "black" if 0.299 * red + 0.587 * green + 0.114 * blue > _LIGHT else "white"
