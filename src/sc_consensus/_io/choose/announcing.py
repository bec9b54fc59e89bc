"""The line that says which views we chose, and which we left out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..._feedback import say
from ..base import words
from ..describe.description import Description
from ..describe.roles import UNRELATED
from .defaults import UNREDUCED, unreduced, verdicts
from .sources import Source

_MOST_NAMES = 6  # for one reason, so that the line stays a line


def announce(about: Description, sources: Sequence[Source], against: Sequence[Source] = ()) -> None:
    """Say in one line that we chose `sources`, perhaps to compare `against` others."""
    taken = ", ".join(source.description for source in sources)
    reference = " + ".join(source.description for source in against)
    left_out = _left_out(about, [*sources, *against])
    rest = ", ".join(f"{_some(names)} ({reason})" for reason, names in left_out.items())
    say(
        f"using the view{'s' * (len(sources) > 1)} {taken}"
        + (reference and f", compared with {reference}")
        + (rest and f"; left out {rest}"),
        is_surprising=not against and _may_be_missed(left_out),
    )


def _left_out(about: Description, taken: Sequence[Source]) -> dict[str, list[str]]:
    """Return, by reason, the entries and the modalities that are not `taken`."""
    places, groups = {(source.part, source.entry) for source in taken}, defaultdict(list)
    for (part, entry), verdict in verdicts(about).items():
        is_diagnostic = part.is_our_result(entry) and not part.is_our_map(entry)
        if (part, entry) not in places and not is_diagnostic:
            groups[verdict.reason or f"{verdict.role}, not needed"].append(part.prefix + entry)
    for part, reason in unreduced(about).items():
        if not any(source.part is part and source.role == "representation" for source in taken):
            groups[reason].append(str(part.modality))
    return groups


def _may_be_missed(left_out: Mapping[str, list[str]]) -> bool:
    """Return whether a modality, an unrelated view or a second batch correction was left out."""
    unused = left_out.get("representation, not needed", [])
    return bool(left_out.keys() & {UNREDUCED, UNRELATED}) or any(map(words.says_correction, unused))


def _some(keys: list[str]) -> str:
    rest = len(keys) - _MOST_NAMES
    return ", ".join(keys[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")
