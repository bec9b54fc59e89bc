"""Arguments that several tools take, and what they resolve to."""

from typing import Any, Literal

import numpy as np

from .. import _checks, _io
from .._feedback import log, warn
from ..core.base.views import Views
from ..core.sne import pretrain as maps
from ..core.sne.affinities import NEIGHBOURS_PER_PERPLEXITY, largest_perplexity
from ..core.sne.forces import TREE_DIMENSIONS

LandmarkCount = int | Literal["auto"] | None
Pretrain = Literal["auto", "pca", "cca"] | None

PRETRAININGS = ("auto", "pca", "cca", None)
_FEWEST_LANDMARKS = 10  # catches a mistyped argument; a good map needs far more
_ALL_PAIRS_CELLS = 20_000  # 400 million pairs in each of several hundred steps; not tuned
_BYTES_PER_EDGE, _BYTES_PER_VIEW_EDGE = 30.0, 16  # estimates, for all affinities and each view's


def landmark_count(value: LandmarkCount, n_cells: int, automatic: int) -> int:
    """Resolve `n_landmarks`."""
    if value is None:
        return n_cells
    if isinstance(value, str):
        _checks.choice("n_landmarks", value, ("auto", None), or_else="a number of cells")
        return min(automatic, n_cells)
    return min(
        _checks.integer("n_landmarks", value, least=min(_FEWEST_LANDMARKS, n_cells)), n_cells
    )


def tsne_neighbors(perplexity: Any) -> int:
    """Return how many neighbours of each cell t-SNE reads."""
    return int(NEIGHBOURS_PER_PERPLEXITY * _checks.number("perplexity", perplexity, low=1))


def checked_perplexity(value: Any, views: Views) -> float:
    """Return the perplexity that the cells and the memory allow."""
    value, n = _checks.number("perplexity", value, low=1), views.n_cells
    _checks.memory(
        (_BYTES_PER_EDGE + _BYTES_PER_VIEW_EDGE * len(views)) * n * min(tsne_neighbors(value), n),
        f"`perplexity={value:,g}` on {n:,} cells",
        "Use a perplexity below 100. To show more of the global structure, use `sct.tl.dreams` or "
        "`sct.tl.comds` rather than a large perplexity.",
    )
    value = _checks.clamped("perplexity", value, largest_perplexity(n), n)
    if largest_perplexity(fewest := views.present.sum(axis=0).min()) < value:
        warn(
            f"One view has only {fewest} cells, which is too few for `perplexity={value:g}`. A "
            f"perplexity of {largest_perplexity(fewest):g} is used for that view."
        )
    return value


def tsne_dimensions(value: Any, n_cells: int) -> int:
    """Check `n_components` for the t-SNE engine."""
    value = _checks.dimensions(value)
    if value > TREE_DIMENSIONS and n_cells > _ALL_PAIRS_CELLS:
        raise ValueError(
            f"`n_components={value}` is limited to {_ALL_PAIRS_CELLS:,} cells, and there are "
            f"{n_cells:,}: in more than {TREE_DIMENSIONS} dimensions, every step compares all pairs of "
            f"cells. Use at most {TREE_DIMENSIONS} dimensions, or use `sct.tl.comds`."
        )
    return value


def needs_for_pretraining(
    pretrain: Pretrain, weights: Any, neighbors: int, key_added: str | None
) -> _io.Needs:
    """Check `pretrain`, and return what the call asks of its views. CCA takes no graphs."""
    _checks.choice("pretrain", pretrain, PRETRAININGS)
    if pretrain == "cca":
        who = "`pretrain='cca'` looks for what is shared by"
        return _io.Needs(weights, fewest=2, who=who, key_added=key_added)
    return _io.Needs(weights, neighbors, key_added=key_added)


def pretrained(inputs: _io.Inputs[Views], pretrain: Pretrain) -> tuple[Views, str, dict[str, Any]]:
    """Return the reduced views, the method that was used, and the projection matrices to store."""
    views = inputs.views
    if pretrain == "cca":
        if views.present.all(axis=1).sum() < 3:
            raise ValueError(
                "`pretrain='cca'` looks for what the views share, so it needs at least three "
                "cells that are in all of them. Use `pretrain='pca'` instead."
            )
        found: maps.Maps = maps.cca_maps(views)
    else:
        observed = [views.observed(view)[1] for view in range(len(views))]
        chosen = [pretrain == "pca"] * len(views)
        if pretrain == "auto" and any(chosen := _to_reduce(inputs, observed)):
            log(
                f"reducing {', '.join(np.array(inputs.names)[chosen])} by PCA before combining the views"
            )
        found = [
            maps.pca_map(x) if chosen[view] and view not in views.links else None
            for view, x in enumerate(observed)
        ]
    found = maps.normalised(views, found)
    stored = {str(view): m for view, m in enumerate(found) if m is not None}
    return (
        views.with_arrays(maps.reduced(views, found).arrays),
        "cca" if pretrain == "cca" else "pca" if stored else "none",
        stored,
    )


def _to_reduce(inputs: _io.Inputs[Views], observed: list[np.ndarray]) -> list[bool]:
    """Choose the views of raw features. If those are the majority, choose all not named as embeddings."""
    unnamed = [
        view not in inputs.views.links and not s.is_named_embedding and s.role == "representation"
        for view, s in enumerate(inputs.sources)
    ]
    raw = [flag and maps.looks_raw(x) for x, flag in zip(observed, unnamed, strict=True)]
    return unnamed if 2 * sum(raw) > sum(unnamed) else raw


def as_pretrained(views: Views, record: _io.Record) -> Views:
    """Reduce views as a stored run did."""
    stored = record.get("pretrain_maps", {})
    return maps.reduced(views, [stored.get(str(view)) for view in range(len(views))])


def learned_or_given(weights: Any, inputs: _io.Inputs[Views]) -> np.ndarray | None:
    """Return the views' weights, or None for `"auto"`."""
    if isinstance(weights, str):
        _checks.choice("weights", weights, ("auto", "equal"), or_else="a number for each view")
        if weights == "auto":
            return None
    return inputs.view_weights(weights)
