"""The one rule for what an entry of `obsm` is: a representation, a map, or neither.

The whole words of its name are checked first, in upper or lower case, and then a sample of its
numbers. The less its name suggests an embedding, the stricter the checks of its numbers.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ...core.base.arrays import Floats, Ints
from ...core.base.views import MAP_WIDTH
from ...core.counts.recovery import are_whole
from ..base import words
from ..base.assays import assay_of_view
from ..base.matrices import in_memory, sample_of, spaced
from ..base.words import plain_name, says

Role: TypeAlias = Literal["representation", "map"]

OURS, UNRELATED = "a result of sc_consensus", "unrelated to every other view"

_WIDEST_LATENT = 200  # columns; a wider matrix that is named after counts holds features
_CELLS_PER_CODE = 10  # a column that repeats its values so often holds codes, such as donors
_ROUNDED_SUM = 0.01  # probabilities that were saved with few digits sum to 1 within this
# Unrelated views share 2% of 10 neighbours among 500 cells, and stay within four deviations of that.
_NEIGHBOURS, _DEVIATIONS, _FEWEST_CELLS = 10, 4, 50


@dataclass(frozen=True)
class Verdict:
    """An entry's `role`, or None and the `reason` why it has none."""

    role: Role | None
    reason: str = ""


def role_by_width(n_columns: int) -> Role:
    """Return the role of a view: whatever can be drawn is a map."""
    return "map" if n_columns <= MAP_WIDTH else "representation"


def names_a_method(key: str) -> bool:
    """Return whether a name says that its matrix is already reduced."""
    return assay_of_view(key) is not None or says(key, words.METHODS)


def verdicts(
    obsm: Mapping[str, Any], faults: Mapping[str, str], trusted: Collection[str]
) -> dict[str, Verdict]:
    """Return the role of each entry, given the `faults` that they have by themselves."""
    views = {key: obsm[key] for key, why in faults.items() if not why}
    to_check = [key for key, x in views.items() if key not in trusted and _needs_checking(key, x)]
    unrelated = _unrelated(views, to_check)
    if len(views) - len(unrelated) == 1:  # one view alone is not enough to rule out an `X_...`
        unrelated = [key for key in unrelated if not is_named_as_embedding(key)]
    if len(unrelated) < len(views):
        faults = {**faults, **dict.fromkeys(unrelated, UNRELATED)}
    return {
        key: Verdict(None, why) if why else Verdict(role_by_width(views[key].shape[1]))
        for key, why in faults.items()
    }


def fault(key: str, matrix: Any) -> str:
    """Say why an entry, taken by itself, is not an embedding. Return "" if it may be one."""
    is_excluded = key.startswith("_") or says(key, words.NEVER_EMBEDDINGS)
    if is_excluded or not is_numeric(matrix) or _is_named_as_table(key, matrix):
        return "not an embedding"
    if not is_named_as_embedding(key) and (hasattr(matrix, "columns") or hasattr(matrix, "nnz")):
        return "a table"
    return _fault_in_numbers(key, matrix)


def _is_named_as_table(key: str, matrix: Any) -> bool:
    """Return whether a name says positions or a table, and no method that overrules it.

    A batch correction also returns counts and tables, so its name overrules only a word for its
    input, as in `X_scVI_counts`, and only if the numbers can be a latent space.
    """
    if says(key, [*words.MAP_METHODS, *words.BASES, *words.TOPICS]):
        return False
    if says(key, words.TABLES) or not says(key, words.INPUTS):
        return says(key, words.TABLES)
    is_correction = says(key, words.CORRECTIONS) and MAP_WIDTH < matrix.shape[1] <= _WIDEST_LATENT
    return not (is_correction and (sample_of(matrix) < 0).any())


def _fault_in_numbers(key: str, matrix: Any) -> str:
    x = sample_of(matrix)
    if not len(x):
        return "empty" if in_memory(matrix) else ""
    if not np.isfinite(x).all():  # an error says more of an embedding that is broken
        return "" if is_named_as_embedding(key) else "has NaN or inf"
    is_whole, steps = are_whole(x), np.diff(x, axis=1)
    if x.min() >= 0:
        may_be_shares = (
            says(key, [*words.TOPICS, *words.MODALITIES]) or plain_name(key) in words.METHODS
        )
        if np.allclose(x.sum(axis=1), 1, atol=_ROUNDED_SUM) and not may_be_shares:
            return "probabilities"
        if x.shape[1] > MAP_WIDTH and is_whole and np.diff(np.sort(x, axis=1), axis=1).all():
            return "indices"
        if x.shape[1] > MAP_WIDTH and ((steps >= 0).all() or (steps <= 0).all()):
            return "sorted distances"
    if (x == x[0]).all() and in_memory(matrix) and not names_a_method(key):
        return "constant"
    has_codes = any(1 < len(np.unique(column)) <= len(x) / _CELLS_PER_CODE for column in x.T)
    if (has_codes and _needs_checking(key, matrix)) or (
        is_whole and not _is_prefixed_or_named(key)
    ):
        return "category codes or counts"
    return ""


def is_numeric(matrix: Any) -> bool:
    """Return whether an entry is a matrix of numbers with several columns."""
    dtypes = matrix.dtypes if hasattr(matrix, "columns") else [getattr(matrix, "dtype", None)]
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    numbers = all(getattr(dtype, "kind", "O") in "fiu" for dtype in dtypes)
    return numbers and len(shape) == 2 and shape[1] > 1


def _is_prefixed_or_named(key: str) -> bool:
    return key.lower().startswith("x_") or names_a_method(key)


def is_named_as_embedding(key: str) -> bool:
    """Return whether a name has scanpy's prefix, a method or a modality."""
    return _is_prefixed_or_named(key) or says(key, words.MODALITIES)


def _needs_checking(key: str, matrix: Any) -> bool:
    """Return whether an entry counts only if it shares neighbours with another view.

    A high-dimensional `X_...` is exempt, since weak ATAC would fail that check.
    """
    is_named = names_a_method(key) or says(key, words.MODALITIES)
    return not is_named and (matrix.shape[1] <= MAP_WIDTH or not is_named_as_embedding(key))


def _unrelated(views: Mapping[str, Any], to_check: list[str]) -> list[str]:
    """Return those views `to_check` that can be compared with others, and resemble none."""
    loaded = {key: x for key, x in views.items() if in_memory(x)}

    @cache
    def sample(key: str) -> Floats:
        return sample_of(loaded[key], spaced(np.arange(loaded[key].shape[0])))

    def is_unrelated(key: str) -> bool:
        answers = set()
        for other in loaded.keys() - {key}:
            answers.add(_share_neighbours(sample(key), sample(other)))
            if True in answers:
                return False
        return False in answers

    return [key for key in to_check if key in loaded and is_unrelated(key)]


def _share_neighbours(a: Floats, b: Floats) -> bool | None:
    """Return whether two samples have more neighbours in common than chance, or None if too small."""
    both = np.isfinite(a).all(axis=1) & np.isfinite(b).all(axis=1)
    if (n := int(both.sum())) < _FEWEST_CELLS:
        return None
    near = [nearest_in_sample(x[both]) for x in (a, b)]
    expected = n * _NEIGHBOURS**2 / (n - 1)
    shared = np.count_nonzero(near[0][:, :, None] == near[1][:, None, :])
    return bool(shared > expected + _DEVIATIONS * np.sqrt(2 * expected))  # most edges are mutual


def nearest_in_sample(x: Floats) -> Ints:
    """Return each row's ten nearest, among a few hundred rows."""
    distances = cdist(x, x, "sqeuclidean") + np.diag(np.full(len(x), np.inf))
    return np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
