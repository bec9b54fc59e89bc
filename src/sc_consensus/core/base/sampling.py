"""Plain samples of cells, which carry no weights as landmarks do."""

from collections.abc import Sequence

import numpy as np

from .arrays import Ints
from .leaves import grouped


def sample_rows(n: int, most: int, rng: np.random.Generator) -> Ints:
    """Return all `n` rows in order, or `most` of them at random."""
    return np.arange(n) if n <= most else np.sort(rng.choice(n, most, replace=False))


def keeping_rare(codes: Ints, most: int, each: int, rng: np.random.Generator) -> Ints:
    """Return `most` random rows in order, and more until every code but -1 has `each`."""
    order = rng.permutation(len(codes))
    is_rare = (ranks_in_groups(codes[order]) < each) & (codes[order] >= 0)
    return np.sort(order[is_rare | (np.arange(len(codes)) < most)])


def ranks_in_groups(codes: Ints) -> Ints:
    """Return how many earlier rows have each row's code."""
    ranks = np.empty(len(codes), np.int64)
    for rows in grouped(codes):
        ranks[rows] = np.arange(len(rows))
    return ranks


def combined(columns: Sequence[Ints]) -> Ints:
    """Return each row's combination of the codes in one or more columns, numbered from 0."""
    found = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        found = np.unique(found * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
    return found
