"""A cache of compiled kernels that no upgrade leaves out of date, and no full disk can make fail.

numba has no public setting for either, so its private names are used here and nowhere else.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_SOURCES = Path(__file__).parents[1]


@cache
def _digest_of_sources() -> bytes:
    """Hash all of `core`: a kernel holds copies of the kernels and constants that it uses."""
    digest = hashlib.sha256()
    for path in sorted(_SOURCES.rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


class _OptionalCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba's own stamp covers only the function's file, and pip leaves a cache where it is.
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _digest_of_sources())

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
