"""Whether a program was started on several ranks."""

import os
from typing import Any

from ..errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK")
_REMEDY = "use the launcher of the MPI that mpi4py loads, or set PRECOND_MPI=0 to let each process work alone"


def _announced_size() -> tuple[str, int | None] | None:
    """The variable that shows an MPI launcher, and the number of ranks if it is told."""
    proof = next((name for name in _RANK_VARIABLES if name in os.environ), None)
    # Slurm counts the tasks of every job step, MPI or not. Under mpiexec, it counts that launcher's daemons.
    for name in _SIZE_VARIABLES + ("SLURM_STEP_NUM_TASKS",) * (proof is not None):
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None if proof is None else (proof, None)


def world() -> Any:
    """MPI.COMM_WORLD under a launcher with more than one rank, and otherwise None, without loading MPI.

    Raises InputError if MPI cannot be loaded, or if its world is not the launcher's.
    """
    announced = None if os.environ.get("PRECOND_MPI") == "0" else _announced_size()
    if announced is None or announced[1] in (0, 1):
        return None
    name, size = announced
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{name} shows an MPI launcher, but MPI cannot be loaded ({error}); {_REMEDY}") from error
    comm = MPI.COMM_WORLD
    if size not in (None, comm.size):
        raise InputError(f"the launcher started {size} ranks ({name}), but MPI's world has {comm.size}; {_REMEDY}")
    if os.environ[name].isdecimal() and size is None and int(os.environ[name]) >= comm.size:
        raise InputError(f"this is rank {os.environ[name]} ({name}), but MPI's world has {comm.size}; {_REMEDY}")
    return comm if comm.size > 1 else None
