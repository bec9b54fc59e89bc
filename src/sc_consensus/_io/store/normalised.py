"""The record of `pp.representations`, and new cells in its coordinates."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._feedback import say, warn
from ..._progress import progress
from ...core.base.arrays import Floats
from ...core.base.parallel import map_blocks
from ...core.counts.model import Model
from ...core.counts.normalisations import Normaliser
from ..base.containers import Data, holders, is_mudata, rows_by_name
from ..base.matrices import loaded_record
from ..base.slots import REPRESENTATION_KEYS, REPRESENTATIONS, is_ours
from ..choose.keys import Source
from ..read.counts import Counts, find_counts

_ROWS = 1024  # in a block for one thread
_FEWEST_GENES = 0.2  # of the reference's, below which a query is refused


def described(model: Model, genes: pd.Index) -> dict[str, Any]:
    """Return what maps new cells, in the form of a record."""
    return {"var_names": genes.astype(str).tolist(), "model": asdict(model)}


def transformed(model: Model, blocks: Iterator[sparse.csr_matrix], n_cells: int) -> list[Floats]:
    """Return the cells of consecutive blocks in each representation."""
    found = [np.empty((n_cells, own.shape[1]), np.float32) for own in model.loadings]
    done = 0

    def fill(start: int, stop: int) -> None:
        for out, scores in zip(found, model(block[start:stop]), strict=True):
            out[done + start : done + stop] = scores

    with progress("Normalising", n_cells) as advance:
        for block in blocks:
            map_blocks(fill, block.shape[0], _ROWS)
            done += block.shape[0]
            advance(block.shape[0])
    return found


def query_sources(query: Data, reference: Data, views: list[Source]) -> dict[str, Source]:
    """Return, by key, those of the reference's `views` that the query gets from its counts."""
    found, views = {}, [view for view in views if view.entry in REPRESENTATION_KEYS]
    for modality in dict.fromkeys(view.modality for view in views):
        own = holders(query).get(modality or "rna", query)
        if is_mudata(own):
            continue
        theirs = reference if modality is None else holders(reference)[modality]
        computed = _from_counts(own, theirs)
        rows = rows_by_name(own.obs_names, query.obs_names, "The query's counts")
        for view in views:
            if view.modality == modality and view.entry in computed:
                found[view.key] = replace(
                    view, matrix=computed[view.entry], rows=rows, is_stored=False
                )
    return found


def _from_counts(query: AnnData, reference: AnnData) -> dict[str, Floats]:
    """Compute the reference's representations from the query's counts, unless it has them already."""
    theirs, own = (_record(adata) for adata in (reference, query))
    has_views = any(key in query.obsm for key in REPRESENTATION_KEYS)
    if theirs is None or (has_views and (own is None or _are_one_model(own, theirs))):
        return {}
    if "batch" in theirs["params"]:
        raise ValueError(
            "The reference's representations were corrected by Harmony, which cannot map new cells. "
            "Concatenate the reference and the query, run `sct.pp.representations(both, batch=...)`, "
            "and split them again. Then make the map of the reference, and project the query."
        )
    try:
        counts = find_counts(query, None)
    except ValueError as error:
        if not has_views and not query.n_vars:
            return {}
        raise ValueError(f"The query needs counts, to get the reference's views. {error}") from None
    fields = theirs["model"]
    model = Model(**{**fields, "normaliser": Normaliser(**fields["normaliser"])})
    columns = _matched(counts, pd.Index(theirs["var_names"]), model)
    blocks = (block[:, columns[columns >= 0]] for block in counts.blocks())
    found = transformed(model.without_some(columns >= 0), blocks, query.n_obs)
    return dict(zip(REPRESENTATION_KEYS, found, strict=True))


def _record(adata: AnnData) -> Mapping[str, Any] | None:
    record = adata.uns.get(REPRESENTATIONS)
    return loaded_record(record) if is_ours(record) else None


def _are_one_model(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    is_alike = first["params"].get("batch") == second["params"].get("batch")
    return is_alike and np.array_equal(first["model"]["loadings"], second["model"]["loadings"])


def _matched(counts: Counts, genes: pd.Index, model: Model) -> np.ndarray:
    """Return the query's column for each gene, or -1, and say how many it lacks."""
    own, wanted = (_numbered(names) for names in (counts.var.index, genes))
    columns = own.get_indexer(wanted)
    lacking, total = genes[model.genes][columns[model.genes] < 0], len(model.genes)
    lack = f"lacks {len(lacking):,} of the {total:,} genes that the reference's views use"
    examples = ", ".join(lacking[:3])
    if len(lacking) > (1 - _FEWEST_GENES) * total:
        raise ValueError(
            f"The query {lack}, such as {examples}. Genes are matched by `var_names`: check that both "
            "have symbols, or both IDs."
        )
    say(f"using the query's counts {counts.description}; it {lack}")
    if len(lacking):
        warn(f"The query {lack}, such as {examples}. Its cells are placed by the others.")
    return columns


def _numbered(names: pd.Index) -> pd.MultiIndex:
    """Pair each name with how often it came before, since symbols can repeat."""
    text = pd.Series(names.astype(str))
    return pd.MultiIndex.from_arrays([text, text.groupby(text).cumcount()])
