"""A cache of compiled kernels that a full disk or quota cannot make fail.

numba has no public setting for this, so two of its private names are used here and nowhere else.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except OSError:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            # The index is written first, and may now name the code of an earlier version.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def cache_if_possible(dispatcher: Any, function: Any) -> None:
    """Keep what `dispatcher` compiles of `function` on disk, whenever that can be written."""
    with suppress(RuntimeError):  # no writable cache directory
        dispatcher._cache = _OptionalCache(function)
