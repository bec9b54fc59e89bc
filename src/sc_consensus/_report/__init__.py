"""A report in one HTML file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .. import _checks, _io
from .._io.store.atomic import atomic, check_replaceable
from .._public import public
from ..pl._explore.colorings import likely_labels
from ..pl._explore.page import require
from ..pl._explore.scene import Cast, color_names
from ..pl._explore.views import References, given
from .study import Request, Study
from .unseen import blind_to, named_evidence

SUFFIXES = (".html", ".htm")


@public
def report(
    data: _io.Data,
    path: str | os.PathLike[str],
    keys: _io.Keys = None,
    *,
    groupby: str | None = None,
    color: str | Sequence[str] | None = None,
    batch: str | None = None,
    basis: _io.Key | None = None,
    use_rep: _io.Keys = None,
    held_out: _io.Key | None = None,
    title: str = "Can I trust this figure?",
    max_cells: int = 20_000,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> None:
    """Write one HTML file that says what to believe in your map, and shows it linked to the others.

    It opens offline, without Python. What the object lacks, such as a consensus map, is computed on
    a copy: `data` is not changed. It needs the extra `report`. See :doc:`/report` for its sections.

    Parameters
    ----------
    {data}
    path
        The file to write, ending in `.html`.
    keys
        The embeddings to show beside the consensus, and to make it from if there is none. By
        default, the object's maps and its main representation.
    groupby
        A column of `obs` with cell types or clusters, which are tested, and whose gaps and contacts
        are checked in each map. By default, the column of `color`, or of all, that is named most like
        one; else each map's islands.
    color
        Further columns of `obs`, and genes, for the menu of colours.
    batch
        A column of `obs`, to score how well each map mixes its batches, and to compare clusters
        only within batches.
    basis
        The map that the report is about; no consensus is then computed. By default your own UMAP or
        t-SNE, or else the consensus map.
    {use_rep}
    {held_out}
        By default the layer of :func:`.pp.split_counts`, or a modality that a map was not made from.
    title
        The page's heading.
    max_cells
        Above this, a sample is drawn and judged, which keeps rare groups and flagged cells.
    layer, use_raw, gene_symbols
        Where to find genes, as in scanpy.
    {rng}
    {n_jobs}

    Examples
    --------
    >>> sct.report(adata, "report.html", groupby="cell_type", color=["CD3E", "sample"])
    """
    require("bokeh.models")
    from .page import page

    path = Path(path).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"`path` must end in .html, so that a browser opens it, and is {path}.")
    check_replaceable(path)
    _io.check_container(data)
    colors = color_names(data, color) if color is not None or groupby is None else []
    if groupby is None:
        groupby = next(iter(likely_labels(data, [name for name in colors if name != batch])), None)
    groupings = [*dict.fromkeys(name for name in (groupby, batch) if name is not None)]
    run, evidence = {"rng": rng, "n_jobs": n_jobs}, named_evidence(data, held_out)
    request = Request(data, given(data, keys), basis, groupby, batch, evidence, gene_symbols, run)
    judges = References.of(data, request.keys, given(data, use_rep))
    judges = replace(judges, keys=blind_to(evidence, judges.keys)) if use_rep is None else judges
    read = [*request.keys, *judges.read, *given(data, basis)]
    where = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    cast = Cast.of(data, read, colors, max_cells, rng, where, groupings)
    text = page(Study.of(cast, request, judges), title)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")
