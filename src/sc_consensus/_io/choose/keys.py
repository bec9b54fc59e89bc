"""From the user's keys to sources. This is the only place where a key is parsed."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

from ... import _checks
from ...core.base.nndescent import metric_names
from ..base.words import plain_name
from ..describe.description import Description
from ..describe.part import Part
from ..describe.records import Record, frames_of
from .main import main_entries, no_main, our_entries, own_entries, sole_entries
from .sources import OWN_METRICS, Source, source_of


@dataclass(frozen=True)
class View:
    """An input embedding, together with the columns and the distance metric to use for it.

    A *view* is an embedding or representation of the cells that a tool takes as input, such as a
    PCA, an LSI or a UMAP. Its name is usually enough, as in `keys=["X_pca", "X_umap"]`. Use a `View`
    in place of a name, in `keys` or `use_rep`, to take only some of its columns (as `n_pcs` does in
    scanpy) or to measure distances in another way. The stored matrix is not changed.

    Parameters
    ----------
    key
        Where the view is stored. This can be an entry of `obsm` (`"X_umap"`, or `"umap"` for
        short), an entry of one modality of a MuData (`"rna:X_pca"`), `"X"` for the data matrix
        itself, or a neighbour graph in `obsp` (`"connectivities"`, `"rna:distances"`). The name of
        a modality (`"rna"`) stands for one main representation of it, such as its PCA. A graph
        takes neither `dims` nor `metric`.
    dims
        The columns to use. A number takes that many leading columns, so `30` takes the first 30
        principal components. A slice or a list gives positions counted from 0, so `slice(1, 30)`
        takes the 2nd to the 30th. By default all columns are used, except the first of a diffusion
        map, which does not describe the cells. The first column of an LSI often tracks sequencing
        depth; it is kept, with a warning, unless you leave it out here.
    metric
        How to measure the distance between two cells. `"euclidean"`, `"cosine"` and
        `"correlation"` work in every tool. For `"cosine"`, each cell's row is scaled to unit length
        and Euclidean distances are then taken, which gives the same nearest neighbours as cosine
        distance. `"correlation"` also subtracts each row's mean first.

        Any other metric that pynndescent knows, such as `"jaccard"` or `"manhattan"`, turns the
        view into a neighbour graph, and a sparse matrix stays sparse if pynndescent allows it for
        that metric. Such a view works only in tools that accept graphs, for example
        :func:`~sc_consensus.tl.neighbors` and :func:`~sc_consensus.tl.multisne`.

    Examples
    --------
    Combine the first 20 principal components, compared by cosine distance, with a UMAP. Names and
    `View` objects can be mixed in one list.

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> pcs = sct.View("X_pca", dims=20, metric="cosine")
    >>> sct.tl.comds(adata, [pcs, "X_umap"])
    >>> adata.obsm["X_comds"].shape
    (700, 2)

    For the ATAC modality of a MuData, it is usual to leave out the first LSI component.

    >>> lsi = sct.View("atac:X_lsi", dims=slice(1, 30), metric="cosine")
    """

    key: str
    _: KW_ONLY
    dims: slice | Sequence[int] | int | None = None
    metric: str = "euclidean"

    def __post_init__(self) -> None:
        if not isinstance(self.key, str):
            raise TypeError(
                f"A key must be a string or a `View`, not {type(self.key).__name__}. To use a "
                "matrix, store it in `.obsm` and pass its name."
            )
        if not isinstance(self.metric, str) or self.metric not in OWN_METRICS:
            _checks.choice("metric", self.metric, metric_names())


Key: TypeAlias = str | View
Keys: TypeAlias = Key | Iterable[Key] | None
# A tool may also hand on sources that it has already found.
Named: TypeAlias = Key | Iterable[Key | Source] | None


def resolve(about: Description, key: Key) -> Source:
    """Return the view that one key names."""
    view = key if isinstance(key, View) else View(key)
    return source_of(*_locate(about, str(view.key)), view.dims, view.metric)


def resolve_all(about: Description, keys: Key | Iterable[Key | Source]) -> list[Source]:
    """Return the views that some keys name, each under a name of its own."""
    given = [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)
    if not given:
        raise ValueError(
            "`keys` is empty. Name at least one embedding, such as 'X_pca', or pass None for the "
            "default."
        )
    sources = [source for key in given for source in _views_of(about, key)]
    times = Counter(source.identity for source in sources)
    for source in sources:
        if times[source.identity] > 1:
            raise ValueError(
                f"{source.key!r} is given twice. List it once, and use `weights` if it should "
                "count more."
            )
    uses = Counter(source.key for source in sources)
    return [
        replace(source, alias=f"{source.key} ({place})") if uses[source.key] > 1 else source
        for place, source in enumerate(sources, start=1)
    ]


def find(about: Description, view: View, *, within: Part | None = None) -> Source | None:
    """Return a view that a record names, in the object or `within` a part, if it can still be read."""
    try:
        return resolve(about, replace(view, key=(within or about.root).prefix + view.key))
    except ValueError:
        return None


def stored_views(record: Record) -> list[View]:
    """Return the views that a run read, with their columns and metrics."""
    return [
        View(str(own["key"]), dims=[int(c) for c in own["columns"]] or None, metric=own["metric"])
        for own in frames_of(record)
    ]


def as_key(source: Source) -> Key:
    """Return what a user would write for a view that we chose, whose columns are all or the first."""
    is_cut = 0 < len(source.columns) < source.width and source.columns[0] == 0
    if not is_cut and source.metric == "euclidean":
        return source.key
    return View(source.key, dims=len(source.columns) if is_cut else None, metric=source.metric)


def _views_of(about: Description, key: Key | Source) -> list[Source]:
    """Return one view, or all those of `pp.representations` that a modality's name stands for."""
    if isinstance(key, Source):
        return [key]
    part = about.modalities.get(key) if isinstance(key, str) else None
    if part is None or not our_entries(part):
        return [resolve(about, key)]
    return [source_of(part, entry) for entry in main_entries(part)]


def _locate(about: Description, key: str) -> tuple[Part, str]:
    if part := about.modalities.get(key):
        return part, _main_entry(about, part)
    places = [(p, key.removeprefix(p.prefix)) for p in about.parts if key.startswith(p.prefix)]
    for part, entry in places:
        for spelling in (entry, f"X_{entry}"):
            if spelling in part.entries or (spelling == "X" and not part.is_mudata):
                return part, spelling
        if entry in part.obsp:
            return part, entry
    for part, entry in places:
        alike = [own for own in part.entries if plain_name(own) == plain_name(entry)]
        if len(alike) == 1:
            return part, alike[0]
    entries = [part.prefix + entry for part in about.parts for entry in part.entries]
    graphs = [part.prefix + entry for part in about.parts for entry in part.obsp]
    raise _checks.unknown("view", key, [*entries, *about.modalities, *graphs])


def _main_entry(about: Description, part: Part) -> str:
    """Return the entry that a modality's name stands for, where only one can."""
    entries = sole_entries(part)
    if len(entries) > 1 and len(own := own_entries(part)) == 1:
        return own[0]
    if not entries:
        raise no_main(about, part)
    return entries[0]
