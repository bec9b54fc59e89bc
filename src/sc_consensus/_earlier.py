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
    """If a tool rejects the current default views, try those of earlier releases, with a warning.

    A tool checks before it computes and writes last, so a rejected attempt costs little.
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
                        "The views (input embeddings) that this release chooses by default do not "
                        "fit this call, so an earlier release's were used. To keep them without "
                        f"this warning, pass `{written}`. The current defaults gave this error: "
                        f"{refusal}"
                    )
                    return result
            raise

    return run
