"""numba's cache never stops a kernel from running, and never holds one of an earlier version."""

import importlib
import sys
from contextlib import contextmanager

import numba
import pytest

from helpers.marks import IS_WINDOWS
from sc_consensus.core.base import parallel

KERNELS = """
from sc_consensus.core.base.parallel import kernel

@kernel
def inner(x):
    return {factor} * x

@kernel
def outer(x):
    return inner(x) + 1
"""


@pytest.fixture
def session(tmp_path, monkeypatch):
    """Return a function that imports `two.py` anew, and gives its result and its cache hits."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run():
        try:
            outer = importlib.import_module("two").outer
            return outer(10), len(outer.stats.cache_hits)
        finally:
            for name in ("one", "two"):
                sys.modules.pop(name, None)

    return run


@contextmanager
def room_for(n_bytes):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_kernels_compile_without_a_cache_directory():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)  # no source file, so nowhere to cache
    assert parallel.kernel(namespace["double"])(21) == 42


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no limit on the size of files")
@pytest.mark.parametrize("room", [0, 4000], ids=["no room", "room for the index alone"])
def test_kernels_compile_on_a_full_disk_and_leave_a_true_cache(room, session, tmp_path):
    (tmp_path / "two.py").write_text(KERNELS.format(factor=2))
    assert session() == (21, 0)
    (tmp_path / "two.py").write_text(KERNELS.format(factor=30))  # as after an upgrade
    with room_for(room):
        found = session()
    assert found == (301, 0)
    assert session() == (301, 0)
    assert session() == (301, 1)
