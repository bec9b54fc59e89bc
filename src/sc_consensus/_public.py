"""What every public function gets: shared parameter texts, and the checks that all need alike."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from . import _checks
from ._docs import with_shared_parameters

P = ParamSpec("P")
R = TypeVar("R")

_COLUMNS = 'For the first 30 columns, pass `sct.View("X_pca", dims=30)` as `{}`.'
# Other packages' names for an argument, and ours. The error suggests the first that the function has.
_OURS = {
    **dict.fromkeys(("random_state", "seed"), ("rng",)),
    "n_pcs": ("n_comps", "use_rep", "keys"),
    "n_comps": ("n_components",),
    "n_components": ("n_comps",),
    "use_rep": ("keys",),
    "labels": ("groupby",),
    "groupby": ("labels", "color"),
    "batch_key": ("batch",),
}


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Fill in a function's docstring, check its switches, and answer scanpy's names with ours."""
    function.__doc__ = with_shared_parameters(function.__doc__ or "")
    own = inspect.signature(function).parameters
    switches = {name for name, parameter in own.items() if _is_switch(parameter)}

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in sorted(kwargs.keys() & _OURS.keys() - own.keys()):
            for ours in filter(own.__contains__, _OURS[name]):
                is_of_view = name == "n_pcs" and ours != "n_comps"
                advice = _COLUMNS.format(ours) if is_of_view else f"Use `{ours}`."
                raise TypeError(f"`{function.__name__}` has no argument `{name}`. {advice}")
        for name in switches & kwargs.keys():
            if kwargs[name] is not own[name].default:
                kwargs[name] = _checks.flag(name, kwargs[name])
        return function(*args, **kwargs)

    return checked


def _is_switch(parameter: inspect.Parameter) -> bool:
    """Return whether an argument is True or False. A module may keep its annotations as text."""
    return parameter.annotation in (bool, bool | None, "bool", "bool | None")
