"""A report in one HTML file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .. import _checks, _io
from .._extras import require
from .._feedback import warn_all
from .._io.store.atomic import atomic, check_replaceable
from .._public import public
from ..pl._explore.maps import named_views, reference_for_all
from ..pl._explore.scene import ShownCells, color_names
from .held_out import named_held_out, not_made_from
from .study import Request, Study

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
    """Write an HTML report that says how far a map, such as your UMAP, can be trusted.

    The report answers yes, mostly or no, and gives the reason. It shows the map beside the object's
    other maps, lists the cells and groups that are drawn wrongly, and tests the clusters. It is one
    file that opens in any browser, offline and without Python. See :doc:`/report` for its sections.

    A PCA and a UMAP are enough. Anything else that the report needs, such as a consensus map to
    compare with, is computed for the report alone, so `data` is not changed. It needs the packages
    that `pip install 'sc-consensus[report]'` installs.

    Parameters
    ----------
    {data}
    path
        The file to write, which must end in `.html`. An existing file is replaced.
    keys
        The embeddings to show, as keys of `obsm` such as `["umap", "tsne", "pca"]`. If a consensus
        map is computed for the report, it is made from these. By default, the object's maps and its
        main representation are used; see :ref:`default-views`.
    groupby
        A column of `obs` with cell types or clusters. The report checks the gaps and contacts between
        them in each map, and tests whether neighbouring ones differ. By default, a column whose name
        suggests cell types or clusters is used, such as `cell_type` or `leiden`; if you give `color`,
        it is looked for only there. Without any, the map's separate islands of cells are the groups.
    color
        Further columns of `obs`, and genes, to offer in the colour menu. Their values are stored in
        the file.
    batch
        A column of `obs` with each cell's batch or donor. The report then also scores how well each
        map mixes the batches, and compares clusters only within batches.
    basis
        The map that the report is about, such as `"umap"`. If you name one, no consensus map is
        computed, which is faster. By default, this is your UMAP, t-SNE or other map, or the consensus
        map if you have none.
    {use_rep}
    {held_out}
        The report can name a best map only with such data. By default, it uses the layer that
        :func:`.pp.split_counts` wrote, or a modality that one of the maps was not computed from.
    title
        The heading of the page.
    max_cells
        The largest number of cells to draw and check. Above it, a random sample is used that favours
        rare groups, and cells that :func:`.tl.reliability` has marked as unreliable. More cells take
        longer and make a larger file. 10,000 to 50,000 is usual.
    layer, use_raw, gene_symbols
        Where to find the genes of `color`, as in scanpy: in a layer, in `.raw`, or under the names in
        a column of `var`.
    {rng}
    {n_jobs}

    Examples
    --------
    Check the UMAP of 700 blood cells, with a marker gene in the colour menu. Then open `report.html`
    in a browser.

    >>> import sc_consensus as sct
    >>> adata = sct.datasets.pbmc700()
    >>> sct.report(adata, "report.html", basis="umap", groupby="bulk_labels", color="CST3")
    """
    require("report", "The report", "bokeh", "jinja2")
    from .page import page

    path = Path(path).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"`path` must end in .html, so that a browser opens it, but it is {path}.")
    check_replaceable(path)
    about = _io.describe(data)
    colors = color_names(about, color) if color is not None or groupby is None else []
    if groupby is None:
        groupby = _io.likely_labels(about, [name for name in colors if name != batch])
    held, views = named_held_out(about, held_out), named_views(about, keys)
    reference = reference_for_all(about, views, named_views(about, use_rep))
    if use_rep is None:
        reference = replace(reference, sources=not_made_from(about, held, reference.sources))
    request = Request(
        keys=views,
        basis=None if basis is None else _io.resolve(about, basis),
        reference=reference,
        is_reference_named=use_rep is not None,
        groupby=groupby,
        batch=batch,
        held_out=held,
        gene_symbols=gene_symbols,
        rng=rng,
    )
    groupings = [*dict.fromkeys(name for name in (groupby, batch) if name is not None)]
    where = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    shown = ShownCells.of(about, colors, max_cells, rng, where, groupings)
    with _checks.threads(n_jobs):
        study = Study.of(shown, request)
    warn_all([*study.notes, *study.held_out_notes])
    text = page(study, title)
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")
