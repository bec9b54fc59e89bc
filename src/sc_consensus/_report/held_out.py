"""Which data a report holds out, and which maps were made from it."""

from collections.abc import Sequence

from .. import _io
from .._io.base.slots import HELD_OUT, SPLIT
from .._io.store.held_out import HeldOutData
from ..pl._explore.views import References, modalities_of


def named_held_out(data: _io.Data, held_out: _io.Key | None) -> HeldOutData | None:
    """Return what the user held out, by name or with `pp.split_counts`."""
    if held_out is None and SPLIT in data.uns and HELD_OUT in (getattr(data, "layers", None) or ()):
        held_out = HELD_OUT
    return None if held_out is None else HeldOutData.find(data, held_out)


def other_modality(
    data: _io.Data, maps: Sequence[_io.Key], references: References
) -> HeldOutData | None:
    """Return a modality that the first map of only some modalities was not made from."""
    for key in maps if references.are_data else []:
        behind = modalities_of(data, references.of_map(data, key))
        if behind and behind < modalities_of(data, references.keys) and None not in behind:
            others = (k for k in references.keys if not modalities_of(data, [k]) <= behind)
            return HeldOutData.find(data, next(others))
    return None


def not_made_from(held: HeldOutData | None, keys: Sequence[_io.Key]) -> list[_io.Key]:
    """Return the views that were not made from the held-out data, or all if none is left."""
    return [key for key in keys if not is_made_from(held, [key])] or [*keys]


def is_made_from(held: HeldOutData | None, keys: Sequence[_io.Key]) -> bool:
    """Return whether any of some views of the user's object was made from the held-out data."""
    return held is not None and any(held.was_used_for(_io.name_of(held.data, key)) for key in keys)
