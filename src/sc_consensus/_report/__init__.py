"""A report in one HTML file."""

import os
from collections.abc import Sequence
from pathlib import Path

from .. import _checks, _io
from .._docs import shared_parameters
from .._io.atomic import atomic, check_replaceable
from ..pl._explore.page import require_bokeh
from ..pl._explore.scene import Cast, color_names
from ..pl._explore.views import Judges, given
from .study import Request, Study

SUFFIXES = (".html", ".htm")


@shared_parameters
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
    title: str = "Which map to trust, and where",
    max_cells: int = 20_000,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    rng: _checks.Seed = 0,
    n_jobs: int | None = None,
) -> None:
    """Write one HTML file that shows the maps, linked, and says what to believe in them.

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
        A column of `obs` with cell types or clusters, whose gaps and contacts are checked. By
        default, those of each map's own islands are.
    color
        Further columns of `obs`, and genes, for the menu of colours.
    batch
        A column of `obs`, to score how well each map mixes its batches.
    basis
        A map to lead with, in place of the consensus map.
    {use_rep}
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
    require_bokeh()
    from .page import page

    path = Path(path).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"`path` must end in .html, so that a browser opens it, and is {path}.")
    check_replaceable(path)
    _io.check_container(data)
    groupings = [*dict.fromkeys(name for name in (groupby, batch) if name is not None)]
    colors = color_names(data, color) if color is not None or groupby is None else []
    run = {"rng": rng, "n_jobs": n_jobs}
    request = Request(given(data, keys), basis, given(data, use_rep), groupby, batch, run)
    judges = Judges.of(data, request.keys, request.use_rep)
    read = [*request.keys, *judges.read, *given(data, basis)]
    where = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    cast = Cast.of(data, read, colors, max_cells, rng, where, groupings)
    text = page(Study.of(cast, request, judges, _io.unreduced(data)), title)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")
