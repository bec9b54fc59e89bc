"""The first step of a public tool: choose its views, load and check them, and warn of what it finds.

The report chooses its views once for all tools, and so uses the steps that these functions combine.
"""

from dataclasses import replace
from typing import TypeVar

from ..._feedback import Notes, warn_all
from ...core.base.arrays import Floats
from ...core.base.views import Cells, Views
from ..choose import defaults
from ..choose.caveats import caveats
from ..choose.choice import (
    Choice,
    Needs,
    choose,
    choose_for_map,
    choose_with_reference,
)
from ..choose.corrections import lost_corrections
from ..choose.defaults import Rule
from ..choose.keys import Keys, Named
from ..choose.reference import Reference
from ..choose.sources import Source
from ..describe.description import Description
from .inputs import Inputs, load_sources, open_sources
from .reference import load_reference, restricted_to_map
from .whole import read_matrix

V = TypeVar("V", bound=Cells)

# A modality should share a tenth of its cells with the others, or else this many. The loss is gradual:
# on multiome, Leiden's ARI is 0.64 with all cells paired, 0.56 with 1,000, and 0.47 with 100.
_PAIRED_SHARE, _PAIRED_CELLS = 0.1, 1000


def read_views(
    about: Description, keys: Named, needs: Needs, default: Rule = defaults.inputs
) -> Inputs[Views]:
    """Load a tool's views into memory."""
    choice = choose(about, keys, needs, default)
    return _checked(load_sources(about, choice.sources, neighbors=needs.neighbors), choice, needs)


def read_cells(
    about: Description, keys: Named, needs: Needs, default: Rule = defaults.inputs
) -> Inputs[Cells]:
    """Do as `read_views`, but leave Dask arrays where they are."""
    choice = choose(about, keys, replace(needs, streams=True), default)
    return _checked(open_sources(about, choice.sources), choice, needs)


def read_reference(
    about: Description, use_rep: Keys, *, neighbors: int = 0
) -> tuple[Reference, Views]:
    """Return what `use_rep` names, and it as one view, which with `neighbors` may be a graph."""
    choice = choose(about, use_rep, Needs(), defaults.main, "use_rep")
    reference = Reference(choice.sources)
    view = load_reference(about, reference, neighbors=neighbors)
    warn_all([*caveats(choice.sources), *lost_corrections(about, choice.sources), *choice.notes])
    return reference, view


def read_with_reference(
    about: Description, keys: Named, use_rep: Keys, needs: Needs, default: Rule
) -> tuple[Inputs[Views], Reference, Views]:
    """Read embeddings, the reference that they show, and that as one view, for the cells in both."""
    choice = choose_with_reference(about, keys, use_rep, needs, default)
    reference = choice.reference
    view = load_reference(about, reference, neighbors=needs.neighbors)
    every = load_sources(about, choice.sources)
    inputs = every.restricted_to(view.arrays[0], reference.name)
    notes = [*caveats([*reference.sources, *choice.sources]), *on_absent(every)]
    warn_all([*notes, *_on_left_out(every, inputs, reference.name), *choice.notes])
    return inputs, reference, view.keep(inputs.cells)


def read_map_and_reference(
    about: Description, layout: Source, keys: Named, needs: Needs
) -> tuple[Floats, Inputs[Views]]:
    """Return a map, standardised, and the views to compare it with, for the cells that have both."""
    choice = choose_for_map(about, layout, keys, needs)
    y = read_matrix(about, layout)
    every = _checked(load_sources(about, choice.sources), choice, needs)
    standardised, inputs = restricted_to_map(every, y, layout.key)
    warn_all(_on_left_out(every, inputs, layout.key))
    return standardised, inputs


def on_absent(inputs: Inputs[Cells]) -> Notes:
    """Note the cells that are in no view, if there are any."""
    absent = inputs.about.n_cells - len(inputs.cells)
    return [f"{absent:,} cells are missing from every view, and get NaN in the result."] * bool(
        absent
    )


def on_combining(inputs: Inputs[Cells]) -> Notes:
    """Check that views can be combined, and return what may mislead if they are."""
    inputs.check_linked()
    return [*lost_corrections(inputs.about, inputs.sources), *_on_few_pairs(inputs)]


def _checked(inputs: Inputs[V], choice: Choice, needs: Needs) -> Inputs[V]:
    if needs.combined:
        warn_all(on_combining(inputs))
    elif needs.linked:
        inputs.check_linked()
    warn_all([*caveats(inputs.sources), *on_absent(inputs), *choice.notes])
    return inputs


def _on_left_out(every: Inputs[Cells], kept: Inputs[Cells], name: str) -> Notes:
    count = len(every.cells) - len(kept.cells)
    return [f"{count:,} cells are missing from {name}, and are left out."] * bool(count)


def _on_few_pairs(inputs: Inputs[Cells]) -> Notes:
    among = inputs.families.firsts[inputs.measurements[inputs.families.firsts]]
    present = inputs.views.present[:, among]
    if not inputs.are_modalities or present.all():
        return []
    counts, paired = present.sum(axis=0), present[present.sum(axis=1) > 1].sum(axis=0)
    worst = (paired / counts).argmin()
    if paired[worst] >= min(_PAIRED_SHARE * counts[worst], _PAIRED_CELLS):
        return []
    return [
        f"Too few cells are paired: only {paired[worst]:,} of the {counts[worst]:,} cells of "
        f"{inputs.names[among[worst]]} were also measured in another modality. The "
        "missing modalities are imputed from these few cells, which can create false clusters. "
        "Colour the result by which modalities each cell has, or integrate the modalities with "
        "another method first."
    ]
