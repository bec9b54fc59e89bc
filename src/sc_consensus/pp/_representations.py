"""Several normalisations of the counts, as views."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _checks, _io
from .._feedback import say, warn
from .._io.base.matrices import FEWEST_CELLS
from .._io.base.slots import REPRESENTATION_KEYS, REPRESENTATIONS
from .._io.read.counts import Counts, find_counts, rna_of
from .._io.store import normalised
from .._public import public
from ..core.base.arrays import Bools, Floats
from ..core.base.parallel import map_blocks
from ..core.base.sampling import sample_rows
from ..core.counts.model import Model

_FITTED = 20_000  # cells; a type of one in 2,000 still has ten


@public
def representations(
    adata: _io.Data,
    *,
    layer: str | None = None,
    batch: str | None = None,
    n_comps: int = 50,
    n_top_genes: int = 3000,
    mask_var: str | np.ndarray | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> list[str]:
    """Describe the cells in three ways, as inputs for a consensus: log, scaled and Pearson residuals.

    Each is a PCA of the counts under one normalisation, in which every component is shrunk to its
    signal, so there is no number of PCs to choose. From then on the three together are the default
    representation. See :doc:`/counts`.

    Parameters
    ----------
    adata
        An AnnData, or a MuData with a modality called `rna` or `gex`.
    {layer}
    batch
        A column of `obs`. Each view is corrected for it by Harmony, from the extra `harmony`.
    n_comps
        The most components to keep of each.
    n_top_genes
        How many genes to use: those whose Pearson residuals vary most.
    mask_var
        The genes to choose them from: a boolean column of `var`, or an array.
    {rng}
    {n_jobs}

    Returns
    -------
    The keys of the views. These slots are written, and no matrix of the object is changed:

    `obsm["X_rep_log"]`, `obsm["X_rep_scaled"]`, `obsm["X_rep_pearson"]`
        The views. A cell without counts is NaN.
    `uns["representations"]`
        Where the `counts` were found, and what :func:`.tl.project` needs to map new cells.

    Examples
    --------
    >>> keys = sct.pp.representations(adata)
    >>> sct.tl.consensus_map(adata, keys)
    """
    prefix, rna = rna_of(adata)
    _io.check_target(rna, REPRESENTATIONS, copy=False)
    n_comps, generator = _checks.integer("n_comps", n_comps), _checks.generator(rng)
    n_top_genes = _checks.integer("n_top_genes", n_top_genes)
    batches = None if batch is None else _read_batches(adata, rna, batch)
    counts = find_counts(rna, layer)
    allowed = _read_mask(rna, counts, mask_var)
    say(f"using the counts {counts.description}", is_surprising=bool(counts.form))

    with _checks.threads(n_jobs):
        sample = counts.take(sample_rows(rna.n_obs, _FITTED, generator))
        sample = sample[np.diff(sample.indptr) > 0]
        if sample.shape[0] < FEWEST_CELLS or not allowed[sample.indices].any():
            raise ValueError(
                f"{counts.place} has counts in {sample.shape[0]} cells, and at least {FEWEST_CELLS} "
                "are needed, with counts of the genes in `mask_var`."
            )
        model = Model.of(sample, allowed, n_top_genes, n_comps)
        del sample
        views = normalised.transformed(model, counts.blocks(), rna.n_obs)
        if batches is not None:
            _harmonise(views, batches, int(generator.integers(2**31)))
    if empty := np.count_nonzero(np.isnan(views[0][:, 0])):
        warn(f"{empty:,} cells have no counts, and get NaN.")
    params = {
        "layer": layer,
        "batch": batch,
        "n_comps": views[0].shape[1],
        "n_top_genes": len(model.genes),
        "mask_var": mask_var if isinstance(mask_var, str) else None,
        "rng": rng,
    }
    record = {"params": params, "counts": counts.place, "recovered": bool(counts.form)}
    record |= normalised.described(model, counts.var.index)
    _io.add_views(rna, dict(zip(REPRESENTATION_KEYS, views, strict=True)), REPRESENTATIONS, record)
    return [prefix + key for key in REPRESENTATION_KEYS]


def _read_mask(rna: AnnData, counts: Counts, mask: Any) -> Bools:
    """Return a mask of the counts' genes, which in `.raw` may be more than the object's."""
    if mask is None:
        return np.ones(len(counts.var), bool)
    if isinstance(mask, str):
        tables = [var for var in (rna.var, counts.var) if mask in var.columns]
        if not tables:
            raise _checks.unknown("column of `var`", mask, rna.var.columns)
        mask = tables[0][mask]
    mask = np.array(np.asarray(mask).tolist())
    if mask.dtype != bool or mask.shape not in [(len(counts.var),), (rna.n_vars,)]:
        raise ValueError(f"`mask_var` must be True or False for each of the {rna.n_vars:,} genes.")
    return mask if len(mask) == len(counts.var) else counts.var.index.isin(rna.var_names[mask])


def _read_batches(data: _io.Data, rna: AnnData, name: str) -> np.ndarray:
    if find_spec("harmonypy") is None:
        raise ImportError("`batch` needs harmonypy. Run `pip install 'sc-consensus[harmony]'`.")
    if name in rna.obs.columns or data is rna:
        column = _io.obs_column(rna, name)
    else:
        column = _io.obs_column(data, name).set_axis(data.obs_names).loc[rna.obs_names]
    codes, batches = pd.factorize(column, sort=True)
    if missing := np.count_nonzero(codes < 0):
        raise ValueError(f"{missing:,} cells have no {name!r}. Give each cell a batch.")
    if len(batches) > len(codes) / 2:
        raise ValueError(f"{name!r} has {len(batches):,} values, too many to be batches.")
    return codes


def _harmonise(views: list[Floats], batches: np.ndarray, seed: int) -> None:
    """Correct the views in place. Each takes one thread, since their number changes the result."""
    from harmonypy import run_harmony

    cells = np.flatnonzero(~np.isnan(views[0][:, 0]))
    table = pd.DataFrame({"batch": batches[cells].astype(str)})
    options = {"verbose": False, "random_state": seed, "ncores": 1}

    def correct(view: int, _: int) -> None:
        views[view][cells] = run_harmony(views[view][cells], table, "batch", **options).Z_corr

    if table["batch"].nunique() > 1:
        map_blocks(correct, len(views), 1)
