"""Views that are modalities: weighting them by signal, and imputing missing cells.

Each function adds to the `notes` of the result that it is used for.
"""

from typing import Any

import numpy as np

from .. import _io
from .._feedback import Notes, log
from ..core.base.arrays import Floats
from ..core.base.denoising import denoised
from ..core.base.mosaic import filled, in_context, side_by_side
from ..core.base.views import Cells, Views
from ..core.joint.gaps import marked
from ..core.joint.signal import Signal

# A share of variance in common. In the five multimodal benchmark sets, shuffled cells have under
# 0.001, the very weak ATAC of scicar_a549 0.007, snare_cortex 0.1, and the others over 0.5.
_UNRELATED = 0.02


def default_weights(
    inputs: _io.Inputs[Cells], weights: Any, rng: np.random.Generator, notes: Notes
) -> Floats:
    """Return the given weights; else those of the modalities' signal; else equal ones."""
    given, families = inputs.view_weights(weights), inputs.families
    if weights is not None or not inputs.are_modalities:
        return given
    among = inputs.measurements  # their total weight is divided anew, and maps keep theirs
    strengths = families.spread(_signal(inputs, inputs.views, rng, notes).strengths)[among]
    given[among] = given[among].sum() * strengths / strengths.sum()
    return given


def concatenated(
    inputs: _io.Inputs[Views], weights: Any, rng: np.random.Generator, notes: Notes
) -> tuple[Floats, Floats]:
    """Return a map's reference, side by side so that each view can separate cells, and the weights."""
    views, shares = inputs.views, default_weights(inputs, weights, rng, notes)
    return filled(views).arrays[0] if len(views) == 1 else side_by_side(views, shares), shares


def joined(
    inputs: _io.Inputs[Cells],
    views: Views,
    weights: Floats | None,
    rng: np.random.Generator,
    notes: Notes,
    *,
    denoise: bool = False,
) -> tuple[Views, Floats]:
    """Return a complete view of each family to put side by side, and their weights.

    Unless the views' `weights` are given, those follow their signal.
    """
    families = inputs.families
    pooled = families.pooled(views, weights)
    pooled = denoised(pooled) if denoise else pooled
    if weights is not None:
        return filled(pooled), families.totals(weights)
    if len(pooled) == 1:
        return filled(pooled), np.ones(1)
    signal, searched = _signal(inputs, views, rng, notes), inputs.measurements[families.firsts]
    return filled(marked(pooled, signal.strengths, searched, rng)), signal.weights


def mixed(
    inputs: _io.Inputs[Cells],
    views: Views,
    weights: Floats | None,
    rng: np.random.Generator,
    notes: Notes,
) -> tuple[Views, Floats]:
    """Return the views whose affinities to mix, and their weights, by signal unless given."""
    families = inputs.families
    if len(views) == 1:
        return views, np.ones(1)
    if inputs.are_modalities and weights is None:
        complete, shares = joined(inputs, views, weights, rng, notes)
        return in_context(complete, shares).select(families.of_view), families.spread(shares)
    shares = (
        families.spread(_signal(inputs, views, rng, notes).weights) if weights is None else weights
    )
    return filled(views) if inputs.are_modalities else views, shares


def _signal(
    inputs: _io.Inputs[Cells], views: Cells, rng: np.random.Generator, notes: Notes
) -> Signal:
    firsts = inputs.families.firsts
    signal, names = Signal.of(views, rng, inputs.families), np.array(inputs.names)[firsts]
    log(f"weighting the views by their signal: {_listed(names, signal.weights)}")
    among = np.flatnonzero(inputs.measurements[firsts])
    if inputs.are_modalities and len(alone := among[signal.shared(among) < _UNRELATED]):
        notes.append(
            f"{' and '.join(names[alone])} share{'s' * (len(alone) == 1)} almost no structure with "
            "the other modalities or representations, so combining them may mislead. An assay may have "
            "failed, or the cells may be mismatched. Look at a UMAP of each one alone, and check that "
            "each cell has the same name in all of them. The estimated weights are "
            f"{_listed(names, signal.weights)}."
        )
    return signal


def _listed(names: np.ndarray, weights: Floats) -> str:
    return ", ".join(f"{name} {weight:.2f}" for name, weight in zip(names, weights, strict=True))
