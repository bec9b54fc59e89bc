"""The views for one call: those that the user named, or else the first defaults that fit the call."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import _checks
from ..._feedback import Notes
from ..base.matrices import is_dask
from ..describe.description import Description
from .announcing import announce
from .defaults import Rule
from .earlier import EARLIER, TODAY, Release
from .following import usable
from .keys import Keys, Named, as_key, resolve_all
from .main import MisfitError
from .reference import Reference, common_views
from .sources import Source, families_of, without


@dataclass(frozen=True)
class Needs:
    """What a tool and the call's other arguments ask of the views.

    Attributes
    ----------
    weights
        The user's argument, which may give a number for each view.
    neighbors
        If the tool needs only so many neighbours of each cell, and no coordinates, it takes graphs.
    fewest, who
        The least number of views, and what asks for them.
    combined, linked
        Whether the tool combines the views, rather than comparing them; and whether they must be
        joined to each other by shared cells, as views that are combined always must.
    key_added
        The user's name for the result, which must not be that of a view.
    streams
        Whether the tool reads Dask arrays block by block, so that they need not fit in memory.
    """

    weights: Any = None
    neighbors: int = 0
    fewest: int = 1
    who: str = "This tool compares"
    combined: bool = True
    linked: bool = True
    key_added: str | None = None
    streams: bool = False

    def check_enough(self, sources: Sequence[Source]) -> None:
        """Check the number of views against the least."""
        if len(sources) < self.fewest:
            raise MisfitError(
                f"{self.who} at least {self.fewest} views (input embeddings), and got "
                f"{len(sources)}: {', '.join(source.name for source in sources)}. Run "
                "`sct.pp.candidates` to compute more; it returns their names, to pass as `keys`."
            )

    def check_weights(self, sources: Sequence[Source], release: Release) -> None:
        """Check the number of views against that of the weights."""
        if self.weights is None or isinstance(self.weights, str):
            return
        given = (
            len(self.weights) if isinstance(self.weights, list | tuple) else np.size(self.weights)
        )
        counts = [len(sources), *[len(families_of(sources).firsts)] * release.knew_families]
        if given not in counts:
            raise MisfitError(_checks.wrong_weights(self.weights, len(sources)))

    def hindrance(self, about: Description, sources: Sequence[Source]) -> str:
        """Say why the call would be refused with these views, although they are sound, or return ""."""
        for source in sources:
            if source.key == self.key_added:
                return f"The result would overwrite {source.key!r}, which is one of its inputs."
            is_loaded = not source.is_graph and not (self.streams and is_dask(source.matrix))
            if is_loaded and not _checks.fits_in_memory(source.bytes_to_load(about.n_cells)):
                return f"{source.key!r} is too large to load."
        return ""


@dataclass(frozen=True)
class Choice:
    """The `sources` that a tool works on, any `reference` for them, and `notes` on the choice."""

    sources: list[Source]
    reference: Reference = field(default_factory=lambda: Reference([]))
    notes: Notes = field(default_factory=list)


def choose(
    about: Description, keys: Named, needs: Needs, default: Rule, argument: str = "keys"
) -> Choice:
    """Return the views that the `keys` of some `argument` name, or else those of the rule `default`."""
    if keys is not None:
        needs.check_enough(sources := resolve_all(about, keys))
        return Choice(sources)

    def propose(release: Release) -> Choice:
        return Choice(usable(release.views(about, default), graphs=needs.neighbors > 0))

    choice = _first_that_fits(about, propose, needs, lambda own: {argument: own.sources})
    announce(about, choice.sources)
    return choice


def choose_with_reference(
    about: Description, keys: Named, use_rep: Keys, needs: Needs, default: Rule
) -> Choice:
    """Return embeddings, and the one reference that they all show, which may be a graph."""
    named_reference = [] if use_rep is None else resolve_all(about, use_rep)
    named = [] if keys is None else resolve_all(about, keys)

    def reference_of(release: Release) -> list[Source]:
        graphs = needs.neighbors > 0
        return named_reference or usable(release.views(about, common_views), graphs=graphs)

    def propose(release: Release) -> Choice:
        try:
            reference = left_out = reference_of(release)
        except MisfitError:  # a release that knew no reference here may still know the embeddings
            reference, left_out = reference_of(TODAY), []
        found = named or release.views(about, default)
        return Choice(named or without(found, left_out) or found, Reference(reference))

    def left_to_us(choice: Choice) -> dict[str, list[Source]]:
        chosen = {} if named else {"keys": choice.sources}
        return chosen | ({} if named_reference else {"use_rep": choice.reference.sources})

    choice = _first_that_fits(about, propose, needs, left_to_us)
    if left_to_us(choice):
        announce(about, choice.sources, against=choice.reference.sources)
    return choice


def choose_for_map(about: Description, layout: Source, keys: Named, needs: Needs) -> Choice:
    """Return the reference of one map as the choice's sources: by default, what it was made from."""

    def as_choice(sources: list[Source]) -> Choice:
        if not sources:
            raise MisfitError(
                f"There is no other view to compare {layout.key!r} with: checking a map needs a "
                "reference, such as the PCA that it was computed from. Run `sc.pp.pca` first, or "
                "name a representation as `use_rep`."
            )
        return Choice(sources)

    if keys is not None:
        return as_choice(without(resolve_all(about, keys), [layout]))
    choice = _first_that_fits(
        about,
        lambda release: as_choice(release.reference_for(about, layout)),
        needs,
        lambda own: {"keys": own.sources},
    )
    announce(about, [layout], against=choice.sources)
    return choice


def _first_that_fits(
    about: Description,
    propose: Callable[[Release], Choice],
    needs: Needs,
    as_arguments: Callable[[Choice], dict[str, list[Source]]],
) -> Choice:
    """Return today's proposal if it fits the call, or else the latest release's that does.

    Only the views' number, names and shapes decide. No view is read yet, so a faulty one is never
    passed over here: reading it raises the error.
    """

    def counted(release: Release) -> Choice:
        needs.check_enough((choice := propose(release)).sources)
        needs.check_weights(choice.sources, release)
        return choice

    def fitting(release: Release) -> Choice:
        choice = counted(release)
        if hindrance := needs.hindrance(about, [*choice.sources, *choice.reference.sources]):
            raise MisfitError(hindrance)
        return choice

    try:
        return fitting(TODAY)
    except MisfitError as error:
        misfit = error
    for release in EARLIER:
        with suppress(MisfitError):
            choice = fitting(release)
            return replace(choice, notes=[_earlier_note(as_arguments(choice), misfit)])
    return counted(TODAY)  # the step that meets a hindrance says best what to do about it


def _earlier_note(arguments: dict[str, list[Source]], misfit: MisfitError) -> str:
    written = ", ".join(f"{name}={[*map(as_key, own)]!r}" for name, own in arguments.items())
    return (
        "The views (input embeddings) that this release chooses by default do not fit this call, "
        f"so an earlier release's were used. To keep them without this warning, pass `{written}`. "
        f"The current defaults gave this error: {misfit}"
    )
