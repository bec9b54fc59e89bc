"""The limits of a cgroup, and of OpenBLAS."""

import pytest

from helpers.processes import python
from sc_consensus import _checks, _machine

SLURM = "slurm/job_7/step_0"
MACHINES = {
    "Docker": ("0::/", {"memory.max": "1000000000", "cpu.max": "250000 100000"}),
    "Slurm": (
        f"0::/{SLURM}",
        {
            f"{SLURM}/memory.max": "max",
            f"{SLURM}/cpu.max": "max 100000",
            "slurm/job_7/memory.max": "1000000000",
            "slurm/cpu.max": "300000 100000",
        },
    ),
    "version 1": (
        "5:memory:/docker/abc\n4:cpu,cpuacct:/docker/abc\n1:name=systemd:/",
        {
            "memory/memory.limit_in_bytes": "1000000000",
            "cpu,cpuacct/docker/abc/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/docker/abc/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
        },
    ),
    **{
        f"version 1, with cpuacct,cpu in the folder {folder}": (
            "5:memory:/\n4:cpuacct,cpu:/job\n3:cpuset:/job",
            {
                "memory/memory.limit_in_bytes": "1000000000",
                f"{folder}/job/cpu.cfs_quota_us": "300000",
                f"{folder}/job/cpu.cfs_period_us": "100000",
            },
        )
        for folder in ("cpu,cpuacct", "cpuacct,cpu", "cpu")
    },
}


@pytest.mark.parametrize("name", MACHINES)
def test_a_cgroups_limits_count(name, tmp_path, monkeypatch):
    monkeypatch.setattr(_machine, "_ROOT", tmp_path)
    assert _machine.core_limit(16) == 16
    assert _machine.memory_limit() > 1e9
    own, limits = MACHINES[name]
    files = {"proc/self/cgroup": own} | {f"sys/fs/cgroup/{k}": text for k, text in limits.items()}
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert (_machine.core_limit(16), _machine.core_limit(2)) == (3, 2)
    with pytest.raises(ValueError, match=r"half of the 1\.0 GB"):
        _checks.memory(6e8, "This", "Do less.")


@pytest.mark.extended
def test_the_pool_stays_below_what_openblas_was_built_for():
    code = (
        "from sc_consensus.core.base.parallel import threads, thread_count\n"
        "with threads(500): print(thread_count())"
    )
    assert 1 <= int(python(code, NUMBA_NUM_THREADS="256")) <= 32
