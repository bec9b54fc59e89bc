"""From an object to checked, aligned and standardised views."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from ... import _checks
from ..._checks import ViewsError
from ..._feedback import warn
from ...core.base.arrays import Bools, Floats, Ints
from ...core.base.families import Families
from ...core.base.parallel import threads
from ...core.base.views import Cells, Moments, Views
from ..base.assays import assay_of_view
from ..base.containers import Data, check_container, holder_of
from ..base.matrices import FEWEST_CELLS, is_dask, is_sparse, surveyed
from ..base.origins import origin_of
from ..choose.choice import announced, as_recorded, resolve
from ..choose.defaults import main_keys
from ..choose.keys import Key, Keys, Source, resolve_one
from ..choose.roles import is_corrected
from .graphs import load_links
from .whole import load

_MOST_DENSE = 50_000_000  # numbers, which take a gigabyte to load

V = TypeVar("V", bound=Cells, covariant=True)


@dataclass(frozen=True)
class Inputs(Generic[V]):
    """The views of the `cells` of `data` that are in at least one, and where each came from."""

    data: Data
    sources: list[Source]
    moments: list[Moments]
    cells: Ints
    views: V

    @property
    def names(self) -> list[str]:
        """The views' names."""
        return [source.name for source in self.sources]

    @property
    def measurements(self) -> Bools:
        """Whether each view is a representation or, beside one, all that its modality gives."""
        is_representation = np.array([source.role == "representation" for source in self.sources])
        owners = Counter(source.modality for source in self.sources)
        alone = [
            source.modality is not None and owners[source.modality] == 1 and not source.is_named_map
            for source in self.sources
        ]
        return is_representation | (np.array(alone) & is_representation.any())

    @property
    def are_modalities(self) -> bool:
        """Whether the views are several measurements, and not maps of one."""
        return len(set(self.families.of_view[self.measurements])) > 1

    @property
    def families(self) -> Families:
        """Which views are normalisations of the same counts."""
        owners = [
            (source.modality, assay.name)
            if (assay := assay_of_view(source.entry)) and not source.is_graph
            else place
            for place, source in enumerate(self.sources)
        ]
        return Families(np.array([[*dict.fromkeys(owners)].index(owner) for owner in owners]))

    def view_weights(self, weights: Any) -> Floats:
        """Check `weights`, which has one for each view, or one for all normalisations together."""
        families, present = self.families, self.views.present
        is_equal = self.are_modalities and (weights is None or isinstance(weights, str))
        is_listed = isinstance(weights, list | tuple) or np.ndim(weights) == 1
        if is_equal or (is_listed and len(weights) == len(families.firsts)):
            return families.spread(_checks.view_weights(weights, present[:, families.firsts]))
        return _checks.view_weights(weights, present)

    @property
    def rows(self) -> Ints:
        """The row in the views of each cell of `data`, or -1."""
        rows = np.full(self.data.n_obs, -1)
        rows[self.cells] = np.arange(len(self.cells))
        return rows

    def restricted_to(self, matrix: Floats, name: str) -> "Inputs[Views]":
        """Leave out, with a warning, the cells whose row of another matrix is missing."""
        known = np.flatnonzero(~np.isnan(matrix[self.cells, 0]))
        views = self.views.take(known)
        for view, count in zip(self.names, views.present.sum(axis=0), strict=True):
            if count < FEWEST_CELLS:
                raise ViewsError(
                    f"{view!r} shares only {count} cells with {name}, too few to compare them. "
                    "Leave it out of `keys`."
                )
        if len(known) < len(self.cells):
            warn(
                f"{len(self.cells) - len(known):,} cells are missing from {name}, and are left out."
            )
        return Inputs(self.data, self.sources, self.moments, self.cells[known], views)


def read_views(
    data: Data,
    keys: Keys,
    *,
    main: bool = False,
    neighbors: int = 0,
    linked: bool = True,
    fewest_views: int = 1,
    quiet: bool = False,
) -> Inputs[Views]:
    """Load views into memory. `linked` views must be joined to each other by shared cells.

    With `main`, the default keys are the main representations alone. A tool that needs only so many
    `neighbors` of each cell, and no coordinates, can take graphs.
    """
    if main and keys is None:
        keys = announced(data, as_recorded(data, main_keys(data), graphs=neighbors > 0))
    sources = _resolve_enough(data, keys, fewest_views, graphs=neighbors > 0)
    inputs = load_sources(data, sources, neighbors=neighbors)
    check_fit(inputs, linked=linked)
    if not quiet:
        warn_of_absent(inputs)
    if linked and fewest_views == 1:  # the others compare their views, and do not join them
        _warn_of_batches(data, sources)
    _warn_of_separate_runs(data, sources)
    return inputs


def read_cells(data: Data, keys: Keys, *, fewest_views: int = 1) -> Inputs[Cells]:
    """Do as `read_views`, but leave Dask arrays where they are."""
    inputs = open_sources(data, _resolve_enough(data, keys, fewest_views))
    check_fit(inputs, linked=True)
    warn_of_absent(inputs)
    if fewest_views == 1:
        _warn_of_batches(data, inputs.sources)
    _warn_of_separate_runs(data, inputs.sources)
    return inputs


def load_sources(
    data: Data,
    sources: list[Source],
    frames: Sequence[Moments] | None = None,
    *,
    neighbors: int = 0,
) -> Inputs[Views]:
    """Load sources, and standardise them by their own moments or by a reference's `frames`."""
    arrays, moments, links = [], [], {}
    for place, source in enumerate(sources):
        if neighbors and (source.is_graph or _is_better_searched(source)):
            with threads(1):
                links[place] = load_links(source, data.n_obs, neighbors)
                x, survey = surveyed(links[place].stand_ins(), "euclidean")
        else:
            x, survey = load(source)
        moments.append(frames[place] if frames else _usable(source, survey.moments))
        arrays.append(moments[-1].standardise(x))
    views = replace(Views.of(arrays), links=links)
    cells = np.flatnonzero(views.present.any(axis=1))
    return Inputs(data, sources, moments, cells, views.keep(cells))


def _is_better_searched(source: Source) -> bool:
    n_numbers = source.matrix.shape[0] * len(source.columns)
    return source.metric != "euclidean" and is_sparse(source.matrix) and n_numbers > _MOST_DENSE


def open_sources(
    data: Data, sources: list[Source], frames: Sequence[Moments] | None = None
) -> Inputs[Cells]:
    """Do as `load_sources`, but leave Dask arrays where they are."""
    if any(s.is_graph for s in sources) or not any(is_dask(s.matrix) for s in sources):
        return load_sources(data, sources, frames)
    from .blocked import BlockedViews, cut_into_blocks, survey_blocks

    blocks, metrics = cut_into_blocks(sources), [source.metric for source in sources]
    surveys, present, counts = survey_blocks(blocks, metrics)
    moments = []
    for place, (source, survey) in enumerate(zip(sources, surveys, strict=True)):
        survey.check(source.name)
        moments.append(frames[place] if frames else _usable(source, survey.moments))
    cells = np.flatnonzero(present.any(axis=1))
    views = BlockedViews(blocks, counts, metrics, moments, present[cells])
    return Inputs(data, sources, moments, cells, views)


def read_matrix(data: Data, key: Key) -> tuple[str, Floats]:
    """Return a key's full name and its numbers in their own units, NaN for missing cells."""
    check_container(data)
    source = resolve_one(data, key, advise=False)
    return source.name, load(source)[0]


def _resolve_enough(data: Data, keys: Keys, fewest: int, *, graphs: bool = False) -> list[Source]:
    sources = resolve(data, keys, graphs=graphs)
    if len(sources) < fewest:
        raise ViewsError(
            f"This tool compares at least {fewest} views (input embeddings), and got "
            f"{len(sources)}: {', '.join(source.name for source in sources)}. Run "
            "`sct.pp.candidates` to compute more; it returns their names, to pass as `keys`."
        )
    return sources


def _usable(source: Source, moments: Moments) -> Moments:
    if moments.count < FEWEST_CELLS:
        raise ViewsError(
            f"{source.name!r} has {moments.count} cells, and at least {FEWEST_CELLS} are needed. "
            "Use more cells, or leave this view out."
        )
    if moments.scale == 0:
        raise ViewsError(
            f"{source.name!r} is constant: all cells are at one point. Leave it out of `keys`."
        )
    return moments


def warn_of_absent(inputs: Inputs[Cells]) -> None:
    """Warn if some cells are in no view."""
    if absent := inputs.data.n_obs - len(inputs.cells):
        warn(f"{absent:,} cells are missing from every view, and get NaN in the result.")


def _warn_of_batches(data: Data, sources: list[Source]) -> None:
    for modality in dict.fromkeys(source.modality for source in sources):
        holder = holder_of(data, modality)
        states = {s.name: is_corrected(holder, s.entry) for s in sources if s.modality == modality}
        plain, corrected = ([n for n in states if states[n] is state] for state in (False, True))
        if plain and corrected:
            warn(
                f"The batches were corrected in {', '.join(corrected)}, but not in "
                f"{', '.join(plain)}, so batch effects will return in the result. Leave the "
                "uncorrected embeddings out of `keys`."
            )


def _warn_of_separate_runs(data: Data, sources: list[Source]) -> None:
    """Warn of our views if they may have been joined from runs that each had axes of their own."""
    unconfirmed, is_confirmed = [], {}
    for source in sources:
        holder = holder_of(data, source.modality)
        if origin := origin_of(holder, source.entry):
            if (run := (source.modality, origin.assay.name)) not in is_confirmed:
                is_confirmed[run] = origin.is_from_one_run()
            unconfirmed += [] if is_confirmed[run] else [source.name]
    if unconfirmed:
        warn(
            f"It cannot be confirmed that all cells got {', '.join(unconfirmed)} from one run of "
            "`sct.pp.representations`: its record in `uns` is missing or does not match the "
            "cells, as happens after `anndata.concat`. Separate runs have different axes, so "
            "their cells would look like different batches. Run `sct.pp.representations` again on "
            "this object."
        )


def check_fit(inputs: Inputs[Cells], *, linked: bool) -> None:
    """Check that views which must be `linked` are joined to each other by shared cells."""
    present = inputs.views.present
    if not linked or present.all():
        return
    overlap = np.array([present[has].any(axis=0) for has in present.T])
    n_groups, group = connected_components(overlap, directed=False)
    if n_groups > 1:
        names = np.array(inputs.names)
        raise ViewsError(
            f"{', '.join(names[group == 0])} and {', '.join(names[group > 0])} share no cells, so "
            "they cannot be combined. Check that the same cell has the same name (`obs_names`) in "
            "each."
        )
