"""Whether a program was started on several ranks."""

import os
import re
import stat
import sys
from contextlib import suppress
from typing import Any

from ..errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID")
_ALONE = "set PRECOND_MPI=0 to let each process work alone"
_REMEDY = f"use the launcher of the MPI that mpi4py loads, or {_ALONE}"
_LIBRARY = re.compile(r"libmpi(?:ch|_\w+)?\.so")


def _announced_size() -> tuple[str, int | None] | None:
    """The variable that shows an MPI launcher, and the number of ranks if it is told."""
    proof = next((name for name in _RANK_VARIABLES if name in os.environ), None)
    # Slurm counts the tasks of every job step, MPI or not. Under mpiexec, it counts that launcher's daemons.
    for name in _SIZE_VARIABLES + ("SLURM_STEP_NUM_TASKS",) * (proof is not None):
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None if proof is None else (proof, None)


def _has_lost_its_channel() -> bool:
    """Hydra hands each rank an open socket, which the rank's subprocesses do not get."""
    try:
        return "PMI_FD" in os.environ and not stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    except (OSError, ValueError):
        return True


def _descends_from_a_rank() -> bool:
    """Whether a process above this one has its rank and has loaded MPI. A shell in between has not."""
    import psutil

    identity = {name: os.environ[name] for name in _RANK_VARIABLES if name in os.environ}
    with suppress(psutil.Error, OSError, AttributeError):  # macOS does not tell what a process has loaded.
        process = psutil.Process()
        while identity and (process := process.parent()) and identity.items() <= process.environ().items():
            if any(_LIBRARY.search(region.path) for region in process.memory_maps()):
                return True
    return False


def _load(name: str) -> Any:
    """mpi4py's MPI, initialised. MPI_Init ends the process if it fails, so known causes are looked for first."""
    checks = "mpi4py.MPI" not in sys.modules and os.environ.get("PRECOND_MPI") != "1"
    if checks and (_has_lost_its_channel() or _descends_from_a_rank()):
        raise InputError(f"{name} is inherited from an MPI rank, whose place a subprocess cannot take; {_ALONE}")
    needs_pmix = checks and "PMIX_RANK" in os.environ and os.environ.keys().isdisjoint(("PMI_RANK", "PMI_PORT"))
    try:
        import mpi4py

        if needs_pmix:
            mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{name} shows an MPI launcher, but MPI cannot be loaded ({error}); {_REMEDY}") from error
    if needs_pmix and not MPI.Is_initialized():
        if re.search(r"^MPICH configure:(?!.*pmix)", MPI.Get_library_version(), re.MULTILINE):
            raise InputError(f"the launcher speaks PMIx, as Open MPI's does, but this MPICH does not; {_REMEDY}")
        MPI.Init_thread()
    return MPI


def world() -> Any:
    """MPI.COMM_WORLD under a launcher with more than one rank, and otherwise None, without loading MPI.

    Raises InputError if MPI cannot be loaded, or if its world is not the launcher's.
    """
    announced = None if os.environ.get("PRECOND_MPI") == "0" else _announced_size()
    if announced is None or announced[1] in (0, 1):
        return None
    name, size = announced
    comm = _load(name).COMM_WORLD
    if size not in (None, comm.size):
        raise InputError(f"the launcher started {size} ranks ({name}), but MPI's world has {comm.size}; {_REMEDY}")
    if os.environ[name].isdecimal() and size is None and int(os.environ[name]) >= comm.size:
        raise InputError(f"this is rank {os.environ[name]} ({name}), but MPI's world has {comm.size}; {_REMEDY}")
    return comm if comm.size > 1 else None
