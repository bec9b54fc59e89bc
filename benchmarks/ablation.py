"""What each heuristic rule buys: its trials with the rule, less the same without it."""

from collections.abc import Callable, Iterator
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

import trials as on
from common import DATA, SEEDS, markdown
from sc_consensus.core.base.mosaic import side_by_side
from sc_consensus.core.base.neighbors import nearest_neighbors
from sc_consensus.core.consensus.groups import Groups
from sc_consensus.core.joint.signal import above_noise

Trial = Callable[[int], on.Figures]
_layout = Groups.layout


def _same(x: object, *_: object, **__: object) -> object:
    return x


def _unchanged(_: object, x: object, *__: object) -> object:
    return x


def _unconfirmed(found: object, scores: np.ndarray) -> np.ndarray:
    return np.minimum(above_noise(found.variances, len(scores)), found.confirmed)


# A rule, what to replace in the package to turn it off, the replacement, and its trials.
_MAP, _MDS, _JOINT, _TRUST = on.consensus_maps, on.locomds_maps, on.joint_graphs, on.clean_maps
_COUNTS = [on.count_maps, on.peak_views]
RULES: dict[str, list[tuple[str, str, object, list[Trial]]]] = {
    "Views from counts": [
        (
            "Logs respond to expression alike at every depth",
            "core.counts.normalisations._gains",
            lambda slopes, _: np.ones_like(slopes),
            [on.count_maps],
        ),
        ("Deep cells count more in the PCA", "core.counts.components._DEEP", 0, _COUNTS),
        (
            "Unconfirmed components are down-weighted twice",
            "core.counts.components._filter",
            lambda found: found.filter,
            _COUNTS,
        ),
        (
            "Noise is scaled to be equal at every depth",
            "core.counts.components.EqualNoise.__call__",
            _unchanged,
            [*_COUNTS, on.noise_of_any_depth],
        ),
        (
            "Scores beyond the noise are not scaled",
            "core.counts.components._NOISE_REACH",
            1e6,
            [on.count_maps, on.thinned_rare_type],
        ),
        ("Harmony runs again on all views", "core.counts.batches._together", _same, [on.t_cells]),
    ],
    "The consensus map": [
        ("Denoising", "tl._modalities.denoised", _same, [_MAP]),
        ("Votes", "core.consensus.inputs._TORN", 1, [_MAP, on.informed_maps]),
        ("Torn edges keep their rank", "core.consensus.inputs._TORN", 0, [_MAP, on.false_gap]),
        ("The attraction's tail", "core.consensus.layout._TAIL", 0, [_MAP]),
        ("Its release", "core.consensus.layout._RELEASE", 0, [_MAP]),
        ("Its soft core", "core.consensus.layout._CORE_POWER", 0, [_MAP]),
        ("Growth", "core.consensus.layout._MAP_POWER", 0, [_MAP, on.many_cells]),
        (
            "Less exaggeration for more cells",
            "core.consensus.layout._LAST_EXAGGERATIONS",
            (1, 1),
            [_MAP],
        ),
        ("Springs between groups", "core.consensus.groups._TIES", 0, [_MAP]),
        ("Springs in the start", "core.consensus.groups._SPRINGS", 0, [_MAP, on.branches]),
        (
            "A spare dimension in the start",
            "core.consensus.groups.Groups.layout",
            lambda self, start: _layout(self, start * [1, 1, 0]),
            [_MAP, on.branches],
        ),
        (
            "A cap on the pull",
            "core.consensus.groups.Groups._capped",
            lambda _, x, __: x,
            [_MAP, on.platelets],
        ),
        (
            "Maps alone elect neighbours",
            "core.consensus.inputs.elected_neighbors",
            lambda maps, weights, k: nearest_neighbors(side_by_side(maps, weights), k),
            [on.maps_alone],
        ),
    ],
    "CoMDS and LoCoMDS": [
        (
            "Damping a view",
            "tl._comds.supports",
            lambda cells, _: np.ones(cells.present.shape[1]),
            [_MDS, on.useless_views],
        ),
        (
            "Overruling a dissenter",
            "core.mds.mending.Mending._trusted",
            _unchanged,
            [_MDS, on.misplaced],
        ),
        ("A fence for outliers", "core.base.outliers._REACH", np.inf, [_MDS, on.far_cells]),
        (
            "The same for a reference's tail",
            "core.base.outliers._TAIL_REACH",
            np.inf,
            [on.far_tail],
        ),
        (
            "Borrowing missing rows",
            "core.mds.mending.Mending._completed",
            _unchanged,
            [on.missing_maps, on.few_pairs],
        ),
        (
            "Only from enough kin",
            "core.mds.mending._WIDE_QUORUM",
            0,
            [on.few_pairs, on.noisy_pairs],
        ),
        ("Averaging wide views", "core.mds.lens._FEWEST_DONORS", np.inf, [_MDS, on.few_pairs]),
        (
            "Distances by local spread",
            "core.mds.lens._stretches",
            lambda x: np.ones(len(x), np.float32),
            [_MDS, on.few_pairs],
        ),
        ("Landmarks for remote cells", "core.base.landmarks._REMOTE", 0, [on.rare_landmarks]),
    ],
    "Several modalities": [
        ("Weights by signal", "core.joint.signal._LEAST", 1, [_JOINT]),
        ("A clean view counts", "core.joint.signal._CLEAN", 0, [_JOINT, on.cell_lines]),
        (
            "A bimodal direction counts",
            "core.joint.signal._own_signal",
            _unconfirmed,
            [_JOINT, on.cell_lines],
        ),
        ("Dropping a failed view", "core.joint.graph._LEAST_TRUST", 1, [_JOINT, on.failed_cells]),
        ("Only for a stand-in", "core.joint.graph._STAND_IN", 1e-9, [_JOINT]),
        ("Keeping gaps", "tl._modalities.marked", _same, [_JOINT, on.hidden_type]),
        ("Not those of a tail", "core.joint.gaps._MOST_SPREAD", np.inf, [_JOINT]),
        ("Wider for a common group", "core.joint.gaps._COMMON_GAP", 3, [_JOINT]),
        ("Not those of a batch", "core.joint.gaps._OFF_CENTRE", 0, [_JOINT]),
        ("Only if neighbours cross", "core.joint.gaps._LEAK", -1, [_JOINT, on.own_types]),
        ("Neighbours in context", "core.base.mosaic._CONTEXT", 0, [on.joint_maps]),
    ],
    "Reliability and projection": [
        ("Averaging the data", "core.trust.nearness._ROUNDS", 0, [_TRUST, on.planted_faults]),
        ("Room for noise", "core.trust.nearness._NOISE", 0, [_TRUST, on.dominant_type]),
        ("Clouds without structure", "core.trust.nearness._LASTING", 0, [_TRUST, on.uneven_types]),
        ("Drift", "core.trust.reliability._MOST_FOR_DRIFT", 0, [_TRUST, on.planted_faults]),
        ("Piles", "core.trust.reliability._SAME", np.inf, [on.planted_faults, on.uneven_types]),
        (
            "Strangers do not count",
            "core.trust.neighborhoods._SLACK",
            1e9,
            [_TRUST, on.uneven_types],
        ),
        (
            "Taking off a neighbour's noise",
            "core.projection.placement.MAP_WIDTH",
            np.inf,
            [on.projections],
        ),
    ],
}


def tables() -> Iterator[str]:
    """Yield a section for each part of the package."""
    for part, rules in RULES.items() if DATA.is_dir() else ():
        rows = []
        for rule, target, replacement, trials in rules:
            base = pd.concat([_with_all_rules(trial) for trial in trials], axis=1)
            with patch(f"sc_consensus.{target}", replacement):
                without = pd.concat([_runs(trial) for trial in trials], axis=1)
            rows.append([rule, *_verdicts(base, without)])
            print(" | ".join(rows[-1]), flush=True)
        yield f"### {part}\n\n{markdown(['Rule', 'Buys', 'Costs'], rows)}"


def _runs(trial: Trial) -> pd.DataFrame:
    return pd.DataFrame([trial(seed) for seed in SEEDS])


_with_all_rules = cache(_runs)


def _verdicts(base: pd.DataFrame, without: pd.DataFrame) -> list[str]:
    """Return the gains and the losses that exceed the range between seeds."""
    gains = base.median() - without.median()
    spreads = (base.max() - base.min() + without.max() - without.min()) / 2
    texts = gains.index + gains.map(" {:+.3f}".format) + spreads.map(" ({:.3f})".format)
    is_clear = gains.abs() > np.maximum(spreads, 0.0005)
    return [
        "; ".join(texts[is_clear & (gains > 0)]) or "**Nothing**",
        "; ".join(texts[is_clear & (gains < 0)]),
    ]
