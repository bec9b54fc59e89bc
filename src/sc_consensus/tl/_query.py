"""Finding the views of a query that are in the reference's coordinates, whatever their names."""

from collections.abc import Mapping

import numpy as np

from .. import _io
from .._feedback import say, warn, warn_all
from .._io.query.counts import Where
from .._io.query.loadings import has_own_axes
from .._io.query.sources import query_sources
from .._io.query.views import check_renamed
from ..core.base.sampling import sample_rows
from ..core.base.views import Cells, Views
from ..core.projection.agreement import misplaced_share

_QUERY_CELLS, _REFERENCE_CELLS = 1000, 20_000  # sample sizes for the comparison
# The largest share of misplaced cells at which a map still counts as being in the reference's
# coordinates, when checked against another view or alone. New cell types look misplaced too.
_BY_ANOTHER_VIEW, _BY_ITSELF = 0.3, 0.1

_ADVICE = (
    "To get the query into the reference's coordinates, use `sc.tl.ingest`, the reference's PCA "
    "loadings, or a model shared by both. If you are sure that a view is in those coordinates, name "
    "it in `keys`, and it will be used."
)


def read_usable(
    query: _io.Description,
    known: _io.Inputs[Cells],
    record: _io.Record,
    named: Mapping[str, str],
    where: Where,
) -> tuple[_io.Inputs[Cells], list[int]]:
    """Read the query's views that are in the reference's coordinates, and say which they are."""
    check_renamed(record, named)
    supplied = query_sources(query, known.sources, named, where)
    inputs, places = _io.read_query(query, record, named, supplied)
    is_map = ~known.measurements | np.array([source.is_named_map for source in known.sources])
    mismatched = [
        place
        for place, source in zip(places, inputs.sources, strict=True)
        if source.is_stored and has_own_axes(source, known.sources[place])
    ]
    rest, weights = [place for place in places if place not in mismatched], record["weights"]
    guides = [place for place in rest if not is_map[place]]
    is_covered = inputs.views.present[:, [p in guides and weights[p] > 0 for p in places]].any(
        axis=1
    )
    unweighted = [place for place in rest if not weights[place] and is_covered.all()]
    maps = [place for place in rest if is_map[place] and place not in unweighted]
    mismatched += _mismatched_maps(known, inputs.views, places, maps, guides)

    rejected = [place for place in mismatched if known.sources[place].key not in named]
    used = [place for place in places if place not in rejected + unweighted]
    names = dict(zip(places, inputs.names, strict=True))
    if mismatched:
        finding = f"The query's {' and '.join(names[p] for p in mismatched)} cannot be matched with"
        finding += " the reference's coordinates, and may have been computed on the query alone."
        if not used and not is_map.all():
            raise ValueError(
                f"{finding} The query has no other view from which to place its cells. {_ADVICE}"
            )
        used = used or places  # among maps alone, new types look the same as other coordinates
        if left := [names[place] for place in mismatched if place not in used]:
            warn(f"{finding} Leaving out {', '.join(left)}. {_ADVICE}")
        else:
            warn(f"{finding} If so, the result is wrong, whatever its fit scores say. {_ADVICE}")
    say(f"placing the query by {', '.join(names[place] for place in used)}")
    if used != places:
        inputs, places = _io.read_query(query, record, named, supplied, only=used)
    warn_all(_io.on_absent(inputs))
    return inputs, places


def _mismatched_maps(
    known: _io.Inputs[Cells], query: Cells, places: list[int], maps: list[int], guides: list[int]
) -> list[int]:
    """Return the `maps` that do not seem to be in the reference's coordinates.

    A map is checked against the representations (`guides`), or else the other maps, or else alone.
    """
    if not maps:
        return []
    theirs = _sample(known.views, _REFERENCE_CELLS)
    own = _sample(query, _QUERY_CELLS).among(places, np.diff(theirs.bounds).tolist())

    def are_confirmed(view: int, others: list[int], most: float) -> bool:
        return any(misplaced_share(theirs, own, view, guide) <= most for guide in others)

    confirmed = []
    for view in maps:
        shared = [g for g in guides if (own.present[:, g] & own.present[:, view]).any()]
        if are_confirmed(view, shared or [m for m in maps if m != view], _BY_ANOTHER_VIEW):
            confirmed.append(view)
    alone = [
        m for m in maps if not (own.present[:, guides + confirmed].T & own.present[:, m]).any()
    ]
    confirmed += [view for view in alone if are_confirmed(view, [view], _BY_ITSELF)]
    return [view for view in maps if view not in confirmed]


def _sample(cells: Cells, most: int) -> Views:
    return cells.take(sample_rows(cells.n_cells, most, np.random.default_rng(0)))
