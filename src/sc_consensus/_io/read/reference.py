"""The high-dimensional reference that `use_rep` names, alone or with the embeddings that show it."""

from dataclasses import dataclass, replace

import numpy as np

from ..._feedback import warn
from ...core.base.arrays import Floats
from ...core.base.links import Links
from ...core.base.mosaic import filled, side_by_side
from ...core.base.parallel import threads
from ...core.base.views import Views
from ...core.joint.graph import joint_graph
from ...core.joint.signal import Signal
from ..base.containers import Data, take_rows
from ..choose.choice import announced, as_recorded, listed, resolve
from ..choose.defaults import embedding_keys, main_keys, map_keys
from ..choose.keys import Key, Keys
from ..choose.reference_views import ReferenceViews, main_reference_views
from .views import Inputs, check_fit, load_sources, read_views


def read_reference(data: Data, use_rep: Keys) -> tuple[str, Floats]:
    """Return the name of the high-dimensional reference, and its standardised coordinates."""
    name, reference = read_reference_view(data, use_rep)
    return name, reference.arrays[0]


def read_reference_view(data: Data, use_rep: Keys, *, neighbors: int = 0) -> tuple[str, Views]:
    """Return the reference's name, and it as one view, which with `neighbors` may be a graph.

    Several keys, as a MuData has by default, stand side by side, modalities weighted by their signal.
    Those that a cell lacks are imputed from its neighbours. A cell that lacks all has a NaN row.
    """
    keys = announced(data, as_recorded(data, main_keys(data))) if use_rep is None else use_rep
    inputs = load_sources(data, resolve(data, keys), neighbors=neighbors)
    check_fit(inputs, linked=True)
    strengths = np.ones(len(inputs.sources))
    with threads(1):
        if inputs.are_modalities:
            signal = Signal.of(inputs.views, np.random.default_rng(0), inputs.families)
            strengths = np.where(inputs.measurements, inputs.families.spread(signal.strengths), 1)
        reference = Views.of([take_rows(side_by_side(inputs.views, strengths), inputs.rows)])
        if inputs.views.links:
            reference = replace(reference, links={0: _joint_links(inputs, strengths, neighbors)})
    return " + ".join(inputs.names), reference


def _joint_links(inputs: Inputs[Views], weights: Floats, k: int) -> Links:
    views = inputs.views
    if len(views) == 1:
        found = views.links[0].nearest(k)
    else:
        k = min(k, views.n_cells - 1)
        found = joint_graph(filled(views), views.present, weights, k, None).neighbors
    indices = inputs.cells[found.indices].astype(np.int32)
    return Links(inputs.data.n_obs, inputs.cells, indices, found.distances)


@dataclass(frozen=True)
class Reference:
    """The reference's `name`, the `keys` that it was read from, and it as one `view`."""

    name: str
    keys: list[Key]
    view: Views


def read_with_reference(
    data: Data,
    keys: Keys,
    use_rep: Keys,
    *,
    fewest_views: int = 1,
    all_maps: bool = False,
    neighbors: int = 0,
) -> tuple[Inputs[Views], Reference]:
    """Read embeddings and the reference that they show, for the cells that have both.

    The default keys are the object's embeddings, or with `all_maps` its maps and ours if there are
    any, without the reference itself.
    """
    is_chosen = use_rep is None
    chosen = (
        main_reference_views(data, graphs=neighbors > 0)
        if is_chosen
        else ReferenceViews(listed(data, use_rep))
    )
    name, reference = read_reference_view(data, chosen.keys, neighbors=neighbors)
    if keys is None:
        found = (all_maps and map_keys(data, with_results=True)) or embedding_keys(data)
        others = [key for key in found if key not in name.split(" + ")]
        keys = announced(data, others or found, against=chosen.keys)
    elif is_chosen:
        announced(data, keys := listed(data, keys), against=chosen.keys)
    if chosen.caveat:
        warn(chosen.caveat)
    inputs = read_views(data, keys, linked=False, fewest_views=fewest_views)
    inputs = inputs.restricted_to(reference.arrays[0], name)
    return inputs, Reference(name, chosen.keys, reference.keep(inputs.cells))
