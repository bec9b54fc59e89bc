"""Which of a query's views can place it: the same name does not mean the same coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _io
from .._feedback import say, warn
from .._io.query.loadings import has_own_axes
from .._io.query.sources import query_sources
from .._io.query.views import check_renamed
from ..core.base.sampling import sample_rows
from ..core.base.views import Cells, Views
from ..core.projection.agreement import stray_share

_QUERY_CELLS, _REFERENCE_CELLS = 1000, 20_000  # that are compared
# The most strays of a map in the reference's coordinates, which may show new types too.
_BY_ANOTHER_VIEW, _BY_ITSELF = 0.3, 0.1

_HOW = (
    "`sc.tl.ingest`, the reference's PCA loadings or a shared model give the reference's coordinates. "
    "A view that you name in `keys` is used regardless."
)


def read_usable(
    query: _io.Data,
    known: _io.Inputs[Cells],
    record: Mapping[str, Any],
    named: Mapping[str, str],
    gene_symbols: str | None,
) -> tuple[_io.Inputs[Cells], list[int]]:
    """Read the query's views that are in the reference's coordinates, and say which they are."""
    check_renamed(record, named)
    supplied = query_sources(query, known.data, known.sources, named, gene_symbols)
    inputs, places = _io.read_query(query, record, named, supplied)
    is_map = ~known.measurements | np.array([source.is_picture for source in known.sources])
    foreign = [
        place
        for place, source in zip(places, inputs.sources, strict=True)
        if source.is_stored and has_own_axes(query, source, known.data, known.sources[place])
    ]
    rest, weights = [place for place in places if place not in foreign], record["weights"]
    guides = [place for place in rest if not is_map[place]]
    is_covered = inputs.views.present[:, [p in guides and weights[p] > 0 for p in places]].any(
        axis=1
    )
    idle = [place for place in rest if not weights[place] and is_covered.all()]
    maps = [place for place in rest if is_map[place] and place not in idle]
    foreign += _foreign_maps(known, inputs.views, places, maps, guides)

    doubted = [place for place in foreign if known.sources[place].key not in named]
    used = [place for place in places if place not in doubted + idle]
    names = dict(zip(places, inputs.names, strict=True))
    if foreign:
        finding = f"The query's {' and '.join(names[p] for p in foreign)} cannot be matched with"
        finding += " the reference's, and may have been computed on the query alone."
        if not used and not is_map.all():
            raise ValueError(f"{finding} No other view is left to place it by. {_HOW}")
        used = used or places  # among maps alone, new types look the same as other coordinates
        if left := [names[place] for place in foreign if place not in used]:
            warn(f"{finding} Leaving out {', '.join(left)}. {_HOW}")
        else:
            warn(f"{finding} If so, the result is wrong, whatever its fit. {_HOW}")
    say(f"placing the query by {', '.join(names[place] for place in used)}")
    if used != places:
        inputs, places = _io.read_query(query, record, named, supplied, only=used)
    _io.warn_of_absent(inputs)
    return inputs, places


def _foreign_maps(
    known: _io.Inputs[Cells], query: Cells, places: list[int], maps: list[int], guides: list[int]
) -> list[int]:
    """Return the `maps` that no representation confirms; without one, no other map, nor they alone."""
    if not maps:
        return []
    theirs = _sample(known.views, _REFERENCE_CELLS)
    own = _sample(query, _QUERY_CELLS).among(places, np.diff(theirs.bounds).tolist())

    def are_confirmed(view: int, others: list[int], most: float) -> bool:
        return any(stray_share(theirs, own, view, guide) <= most for guide in others)

    sound = []
    for view in maps:
        shared = [g for g in guides if (own.present[:, g] & own.present[:, view]).any()]
        if are_confirmed(view, shared or [m for m in maps if m != view], _BY_ANOTHER_VIEW):
            sound.append(view)
    alone = [m for m in maps if not (own.present[:, guides + sound].T & own.present[:, m]).any()]
    sound += [view for view in alone if are_confirmed(view, [view], _BY_ITSELF)]
    return [view for view in maps if view not in sound]


def _sample(cells: Cells, most: int) -> Views:
    return cells.take(sample_rows(cells.n_cells, most, np.random.default_rng(0)))
