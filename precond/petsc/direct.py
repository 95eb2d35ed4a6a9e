"""A Cholesky factorisation by MUMPS: what it would cost, and whether it has worked."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..inputs import CheckedMatrix
from ..inputs.sparse import compressed
from ..operators.direct import Graph
from ..operators.rates import RATES
from ..parallel.collectives import agreed
from ..parallel.resources import available_memory
from .system import System

_MOST_ENTRIES = 50_000_000  # MUMPS orders on one rank, which must hold the whole pattern
_MINIMUM_FILL, _MINIMUM_DEGREE_WITH_DENSE_ROWS = 2, 6  # its numbers for them
_NEGATIVE_PIVOTS, _ZERO_PIVOT = 12, -10
_BYTES = 14  # for an entry of the factor or of A, with the fronts and the copies
_DOUBT = 2  # times the forecast fill, which is allowed. The operations grow with its square.
_SPARE = 1e8  # bytes on each rank, for buffers and an uneven division
_SHARE = 0.6  # of the free memory


class UnfitError(Exception):
    """A stage cannot serve this matrix."""


class Plan(NamedTuple):
    whole: float  # work, in entries of a sparse product
    solve: float
    options: dict[str, Any]


def _whole_pattern(system: System) -> CheckedMatrix | None:
    """On rank 0, with no values."""
    comm, (starts, columns, _) = system.comm, system.block.arrays
    rows, entries = comm.allgather(len(starts) - 1), comm.allgather(len(columns))
    with agreed(comm):
        n, count = (system.n, sum(entries)) if comm.rank == 0 else (0, 0)
        all_starts, all_columns, lengths = np.zeros(n + 1, np.int32), np.empty(count, np.int32), np.diff(starts)
    comm.Gatherv(lengths, (all_starts[1:], rows) if comm.rank == 0 else None)
    comm.Gatherv(columns, (all_columns, entries) if comm.rank == 0 else None)
    if comm.rank:
        return None
    A = compressed(sp.csr_array, (n, n), all_starts.cumsum(dtype=np.int32), all_columns, np.empty(0))
    return CheckedMatrix(A, A, all_starts[1:])


def _memory_of_a_rank(comm: Any) -> float:
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = _SHARE * available_memory() / node.size
    node.Free()
    return float(comm.allreduce(share, min))


def plan(system: System, has_hubs: bool) -> Plan | None:
    """None if MUMPS is missing or unfit. Collective."""
    from petsc4py import PETSc

    comm, n, entries = system.comm, system.n, system.entries
    is_real = np.dtype(PETSc.ScalarType).kind != "c"
    if not (PETSc.Sys.hasExternalPackage("mumps") and is_real) or system.is_singular or entries > _MOST_ENTRIES:
        return None
    pattern = _whole_pattern(system)
    with agreed(comm):
        forecast = None if pattern is None else Graph(pattern).mesh_factor()
    (ordering, fill, flops), memory = comm.bcast(forecast), _memory_of_a_rank(comm)
    if has_hubs:  # The search says nothing of such a graph: it may be like a tree, or fill in completely.
        ordering, fill, flops = RATES["analysis"](n, entries), 10 * entries, 0
    # MUMPS cannot be stopped, but it gives up as soon as its ordering shows that it would pass this limit.
    limit = _BYTES * (_DOUBT * fill + entries) / comm.size + _SPARE
    options = {
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": _MINIMUM_DEGREE_WITH_DENSE_ROWS if has_hubs else _MINIMUM_FILL,
        "mat_mumps_icntl_23": math.ceil(min(limit, memory) / 1e6),
    }
    # The rates are those of two cores, and one rank orders while the others wait.
    ordering, solve = ordering * comm.size / 2, RATES["sparse_solve"](n, fill)
    whole = ordering + RATES["sparse_factor"](n, fill, _DOUBT**2 * flops) + solve
    return Plan(whole, solve, options) if _BYTES * (fill + entries) < memory * comm.size else None


def factorise(pc: Any) -> None:
    """MUMPS would go on past a negative pivot, and solve an indefinite system."""
    pc.setUp()
    factor = pc.getFactorMatrix()
    if (status := factor.getMumpsInfog(1)) < 0 and status != _ZERO_PIVOT:
        raise UnfitError(f"the factor is too large, or MUMPS has failed (its status is {status})")
    if status == _ZERO_PIVOT or factor.getMumpsInfog(_NEGATIVE_PIVOTS):
        raise UnfitError("a pivot is not positive")
