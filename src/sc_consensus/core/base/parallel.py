"""The one place that wraps numba and starts threads.

Kernels are serial and release the GIL; `map_blocks` spreads fixed blocks of rows over a pool of
Python threads. Numba's own `parallel=True` is avoided on purpose: its workqueue layer aborts when
two Python threads enter it, its OpenMP layer kills a forked child, and it compiles far slower.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that threadpoolctl finds it)
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

from ..._machine import core_limit
from ..._progress import progress
from .caching import cache_if_possible

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Each thread calls OpenBLAS, whose wheels are built for 64 callers and can crash beyond. Half of
# that leaves room for the user's own threads.
_BLAS_CALLERS = 32
_MAX_THREADS: int = core_limit(min(numba.config.NUMBA_NUM_THREADS, _BLAS_CALLERS))
_thread_count: ContextVar[int] = ContextVar("thread_count", default=_MAX_THREADS)

# Usual sizes for `map_blocks`, not tuned: enough work to hide Python's overhead, in little memory.
BLOCK, HEAVY_BLOCK = 512, 256


class _Interruptible(CPUDispatcher):
    """A kernel that lets Ctrl-C through as KeyboardInterrupt.

    numba calls Python to return an array, and that is where a waiting signal is handled. Within a
    tuple, it overlooks the exception, which Python then wraps in a SystemError for each array.
    """

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().__call__(*arguments, **options)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None


def kernel(function: F) -> F:
    """Compile `function` on first use, and cache it on disk where that is possible.

    `fastmath` assumes finite numbers: NaN and inf must reach no kernel, not even as sentinels.
    """
    compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    if isinstance(compiled, CPUDispatcher):  # and not the function, as under NUMBA_DISABLE_JIT
        compiled.__class__ = _Interruptible
        cache_if_possible(compiled, function)
    return cast("F", compiled)


def subkernel(function: F) -> F:
    """Do as `kernel` for a function that only kernels call, which compiles in far less time.

    It counts no references to its arrays, which would cost more than a short loop does. Neither it
    nor what it calls can therefore make or return an array.
    """
    return cast("F", register_jitable(fastmath=True, error_model="numpy", _nrt=False)(function))


class _Process:
    """What the threads of one process share, and a forked child must not inherit."""

    def __init__(self) -> None:
        self.blas: ThreadpoolController | None = None
        self.reset()

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="sc_consensus")
        self.lock = threading.Lock()
        self.blas_users = 0

    @contextmanager
    def serial_blas(self) -> Iterator[None]:
        """Hold BLAS at one thread, until the last of several concurrent callers leaves."""
        with self.lock:
            self.blas = self.blas or ThreadpoolController().select(user_api="blas")
            if not self.blas_users:
                self.limit = self.blas.limit(limits=1)
            self.blas_users += 1
        try:
            yield
        finally:
            with self.lock:
                self.blas_users -= 1
                if not self.blas_users:
                    self.limit.restore_original_limits()


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.reset)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run the body on `count` threads: all if -1, all but one if -2, and so on.

    BLAS stays serial meanwhile, since its sums depend on its thread count.
    """
    wanted = count if count > 0 else _MAX_THREADS + 1 + count
    token = _thread_count.set(max(1, min(wanted, _MAX_THREADS)))
    try:
        with _process.serial_blas():
            yield
    finally:
        _thread_count.reset(token)


def thread_count() -> int:
    """Return how many threads the current call may use."""
    return _thread_count.get()


def map_blocks(work: Callable[[int, int], T], n: int, size: int) -> list[T]:
    """Return `work(start, stop)` for consecutive blocks of `size` among `n` rows, in order.

    The blocks do not depend on the thread count, so neither does a sum over the results. Ctrl-C
    acts between blocks: keep each well under a second.
    """
    starts = range(0, n, size)
    if thread_count() == 1 or n <= size:
        return [work(start, min(start + size, n)) for start in starts]
    results: dict[int, T] = {}
    pending = iter(starts)
    failed = threading.Event()

    def drain() -> None:
        token = _thread_count.set(1)  # nested calls run serially
        try:
            for start in pending:
                if failed.is_set():
                    return
                results[start] = work(start, min(start + size, n))
        except BaseException:
            failed.set()
            raise
        finally:
            _thread_count.reset(token)

    helpers = [_process.pool.submit(drain) for _ in range(min(thread_count(), len(starts)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[start] for start in starts]


def map_rows(work: Callable[[slice], T], n: int, size: int, label: str | None = None) -> T:
    """Do as `map_blocks`, and join the blocks' rows. With a `label`, show the progress."""

    def visit(start: int, stop: int) -> T:
        found = work(slice(start, stop))
        advance(stop - start)
        return found

    with progress(label, n) if label else nullcontext(lambda _: None) as advance:
        return joined_rows(map_blocks(visit, max(n, 1), size))


def joined_rows(parts: list[Any]) -> Any:
    """Join arrays along their first axis, or each column of tuples of arrays."""
    if isinstance(parts[0], tuple):
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
    return np.concatenate(parts)
