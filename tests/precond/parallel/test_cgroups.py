"""Control groups as Docker, systemd and Slurm lay them out, copied into a folder."""

import math

import pytest

from precond.parallel import cgroups, resources

GIB = 2**30
TASK = "slurm/uid_7/job_12/step_0/task_3"


@pytest.fixture
def process(tmp_path):
    def lay_out(memberships, mounts, files):
        """A mount is its root, its folder, its kind and its options."""
        line = "30 25 0:26 {} {} rw,nosuid shared:4 - {} cgroup rw,{}\n"
        escaped = [(root, str(tmp_path / folder).replace(" ", r"\040"), *rest) for root, folder, *rest in mounts]
        files |= {"self/cgroup": memberships, "self/mountinfo": "".join(line.format(*mount) for mount in escaped)}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return tmp_path / "self"

    return lay_out


def limits(process):
    return cgroups.core_quota(process), min(cgroups.free_memory(GIB, process), default=math.inf) / GIB


def test_version_2_under_slurm(process):
    files = {
        f"my groups/{TASK}/memory.max": "max",
        f"my groups/{TASK}/cpu.max": "max 100000",
        "my groups/slurm/cpu.max": "800000 100000",
        "my groups/slurm/uid_7/job_12/cpu.max": "250000 100000",
        "my groups/slurm/uid_7/job_12/memory.max": 8 * GIB,
        "my groups/slurm/uid_7/job_12/memory.current": 6 * GIB,
        "my groups/slurm/uid_7/job_12/memory.stat": f"anon {3 * GIB}\ninactive_file {2 * GIB}\nactive_file {GIB}",
        "my groups/slurm/uid_7/job_13/memory.max": GIB,
    }
    assert limits(process(f"0::/{TASK}", [("/", "my groups", "cgroup2", "nsdelegate")], files)) == (3, 5)


def test_version_1_under_slurm(process):
    files = {
        f"memory/{TASK}/memory.limit_in_bytes": 9223372036854771712,
        "memory/slurm/uid_7/job_12/memory.limit_in_bytes": 4 * GIB,
        "memory/slurm/uid_7/job_12/memory.usage_in_bytes": 3 * GIB,
        "memory/slurm/uid_7/job_12/memory.stat": f"inactive_file 0\ntotal_inactive_file {GIB}",
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/other/cpu.cfs_quota_us": 50000,
        "cpu/other/cpu.cfs_period_us": 100000,
    }
    mounts = [("/", "memory", "cgroup", "memory"), ("/", "cpu", "cgroup", "cpu,cpuacct"), ("/", "v2", "cgroup2", "x")]
    assert limits(process(f"4:memory:/{TASK}\n3:cpuset:/\n2:cpu,cpuacct:/other\n0::/", mounts, files)) == (1, 2)


@pytest.mark.parametrize(("group", "root"), [("/docker/ab12", "/docker/ab12"), ("/", "/"), ("/../ab12", "/")])
def test_a_container_sees_only_its_own_group(process, group, root):
    files = {"memory/memory.limit_in_bytes": 3 * GIB}
    assert limits(process(f"4:memory:{group}", [(root, "memory", "cgroup", "memory")], files)) == (math.inf, 2)


def test_a_system_without_groups(tmp_path):
    assert limits(tmp_path) == (math.inf, math.inf)


def test_the_limit_reaches_the_library(monkeypatch):
    monkeypatch.setattr(cgroups, "free_memory", lambda resident: [12345])
    assert resources.available_memory() == 12345
