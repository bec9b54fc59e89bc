"""Loading a reference as one view, or beside the map that it is compared with."""

from dataclasses import replace

import numpy as np

from ...core.base.arrays import Floats
from ...core.base.links import Links
from ...core.base.mosaic import filled, side_by_side
from ...core.base.parallel import threads
from ...core.base.views import Moments, Views
from ...core.joint.graph import joint_graph
from ...core.joint.signal import Signal
from ..base.containers import take_rows
from ..choose.reference import Reference
from ..describe.description import Description
from .inputs import Inputs, load_sources


def load_reference(about: Description, reference: Reference, *, neighbors: int = 0) -> Views:
    """Return a reference as one standardised view of all cells, which with `neighbors` may be a graph.

    Several views, as a MuData has by default, stand side by side, modalities weighted by their signal.
    Those that a cell lacks are imputed from its neighbours. A cell that lacks all has a NaN row.
    """
    inputs = load_sources(about, reference.sources, neighbors=neighbors)
    inputs.check_linked()
    strengths = np.ones(len(inputs.sources))
    with threads(1):
        if inputs.are_modalities:
            signal = Signal.of(inputs.views, np.random.default_rng(0), inputs.families)
            strengths = np.where(inputs.measurements, inputs.families.spread(signal.strengths), 1)
        view = Views.of([take_rows(side_by_side(inputs.views, strengths), inputs.rows)])
        if inputs.views.links:
            view = replace(view, links={0: _joint_links(inputs, strengths, neighbors)})
    return view


def _joint_links(inputs: Inputs[Views], weights: Floats, k: int) -> Links:
    views = inputs.views
    if len(views) == 1:
        found = views.links[0].nearest(k)
    else:
        k = min(k, views.n_cells - 1)
        found = joint_graph(filled(views), views.present, weights, k, None).neighbors
    indices = inputs.cells[found.indices].astype(np.int32)
    return Links(inputs.about.n_cells, inputs.cells, indices, found.distances)


def restricted_to_map(inputs: Inputs[Views], y: Floats, name: str) -> tuple[Floats, Inputs[Views]]:
    """Return a map, standardised, and its reference's views, for the cells that have both."""
    inputs = inputs.restricted_to(y, name)
    if (moments := Moments.of(y[inputs.cells])).scale == 0:
        raise ValueError(
            f"{name!r} is constant: all cells are at one point, so there is nothing to check. "
            "Compute the map again, or name another one as `basis`."
        )
    return moments.standardise(y[inputs.cells]), inputs
