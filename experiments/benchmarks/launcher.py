"""The command that starts this Python on several ranks of one machine."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from precond.resources import core_count

NO_LAUNCHER = "there is no mpiexec beside Python or on PATH; install precond's extra `mpi`, or load your cluster's MPI"


def find_mpiexec() -> str | None:
    """The environment's own mpiexec, or else the system's."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


@cache
def _is_open_mpi(path: str) -> bool:
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
    return "Open MPI" in version or "OpenRTE" in version


def mpiexec_command(ranks: int) -> list[str]:
    """Everything up to Python's own arguments. It works as root, and with more ranks than cores."""
    if (path := find_mpiexec()) is None:
        raise FileNotFoundError(NO_LAUNCHER)
    flags = []
    if _is_open_mpi(path):
        flags += ["--oversubscribe", "--bind-to", "none"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
        flags += ["--mca", "mpi_yield_when_idle", "1"] * (ranks > core_count())
    return [path, *flags, "-n", str(ranks), sys.executable]
