"""The views that we choose when the user names none.

The first functions are the rules that tools ask for. Each takes a description, and returns sources
or raises a `MisfitError`.
"""

from collections.abc import Callable
from typing import TypeAlias

from ...core.base.views import MAP_WIDTH
from ..describe.description import Description
from ..describe.part import Part
from ..describe.roles import Role, Verdict
from .following import as_in_graph
from .main import (
    MisfitError,
    chosen_entry,
    main_entries,
    no_main,
    sole_entries,
    step_from_counts,
    superseded,
)
from .sources import Source, source_of

Rule: TypeAlias = Callable[[Description], list[Source]]

UNREDUCED, TAGGED = "no reduction such as X_pca", "hashtags, guides or controls"


def inputs(about: Description) -> list[Source]:
    """Return each modality's main representation, or an AnnData's embeddings."""
    if not about.root.is_mudata:
        found = embeddings(about)
    elif about.has_modalities_of_other_cells:
        found = main_views(about)
    else:
        found = _of_modalities(about, required=True) or main_views(about)
    return [*map(as_in_graph, found)]


def main(about: Description) -> list[Source]:
    """Return the main representation of the object, or of each modality."""
    return [*map(as_in_graph, main_views(about))]


def main_and_maps(about: Description) -> list[Source]:
    """Return the main representation, which may be lacking if there are maps, and the maps."""
    drawn = users_maps(about)
    return [*map(as_in_graph, main_views(about, required=not drawn) + drawn)]


def embeddings(about: Description) -> list[Source]:
    """Return the representations and the maps of the object and of its modalities, but not ours."""
    return _required(about, _with_role(about, "representation", "map"))


def embeddings_and_ours(about: Description) -> list[Source]:
    """Return the `embeddings`, and the maps that our tools made."""
    return _required(about, _with_role(about, "representation", "map") + our_maps(about))


def maps_or_embeddings(about: Description) -> list[Source]:
    """Return every map, or if there is none, the `embeddings`."""
    return every_map(about) or embeddings(about)


def main_views(about: Description, *, required: bool = True) -> list[Source]:
    """Return the main representations in all their columns. Having none is an error if `required`."""
    root = about.root

    def of_root() -> list[Source]:
        return [source_of(root, entry) for entry in main_entries(root)]

    if not root.is_mudata:
        found = of_root()
    elif joint := chosen_entry(root):
        found = [source_of(root, joint)]
    elif about.has_modalities_of_other_cells:
        found = of_root() or _of_modalities(about, required=required)
    else:
        found = _of_modalities(about, required=required) or of_root()
    if required and not found:
        raise no_main(about, root)
    return found


def users_maps(about: Description) -> list[Source]:
    """Return the maps to make another of."""
    return _with_role(about, "map")


def our_maps(about: Description) -> list[Source]:
    """Return what our tools drew of the whole object, in any number of dimensions."""
    root = about.root
    return [source_of(root, entry) for entry in root.entries if root.is_our_map(entry)]


def every_map(about: Description) -> list[Source]:
    """Return all the maps that can be shown, ours too."""
    ours = [source for source in our_maps(about) if source.width <= MAP_WIDTH]
    return _with_role(about, "map", every=True) + ours


def every_representation(about: Description) -> list[Source]:
    """Return every representation, even one that the main one supersedes."""
    return _with_role(about, "representation", every=True)


def unreduced(about: Description) -> dict[Part, str]:
    """Return the modalities that have no main representation, each with the reason."""
    found = {}
    for part in _modalities(about):
        if about.skips(part):
            found[part] = TAGGED
        elif not sole_entries(part):
            found[part] = UNREDUCED if part.has_matrix else "no matrix"
    return found


def verdicts(about: Description, *, every: bool = False) -> dict[tuple[Part, str], Verdict]:
    """Return the role of each entry of the object and of its modalities.

    Unless `every` is set, an entry that the main representation supersedes has no role.
    """
    found: dict[tuple[Part, str], Verdict] = {}
    for part in about.parts:
        own = part.verdicts
        if own and not every:
            reasons = dict.fromkeys(own, TAGGED) if about.skips(part) else superseded(part)
            own = own | {entry: Verdict(None, reason) for entry, reason in reasons.items()}
        found |= {(part, entry): verdict for entry, verdict in own.items()}
    return found


def _with_role(about: Description, *wanted: Role, every: bool = False) -> list[Source]:
    found = verdicts(about, every=every)
    return [source_of(*place) for place, verdict in found.items() if verdict.role in wanted]


def _required(about: Description, found: list[Source]) -> list[Source]:
    if found:
        return found
    reasons = ", ".join(
        f"{part.prefix}{entry} ({verdict.reason})"
        for (part, entry), verdict in verdicts(about).items()
    )
    step = step_from_counts(about, about.root) or "Run `sc.pp.pca` and `sct.pp.candidates`"
    raise MisfitError(
        f"`.obsm` holds no embedding{reasons and f'; left out {reasons}'}. {step}, or name "
        "the entries to use in `keys`."
    )


def _modalities(about: Description) -> list[Part]:
    return [part for part in about.anndatas if part is not about.root]


def _of_modalities(about: Description, *, required: bool) -> list[Source]:
    found = []
    for part in _modalities(about):
        if about.skips(part):
            continue
        if entries := sole_entries(part):
            found += [source_of(part, entry) for entry in entries]
        elif required and (main_entries(part) or part.has_matrix):
            raise no_main(about, part)
    return found
