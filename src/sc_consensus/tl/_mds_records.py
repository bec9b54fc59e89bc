"""What a fit of CoMDS or LoCoMDS stores of itself, and its model rebuilt from that."""

from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from .. import _io
from ..core.base.arrays import Floats
from ..core.base.landmarks import Landmarks
from ..core.mds.cleaning import Cleaning, CleaningSteps
from ..core.mds.fusion import Fusion
from ..core.mds.lens import Lens
from ..core.mds.model import Model
from ..core.mds.objective import Anchors
from ..core.mds.terms import Terms
from ..core.mds.two_scales import TwoScaleLens, TwoScaleModel

AnyModel: TypeAlias = Model | TwoScaleModel


def cleaning_steps(tool: str, *, robust: bool) -> CleaningSteps:
    """Return what `robust` cleans. CoMDS is the plain mean of its views, so it drops no row."""
    if not robust:
        return "nothing"
    return "discordant rows too" if tool == "locomds" else "gaps and outliers"


def model_fields(model: AnyModel) -> dict[str, Any]:
    """Return the fields of the record that describe the model."""
    terms = model.anchors.terms if isinstance(model, Model) else model.terms
    measured = {"unit": terms.unit, "radius": terms.radius, "repulsion": terms.repulsion}
    if isinstance(model, Model):
        return {"scalings": model.scalings, "descent": model.descent, "terms": measured}
    near, far = model.lens.shares(len(model.weights))
    return {
        "near_weights": near,
        "far_weights": far,
        "scalings": model.view_scalings,
        "scales": {
            "fusions": {str(place): asdict(own) for place, own in enumerate(model.lens.fusions)},
            "terms": measured | {"bends": terms.bends},
            "weights": model.term_weights,
            "scalings": model.scalings,
        },
    }


def reopened_model(record: _io.Record, landmarks: Landmarks, layout: Floats) -> AnyModel:
    """Rebuild a stored fit from its record, its landmarks and their places."""
    params, weights, scales = record["params"], np.array(record["weights"]), record["scales"]
    steps = cleaning_steps(record["tool"], robust=params["robust"])
    cleaning = Cleaning(landmarks, weights, steps, restore=scales is not None)
    views, mass = cleaning.landmarks.views, landmarks.mass
    if scales is None:
        lens = Lens.of(views, denoise=bool(params.get("denoise", False)))
        anchors = Anchors(lens(views), mass, Terms(**record["terms"], reach=params.get("reach")))
        scalings = np.array(record["scalings"])
        return Model(lens, anchors, layout, weights, scalings, cleaning, record["descent"])
    stored = scales["fusions"]
    fusions = [Fusion(**stored[str(place)]) for place in range(len(stored))]
    two_scales = TwoScaleLens(fusions, views, params["percentile"])
    terms = Terms(**scales["terms"], reach=params["reach"])
    fitted = (layout, weights, scales["weights"], scales["scalings"])
    return TwoScaleModel(cleaning, two_scales, terms, *fitted)
