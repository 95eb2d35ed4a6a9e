"""The limits that containers, systemd and Slurm set through Linux's control groups, of version 1 or 2.

A group's limit binds all the groups inside it. Slurm limits the job, and runs a task several groups further in.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_UNLIMITED = 1 << 62  # Version 1 spells "no limit" as nearly 2⁶³.
# For each version: the files of limits, the file of the use, and the prefix of subgroups' totals in memory.stat.
_MEMORY_FILES = (
    (("memory.max", "memory.high"), "memory.current", ""),
    (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those that the files hold, leaving out "max" and -1, which mean no limit."""
    words = [word for name in names for word in _text(folder / name).split()]
    return [int(word) for word in words if word.isdecimal() and int(word) < _UNLIMITED]


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


@cache
def _groups(controller: str, process: Path) -> list[Path]:
    """The folders of this process's group and of all the visible groups around it."""
    memberships = re.findall(r"^\d+:([^:]*):(.*)$", _text(process / "cgroup"), re.MULTILINE)
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _text(process / "mountinfo"), re.M)
    folders = []
    for controllers, path in memberships:
        for root, mount, kind, options in mounts:
            in_version_1 = controller in controllers.split(",") and controller in options.split(",")
            if not (in_version_1 if kind == "cgroup" else not controllers):
                continue
            # A container may see only its own group, under a name from outside.
            group, top = PurePosixPath(path), _unescaped(root)
            visible = group.is_relative_to(top) and ".." not in group.parts
            inside = group.relative_to(top) if visible else PurePosixPath()
            folders += [Path(_unescaped(mount), part) for part in (inside, *inside.parents)]
    return folders


def core_quota(process: Path = _PROCESS) -> float:
    """The whole cores' worth of time that this process may have, or infinity."""
    files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    shares = [_numbers(group, *files) for group in _groups("cpu", process)]
    return min((math.ceil(share[0] / share[1]) for share in shares if len(share) == 2), default=math.inf)


def free_memory(resident: int, process: Path = _PROCESS) -> Iterator[int]:
    """The bytes left under each limit, for a process that holds `resident` itself.

    A group's other processes count, such as a node's other ranks. Cached files do not: Linux drops them on demand.
    """
    for group in _groups("memory", process):
        for limit_files, use_file, prefix in _MEMORY_FILES:
            if limits := _numbers(group, *limit_files):
                cached = re.findall(rf"^{prefix}(?:in)?active_file (\d+)$", _text(group / "memory.stat"), re.MULTILINE)
                use = _numbers(group, use_file)
                yield min(limits) - (use[0] - sum(map(int, cached)) if use else resident)
