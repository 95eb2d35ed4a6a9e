"""Whether a program was started on several ranks."""

import os
from typing import Any

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def world() -> Any:
    """MPI.COMM_WORLD under a launcher with more than one rank, and otherwise None, without loading MPI."""
    sizes = [os.environ[name] for name in _SIZE_VARIABLES if name in os.environ]
    if not any(size != "1" for size in sizes) and (sizes or "PMIX_RANK" not in os.environ):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None
