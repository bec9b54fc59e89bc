"""A query over its reference."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _checks, _io
from .._feedback import warn
from .._public import public
from ._canvas import ACCENT, Drawn, Save, Target
from ._colors import SCANPY_COLORS, default_palette
from ._maps import Colors, draw_embedding
from ._scatter import read_layout

_FADED = 0.25  # the reference's opacity
_INK, _DOT_RANGE = 20_000, (1, 30)  # square points: of all the query's dots, and of one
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
    """Draw the cells placed by :func:`sc_consensus.tl.project` over their faded reference.

    Parameters
    ----------
    query, reference
        The two objects.
    key
        The projection's entry in `query.uns`. It is needed only if there are several.
    color
        Columns of `obs` or genes, a panel for each, in one scale for both objects and in the
        reference's palette. A column that the query lacks stands for its transferred labels. By
        default, those labels if there are any, and the fit.
    {figure}
    **kwargs
        As in :func:`embedding`.
    """
    _io.check_container(query)
    key = _only_projection(query) if key is None else _io.recorded_maps(query).get(key, key)
    params = query.uns.get(key, {}).get("params", {})
    basis = _io.stored_basis(query, key, "project")
    own = read_layout(query, basis)[1]
    name, theirs = read_layout(reference, _io.stored_basis(reference, params.get("key", key), key))
    if own.shape[1] != theirs.shape[1]:
        raise ValueError(f"{basis!r} was not projected into this reference. Run `sct.tl.project`.")
    if _io.differs_from(reference, name, query.uns.get(key, {}).get("reference_map")):
        warn(
            f"The reference's {name} has changed since the query was placed in it. Run "
            "`sct.tl.project` again."
        )
    if color is None:
        defaults = [f"{key}_{what}" for what in (params.get("labels"), "fit") if what]
        color = [name for name in defaults if name in query.obs.columns]
    colors = [color] if isinstance(color, str) else list(color)
    where = {name: kwargs.pop(name, None) for name in _WHERE}
    both = _side_by_side(query, reference, colors, key, params.get("labels"), where)

    size = float(np.clip(_INK / len(own), *_DOT_RANGE))
    front = {"size": size, "edgecolor": "0.15", "linewidths": 0.06 * size**0.5}
    front |= {} if colors else {"na_color": ACCENT}
    both.obsm[basis] = np.vstack([np.full_like(theirs, np.nan), own])
    canvas = draw_embedding(both, basis, color=colors, ax=ax, **front | kwargs)
    back: dict[str, Any] = {
        "alpha": _FADED,
        "zorder": 0.5,
        "legend_loc": "none",
        "colorbar_loc": None,
    }
    back |= {"title": [panel.get_title() for panel in canvas.axes], "na_color": "darkgrey"}
    both.obsm[basis] = np.vstack([theirs, np.full_like(own, np.nan)])
    kwargs.pop("size", None)
    draw_embedding(both, basis, color=colors, ax=canvas.axes, **kwargs | back)
    return canvas.finish(show=show, return_fig=return_fig, save=save, name="project")


def _only_projection(query: _io.Data) -> str:
    keys = [key for key in _io.recorded_maps(query).values() if query.uns[key]["tool"] == "project"]
    if len(keys) > 1:
        raise ValueError(
            f"The query has several projections: {', '.join(keys)}. Name one as `key`."
        )
    return keys[0] if keys else "locomds"


def _side_by_side(
    query: _io.Data,
    reference: _io.Data,
    colors: list[str],
    key: str,
    labels: str | None,
    where: Mapping[str, Any],
) -> AnnData:
    """Return the colours of the reference's cells and then the query's, missing where unknown."""
    both = AnnData(obs=pd.DataFrame(index=np.arange(reference.n_obs + query.n_obs).astype(str)))
    for name in colors:
        source = labels if labels and name == f"{key}_{labels}" else name
        theirs = _first_of(reference, [source], where)
        own = _first_of(query, [name, f"{key}_{name}"] if name == labels else [name], where)
        if theirs is None and own is None:
            _io.cell_values(query, name, **where)  # raises, with the closest names
        column = _stacked([theirs, own], [reference.n_obs, query.n_obs])
        both.obs[name] = column
        if isinstance(column, pd.Categorical) and theirs is not None:
            both.uns[f"{name}_colors"] = _palette(reference, source, theirs, len(column.categories))
    return both


def _first_of(data: _io.Data, names: list[str], where: Mapping[str, Any]) -> pd.Series | None:
    for name in names:
        try:
            return _io.cell_values(data, name, **where)
        except _checks.UnknownKeyError:
            continue
    return None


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


def _palette(reference: _io.Data, name: str, column: pd.Series, count: int) -> list[str]:
    """Return the colours that the reference's own plots use, and unused ones up to `count`."""
    from matplotlib.colors import to_hex

    stored, n_own = _io.palette_of(reference, name), len(column.astype("category").cat.categories)
    used = [to_hex(color) for color in stored.values()] if stored else default_palette(n_own)
    spare = [color for color in default_palette(SCANPY_COLORS) if color not in used]
    return [*used, *spare, *["grey"] * count][:count]
