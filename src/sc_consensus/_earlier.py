"""Keeps a call running that relied on the default views of an earlier release."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import ParamSpec, TypeVar

from ._checks import ViewsError
from ._feedback import warn
from ._io.choose.earlier import earlier_choices

P = ParamSpec("P")
R = TypeVar("R")


def or_earlier_views(tool: Callable[P, R]) -> Callable[P, R]:
    """Where a tool refuses today's default views, try the earlier ones, and warn if they fit.

    A tool checks before it computes and writes last, so a refused attempt costs little.
    """

    @wraps(tool)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return tool(*args, **kwargs)
        except ViewsError as refusal:
            call = inspect.signature(tool).bind(*args, **kwargs)
            call.apply_defaults()
            given = dict(call.arguments)
            for choice in earlier_choices(given["data"], tool.__name__, given):
                with suppress(ViewsError):
                    call.arguments.update(given | choice)
                    result = tool(*call.args, **call.kwargs)
                    written = ", ".join(f"{name}={keys!r}" for name, keys in choice.items())
                    warn(
                        f"The default views do not fit this call, so an earlier release's were used. "
                        f"Write `{written}` to keep them. With the default ones: {refusal}"
                    )
                    return result
            raise

    return run
