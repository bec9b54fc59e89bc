"""New cells in an existing map."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import _checks, _io
from .._feedback import warn, warn_all
from .._io.choose.default_map import ATLAS, TAKE_NEW_CELLS, preferred
from .._io.query.counts import Where
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.landmarks import LANDMARKS, Landmarks, choose_landmarks
from ..core.base.sampling import sample_rows
from ..core.base.views import Cells, Views
from ..core.projection.familiarity import Familiarity
from ..core.projection.placement import NeighborPlacement
from ._labels import Labels, LabelTransfer
from ._mds import cell_stress
from ._mds_records import AnyModel, reopened_model
from ._query import read_usable
from ._shared import as_pretrained

_MDS_TOOLS = ("comds", "locomds")
_CELL_COLUMNS = {"consensus_map": "kl", "multisne": "kl", "dreams": "displacement", "steer": None}
# Cells sampled from a reference in Dask arrays. Their PCA, which each worker receives, takes 20 MB.
_GATHERED = 100_000


@public
def project(
    query: _io.Data,
    reference: _io.Data,
    key: str | None = None,
    *,
    keys: Mapping[str, str] | None = None,
    labels: str | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    key_added: str | None = None,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Place new cells in the map of a reference atlas, and transfer its labels to them.

    The map of the reference does not change. Each new (query) cell also gets a score for how well it
    fits the reference, which can reveal cell types that the reference lacks.

    If the map was made from :func:`.pp.representations`, the query needs only raw counts, of any of the
    reference's assays. Genes, peaks and antibodies are matched by name.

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
    `obs["<key>_fit"]`
        How well each cell fits the reference. It is 1 for a cell that is at least as close to its
        nearest reference cells as a typical reference cell is, 0.5 for one twice as far, and so on. A
        group of cells with low values may be a type that the reference lacks. A batch effect lowers
        the values of all cells.
    `obs["<key>_<labels>"]`, `obs["<key>_confidence"]`
        Only with `labels`: the transferred label, and how well the nearest reference cells agree on it,
        from 0 to 1. They can agree even if the cell resembles none of them, so check the fit too.
    `obs["<key>_stress"]`, `obs["<key>_kl"]` or `obs["<key>_displacement"]`
        The per-cell diagnostic of the function that made the map, if it has one. The stress is computed
        for the query cell, as is `obsm["<key>_view_stress"]`. The other two are means over its nearest
        reference cells.
    `uns["<key>"]`
        The names of the `views` that were used.

    Notes
    -----
    For a given choice of views, a cell's position does not depend on the other query cells. Views of
    the query that are Dask arrays are read block by block.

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
        inputs, places = read_usable(new, known, record, keys or {}, Where(layer, gene_symbols))
        output = _io.Output(inputs, "project", name, copy=copy, name=key)
        projector = _Projector.of(
            known, key, record, layout, places, column, is_stale=bool(changes)
        )
        result = _projection_of(inputs, projector, key, drawn, column)
    return output.write(result)


def _projection_of(
    inputs: _io.Inputs[Cells],
    projector: "_Projector",
    key: str,
    drawn: _io.Source,
    column: Labels | None,
) -> _io.Result:
    """Place the query's cells in the map that the reference's run `key` has `drawn`."""
    record, places = projector.record, projector.places
    weights = np.array(record["weights"])
    embedding, diagnostic, fit, *transferred = inputs.views.map(projector, "Placing cells")
    obs, obsm = {"fit": fit}, {}
    if projector.model is not None:
        obs["stress"], obsm["view_stress"] = cell_stress(diagnostic, weights), diagnostic[:, places]
    elif _cell_column(drawn.part, key, record):
        obs[str(_CELL_COLUMNS[record["tool"]])] = diagnostic
    if column is not None:
        obs |= column.decoded(*transferred)
    params = {"key": key, "reference_tool": record["tool"], "labels": column and column.name}
    stats = {
        "weights": weights[places] / (weights[places].sum() or 1),
        "reference_map": _io.fingerprint_of(drawn),
    }
    return _io.Result(params, stats, embedding, obs, obsm)


@dataclass(frozen=True)
class _Projector:
    """All that a block of the query needs of the reference, in a form that Dask can send."""

    record: _io.Record
    places: list[int]
    widths: list[int]
    placement: NeighborPlacement
    familiarity: Familiarity
    model: AnyModel | None
    transfer: LabelTransfer | None
    is_stale: bool

    @classmethod
    def of(
        cls,
        known: _io.Inputs[Cells],
        key: str,
        record: _io.Record,
        layout: Floats,
        places: list[int],
        labels: Labels | None,
        *,
        is_stale: bool,
    ) -> "_Projector":
        weights, model = np.array(record["weights"]), None
        needed = [] if labels is None else [labels.examples()]
        if record["tool"] in _MDS_TOOLS:
            landmarks = _landmarks(known, key, record)
            model = reopened_model(record, landmarks, layout[landmarks.cells])
            needed.append(landmarks.cells)
        cells = _gathered(known.views, needed)
        theirs = as_pretrained(known.views.take(cells), record)
        diagnostic: Floats = np.zeros(len(cells))
        if name := _cell_column(known.about.root, key, record):
            diagnostic = _numbers(known, name, missing=np.nan)[cells]
        return cls(
            record,
            places,
            [len(source.columns) for source in known.sources],
            NeighborPlacement(theirs, layout[cells], weights, diagnostic),
            Familiarity(theirs, weights),
            model,
            None if labels is None else LabelTransfer(theirs, weights, labels.values[cells]),
            is_stale,
        )

    def __call__(self, block: Views) -> tuple[np.ndarray, ...]:
        """Return the cells' places, diagnostic and fit, and any labels and their confidence."""
        block = as_pretrained(block.among(self.places, self.widths), self.record)
        placed = self._place_by_model(self.model, block) if self.model else self.placement(block)
        return *placed, self.familiarity(block), *(self.transfer(block) if self.transfer else ())

    def _place_by_model(self, model: AnyModel, block: Views) -> tuple[Floats, Floats]:
        """Minimise the loss of a cell that has all views, and place any other among its neighbours."""
        whole = block.present[:, model.weights > 0].all(axis=1) & (not self.is_stale)
        places = np.empty((block.n_cells, model.layout.shape[1]), np.float32)
        stress = np.empty(block.present.shape, np.float32)
        if len(cells := np.flatnonzero(whole)):
            places[cells], stress[cells] = model.place(block.take(cells))
        if len(cells := np.flatnonzero(~whole)):
            places[cells] = self.placement(rest := block.take(cells))[0]
            stress[cells] = model.stress(rest, places[cells])
        return places, stress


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


def _cell_column(reference: _io.Part, key: str, record: _io.Record) -> str | None:
    """Return the column of `obs` with a t-SNE map's diagnostic, if the reference still has it."""
    what = _CELL_COLUMNS.get(record["tool"])
    return f"{key}_{what}" if what and f"{key}_{what}" in reference.columns else None


def _numbers(known: _io.Inputs[Cells], column: str, *, missing: float) -> Floats:
    return _io.obs_column(known.about, column).to_numpy(np.float64, na_value=missing)[known.cells]


def _landmarks(known: _io.Inputs[Cells], key: str, record: _io.Record) -> Landmarks:
    """Return the fit's landmarks, or new ones if the reference has lost some."""
    column = f"{key}_landmark_mass"
    if column in known.about.root.columns:
        mass = _numbers(known, column, missing=0)
        if len(cells := np.flatnonzero(mass)) == record["params"]["n_landmarks"]:
            return Landmarks(cells, known.views.take(cells), mass[cells])
    warn(
        f"The reference has lost cells, or the column `obs[{column!r}]`, since its map was made. The "
        "query is placed relative to the remaining cells, which is less exact. To avoid this, use the "
        "complete reference, or compute its map again."
    )
    return choose_landmarks(known.views, LANDMARKS, np.random.default_rng(0))


def _gathered(cells: Cells, needed: list[Ints]) -> Ints:
    """Return all cells if they are in memory, or else a sample with those that are `needed`."""
    most = cells.n_cells if isinstance(cells, Views) else _GATHERED
    sample = sample_rows(cells.n_cells, most, np.random.default_rng(0))
    return np.unique(np.concatenate([sample, *needed]))
