"""numba's cache never stops a kernel from running, and never holds one of an earlier version."""

import importlib
import re
import sys
from contextlib import contextmanager
from pathlib import Path

import numba
import pytest

import sc_consensus as sct
from helpers.marks import IS_WINDOWS
from sc_consensus.core.base import caching, parallel

INNER = """
from sc_consensus.core.base.parallel import kernel

@kernel
def inner(x):
    return {factor} * x
"""
OUTER = """
from one import inner, kernel

@kernel
def outer(x):
    return inner(x) + 1
"""


@pytest.fixture
def session(tmp_path, monkeypatch):
    """Return a function that imports `two.py` anew, and gives its result and its cache hits."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(caching, "_SOURCES", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    (tmp_path / "two.py").write_text(OUTER)

    def run():
        caching._digest_of_sources.cache_clear()
        importlib.invalidate_caches()
        try:
            outer = importlib.import_module("two").outer
            return outer(10), len(outer.stats.cache_hits)
        finally:
            caching._digest_of_sources.cache_clear()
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


def test_an_upgrade_of_a_kernel_reaches_its_callers_in_other_files(session, tmp_path):
    (tmp_path / "one.py").write_text(INNER.format(factor=2))
    assert [session(), session()] == [(21, 0), (21, 1)]
    (tmp_path / "one.py").write_text(INNER.format(factor=3))
    assert [session(), session()] == [(31, 0), (31, 1)]


def test_the_stamp_covers_every_file_that_has_a_kernel():
    sources = Path(sct.__file__).parent.rglob("*.py")
    having = [path for path in sources if re.search(rb"@(sub)?kernel\b", path.read_bytes())]
    assert having
    assert all(path.is_relative_to(caching._SOURCES) for path in having)


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no limit on the size of files")
@pytest.mark.parametrize("room", [0, 4000], ids=["no room", "room for the index alone"])
def test_kernels_compile_on_a_full_disk_and_leave_a_true_cache(room, session, tmp_path):
    (tmp_path / "one.py").write_text(INNER.format(factor=2))
    assert session() == (21, 0)
    (tmp_path / "one.py").write_text(INNER.format(factor=30))  # as after an upgrade
    with room_for(room):
        found = session()
    assert found == (301, 0)
    assert session() == (301, 0)
    assert session() == (301, 1)
