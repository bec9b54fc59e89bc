"""New cells, drawn over the reference atlas into which they were projected."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _io
from .._feedback import warn, warn_all
from .._io.choose.default_map import PROJECTION, preferred
from .._public import public
from ..core.base.arrays import Bools, Floats
from ._canvas import ACCENT, PANEL, Canvas, Drawn, Save, Target
from ._colors import SCANPY_COLORS, default_palette
from ._maps import Colors, as_list, draw_embedding
from ._scatter import dot_size, read_layout, shown_columns
from ._subsets import subsets_by

_FADED = 0.25  # the reference's opacity
_INK, _DOT_RANGE = 20_000, (1, 45)  # square points: of all the query's dots, and of one
_LARGEST_BEHIND = 30  # square points, so that a small atlas's dots do not dwarf the query's
_WHERE = ("layer", "use_raw", "gene_symbols")


@public
def project(
    query: _io.Data,
    reference: _io.Data,
    key: str | None = None,
    *,
    color: Colors = None,
    ax: Target = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Save = None,
    **kwargs: Any,
) -> Drawn:
    """Plot new cells on the map of the reference atlas into which they were projected.

    Run :func:`.tl.project` first. The new cells (the query) are drawn with an outline, over the faded
    cells of the atlas. By default, one panel shows the labels that were transferred, if any, and
    another shows each cell's *novelty*, from grey (the atlas explains it) to dark red (it does not).

    Every cell is placed somewhere, even if the atlas has nothing like it. The cells that are marked as
    new are therefore drawn as black crosses among the labels: neither their place nor their label
    should be trusted. Check their marker genes.

    Parameters
    ----------
    query
        The AnnData or MuData with the new cells.
    reference
        The reference atlas that you gave to :func:`.tl.project`.
    key
        The name under which the projection is stored in `query.uns`, such as `"consensus_map"`. It is
        needed only if the query has been projected into several maps.
    color
        Columns of `obs` or genes, with one panel for each. Both objects share one colour scale, and
        categories keep their colours from the atlas. If you name the column of labels that was
        transferred, and the query has no such column itself, the transferred labels are shown.
    {figure}
    **kwargs
        Further options, as in :func:`embedding`. `size` applies to the new cells only.

    Returns
    -------
    None if the figure is shown. Otherwise the axes, or the figure with `return_fig=True`.

    Examples
    --------
    A quarter of the blood cells are projected into a map of the others, from which we have removed the
    B cells. The query's B cells land among other lymphocytes, but are marked as new:

    .. plot::
        :context: close-figs

        >>> import sc_consensus as sct
        >>> adata = sct.datasets.pbmc700()
        >>> query = adata[::4].copy()
        >>> others = ~adata.obs_names.isin(query.obs_names)
        >>> atlas = adata[others & (adata.obs["bulk_labels"] != "CD19+ B")].copy()
        >>> sct.tl.consensus_map(atlas, "X_pca")
        >>> sct.tl.project(query, atlas, labels="bulk_labels")
        >>> sct.pl.project(query, atlas)
    """
    new, atlas = _io.describe(query), _io.describe(reference)
    key = _projection_key(new) if key is None else new.root.recorded_maps.get(key, key)
    record = new.root.records.get(key, {"params": {}})
    params, placed = record["params"], _io.stored_map(new, key, "project")
    drawn = _io.stored_map(atlas, params.get("key", key), key)
    basis, own, theirs = placed.key, read_layout(new, placed), read_layout(atlas, drawn)
    warn_all([*_io.outdated_maps(new, [placed]), *_io.outdated_maps(atlas, [drawn])])
    if own.shape[1] != theirs.shape[1]:
        raise ValueError(
            f"The query's {basis!r} has {own.shape[1]} dimensions and the reference atlas's map has "
            f"{theirs.shape[1]}, so the query was not projected into this atlas. Pass the atlas that "
            "you used, or run `sct.tl.project` with this one."
        )
    if (then := record.get("reference_map")) and _io.differs_from(drawn, [then]):
        warn(
            f"The reference's {drawn.key} has changed since the query was placed in it, so the new "
            "cells may be drawn over the wrong cells of the atlas. Run `sct.tl.project` again."
        )
    if color is None:
        score = "novelty" if f"{key}_novelty" in new.root.columns else "fit"
        defaults = [f"{key}_{what}" for what in (params.get("labels"), score) if what]
        color = [name for name in defaults if name in new.root.columns]
    colors = as_list(color)
    where = {name: kwargs.pop(name, None) for name in _WHERE}
    labels, split_by = params.get("labels"), kwargs.pop("split_by", None)
    both = _side_by_side(new, atlas, colors, key, labels, where)
    if split_by is not None and split_by not in colors:
        column = _io.obs_groups(new, split_by).astype("category")
        both.obs[split_by] = _stacked([None, column], [atlas.n_cells, new.n_cells])
    subsets = subsets_by(_io.describe(both), split_by)

    is_new = np.r_[np.zeros(len(theirs), bool), _marked_as_new(new, key)]
    transferred = [f"{key}_{labels}", *[labels] * (labels not in new.root.columns)]
    for name in set(transferred) & set(colors):
        both.obs[name] = both.obs[name].mask(is_new)

    size = float(np.clip(_INK / len(own), *_DOT_RANGE))
    front = {"size": size, "edgecolor": "0.15", "linewidths": 0.06 * size**0.5}
    front |= {} if colors else {"na_color": ACCENT}
    in_front = np.vstack([np.full_like(theirs, np.nan), own])
    canvas = _draw(both, basis, in_front, color=colors, split_by=split_by, ax=ax, **front | kwargs)
    back: dict[str, Any] = {
        "alpha": _FADED,
        "size": min(dot_size(both.n_obs, PANEL), _LARGEST_BEHIND),
        "zorder": 0.5,
        "legend_loc": "none",
        "colorbar_loc": None,
    }
    back |= {"title": [panel.get_title() for panel in canvas.axes], "na_color": "darkgrey"}
    behind = np.vstack([theirs, np.full_like(own, np.nan)])
    contents = [*product(colors or [""], subsets)]
    repeated = [name or None for name, _ in contents]
    _draw(both, basis, behind, color=repeated, ax=canvas.axes, **kwargs | back)
    for panel, (name, subset) in zip(canvas.axes, contents, strict=True):
        if panel.name != "3d":
            is_crossed = is_new & (name != f"{key}_novelty")
            is_crossed &= True if subset.cells is None else subset.cells
            _explain(panel, in_front[is_crossed][:, shown_columns(kwargs)], size)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="project")


def _marked_as_new(query: _io.Description, key: str) -> Bools:
    if f"{key}_is_new" not in query.root.columns:  # as in a result of an earlier release
        return np.zeros(query.n_cells, bool)
    return _io.obs_column(query, f"{key}_is_new").eq(True).to_numpy(bool, na_value=False)


def _explain(ax: Any, new: Floats, size: float) -> None:
    """Cross the `new` cells, and say under the panel what the marks mean."""
    key = "outlined: query; faded: reference atlas"
    if len(new):
        ax.scatter(*new.T, s=size, c="black", marker="x", linewidths=0.15 * size**0.5)
        key += f";\ncrosses: {len(new):,} new cell{'s' * (len(new) > 1)}, unlike any in the atlas"
    ax.set_xlabel(f"{ax.get_xlabel()}\n({key})")


def _draw(both: AnnData, basis: str, layout: Floats, **options: Any) -> Canvas:
    both.obsm[basis] = layout
    about = _io.describe(both)
    return draw_embedding(about, _io.resolve(about, basis), **options)


def _projection_key(query: _io.Description) -> str:
    keys = [str(own.record_key) for own in preferred(_io.defaults.our_maps(query), PROJECTION)]
    if len(keys) > 1:
        raise ValueError(
            f"The query has several projections: {', '.join(keys)}. Choose the one to plot, for "
            f"example with `key={keys[0]!r}`."
        )
    return keys[0] if keys else "locomds"


def _side_by_side(
    query: _io.Description,
    reference: _io.Description,
    colors: list[str],
    key: str,
    labels: str | None,
    where: Mapping[str, Any],
) -> AnnData:
    """Return the colours of the reference's cells and then the query's, missing where unknown."""
    both = AnnData(obs=pd.DataFrame(index=np.arange(reference.n_cells + query.n_cells).astype(str)))
    for name in colors:
        source = labels if labels and name == f"{key}_{labels}" else name
        theirs = _first_of(reference, [source], where)
        own = _first_of(query, [name, f"{key}_{name}"] if name == labels else [name], where)
        if theirs is None and own is None:
            _io.cell_values(query, name, **where)  # raises, with the closest names
        column = _stacked([theirs, own], [reference.n_cells, query.n_cells])
        both.obs[name] = column
        if isinstance(column, pd.Categorical) and theirs is not None:
            colors_in_query = _io.palette_of(query, name) or {}
            both.uns[f"{name}_colors"] = _palette(
                reference, source, theirs, column, colors_in_query
            )
    return both


def _first_of(
    about: _io.Description, names: list[str], where: Mapping[str, Any]
) -> pd.Series | None:
    found = (_io.values_if_any(about, name, **where) for name in names)
    return next((values for values in found if values is not None), None)


def _stacked(parts: list[pd.Series | None], lengths: list[int]) -> pd.Categorical | np.ndarray:
    """Join columns as numbers, or else as text, whose categories start with the first column's."""
    known = [part for part in parts if part is not None]
    whole = [
        pd.Series(np.full(length, np.nan)) if part is None else part
        for part, length in zip(parts, lengths, strict=True)
    ]
    if all(part.dtype.kind in "fiu" for part in known):
        return np.concatenate([part.to_numpy(np.float64, na_value=np.nan) for part in whole])
    texts = [part.astype("category").cat.rename_categories(str) for part in whole]
    categories = list(dict.fromkeys(label for text in texts for label in text.cat.categories))
    codes = [text.cat.set_categories(categories).cat.codes for text in texts]
    return pd.Categorical.from_codes(np.concatenate(codes), categories)


def _palette(
    reference: _io.Description,
    name: str,
    column: pd.Series,
    joined: pd.Categorical,
    colors_in_query: Mapping[Any, Any],
) -> list[str]:
    """Return a colour for each category of `joined`, which starts with those of the reference.

    The reference's categories keep the colours of its own plots. A category that only the query
    has keeps its colour too, unless that is taken.
    """
    from matplotlib.colors import to_hex

    stored, n_own = _io.palette_of(reference, name), len(column.astype("category").cat.categories)
    used = [to_hex(color) for color in stored.values()] if stored else default_palette(n_own)
    preferred = {str(label): [to_hex(color)] for label, color in colors_in_query.items()}
    spare = default_palette(SCANPY_COLORS)
    for label in joined.categories[len(used) :]:
        free = (color for color in [*preferred.get(label, []), *spare] if color not in used)
        used.append(next(free, "grey"))
    return used[: len(joined.categories)]
