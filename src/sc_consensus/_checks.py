"""Checks of plain arguments, with errors that say what was expected and what was found."""

import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._feedback import scanpy_n_jobs, warn
from ._machine import memory_limit
from .core.base import parallel
from .core.base.arrays import Bools, Floats

Seed = int | np.random.Generator | np.random.SeedSequence | None
Weights = Sequence[float] | np.ndarray

BYTES_PER_NEIGHBOUR = 60.0  # an estimate for the neighbour lists, their graphs and their copies
MOST_DIMENSIONS = 64
_FEW_BYTES = 1e7  # less than Python itself takes, so the limits need not be read from their files
_LIKENESS = 0.4  # below difflib's 0.6, so that a short name finds a longer key
_MOST_LISTED = 60  # names in an error; there may be thousands of genes


class UnknownKeyError(KeyError, ValueError):
    """A name that the object does not have."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would quote the message


def unknown(what: str, name: str, known: Iterable[str]) -> UnknownKeyError:
    """Build the error for a name that is not among the `known` ones."""
    known = [str(key) for key in known]
    folded = {key.casefold(): key for key in reversed(known)}
    closest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=_LIKENESS)
    guess = f" Did you mean {folded[closest[0]]!r}?" if closest else ""
    listed = ", ".join(known[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    return UnknownKeyError(f"There is no {what} {name!r}.{guess} Available: {listed or 'none'}.")


def integer(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be an integer of at least {least}, not {value!r}.")
    return int(value)


def dimensions(value: Any) -> int:
    """Return `n_components` if a map can have so many dimensions."""
    if (count := integer("n_components", value)) > MOST_DIMENSIONS:
        raise ValueError(
            f"`n_components` must be at most {MOST_DIMENSIONS}, not {count:,}. It is the number of "
            "dimensions of the map, which is 2 for a figure, and not a number of principal components."
        )
    return count


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` if it is finite and from `low` (excluded if `above`) to `high`."""
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or not low <= value <= high or (above and value == low):
        lower = f"above {low:g}" if above else f"of at least {low:g}"
        upper = f" and at most {high:g}" if high < math.inf else ""
        raise ValueError(f"`{name}` must be a number {lower}{upper}, not {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str | None], *, or_else: str = "") -> None:
    """Check that `value` is one of the `options`. `or_else` describes what else the caller accepts."""
    if not (value is None or isinstance(value, str)) or value not in options:
        allowed = ", ".join(map(repr, options)) + (f", or {or_else}" if or_else else "")
        raise ValueError(f"`{name}` must be one of {allowed}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Return `value` as True or False. 1, 0 and None are taken as Python takes them, but not text."""
    if value is not None and not (isinstance(value, Real | np.bool_) and value in (0, 1)):
        raise ValueError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def either(**given: Any) -> Any:
    """Return the value of an argument that has two names."""
    (first, a), (second, b) = given.items()
    if a is not None and b is not None:
        raise ValueError(
            f"`{first}` and `{second}` are two names for one argument. Give only `{first}`."
        )
    return b if a is None else a


def generator(rng: Seed) -> np.random.Generator:
    """Turn a seed into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        message = f"`rng` must be a non-negative integer, a NumPy Generator or None, not {rng!r}."
        raise ValueError(message) from None


def threads(n_jobs: int | None) -> AbstractContextManager[None]:
    """Return the context that a tool computes in. None is the user's setting in scanpy, or else all."""
    if n_jobs is None:
        n_jobs = scanpy_n_jobs() or -1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"`n_jobs` must be a non-zero integer or None, not {n_jobs!r}.")
    return parallel.threads(int(n_jobs))


def view_weights(weights: Any, present: Bools) -> Floats:
    """Return one weight per view, summing to 1. None and "equal" give equal weights."""
    n_views = present.shape[1]
    if weights is None or (isinstance(weights, str) and weights == "equal"):
        return np.full(n_views, 1 / n_views)
    try:
        values = np.atleast_1d(np.asarray(weights, dtype=np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (n_views,) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(wrong_weights(weights, n_views))
    if unplaced := np.count_nonzero(~present[:, values > 0].any(axis=1)):
        raise ValueError(
            f"`weights` is zero for every view that {unplaced:,} of the cells are in, so these cells "
            "cannot be placed. Give one of their views a positive weight."
        )
    return values / values.sum()


def wrong_weights(weights: Any, n_views: int) -> str:
    """Say what `weights` should have been."""
    return (
        f"`weights` must give a non-negative number for each of the {n_views} views, "
        f"in the order of `keys`, not {weights!r}."
    )


def clamped(name: str, value: Any, most: Any, n_cells: int) -> Any:
    """Return `value`, or `most` with a warning where there are too few cells for it."""
    if value <= most:
        return value
    warn(f"`{name}={value:g}` is too large for {n_cells:,} cells, so {most:g} is used instead.")
    return most


def fits_in_memory(n_bytes: float) -> bool:
    """Return whether so many bytes are at most half of the memory that the process may use."""
    return n_bytes <= _FEW_BYTES or n_bytes <= memory_limit() / 2


def memory(n_bytes: float, request: str, alternative: str) -> None:
    """Refuse a request that would take too much memory."""
    if not fits_in_memory(n_bytes):
        raise ValueError(
            f"{request} would need about {n_bytes / 1e9:,.1f} GB, over half of the "
            f"{memory_limit() / 1e9:.1f} GB of memory that this process may use. {alternative}"
        )


def neighbor_count(
    value: Any, n_cells: int, name: str = "n_neighbors", *, counts_self: bool = True
) -> int:
    """Return a neighbourhood size that the cells and the memory allow."""
    count = integer(name, value, least=1 + counts_self)
    memory(
        BYTES_PER_NEIGHBOUR * n_cells * min(count, n_cells),
        f"`{name}={count:,}` on {n_cells:,} cells",
        "Ask for fewer neighbours; 10 to 100 is usual.",
    )
    return clamped(name, count, n_cells - 1 + counts_self, n_cells)
