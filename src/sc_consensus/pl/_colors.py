"""The colour scales that all plots share, static or in a browser."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _io
from ..core.base.arrays import Floats
from ..core.projection.novelty import NEW

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

# The scales for errors and for amounts. Both darken steadily, so they can be read in greyscale and
# with any colour vision. Neither starts at white, which would hide cells on the page.
BAD = ("#c9d1d9", "#d9c07c", "#e58a3a", "#c5312f", "#5c0a2e")
AMOUNT = ("#d3d7dc", "#8fbfd0", "#3f8fc0", "#1f5299", "#0d1f4d")
SCANPY_COLORS = 102  # for more categories, scanpy has only grey
MISSING = "#ececec"
UNSCORED = "#8ccbe8"  # differs from every colour of `BAD`, in which grey means a good score
_VIEWS = ("#33679e", "#f0b44c", "#4aa58b", "#a66bb0", "#9aa3ad", "#8ccbe8")

_UNBOUNDED = ("stress", "kl", "displacement")
_HIGH_IS_BAD = (*_UNBOUNDED, "torn", "intruded", "novelty")
_LOW_IS_BAD = ("reliability", "confidence", "fit")
# What the colour bar says of each diagnostic, whose column name alone would not explain it.
_MEANINGS = {
    "stress": "distortion of distances (lower is better)",
    "kl": "mismatch of neighbours (lower is better)",
    "displacement": "distance from the global layout (map radii)",
    "torn": "share of lost neighbours (drawn far away)",
    "intruded": "share of false neighbours (dissimilar cells)",
    "reliability": "reliability (1 is best)",
    "confidence": "confidence in the label (1 is best)",
    "novelty": f"novelty (new above {NEW:g})",
    "fit": "similarity to the reference atlas (1 is best)",
}
_TOP_PERCENTILE = 99  # so that a few extreme cells do not take up the whole scale
_LIGHT = 0.55  # the luma (ITU-R BT.601) from which black reads better than white


def scale(colors: Sequence[str]) -> Colormap:
    """Return the scale that runs through `colors`."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("sc_consensus", list(colors))


def bad_scale(*, high_is_bad: bool = True) -> Colormap:
    """Return the scale of all diagnostics: grey for good values, and dark red for bad ones."""
    return scale(BAD if high_is_bad else BAD[::-1])


def bad_end(about: _io.Description, column: str) -> int:
    """Return 1 if `column` is a diagnostic of ours that is bad when high, -1 when low, else 0.

    It must be named after a map or a run, so that a user's `oxidative_stress` is left alone.
    """
    root, (stem, _, what) = about.root, column.rpartition("_")
    owners = {*root.entries, *map(_io.short_name, root.entries), *root.recorded_maps.values()}
    is_ours = stem in owners or column in root.uns or f"{stem}_reliable" in root.columns
    return bad_end_of(what) if is_ours else 0


def bad_end_of(what: str) -> int:
    """Do as `bad_end` for a diagnostic of ours, given `what` it measures."""
    return (what in _HIGH_IS_BAD) - (what in _LOW_IS_BAD)


def meaning_of(column: str) -> str:
    """Return the label for the colour bar of a column that `bad_end` recognises."""
    return _MEANINGS[column.rpartition("_")[2]]


def bad_range(column: str, values: Floats) -> tuple[float, float]:
    """Return the ends of a diagnostic's scale, such that a perfect map is all grey.

    The scale of a share runs from 0 to 1, and that of novelty lies around its threshold. Other scales
    end just below the highest values.
    """
    if column.endswith("_novelty"):
        return NEW / 2, 2 * NEW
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
    """Return a colour per view, distinct from scanpy's first colours and from those of errors."""
    return [*_VIEWS[:n_views]] if n_views <= len(_VIEWS) else default_palette(n_views)


def ink_on(color: str) -> str:
    """Return black or white, whichever reads better on `color`."""
    from matplotlib.colors import to_rgb

    red, green, blue = to_rgb(color)
    return "black" if 0.299 * red + 0.587 * green + 0.114 * blue > _LIGHT else "white"
