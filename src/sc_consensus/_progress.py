"""Progress bars: one at a time, and only where a person is watching."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numba.core import event

_QUIET_SECONDS = 1.0  # a bar for shorter work would only flicker
_COMPILING = "{desc}: compiling [{elapsed}]"


@dataclass(slots=True)
class Settings:
    """Options that apply to all tools, available as `sct.settings`.

    How much the tools log is set by `scanpy.settings.verbosity`, as for scanpy's own functions.

    Attributes
    ----------
    progress_bar
        Whether a step that takes more than a second shows a progress bar. Set
        `sct.settings.progress_bar = False` to hide the bars. They appear only in a terminal or a
        notebook, and not when `scanpy.settings.verbosity` is 0.
    """

    progress_bar: bool = True


settings = Settings()
_turn = threading.Lock()  # held by the one bar
_shown: list[Any] = []  # that bar, if it is ours


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar, which appears only if the work turns out long.

    Inside other work with a bar, the function only keeps that bar's clock running.
    """
    with bar_options(label) as options:
        if options["disable"]:
            yield lambda _: [bar.update(0) for bar in _shown]
            return
        if "tqdm.auto" not in sys.modules:
            with warnings.catch_warnings(action="ignore"):  # a text bar will do without ipywidgets
                import tqdm.auto
        import tqdm.auto

        with tqdm.auto.tqdm(total=total, miniters=0, **options) as bar:
            _shown.append(bar)
            try:
                with event.install_listener("numba:run_pass", _Compiling(bar)):
                    yield bar.update
            finally:
                _shown.clear()


@contextmanager
def bar_options(label: str) -> Iterator[dict[str, Any]]:
    """Yield tqdm's arguments for a bar. They disable it if it is unwanted, or not the only one."""
    is_shown = _is_wanted() and _turn.acquire(blocking=False)
    try:
        yield {"desc": label, "delay": _QUIET_SECONDS, "leave": False, "disable": not is_shown}
    finally:
        if is_shown:
            _turn.release()


def _is_wanted() -> bool:
    scanpy = sys.modules.get("scanpy")
    if not settings.progress_bar or (scanpy and scanpy.settings.verbosity == 0):
        return False
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or getattr(sys.stderr, "isatty", bool)()


class _Compiling(event.Listener):
    """Replaces a bar's count and estimate while numba compiles, which takes an unknown time."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._passes = bar, 0

    def on_start(self, _: event.Event) -> None:
        self._passes += 1
        self._bar.bar_format = _COMPILING
        self._bar.update(0)

    def on_end(self, _: event.Event) -> None:
        self._passes -= 1
        if self._passes <= 0:
            self._bar.bar_format = None
