"""New cells in an existing map."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from .. import _checks, _io
from .._feedback import in_words, say, warn_all
from .._io.choose.default_map import ATLAS, TAKE_NEW_CELLS, preferred
from .._io.query.counts import Where
from .._public import public
from ..core.base.arrays import Floats
from ..core.base.parallel import joined_rows
from ..core.base.views import Cells
from ..core.projection.novelty import NEW
from ._labels import Labels
from ._mds import cell_stress
from ._projector import CELL_COLUMNS, Projector, cell_column
from ._query import read_usable
from ._query_batches import Comparison, QueryBatch, read_batches


@public
def project(
    query: _io.Data,
    reference: _io.Data,
    key: str | None = None,
    *,
    keys: Mapping[str, str] | None = None,
    labels: str | None = None,
    correct: bool | Literal["auto"] = "auto",
    batch: str | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    key_added: str | None = None,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Place new cells in the map of a reference atlas, and transfer its labels to them.

    The map of the reference does not change. If the new cells (the query) come from another batch, lab
    or protocol, that batch effect is removed first. Cells that the reference cannot explain, such as a
    cell type that it lacks, are marked as new.

    If the map was made from :func:`.pp.representations`, the query needs only raw counts, of any of the
    reference's assays. Genes, peaks and antibodies are matched by name. Keep the raw counts in the
    reference too: the correction and the search for new cells are much better with them.

    Otherwise, the query needs at least one of the representations or embeddings (the views) that the
    map was made from, **in the coordinates of the reference**. You can get those from `sc.tl.ingest`,
    from the reference's PCA loadings, or from a shared scVI model. A PCA or UMAP that was computed on
    the query alone has different axes, and would give a wrong result. Where this can be detected, that
    view is left out with a warning. See :doc:`/atlases`.

    Parameters
    ----------
    query
        The new cells, as an AnnData or a MuData.
    reference
        The reference atlas. It must hold a map from :func:`consensus_map`, :func:`comds`,
        :func:`locomds`, :func:`multisne`, :func:`dreams` or :func:`steer`, and the views that the map
        was made from. It is not changed.
    key
        Which map of the reference to use: the name of the function that made it, such as
        `"consensus_map"`, or the `key_added` of that run. By default, this is `"locomds"` if the
        reference has that map, and otherwise its only map.
    keys
        Needed if a view has different names in the two objects. It is a dict from the reference's key
        to the query's, such as `{{"rna:X_pca": "X_pca"}}`. A view that you name here is used even if it
        does not seem to be in the reference's coordinates.
    labels
        A column of the reference's `obs` to transfer, such as cell types. Each query cell gets the label
        with the most weight among its nearest labelled reference cells, which are found in the views
        and not in the map. A column of floats, such as pseudotime, is averaged over those cells
        instead, unless it holds only a few whole numbers, such as cluster numbers.
    correct
        Whether to remove the query's batch effect. `"auto"` does so only if most of its cells lie off
        the reference in the same direction, so cells from the reference's own batch are left as they
        are. With False, a cell's position does not depend on the other cells of the query.
    batch
        A column of the query's `obs` with each cell's sample or batch, if it has several. Each is then
        corrected, and searched for new cells, by itself.
    layer
        The layer of the query that holds its raw counts. By default, this is the layer that was given
        to :func:`.pp.representations` for the reference, if the query has it too. Otherwise the counts
        are looked for in `layers["counts"]`, `.X` and `.raw`.
    gene_symbols
        A column of the query's `var` that holds the gene names used by the reference. It is seldom
        needed, because `var_names` and every column that looks like gene names are tried in both
        objects, and the pair with the most names in common is used.
    key_added
        A name to use in place of `<key>` in the fields below. The positions are then stored in
        `obsm[key_added]`.
    {n_jobs}
    copy
        Whether to return a copy of `query` with the result, instead of writing to `query`.

    Returns
    -------
    None, or a copy of `query` if `copy=True`. The following fields of the query are set, where `<key>`
    is the name of the map, such as `consensus_map`:

    `obsm["X_<key>"]`
        The positions in the reference's map, under the same key as in the reference.
        :func:`.pl.project` draws them over the reference.
    `obs["<key>_novelty"]`, `obs["<key>_is_new"]`
        How badly the reference explains a cell and the query cells that resemble it, and whether that is
        above 1.5. Most cells of known types score 1 or less. New cells may be a type or a state that the
        reference lacks, or damaged cells, so look at their markers. The novelty is NaN in a batch of
        fewer than eight cells.
    `obs["<key>_<labels>"]`, `obs["<key>_confidence"]`
        Only with `labels`: the transferred label, and how well the nearest reference cells agree on it,
        from 0 to 1. A new cell gets the label of its nearest reference cells, with a confidence of 0.
    `obs["<key>_fit"]`
        How close each single cell is to the reference. It is 1 for a cell that is as close to its nearest
        reference cells as a typical reference cell is, and 0.5 for one twice as far. It is also low for
        noisy cells and for much of a batch effect, so use the novelty to look for new types.
    `obs["<key>_stress"]`, `obs["<key>_kl"]` or `obs["<key>_displacement"]`
        The per-cell diagnostic of the function that made the map, if it has one. The stress is computed
        for the query cell, as is `obsm["<key>_view_stress"]`. The other two are means over its nearest
        reference cells.
    `uns["<key>"]`
        The names of the `views` that were used, and whether the query `is_corrected`.

    Notes
    -----
    The correction follows Symphony (Kang et al. 2021), but matches cells to the reference by their
    counts. Views of the query that are Dask arrays are read block by block, unless you give `batch`.

    Examples
    --------
    Make a reference from 800 simulated cells, and place 200 others from their raw counts:

    >>> import sc_consensus as sct
    >>> from anndata import AnnData
    >>> rna = sct.datasets.multiome(1000)["rna"]
    >>> counts = AnnData(rna.X, obs=rna.obs, var=rna.var)
    >>> reference, query = counts[:800].copy(), counts[800:].copy()
    >>> keys = sct.pp.representations(reference)
    >>> sct.tl.consensus_map(reference, keys)
    >>> sct.tl.project(query, reference, labels="cell_type")
    >>> query.obsm["X_consensus_map"].shape
    (200, 2)
    >>> predicted = query.obs["consensus_map_cell_type"]
    """
    atlas, new = _io.describe(reference), _io.describe(query)
    wanted = None if isinstance(correct, str) and correct == "auto" else _switch(correct)
    key = atlas_key(atlas, key)
    record = _io.with_coordinates(atlas, _io.stored_result(atlas, key, "locomds"))
    known = _io.read_as_recorded(atlas, record)
    drawn = _io.resolve(atlas, str(record["basis"]))
    layout = _read_layout(known, drawn)
    name = key_added if key_added is not None or record["basis"] == f"X_{key}" else key
    if query is reference and key_added in (None, key) and not copy:
        raise ValueError(
            "The query is the reference itself, so the result would overwrite its map. Pass "
            "`key_added` to store the result under another name."
        )
    column = None if labels is None else Labels.read(known, labels)
    warn_all(changes := _io.out_of_date(atlas, key))

    with _checks.threads(n_jobs):
        where = Where(layer, gene_symbols)
        inputs, places = read_usable(new, known, record, keys or {}, where)
        output = _io.Output(inputs, "project", name, copy=copy, name=key)
        comparison = Comparison(inputs, known, record, places)
        batches = comparison.batches(read_batches(inputs, batch), where, wanted)
        projector = Projector.of(
            known,
            key,
            record,
            layout,
            places,
            column,
            is_stale=bool(changes),
            as_released=wanted is False,
        )
        params = {"key": key, "correct": "auto" if wanted is None else wanted, "batch": batch}
        result = _projection_of(inputs, batches, projector, params, drawn, column)
    return output.write(result)


def _switch(correct: object) -> bool:
    if not isinstance(correct, bool | np.bool_):
        raise ValueError(f"`correct` must be True, False or 'auto', not {correct!r}.")
    return bool(correct)


def _projection_of(
    inputs: _io.Inputs[Cells],
    batches: list[QueryBatch],
    projector: Projector,
    params: dict[str, Any],
    drawn: _io.Source,
    column: Labels | None,
) -> _io.Result:
    """Place the query's cells in the map that the reference's run has `drawn`."""
    record, places = projector.record, projector.places
    weights = np.array(record["weights"])
    embedding, diagnostic, fit, novelty, *transferred = _placed(inputs.views, batches, projector)
    is_new = novelty > NEW
    obs, obsm = {"fit": fit, "novelty": novelty, "is_new": is_new}, {}
    if projector.model is not None:
        obs["stress"], obsm["view_stress"] = cell_stress(diagnostic, weights), diagnostic[:, places]
    elif cell_column(drawn.part, params["key"], record):
        obs[str(CELL_COLUMNS[record["tool"]])] = diagnostic
    if column is not None:
        obs |= column.decoded(transferred[0], transferred[1] * ~is_new)
    _say_what_was_found(batches, is_new)
    params = params | {"reference_tool": record["tool"], "labels": column and column.name}
    stats = {
        "weights": weights[places] / (weights[places].sum() or 1),
        "reference_map": _io.fingerprint_of(drawn),
        "is_corrected": any(batch.is_corrected for batch in batches),
    }
    return _io.Result(params, stats, embedding, obs, obsm)


def _placed(views: Cells, batches: list[QueryBatch], projector: Projector) -> list[np.ndarray]:
    """Return what the projector gives for every cell, in the order of the query."""
    found = []
    for batch in batches:
        own = views if len(batches) == 1 else views.take(batch.cells)
        found.append(own.map(partial(projector, batch), "Placing cells"))
    order = np.argsort(np.concatenate([batch.cells for batch in batches]))
    return [values[order] for values in joined_rows(found)]


def _say_what_was_found(batches: list[QueryBatch], is_new: np.ndarray) -> None:
    if corrected := [batch.name for batch in batches if batch.is_corrected]:
        say(f"removing the batch effect of {in_words(corrected) or 'the query'}")
    if ambiguous := [batch.name for batch in batches if batch.is_ambiguous]:
        say(
            f"all cells of {in_words(ambiguous) or 'the query'} resemble one part of the reference, but "
            "differ from it. With only one kind of cell, a batch effect cannot be told from a type "
            "that the reference lacks, so check their markers before you trust their labels.",
            is_surprising=True,
        )
    if is_new.any():
        say(
            f"{is_new.sum():,} of the query's {len(is_new):,} cells are unlike any in the reference, "
            "and are marked as new",
            is_surprising=True,
        )


def atlas_key(atlas: _io.Description, key: str | None) -> str:
    """Return the key in `uns` of the map to project into, after checking that it takes new cells."""
    root, ours = atlas.root, _io.defaults.our_maps(atlas)
    if key is None:
        keys = [str(source.record_key) for source in preferred(ours, ATLAS)] or ["locomds"]
        if len(keys) > 1:
            raise _checks.UnknownKeyError(
                f"The reference has several maps: {', '.join(keys)}. Choose the one to project "
                f"into, as in `key={keys[0]!r}`."
            )
        key = keys[0]
    key = root.recorded_maps.get(key, key)
    if key in root.records:
        maker = f"was made by `tl.{root.records[key]['tool']}`, which cannot place new cells"
        if root.records[key]["tool"] in TAKE_NEW_CELLS:
            return key
    elif (source := _io.find(atlas, _io.View(key))) and not root.is_our_map(source.entry):
        maker = "was not made by this package, so nothing records how to place new cells in it"
    else:
        return key  # it has no record, and reading that says which tool to run
    able = [name for name, record in root.records.items() if record["tool"] in TAKE_NEW_CELLS]
    make = f"Make a map of the reference with one of these functions: {', '.join(TAKE_NEW_CELLS)}."
    give = f"Give as `key` one of the reference's maps that can take them: {', '.join(able)}."
    error = ValueError if key in root.records else _checks.UnknownKeyError
    raise error(f"{key!r} {maker}. {give if able else make}")


def _read_layout(known: _io.Inputs[Cells], drawn: _io.Source) -> Floats:
    layout = _io.read_matrix(known.about, drawn)[known.cells].astype(np.float32)
    if np.isnan(layout).any():
        raise ValueError(
            f"Some reference cells have no position (NaN) in the map {drawn.key!r}, so new cells "
            "cannot be placed beside them. Remove them from the reference, or compute its map "
            "again."
        )
    return layout
