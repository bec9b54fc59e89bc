"""Batches in `pp.representations`: reading them, correcting them, and warning where they stay apart."""

from collections.abc import Iterator, Sequence
from importlib.util import find_spec

import numpy as np
import pandas as pd

from .. import _io
from .._feedback import warn
from .._io.base.matrices import as_numbers, in_memory
from .._io.choose.main import corrected_entry, own_entries
from .._io.describe.measurements import Measurement
from .._io.read.columns import batch_codes, column_of_part
from ..core.base.arrays import Floats, Ints
from ..core.counts.batches import FEWEST_FOR_HARMONY, Mixing, harmonised

# Batches count as separate below this mixing score, where 1 is random mixing. The pbmc_integrations
# data has 0.06 before Harmony, and 0.6 to 0.75 after.
_APART = 0.3
# The drop in mixing, from the user's representation to ours, that suggests a lost batch correction. In
# four sets of counts, the mixing of cell types drops by up to 0.07.
_LOST = 0.25
_MOST_BATCHES = 500  # a column with more distinct values is not taken for batches


def batch_names(batch: str | Sequence[str] | None) -> list[str]:
    """Return the columns that the argument `batch` names."""
    is_list = isinstance(batch, list | tuple | np.ndarray | pd.Index)
    names = [] if batch is None else list(dict.fromkeys(batch)) if is_list else [batch]
    if not all(isinstance(name, str) for name in names):
        raise TypeError("`batch` must be the name of a column of `obs`, or a list of such names.")
    if names and find_spec("harmonypy") is None:
        raise ImportError("`batch` needs harmonypy. Run `pip install 'sc-consensus[harmony]'`.")
    return [str(name) for name in names]


def read_batches(about: _io.Description, own: Measurement, names: list[str]) -> dict[str, Ints]:
    """Return the batch of each cell of an assay, by column."""
    return {
        name: batch_codes(column_of_part(about, own.part, name), name, sort=True) for name in names
    }


def correct(own: Measurement, views: list[Floats], batches: dict[str, Ints], seed: int) -> None:
    """Correct the views in place, and warn of batches that stay apart."""
    cells = np.flatnonzero(~np.isnan(views[0][:, 0]))
    batches = {name: codes for name, codes in batches.items() if np.ptp(codes[cells])}
    if not batches:
        return
    if len(cells) < FEWEST_FOR_HARMONY:
        raise ValueError(
            f"Correcting batches takes at least {FEWEST_FOR_HARMONY} cells with counts, and "
            f"{own.part.where} has {len(cells)}. Leave out `batch`, or use more cells."
        )
    of_cells = {name: codes[cells] for name, codes in batches.items()}
    for x, corrected in zip(
        views, harmonised([x[cells] for x in views], of_cells, seed), strict=True
    ):
        x[cells] = corrected
    mixing = Mixing(views, cells)
    for name, codes in batches.items():
        if (found := mixing(codes)) < _APART:
            warn(
                f"The batches in {name!r} are still apart after Harmony, in the {own.assay.features} "
                f"of {own.part.where}: cells have {found:.0%} as many neighbours from other batches "
                "as they would if the batches were mixed. This is expected if the batches hold "
                "different cell types. Otherwise, clusters will reflect the batches, and you may need "
                f"a stronger correction, such as scVI. Colour the map by {name!r} to check."
            )


def warn_of_lost_correction(
    about: _io.Description, own: Measurement, views: list[Floats], corrected: list[str]
) -> None:
    """Warn if the views, which are about to be the default, separate groups that the user's own mixes."""
    part = own.part
    entry = next(iter(own_entries(part)), "X")
    stays_default = not corrected and corrected_entry(part)
    if entry == "X" or stays_default or not in_memory(matrix := part.obsm[entry]):
        return
    theirs = as_numbers(matrix, np.arange(matrix.shape[1]), entry)
    cells = np.flatnonzero(~np.isnan(views[0][:, 0]) & np.isfinite(theirs).all(axis=1))
    columns = {n: x for n, x in _possible_batches(about, own, len(cells)) if n not in corrected}
    if not columns:
        return
    before, after = Mixing([theirs], cells), Mixing(views, cells)
    mixings = {name: (before(codes), after(codes)) for name, codes in columns.items()}
    separated = {
        name: pair for name, pair in mixings.items() if pair[1] < min(pair[0] - _LOST, pair[0] / 2)
    }
    if separated:
        name = max(separated, key=lambda name: separated[name][0] - separated[name][1])
        mixed_before, mixed_after = separated[name]
        warn(
            f"The new representations separate the groups in {name!r}, which your {part.prefix}{entry} "
            f"mixes (the mixing score falls from {mixed_before:.2f} to {mixed_after:.2f}, where 1 "
            "is fully mixed). Other functions will use the new ones by default, so a batch correction "
            "may be lost. If these groups are batches, run `sct.pp.representations` again with "
            f"`batch={[*corrected, name] if corrected else name!r}`, or give {part.prefix + entry!r} as "
            "`keys` to those functions."
        )


def _possible_batches(
    about: _io.Description, own: Measurement, n_cells: int
) -> Iterator[tuple[str, Ints]]:
    """Yield the columns that divide the cells into sizeable groups, and are not clusterings."""
    parts = (about.root, own.part)
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        is_copy = ":" in str(name) and name not in own.part.columns  # of a modality's column
        is_clustering = any(name in part.uns for part in parts)
        if not isinstance(name, str) or is_copy or is_clustering:
            continue
        if (column := column_of_part(about, own.part, name)).dtype.kind == "f":
            continue
        codes, values = pd.factorize(column)
        if 1 < len(values) <= min(_MOST_BATCHES, n_cells / FEWEST_FOR_HARMONY) and codes.min() >= 0:
            yield name, codes
