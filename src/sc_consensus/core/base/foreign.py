"""Libraries whose own parallel kernels are not safe in threads or in forked children."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numba

T = TypeVar("T")

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_IMPORTED_BY = os.getpid()
_turn = threading.Lock()


def call_safely(n_threads: int, function: Callable[..., T], *arguments: Any) -> T:
    """Call a module's `function` on `n_threads` of numba's, one Python thread at a time.

    A child process hands the call to a new interpreter, since GNU OpenMP kills it after a fork.
    """
    if os.getpid() == _IMPORTED_BY and multiprocessing.parent_process() is None:
        with _turn:
            return _call(n_threads, function, arguments)
    done = subprocess.run(
        [sys.executable, "-c", _SERVE, *sys.path],
        input=pickle.dumps((n_threads, function, arguments)),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"A helper process failed:\n{done.stderr.decode(errors='replace')}")
    return pickle.loads(done.stdout)


def _call(n_threads: int, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    before = numba.get_num_threads()
    numba.set_num_threads(min(n_threads, numba.config.NUMBA_NUM_THREADS))
    try:
        return function(*arguments)
    finally:
        numba.set_num_threads(before)


def _serve() -> None:
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # what the library prints must not mix with the answer
        pickle.dump(_call(*pickle.load(sys.stdin.buffer)), answer)
