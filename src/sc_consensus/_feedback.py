"""How we speak to the user: progress bars, log lines and warnings."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_QUIET_SECONDS = 1.0
_prints_choices = ContextVar("prints_choices", default=False)


@dataclass(slots=True)
class Settings:
    """Options for all tools. Log lines follow `scanpy.settings.verbosity`.

    Attributes
    ----------
    progress_bar
        Whether work that lasts over a second shows a progress bar.
    """

    progress_bar: bool = True


settings = Settings()


def bar_options(label: str) -> dict[str, Any]:
    """Return tqdm's arguments for a bar of ours."""
    scanpy = sys.modules.get("scanpy")
    hidden = not settings.progress_bar or bool(scanpy and scanpy.settings.verbosity == 0)
    return {"desc": label, "delay": _QUIET_SECONDS, "leave": False, "disable": hidden}


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar. The bar appears only if the work turns out long."""
    options = bar_options(label)
    if options["disable"]:
        yield lambda _: None
        return
    if "tqdm.auto" not in sys.modules:
        with warnings.catch_warnings(action="ignore"):  # a text bar will do without ipywidgets
            import tqdm.auto
    import tqdm.auto

    with tqdm.auto.tqdm(total=total, **options) as bar:
        yield bar.update


def scanpy_n_jobs() -> int | None:
    """Return `scanpy.settings.n_jobs` if the user set it.

    Before 1.13, scanpy cannot tell a user's 1 from its own default.
    """
    if not (scanpy := sys.modules.get("scanpy")):
        return None
    chosen = getattr(scanpy.settings, "model_fields_set", None)
    is_set = scanpy.settings.n_jobs != 1 if chosen is None else "n_jobs" in chosen
    return scanpy.settings.n_jobs if is_set else None


def log(message: str) -> None:
    """Log at scanpy's info level. If scanpy is not imported, nobody has asked for that level."""
    if scanpy := sys.modules.get("scanpy"):
        scanpy.logging.info(message)


def say(message: str) -> None:
    """Tell the user of a choice made for them, at scanpy's default verbosity."""
    if _prints_choices.get():
        print(message)
    elif scanpy := sys.modules.get("scanpy"):
        scanpy.logging.warning(message)
    else:
        sys.stderr.write(f"{message}\n")


@contextmanager
def choices_printed() -> Iterator[None]:
    """Make `say` print, so that a command's standard error holds only warnings and errors."""
    token = _prints_choices.set(True)
    try:
        yield
    finally:
        _prints_choices.reset(token)


class ConsensusWarning(UserWarning):
    """A warning of ours."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line rather than ours."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConsensusWarning, stacklevel=level)
