"""The command that starts this Python on several ranks of one machine."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from precond.resources import core_count


@cache
def _launcher() -> tuple[str, bool]:
    """The environment's own mpiexec, or else the system's, and whether it is Open MPI's."""
    path = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if path is None:
        raise FileNotFoundError("there is no mpiexec; install the extra `mpi`, or the system's MPI")
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
    return path, "Open MPI" in version or "OpenRTE" in version


def mpiexec_command(ranks: int) -> list[str]:
    """Everything up to Python's own arguments. It works as root, and with more ranks than cores."""
    path, open_mpi = _launcher()
    flags = []
    if open_mpi:
        flags += ["--oversubscribe", "--bind-to", "none"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
        flags += ["--mca", "mpi_yield_when_idle", "1"] * (ranks > core_count())
    return [path, *flags, "-n", str(ranks), sys.executable]
