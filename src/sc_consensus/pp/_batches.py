"""Correcting the views of `pp.representations` for batches, and noting where that went wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import _io
from .._feedback import Notes
from .._io.base.matrices import as_numbers, in_memory
from .._io.choose.main import corrected_entry, own_entries
from .._io.describe.measurements import Measurement
from .._io.read.columns import column_of_part, columns_of_part
from ..core.base.arrays import Bools, Floats, Ints
from ..core.base.leaves import grouped
from ..core.base.neighbors import nearest_neighbors
from ..core.base.sampling import combined
from ..core.counts.batches import FEWEST_FOR_HARMONY, Mixing, harmonised
from ._design import Design

# Batches count as separate below this mixing score, where 1 is random mixing. The pbmc_integrations
# data has 0.06 before Harmony, and 0.6 to 0.75 after.
_APART = 0.3
# The drop in mixing, from the user's representation to ours, that suggests a lost batch correction. In
# four sets of counts, the mixing of cell types drops by up to 0.07.
_LOST = 0.25
_MOST_BATCHES = 500  # a column with more distinct values is not taken for batches
# A cell was held back if its own correction has less weight than this, as have half of its neighbours.
# Single cells have so little here and there: up to 5% of a batch among the T cells of pbmc_integrations.
_HELD_BACK, _NEIGHBOURS = 0.15, 10
_GROUP_SHARE, _GROUP_CELLS = 0.01, 20  # of a batch, from which that is worth a warning


def correct(
    about: _io.Description, own: Measurement, views: list[Floats], design: Design, seed: int
) -> Notes:
    """Correct the views in place, within each condition."""
    is_held, notes = np.zeros(len(views[0]), bool), []
    for cells in design.conditions(np.flatnonzero(~np.isnan(views[0][:, 0]))):
        batches = {
            name: codes[cells] for name, codes in design.codes.items() if np.ptp(codes[cells])
        }
        if not batches:
            continue
        if len(cells) < FEWEST_FOR_HARMONY:
            raise ValueError(
                f"Correcting batches takes at least {FEWEST_FOR_HARMONY} cells with counts, and "
                f"{own.part.where} has {len(cells)}{design.in_condition_of(cells[0])}. Leave out "
                "`batch`, or use more cells."
            )
        corrected, trust = harmonised([x[cells] for x in views], batches, seed)
        is_held[cells] = _held_back(corrected[0], trust)
        for x, rows in zip(views, corrected, strict=True):
            x[cells] = rows
        notes += _on_still_apart(own, Mixing(views, cells), design, [*batches], cells[0])
    return notes + _on_held_back(about, own, design, is_held)


def _held_back(x: Floats, trust: Floats) -> Bools:
    """Return which cells were kept from following Harmony, together with their neighbours in `x`."""
    is_held = trust < _HELD_BACK
    if len(rows := np.flatnonzero(is_held)) >= _GROUP_CELLS:
        nearest = nearest_neighbors(x, _NEIGHBOURS, rows=rows, effort="quick").indices
        is_held[rows] = is_held[nearest].mean(axis=1) >= 0.5
    return is_held


def _on_still_apart(
    own: Measurement, mixing: Mixing, design: Design, names: list[str], cell: int
) -> Notes:
    return [
        f"The batches in {name!r} are still apart after Harmony, in the {own.assay.features} of "
        f"{own.part.where}{design.in_condition_of(cell)}: cells have {found:.0%} as many neighbours "
        "from other batches as they would if the batches were mixed. This is expected if the batches "
        "hold different cell types. Otherwise, clusters will reflect the batches, and you may need "
        f"a stronger correction, such as scVI. Colour the map by {name!r} to check."
        for name in names
        if (found := mixing(design.codes[name])) < _APART
    ]


def _on_held_back(
    about: _io.Description, own: Measurement, design: Design, is_held: Bools
) -> Notes:
    """Note the batches in which a whole group of cells was kept from following Harmony."""
    groups = [
        held
        for cells in grouped(combined([*design.codes.values()]))
        if len(held := cells[is_held[cells]]) >= max(_GROUP_CELLS, _GROUP_SHARE * len(cells))
    ]
    if not groups:
        return []
    labels = _io.likely_labels(about, about.root.columns)
    types = None if labels is None else column_of_part(about, own.part, labels)

    def described(cells: Ints) -> str:
        shares = pd.Series() if types is None else types.iloc[cells].value_counts() / len(cells)
        mostly = f" (mostly {str(shares.idxmax())!r})" if shares.max() > 0.5 else ""
        return f"{len(cells):,} cells of the batch {design.batch_of(cells[0])}{mostly}"

    largest = sorted(groups, key=len, reverse=True)[:3]
    more = f", and groups in {len(groups) - len(largest)} more batches" * (
        len(groups) > len(largest)
    )
    return [
        f"In the {own.assay.features} of {own.part.where}, Harmony moved some cells much farther than "
        f"the rest of their batch: {'; '.join(map(described, largest))}{more}. It does this when "
        "other batches lack a cell type, and would then merge that type with a similar one. These "
        "cells were therefore moved only as far as the rest of their batch. If they form a cluster "
        "of their own, check its markers, since it may also be a state that only this batch has."
    ]


def on_lost_correction(
    about: _io.Description, own: Measurement, views: list[Floats], design: Design
) -> Notes:
    """Note if the views, which are about to be the default, separate groups that the user's own mixes."""
    part, corrected = own.part, [*design.codes]
    entry = next(iter(own_entries(part)), "X")
    stays_default = not corrected and corrected_entry(part)
    if entry == "X" or stays_default or not in_memory(matrix := part.obsm[entry]):
        return []
    theirs = as_numbers(matrix, np.arange(matrix.shape[1]), entry)
    cells = np.flatnonzero(~np.isnan(views[0][:, 0]) & np.isfinite(theirs).all(axis=1))
    columns = {
        name: codes
        for name, codes in _possible_batches(about, own, len(cells))
        if name not in corrected and not design.keeps(codes)
    }
    if not columns:
        return []
    before, after = Mixing([theirs], cells), Mixing(views, cells)
    mixings = {name: (before(codes), after(codes)) for name, codes in columns.items()}
    separated = {
        name: pair for name, pair in mixings.items() if pair[1] < min(pair[0] - _LOST, pair[0] / 2)
    }
    if not separated:
        return []
    name = max(separated, key=lambda name: separated[name][0] - separated[name][1])
    mixed_before, mixed_after = separated[name]
    return [
        f"The new representations separate the groups in {name!r}, which your {part.prefix}{entry} "
        f"mixes (the mixing score falls from {mixed_before:.2f} to {mixed_after:.2f}, where 1 "
        "is fully mixed). Other functions will use the new ones by default, so a batch correction "
        "may be lost. If these groups are batches, run `sct.pp.representations` again with "
        f"`batch={[*corrected, name] if corrected else name!r}`, or give {part.prefix + entry!r} as "
        "`keys` to those functions."
    ]


def _possible_batches(
    about: _io.Description, own: Measurement, n_cells: int
) -> Iterator[tuple[str, Ints]]:
    """Yield the columns that divide the cells into sizeable groups."""
    for name, column in columns_of_part(about, own.part):
        if column.dtype.kind == "f":
            continue
        codes, values = pd.factorize(column)
        if 1 < len(values) <= min(_MOST_BATCHES, n_cells / FEWEST_FOR_HARMONY) and codes.min() >= 0:
            yield name, codes
