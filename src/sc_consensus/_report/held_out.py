"""Which data a report holds out, and which views were made from it."""

from collections.abc import Sequence

from .. import _io
from .._io.base.slots import HELD_OUT, SPLIT
from .._io.store.held_out import HeldOutData
from ..pl._explore.maps import ShownMap


def named_held_out(about: _io.Description, held_out: _io.Key | None) -> HeldOutData | None:
    """Return what the user held out, by name or with `pp.split_counts`."""
    if held_out is None and SPLIT in about.root.records and HELD_OUT in about.root.layers:
        held_out = HELD_OUT
    return None if held_out is None else HeldOutData.find(about, held_out)


def other_modality(maps: Sequence[ShownMap], common: _io.Reference) -> HeldOutData | None:
    """Return a modality that the first map of only some modalities was not made from."""
    for shown in maps if common.are_data else []:
        behind = shown.reference.modalities
        if behind and behind < common.modalities and None not in behind:
            return HeldOutData.of_view(next(s for s in common.sources if s.modality not in behind))
    return None


def not_made_from(
    about: _io.Description, held: HeldOutData | None, sources: list[_io.Source]
) -> list[_io.Source]:
    """Return the views that were not made from the held-out data, or all if none is left."""
    return [own for own in sources if not (held and held.was_used_for(about, own))] or sources
