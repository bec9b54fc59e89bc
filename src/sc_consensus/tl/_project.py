"""New cells in an existing map."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, _io
from .._feedback import warn
from .._public import public
from ..core.base.arrays import Floats, Ints
from ..core.base.landmarks import LANDMARKS, Landmarks, choose_landmarks
from ..core.base.sampling import sample_rows
from ..core.base.views import Cells, Views
from ..core.mds.model import Model
from ..core.projection.familiarity import Familiarity
from ..core.projection.placement import NeighborPlacement
from ._labels import Labels, LabelTransfer
from ._mds import cell_stress, reopened_model
from ._query import read_usable
from ._shared import as_pretrained

_MDS_TOOLS = ("comds", "locomds")
_CELL_COLUMNS = {"consensus_map": "kl", "multisne": "kl", "dreams": "displacement", "steer": None}
_TOOLS = (*_MDS_TOOLS, *_CELL_COLUMNS)
_GATHERED = 100_000  # of a Dask reference's cells: 20 MB of a PCA, which every worker gets


@public
def project(
    query: _io.Data,
    reference: _io.Data,
    key: str | None = None,
    *,
    keys: Mapping[str, str] | None = None,
    labels: str | None = None,
    gene_symbols: str | None = None,
    key_added: str | None = None,
    n_jobs: int | None = None,
    copy: bool = False,
) -> _io.Data | None:
    """Place new cells in a reference's map, without moving it, and annotate them.

    If the map was made from :func:`.pp.representations`, the query needs only raw counts, of any of
    the reference's assays. Genes, peaks and antibodies are matched by name. Otherwise the query
    must hold some or all of the map's views, **in the reference's coordinates**: from
    `sc.tl.ingest`, the reference's PCA loadings, or a shared scVI model. A PCA or UMAP of the query
    alone will not do, and is left out, with a warning, where that shows. Given the views that are
    used, a cell's place does not depend on the other query cells.

    Parameters
    ----------
    query
        The new cells. Views that are Dask arrays are read block by block.
    reference
        An object with a map from :func:`consensus_map`, :func:`comds`, :func:`locomds`,
        :func:`multisne`, :func:`dreams` or :func:`steer`, and the views that it was made from. It
        is not changed.
    key
        The map's entry in `reference.uns`: the tool's name, or its `key_added`. By default
        `"locomds"` if the reference has that map, and else its only map.
    keys
        The query's key for each of the reference's views that it names differently, such as
        `{{"rna:X_pca": "X_pca"}}`. A view that is named here is never left out.
    labels
        A column of the reference's `obs` to transfer. A cell's nearest labelled cells in the views
        vote on it. A column of floats, such as pseudotime, is averaged instead, unless it holds a
        few whole numbers.
    gene_symbols
        A column of the query's `var` with the names that the reference has for its genes. It is
        seldom needed: `var_names`, and every column with a distinct text for nearly every gene, are
        tried on both sides, and the two that share the most names are used.
    key_added
        The name to store under, in place of `key`.
    {n_jobs}
    copy
        Return a copy of `query` with the result.

    Returns
    -------
    None, or the copy. The query gets the map and its per-cell diagnostics under the reference's
    slot names. (For the t-SNE maps these are the means of its nearest reference cells'.) Also:

    `obs["<key>_fit"]`
        1 for a cell as near to the reference's cells as its own median cell, 0.5 for one twice as
        far, and so on. Low values expose cell types that the reference lacks.
    `obs["<key>_<labels>"]`, `obs["<key>_confidence"]`
        With `labels`: each cell's label, and from 0 to 1 how well the voters agree. They can agree
        on a cell that is like none of them, so read the fit too.
    `uns["<key>"]`
        The `views` that were used.

    Examples
    --------
    >>> sct.tl.project(query, reference, "locomds", labels="cell_type")
    >>> sct.pl.project(query, reference, color=["cell_type", "locomds_fit"])
    """
    _io.check_container(reference)
    key = only_map(reference) if key is None else _io.recorded_maps(reference).get(key, key)
    record = _projectable_record(reference, key)
    known = _io.read_as_recorded(reference, record)
    layout = _read_layout(known, str(record["basis"]))
    weights = np.array(record["weights"])
    name = key_added if key_added is not None or record["basis"] == f"X_{key}" else key
    if query is reference and key_added in (None, key) and not copy:
        raise ValueError(
            "The query is the reference, whose map would be replaced. Pass `key_added`."
        )
    column = None if labels is None else Labels.read(known, labels)
    is_stale = _io.warn_of_change(reference, key)

    with _checks.threads(n_jobs):
        inputs, places = read_usable(query, known, record, keys or {}, gene_symbols)
        output = _io.Output(inputs, "project", name, copy=copy, name=key)
        projector = _Projector.of(known, key, record, layout, places, column, is_stale=is_stale)
        placed = inputs.views.map(projector, "Placing cells")
    embedding, diagnostic, fit, *voted = placed
    obs, obsm = {"fit": fit}, {}
    if projector.model is not None:
        obs["stress"], obsm["view_stress"] = cell_stress(diagnostic, weights), diagnostic[:, places]
    elif _cell_column(reference, key, record):
        obs[str(_CELL_COLUMNS[record["tool"]])] = diagnostic
    if column is not None:
        obs |= column.decoded(*voted)
    params = {"key": key, "reference_tool": record["tool"], "labels": labels}
    stats = {
        "weights": weights[places] / (weights[places].sum() or 1),
        "reference_map": _io.fingerprint_of(reference, str(record["basis"])),
    }
    return output.write(_io.Result(params, stats, embedding, obs, obsm))


@dataclass(frozen=True)
class _Projector:
    """All that a block of the query needs of the reference, in a form that Dask can send."""

    record: Mapping[str, Any]
    places: list[int]
    widths: list[int]
    placement: NeighborPlacement
    familiarity: Familiarity
    model: Model | None
    transfer: LabelTransfer | None
    is_stale: bool

    @classmethod
    def of(
        cls,
        known: _io.Inputs[Cells],
        key: str,
        record: Mapping[str, Any],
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
        if name := _cell_column(known.data, key, record):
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

    def _place_by_model(self, model: Model, block: Views) -> tuple[Floats, Floats]:
        """Place a cell among its kin unless it has all the views whose optimum the map is."""
        whole = block.present[:, model.weights > 0].all(axis=1) & (not self.is_stale)
        places = np.empty((block.n_cells, model.layout.shape[1]), np.float32)
        stress = np.empty(block.present.shape, np.float32)
        if len(cells := np.flatnonzero(whole)):
            places[cells], stress[cells] = model.place(block.take(cells))
        if len(cells := np.flatnonzero(~whole)):
            places[cells] = self.placement(rest := block.take(cells))[0]
            stress[cells] = model.stress(rest, places[cells])
        return places, stress


def only_map(reference: _io.Data) -> str:
    """Return the key of the map to project into, if the user names none."""
    maps = _io.recorded_maps(reference).values()
    keys = [key for key in maps if reference.uns[key]["tool"] in _TOOLS]
    if "locomds" in reference.uns or not keys:
        return "locomds"
    if len(keys) > 1:
        raise _checks.UnknownKeyError(
            f"The reference has several maps: {', '.join(keys)}. Name one of them as `key`."
        )
    return keys[0]


def _projectable_record(reference: _io.Data, key: str) -> Mapping[str, Any]:
    record = _io.stored_result(reference, key, "locomds")
    if record["tool"] not in _TOOLS:
        raise ValueError(
            f"{key!r} was made by `tl.{record['tool']}`. Cells can be projected into: "
            f"{', '.join(_TOOLS)}."
        )
    return _io.with_coordinates(reference, record)


def _read_layout(known: _io.Inputs[Cells], basis: str) -> Floats:
    layout = _io.read_matrix(known.data, basis)[1][known.cells].astype(np.float32)
    if np.isnan(layout).any():
        raise ValueError(
            f"Some reference cells have no place in {basis!r}. Remove them, or rerun the tool."
        )
    return layout


def _cell_column(reference: _io.Data, key: str, record: Mapping[str, Any]) -> str | None:
    """Return the column of `obs` with a t-SNE map's diagnostic, if the reference still has it."""
    what = _CELL_COLUMNS.get(record["tool"])
    return f"{key}_{what}" if what and f"{key}_{what}" in reference.obs.columns else None


def _numbers(known: _io.Inputs[Cells], column: str, *, missing: float) -> Floats:
    return _io.obs_column(known.data, column).to_numpy(np.float64, na_value=missing)[known.cells]


def _landmarks(known: _io.Inputs[Cells], key: str, record: Mapping[str, Any]) -> Landmarks:
    """Return the fit's landmarks, or new ones if the reference has lost some."""
    column = f"{key}_landmark_mass"
    if column in known.data.obs.columns:
        mass = _numbers(known, column, missing=0)
        if len(cells := np.flatnonzero(mass)) == record["params"]["n_landmarks"]:
            return Landmarks(cells, known.views.take(cells), mass[cells])
    warn(
        f"The reference has lost cells, or `obs[{column!r}]`, since its map was made. New cells are "
        "placed against those that remain, which is less exact."
    )
    return choose_landmarks(known.views, LANDMARKS, np.random.default_rng(0))


def _gathered(cells: Cells, needed: list[Ints]) -> Ints:
    """Return all cells if they are in memory, or else a sample with those that are `needed`."""
    most = cells.n_cells if isinstance(cells, Views) else _GATHERED
    sample = sample_rows(cells.n_cells, most, np.random.default_rng(0))
    return np.unique(np.concatenate([sample, *needed]))
