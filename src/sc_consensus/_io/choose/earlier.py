"""The views that earlier releases chose, for a call that the current choice does not fit.

These rules are frozen, since programs were written against them.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..base.containers import Data, is_mudata, modalities
from ..base.slots import is_our_map, is_our_matrix
from . import defaults
from .choice import as_recorded, name_of
from .user_graphs import has_narrow_x

Choice = dict[str, list[Any]]

_EMBEDDING_WORDS = re.compile("pca|lsi|sne|map|phate|mds|scvi|totalvi|harmony|latent|emb", re.I)
_WITH_REFERENCE = ("evaluate", "rashomon_set", "stable_neighbors")

# Hashtags and guides were modalities like any other.
_main_keys = partial(defaults.main_keys, with_tags=True)
_map_keys = partial(defaults.map_keys, with_tags=True)
_embedding_keys = partial(defaults.embedding_keys, with_tags=True)


def earlier_choices(data: Data, tool: str, given: dict[str, Any]) -> Iterator[Choice]:
    """Yield what each release, the latest first, took for the `keys` and `use_rep` that are None."""
    open_names = [name for name in ("keys", "use_rep") if given.get(name, ()) is None]
    if tool in ("reliability", "audit"):  # in which the two are one
        open_names = ["keys"] * (len(open_names) == 2)
    if tool == "locomds" and not (np.ndim(given["percentile"]) or np.ndim(given["tau"])):
        open_names = open_names[: "keys" in open_names]  # only tuning reads `use_rep`
    seen: list[Choice] = [{}]
    for release in (_third_release, _second_release, _first_release):
        rules, choice = release(data, tool, given), {}
        for name in open_names:
            with suppress(ValueError):  # that release had no answer either
                choice[name] = rules[name]()
        if tool in _WITH_REFERENCE and "keys" in choice:
            reference = _names(data, choice.get("use_rep", given["use_rep"]))
            others = [key for key in choice["keys"] if key not in reference]
            choice["keys"] = others or choice["keys"]
        if choice not in seen and _fits(choice, given.get("weights"), release):
            seen.append(choice)
            yield choice


def _fits(choice: Choice, weights: Any, release: Callable) -> bool:
    if release is _third_release:  # in which one weight may stand for several views
        return True
    is_list = isinstance(weights, list | tuple | np.ndarray) and np.ndim(weights) == 1
    return not is_list or "keys" not in choice or len(weights) == len(choice["keys"])


def _names(data: Data, keys: Any) -> list[str]:
    with suppress(ValueError, TypeError):
        return [name_of(data, key) for key in (keys if isinstance(keys, list | tuple) else [keys])]
    return []


def _third_release(data: Data, tool: str, given: dict[str, Any]) -> dict[str, Callable]:
    """Take the current views, and beside them those of any modality of hashtags or guides."""
    rules = _second_release(data, tool, given)

    def recorded(name: str) -> list[Any]:
        if defaults.TAGGED not in defaults.unreduced(data).values():
            raise ValueError("that release chose the current views")
        return as_recorded(data, rules[name]())

    return {name: partial(recorded, name) for name in rules}


def _second_release(data: Data, tool: str, given: dict[str, Any]) -> dict[str, Callable]:
    """Take the current entries, with all their columns, Euclidean, and one reference for every map."""

    def keys() -> list[str]:
        if tool in ("reliability", "audit"):
            own = name_of(data, given["basis"])
            main = [key for key in _main_keys(data, required=False) if key != own]
            return main or [key for key in _embedding_keys(data) if key != own]
        if tool == "consensus_map":
            maps = _map_keys(data)
            return _main_keys(data, required=not maps) + maps
        if tool in ("dreams", "steer"):
            return _main_keys(data)
        if tool == "evaluate" and (maps := _map_keys(data, with_results=True)):
            return maps
        if tool in (*_WITH_REFERENCE, "mantel"):
            return _embedding_keys(data, with_results=tool == "mantel")
        return defaults.default_keys(data, with_tags=True)

    return {"keys": keys, "use_rep": lambda: _main_keys(data)}


def _first_release(data: Data, tool: str, given: dict[str, Any]) -> dict[str, Callable]:
    """Take the plain LSI or PCA as the main representation, and most of `obsm` as embeddings."""

    def main() -> list[str]:
        holders = {f"{name}:": mod for name, mod in modalities(data).items()} or {"": data}
        return [prefix + _first_main(holder) for prefix, holder in holders.items()]

    def keys() -> list[str]:
        if tool in ("audit", "consensus_map"):
            raise ValueError(tool)
        if tool in (*_WITH_REFERENCE, "mantel"):
            ours = [key for key in data.obsm if is_our_map(data, key)]
            return _first_embeddings(data) + ours * (tool in ("evaluate", "mantel"))
        found = (
            main() if is_mudata(data) or tool in ("dreams", "steer") else _first_embeddings(data)
        )
        return [
            key for key in found if tool != "reliability" or key != name_of(data, given["basis"])
        ]

    return {"keys": keys, "use_rep": main}


def _first_main(holder: Data) -> str:
    found = [key for key in ("X_lsi", "X_pca") if key in holder.obsm] + ["X"] * has_narrow_x(holder)
    if not found:
        raise ValueError("no main representation")
    return found[0]


def _first_embeddings(data: Data) -> list[str]:
    likely: list[str] = []
    others: list[str] = []
    for prefix, holder in [("", data), *((f"{m}:", mod) for m, mod in modalities(data).items())]:
        for key, x in holder.obsm.items():
            dtypes = x.dtypes if hasattr(x, "columns") else [getattr(x, "dtype", None)]
            kinds = {getattr(dtype, "kind", "O") for dtype in dtypes}
            is_excluded = "spatial" in key.lower() or is_our_matrix(holder, key)
            if kinds <= set("fiu") and len(x.shape) == 2 and not is_excluded:
                is_drawable = x.shape[1] in (2, 3) and kinds == {"f"} and hasattr(x, "dtype")
                is_named = key.startswith("X_") or _EMBEDDING_WORDS.search(key)
                (likely if is_drawable or is_named else others).append(prefix + key)
    return likely or others
