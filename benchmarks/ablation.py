"""The effect of each heuristic rule: the results of its trials with it, minus those without it."""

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
_HEADER = ["What the rule does", "What it improves", "What it worsens"]
_layout = Groups.layout


def _same(x: object, *_: object, **__: object) -> object:
    return x


def _unchanged(_: object, x: object, *__: object) -> object:
    return x


def _unconfirmed(found: object, scores: np.ndarray) -> np.ndarray:
    return np.minimum(above_noise(found.variances, len(scores)), found.confirmed)


_MAP, _MDS, _JOINT, _TRUST = on.consensus_maps, on.locomds_maps, on.joint_graphs, on.clean_maps
_COUNTS = [on.count_maps, on.peak_views]
# What a rule does, what to replace in the package to turn it off, the replacement, and its trials.
RULES: dict[str, list[tuple[str, str, object, list[Trial]]]] = {
    "Views from counts": [
        (
            "Correct for the weaker response of log counts in shallow cells",
            "core.counts.normalisations._gains",
            lambda slopes, _: np.ones_like(slopes),
            [on.count_maps],
        ),
        (
            "Give deeply sequenced cells more weight in the PCA",
            "core.counts.components._DEEP",
            0,
            _COUNTS,
        ),
        (
            "Down-weight more strongly the components on which neighbouring cells disagree",
            "core.counts.components._filter",
            lambda found: found.filter,
            _COUNTS,
        ),
        (
            "Rescale each component so that its variance is the same at every depth",
            "core.counts.components.EqualNoise.__call__",
            _unchanged,
            [*_COUNTS, on.noise_of_any_depth],
        ),
        (
            "When rescaling for depth, leave alone the scores that are too large to be noise",
            "core.counts.components._NOISE_REACH",
            1e6,
            [on.count_maps, on.thinned_rare_type],
        ),
        (
            "Run Harmony a second time, on the three RNA views together",
            "core.counts.batches._together",
            _same,
            [on.t_cells],
        ),
        (
            "Take back a correction that is far from that of the rest of the batch",
            "core.counts.mergers._LIMIT",
            1e6,
            [on.types_in_different_batches, on.t_cells],
        ),
    ],
    "The consensus map": [
        (
            "Down-weight the noisy components of the representation",
            "tl._modalities.denoised",
            _same,
            [_MAP],
        ),
        (
            "Let input maps reorder the neighbours that the representation gives each cell",
            "core.consensus.inputs._LEAST_SUPPORT",
            1,
            [_MAP, on.informed_maps],
        ),
        (
            "Do not demote a neighbour because an input map draws it far away",
            "core.consensus.inputs._LEAST_SUPPORT",
            0,
            [_MAP, on.false_gap],
        ),
        (
            "Pull distant neighbours together more strongly than t-SNE does",
            "core.consensus.layout._TAIL",
            0,
            [_MAP],
        ),
        (
            "Return to t-SNE's own attraction for the last three steps",
            "core.consensus.layout._RELEASE",
            0,
            [_MAP],
        ),
        (
            "Let the attraction reach further when there are more cells",
            "core.consensus.layout._CORE_POWER",
            0,
            [_MAP],
        ),
        (
            "Enlarge the map when there are more cells",
            "core.consensus.layout._MAP_POWER",
            0,
            [_MAP, on.many_cells],
        ),
        (
            "End with a lower exaggeration when there are more cells",
            "core.consensus.layout._LAST_EXAGGERATIONS",
            (1, 1),
            [_MAP],
        ),
        (
            "Hold together groups of cells that only a thin bridge of neighbours connects",
            "core.consensus.groups._TIES",
            0,
            [_MAP],
        ),
        (
            "Keep connected groups of cells together in the initial layout",
            "core.consensus.groups._SPRINGS",
            0,
            [_MAP, on.branches],
        ),
        (
            "Give the initial layout an extra dimension, so that branches can pass each other",
            "core.consensus.groups.Groups.layout",
            lambda self, start: _layout(self, start * [1, 1, 0]),
            [_MAP, on.branches],
        ),
        (
            "Limit how hard any one group of cells is pulled towards its global position",
            "core.consensus.groups.Groups._capped",
            lambda _, x, __: x,
            [_MAP, on.platelets],
        ),
        (
            "When all inputs are maps, choose the neighbours that most of them draw close",
            "core.consensus.inputs.supported_neighbors",
            lambda maps, weights, k: nearest_neighbors(side_by_side(maps, weights), k),
            [on.maps_alone],
        ),
    ],
    "CoMDS and LoCoMDS": [
        (
            "Down-weight a view that shares little structure with the other views",
            "tl._comds.supports",
            lambda cells, _: np.ones(cells.present.shape[1]),
            [_MDS, on.useless_views],
        ),
        (
            "Replace a cell's position in a view that disagrees with all the other views",
            "core.mds.cleaning.Cleaning._trusted",
            _unchanged,
            [_MDS, on.misplaced],
        ),
        ("Clip outliers in each view", "core.base.outliers._REACH", np.inf, [_MDS, on.far_cells]),
        (
            "Clip remote cells in the global layout that `dreams` follows",
            "core.base.outliers._TAIL_REACH",
            np.inf,
            [on.far_tail],
        ),
        (
            "Impute a cell's position in a view that lacks it",
            "core.mds.cleaning.Cleaning._completed",
            _unchanged,
            [on.missing_maps, on.few_pairs],
        ),
        (
            "Impute a missing modality only if over a fifth of the cell's neighbours have it",
            "core.mds.cleaning._WIDE_QUORUM",
            0,
            [on.few_pairs, on.noisy_pairs],
        ),
        (
            "Take the large distances from the representations",
            "core.mds.fusion._DATA_FAR",
            1,
            [_MDS],
        ),
        (
            "For near cells, favour the map that best keeps the representation's neighbours",
            "core.mds.fusion._POWER_BESIDE_DATA",
            0,
            [_MDS],
        ),
        (
            "Among maps alone, favour those whose neighbours the others share",
            "core.mds.fusion._POWER_AMONG_MAPS",
            0,
            [on.locomds_of_maps],
        ),
        (
            "Smooth each cell's representation over its neighbours",
            "core.mds.fusion._SMOOTHED",
            0,
            [_MDS, on.few_pairs],
        ),
        (
            "Keep a cell that lies far from all others attached to its nearest landmarks",
            "core.mds.fusion._LOOSEST",
            1e6,
            [_MDS, on.stray_cells],
        ),
        (
            "Divide the distances between near cells by their local spread",
            "core.mds.fusion._stretches",
            lambda x, _: np.ones(len(x), np.float32),
            [_MDS, on.few_pairs],
        ),
        (
            "Limit the local spread of a rare type",
            "core.mds.fusion._MOST_GROWTH",
            1e6,
            [_MDS, on.rare_types],
        ),
        (
            "Up to 1,000 cells, keep the better of two starting layouts",
            "core.mds.two_scales._NEAR_IN_STARTS",
            (0.8,),
            [on.small_maps],
        ),
        (
            "At one scale, average each cell with its neighbours in high-dimensional views",
            "core.mds.lens._FEWEST_NEIGHBOURS",
            np.inf,
            [on.one_scale],
        ),
        (
            "At one scale, divide distances in high-dimensional views by the local spread",
            "core.mds.lens._stretches",
            lambda x: np.ones(len(x), np.float32),
            [on.one_scale],
        ),
        (
            "Choose remote cells more often as landmarks",
            "core.base.landmarks._REMOTE",
            0,
            [on.rare_landmarks],
        ),
    ],
    "Several modalities": [
        (
            "Weight each modality by how much signal it holds",
            "core.joint.signal._LEAST",
            1,
            [_JOINT],
        ),
        (
            "Give weight to a low-noise modality even if its signal fills few components",
            "core.joint.signal._CLEAN",
            0,
            [_JOINT, on.cell_lines],
        ),
        (
            "Count a component as signal if its values are bimodal",
            "core.joint.signal._own_signal",
            _unconfirmed,
            [_JOINT, on.cell_lines],
        ),
        (
            "Ignore a modality in the cells in which its measurement failed",
            "core.joint.graph._LEAST_TRUST",
            1,
            [_JOINT, on.failed_cells],
        ),
        (
            "Ignore a failed modality only if another is strong enough to replace it",
            "core.joint.graph._REPLACEMENT_SHARE",
            1e-9,
            [_JOINT],
        ),
        (
            "Keep apart a group of cells that one modality separates by an empty gap",
            "tl._modalities.marked",
            _same,
            [_JOINT, on.hidden_type],
        ),
        (
            "Do not keep a group apart if it is only the tail of a distribution",
            "core.joint.gaps._MOST_SPREAD",
            np.inf,
            [_JOINT],
        ),
        (
            "Require a wider gap to keep a large group apart than a rare one",
            "core.joint.gaps._COMMON_GAP",
            3,
            [_JOINT],
        ),
        (
            "Do not keep a group apart if it looks like a batch",
            "core.joint.gaps._OFF_CENTRE",
            0,
            [_JOINT],
        ),
        (
            "Widen the gap around a group only if joint neighbours would cross it",
            "core.joint.gaps._LEAK",
            -1,
            [_JOINT, on.own_types],
        ),
        (
            "In `multisne`, find each modality's neighbours with a little weight on the others",
            "core.base.mosaic._CONTEXT",
            0,
            [on.joint_maps],
        ),
    ],
    "Reliability and projection": [
        (
            "Average each cell with its neighbours before measuring distances in the reference",
            "core.trust.nearness._ROUNDS",
            0,
            [_TRUST, on.planted_faults],
        ),
        (
            "Never count two cells as far apart if they differ only by noise",
            "core.trust.nearness._NOISE",
            0,
            [_TRUST, on.dominant_type],
        ),
        (
            "Accept any arrangement of the cells within a separate cluster that has no structure",
            "core.trust.nearness._LASTING",
            0,
            [_TRUST, on.uneven_types],
        ),
        (
            "Lower the score of a cell that lies unusually far from its true neighbours",
            "core.trust.reliability._MOST_FOR_DRIFT",
            0,
            [_TRUST, on.planted_faults],
        ),
        (
            "Mark cells as unreliable if over a tenth of all cells are drawn at their point",
            "core.trust.reliability._SAME",
            np.inf,
            [on.planted_faults, on.uneven_types],
        ),
        (
            "Ignore a neighbour if the cell lies well outside that neighbour's own neighbourhood",
            "core.trust.neighborhoods._SLACK",
            1e9,
            [_TRUST, on.uneven_types],
        ),
        (
            "In `tl.project`, subtract each atlas cell's noise from its distance to a new cell",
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
        yield f"### {part}\n\n{markdown(_HEADER, rows)}"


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
        "; ".join(texts[is_clear & (gains > 0)]) or "**Nothing measurable**",
        "; ".join(texts[is_clear & (gains < 0)]),
    ]
