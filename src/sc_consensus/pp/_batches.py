"""Batches in `pp.representations`: reading them, correcting them, and warning where they stay apart."""

from collections.abc import Iterator, Sequence
from importlib.util import find_spec

import numpy as np
import pandas as pd

from .. import _io
from .._feedback import warn
from .._io.base.columns import batch_codes
from .._io.base.containers import rows_by_name
from .._io.base.matrices import in_memory
from .._io.choose import roles
from .._io.read.measurements import Measurement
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


def read_batches(data: _io.Data, own: Measurement, names: list[str]) -> dict[str, Ints]:
    """Return the batch of each cell of an assay, by column."""
    return {name: batch_codes(_column(data, own, name), name, sort=True) for name in names}


def correct(own: Measurement, views: list[Floats], batches: dict[str, Ints], seed: int) -> None:
    """Correct the views in place, and warn of batches that stay apart."""
    cells = np.flatnonzero(~np.isnan(views[0][:, 0]))
    batches = {name: codes for name, codes in batches.items() if np.ptp(codes[cells])}
    if not batches:
        return
    if len(cells) < FEWEST_FOR_HARMONY:
        raise ValueError(
            f"Correcting batches takes at least {FEWEST_FOR_HARMONY} cells with counts, and "
            f"{own.where} has {len(cells)}. Leave out `batch`, or use more cells."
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
                f"of {own.where}: cells have {found:.0%} as many neighbours from other batches "
                "as they would if the batches were mixed. This is expected if the batches hold "
                "different cell types. Otherwise, clusters will reflect the batches, and you may need "
                f"a stronger correction, such as scVI. Colour the map by {name!r} to check."
            )


def warn_of_lost_correction(
    data: _io.Data, own: Measurement, views: list[Floats], corrected: list[str]
) -> None:
    """Warn if the views, which are about to be the default, separate groups that the user's own mixes."""
    holder = own.holder
    entry = next(iter(roles.own_entries(holder)), "X")
    stays_default = not corrected and roles.corrected_entry(holder)
    if entry == "X" or stays_default or not in_memory(holder.obsm[entry]):
        return
    try:
        theirs = _io.read_matrix(holder, entry)[1]
    except ValueError:  # it is broken, and so was of no use either
        return
    cells = np.flatnonzero(~np.isnan(views[0][:, 0]) & ~np.isnan(theirs[:, 0]))
    columns = {n: x for n, x in _possible_batches(data, own, len(cells)) if n not in corrected}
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
            f"The new representations separate the groups in {name!r}, which your {own.prefix}{entry} "
            f"mixes (the mixing score falls from {mixed_before:.2f} to {mixed_after:.2f}, where 1 "
            "is fully mixed). Other functions will use the new ones by default, so a batch correction "
            "may be lost. If these groups are batches, run `sct.pp.representations` again with "
            f"`batch={[*corrected, name] if corrected else name!r}`, or give {own.prefix + entry!r} as "
            "`keys` to those functions."
        )


def _possible_batches(data: _io.Data, own: Measurement, n_cells: int) -> Iterator[tuple[str, Ints]]:
    """Yield the columns that divide the cells into sizeable groups, and are not clusterings."""
    tables = {name: h.obs for h in (data, own.holder) for name in h.obs.columns}
    for name, table in tables.items():
        is_copy = ":" in str(name) and name not in own.holder.obs.columns  # of a modality's column
        is_clustering = name in own.holder.uns or name in data.uns
        if not isinstance(name, str) or is_copy or is_clustering or table[name].dtype.kind == "f":
            continue
        codes, values = pd.factorize(_column(data, own, name))
        if 1 < len(values) <= min(_MOST_BATCHES, n_cells / FEWEST_FOR_HARMONY) and codes.min() >= 0:
            yield name, codes


def _column(data: _io.Data, own: Measurement, name: str) -> pd.Series:
    if name in own.holder.obs.columns or data is own.holder:
        return _io.obs_column(own.holder, name)
    column = _io.obs_column(data, name)
    rows = rows_by_name(data.obs_names, own.holder.obs_names, repr(name))
    return column if rows is None else column.reindex(rows)
