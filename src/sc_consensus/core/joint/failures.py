"""The cells in which one view's measurement failed, though it worked in the other cells.

Each cell is in one of a few dozen states. Given its state, each view is either signal, from the
state's own Gaussian, or noise, from one Gaussian with the whole view's covariance. Views are
whitened, so that the noise is standard normal and all densities are taken relative to it.
A state's Gaussian is diagonal: a full one overfits, and adopts noisy cells as signal.

Views that share little structure have more combinations of types than there are states. A state then
spans two types, and takes one of them for noise. So each view is also modelled alone.

The model takes heavy tails for signal, so it may compare the cells of one view, but never two views.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri, expit

from ..base.arrays import TRACE, Floats, Ints, whitened
from ..base.leaves import nearest_centre
from ..base.parallel import map_blocks, map_rows
from ..base.views import Views

# These were chosen on `datasets.multiome` and on simulated cell types, with one view replaced by
# noise in half of the cells.
_COLUMNS = 20  # later components would add more noise than evidence
_SAMPLE = 8000  # over 250 cells for each state
_CELLS_PER_STATE, _MOST_STATES = 100, 30  # enough for a state's variances, and for a tissue's types
_BLUR, _PRIOR_CELLS = 0.02, 2.0  # keep a state of few or equal cells from collapsing
_STEPS, _FIRST_SIGNAL = 20, 0.8  # of expectation-maximisation, starting from mostly signal
_NATS_RANGE = (-3, 10)  # so that no one cell dominates its state's mean
_GOOD_QUANTILE, _LEAST_NATS = 0.75, 1.5  # a view's good cells; if they tell less, little is lost
_HALF_TRUST, _STEEPNESS = 0.5, 12  # a half at half their information, and 0.05 at a quarter
_TOO_FAR = 1e-4  # a cell that noise would reach so seldom may be of a rare type, and is trusted
# Noise can look like signal in one view alone, so no cell is credited with more than this quantile of
# the cells tell alone. Without that cap, purity falls by 0.02 in multiome's cells whose RNA is noise.
_ALONE_QUANTILE = 0.1
_BLOCK = 500  # cells, so that the sample falls into equal blocks for the threads


@dataclass(frozen=True)
class _ViewModel:
    """Per state: the chance that the view is signal, and that signal's means and variances."""

    chance: Floats
    means: Floats
    variances: Floats

    @classmethod
    def fit(cls, x: Floats, membership: Floats, signal: Floats) -> Self:
        """Estimate from states × cells probabilities, with a few cells' worth of noise as a prior."""
        weights = membership * signal
        counts = weights.sum(axis=1, keepdims=True) + _PRIOR_CELLS
        means = weights @ x / counts
        variances = (weights @ np.square(x) + _PRIOR_CELLS) / counts - np.square(means)
        chance = counts / (membership.sum(axis=1, keepdims=True) + 2 * _PRIOR_CELLS)
        return cls(chance, means, variances + _BLUR)

    def log_densities(self, x: Floats) -> tuple[Floats, Floats]:
        """Return, states × cells, the log density over that of noise, and the chance of signal."""
        linear = self.means / self.variances
        constant = (np.log(self.variances) + linear * self.means).sum(axis=1, keepdims=True)
        signal = (1 - 1 / self.variances) / 2 @ np.square(x).T + linear @ x.T
        signal += np.log(self.chance) - constant / 2
        noise = np.log1p(-self.chance)
        either = np.maximum(signal, noise) + np.log1p(np.exp(-np.abs(signal - noise)))
        return either, np.exp(signal - either)


def trust(views: Views, rng: np.random.Generator) -> Floats:
    """Return cells × views, from 1 where a complete view is as telling as in its good cells, to 0."""
    parts = [whitened(x, _COLUMNS) for x in views.arrays]
    sample, seed = rng.permutation(views.n_cells)[:_SAMPLE], rng.integers(2**31)
    few = views.take(sample)
    nats = _information(parts, sample, _first_states(few.joined(), seed))
    good = np.quantile(nats, _GOOD_QUANTILE, axis=0)
    alone = np.hstack(
        [
            _information([part], sample, _first_states(x, seed))
            for part, x in zip(parts, few.arrays, strict=True)
        ]
    )
    nats = np.maximum(nats, np.minimum(alone, np.quantile(alone, _ALONE_QUANTILE, axis=0)))
    lost = (good - nats) / np.maximum(good, _LEAST_NATS)
    remote = [np.square(x).sum(axis=1) > chdtri(x.shape[1], _TOO_FAR) for x in parts]
    return np.maximum(expit(_STEEPNESS * (_HALF_TRUST - lost)), np.transpose(remote))


def _first_states(x: Floats, seed: np.integer) -> Floats:
    """Return states × cells, with each cell in the state of its nearest k-means++ centre."""
    from sklearn.cluster import kmeans_plusplus

    count = int(np.clip(len(x) // _CELLS_PER_STATE, 1, _MOST_STATES))
    centres = kmeans_plusplus(x, count, random_state=seed)[0]
    return np.eye(count)[:, nearest_centre(x, centres)]


def _information(parts: list[Floats], sample: Ints, membership: Floats) -> Floats:
    """Return log p(view | the cell's other views) − log p(view as noise), given whitened `parts`.

    The model is fitted to the cells of `sample`, starting from their `membership` of the states.

    Noise scores 0 or less. A view scores high where it has structure of its own, or where the other
    views confirm it. One cell's figure is too noisy to use, so each cell gets the mean of those that
    share its state and, in that view, its being signal or noise.
    """
    few = [x[sample] for x in parts]
    signals = [np.array(_FIRST_SIGNAL)] * len(parts)
    for _ in range(_STEPS):
        models = [
            _ViewModel.fit(x, membership, signal) for x, signal in zip(few, signals, strict=True)
        ]
        log_shares = np.log(membership.sum(axis=1, keepdims=True) + 1)
        membership, signals, own = _explain(few, models, log_shares)

    def groups(membership: Floats, signal: Floats) -> Floats:
        return np.vstack([membership * signal, membership * (1 - signal)])

    means = []
    for signal, values in zip(signals, own, strict=True):
        weights = groups(membership, signal)
        means.append(weights @ np.clip(values, *_NATS_RANGE) / (weights.sum(axis=1) + TRACE))

    def score(at: slice) -> Floats:
        membership, signals, _ = _explain([x[at] for x in parts], models, log_shares)
        return np.column_stack(
            [m @ groups(membership, s) for m, s in zip(means, signals, strict=True)]
        )

    return map_rows(score, len(parts[0]), _SAMPLE)


def _explain(
    parts: list[Floats], models: list[_ViewModel], log_shares: Floats
) -> tuple[Floats, list[Floats], Floats]:
    """Return the cells' states, per view their chances of signal, and what each view adds."""

    def block(start: int, stop: int) -> tuple[Floats, Floats, Floats]:
        found = [model.log_densities(x[start:stop]) for model, x in zip(models, parts, strict=True)]
        logs, signals = np.swapaxes(found, 0, 1)
        joint = log_shares + logs.sum(axis=0)
        total = _log_sum(joint)
        return np.exp(joint - total), signals, total - _log_sum(joint - logs)

    blocks = map_blocks(block, len(parts[0]), _BLOCK)
    membership, signals, own = (np.concatenate(x, axis=-1) for x in zip(*blocks, strict=True))
    return membership, list(signals), own


def _log_sum(logs: Floats) -> Floats:
    """Sum over the states, the last axis but one."""
    top = logs.max(axis=-2, keepdims=True)
    return (top + np.log(np.exp(logs - top).sum(axis=-2, keepdims=True))).squeeze(-2)
