"""Scoring against held-out counts, compared with the time to make the map that is scored."""

from collections.abc import Iterator
from functools import partial

import anndata as ad

import sc_consensus as sct
from clocks import Row, costs, timed
from counts import like_pbmc


def evaluate_held_out() -> Iterator[Row]:
    parts = [like_pbmc(100_000, seed) for seed in range(3)]
    split = sct.pp.split_counts(ad.concat(parts, index_unique="-"))
    del parts
    sct.pp.representations(split)
    for cells in (split[:2000].copy(), split):  # the first run imports and compiles
        mapping = timed(partial(sct.tl.consensus_map, cells))
        scoring = timed(partial(sct.tl.evaluate, cells, held_out="held_out"))
    case = "`evaluate(held_out=)`, 300,000 cells like pbmc10k_cite with three representations and a map"
    explained = scoring.result.loc["X_consensus_map", "explained"]
    yield costs(case, scoring, "making that map", mapping, f"Explained by the map {explained:.3f}")


CASES = [evaluate_held_out]
