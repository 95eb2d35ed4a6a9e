"""Running a function on several ranks of one machine."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from precond.toolkit import core_count

NO_LAUNCHER = "there is no mpiexec beside Python or on PATH; install precond's extra `mpi`, or load your cluster's MPI"


def find_mpiexec() -> str | None:
    """The environment's own mpiexec, or else the system's."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


@cache
def is_open_mpi(path: str) -> bool:
    version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
    return "Open MPI" in version or "OpenRTE" in version


def mpiexec_command(ranks: int) -> list[str]:
    """Everything up to Python's own arguments. It works as root, and with more ranks than cores."""
    if (path := find_mpiexec()) is None:
        raise FileNotFoundError(NO_LAUNCHER)
    flags = []
    if is_open_mpi(path):
        flags += ["--oversubscribe", "--bind-to", "none"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
        flags += ["--mca", "mpi_yield_when_idle", "1"] * (ranks > core_count())
    return [path, *flags, "-n", str(ranks), sys.executable]


def launch(ranks: int, job: Callable[..., Any], /, **arguments: Any) -> Any:
    """Rank 0's result of `job(comm, **arguments)` under mpiexec, with one thread a rank. Both travel as JSON."""
    command, root = mpiexec_command(ranks), Path(__file__).resolve().parents[2]
    paths = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.NamedTemporaryFile("r") as answer:
        # With -m mpi4py, an exception on one rank ends them all.
        command += ["-m", "mpi4py", "-m", __name__, job.__module__, job.__name__, json.dumps(arguments), answer.name]
        command.append(str(ranks))
        run = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if run.returncode:
            said = " ".join((run.stderr or run.stdout).split())[-800:]
            raise ChildProcessError(f"{command[0]} -n {ranks} ended with code {run.returncode}: {said}")
        joined, result = json.load(answer)
    if joined != ranks:
        remedy = "use the mpiexec of the MPI that mpi4py loads"
        raise ChildProcessError(f"{command[0]} -n {ranks} gave a world of {joined}; {remedy}")
    return result


def _serve(module: str, job: str, arguments: str, answer: str, ranks: str) -> None:
    from mpi4py import MPI

    result = None
    if MPI.COMM_WORLD.size == int(ranks):  # A job may log as it goes, and its figures would pass for those of all.
        result = getattr(importlib.import_module(module), job)(MPI.COMM_WORLD, **json.loads(arguments))
    if MPI.COMM_WORLD.rank == 0:
        Path(answer).write_text(json.dumps([MPI.COMM_WORLD.size, result]))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
