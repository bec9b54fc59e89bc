"""The objective of CoMDS and LoCoMDS, and the results of the authors' R programs."""

import json
from dataclasses import replace

import numpy as np

from helpers.storage import FIXTURES
from sc_consensus.core.base.views import Views
from sc_consensus.core.mds.objective import Anchors, Objective
from sc_consensus.core.mds.terms import Terms


def r_results(path=FIXTURES / "simulated.json"):
    return json.loads(path.read_text())


def objective_for(arrays, locality, weights=None, **overrides):
    views, mass = Views.standardised(arrays).stretched(), np.ones(len(arrays[0]))
    terms = replace(Terms.of(views, mass, locality), **overrides)
    return Objective(
        Anchors(views, mass, terms),
        np.full(len(arrays), 1 / len(arrays)) if weights is None else weights,
    )
