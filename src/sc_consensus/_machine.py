"""How much of the machine this process may use. Docker and Slurm set limits in a cgroup."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT, _CGROUPS = Path("/"), "sys/fs/cgroup"
_ASSUMED_MEMORY = 32 * 10**9  # bytes of a usual workstation


def memory_limit() -> float:
    """Return the bytes of memory."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        total = _ASSUMED_MEMORY
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([total, *(numbers[0] for numbers in limits)])


def core_limit(cores: int) -> int:
    """Return how many of the `cores` a quota of processor time can keep busy."""
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in some files of each cgroup that sets a limit, rather than "max" or -1."""
    for folder in _cgroups(controller):
        with suppress(OSError, ValueError):
            numbers = [int(word) for name in files for word in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's cgroups and of those above, in version 1 or 2."""
    with suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                for mount in _mounts(controller) if controllers else [_ROOT / _CGROUPS]:
                    yield from (mount / folder for folder in (own, *own.parents))


def _mounts(controller: str) -> list[Path]:
    """Return a controller's folders in version 1. /proc may say `cpuacct,cpu` for `cpu,cpuacct`."""
    return [path for path in (_ROOT / _CGROUPS).iterdir() if controller in path.name.split(",")]
